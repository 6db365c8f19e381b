"""Checks what an image's header claims before a decoder sees it, and explains the decoders' errors."""

import logging
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from io import BytesIO

from PIL import Image

from pixmill.errors import PixmillError
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.raster import Raster
from pixmill.model.spec import MAX_SIDE

DEFLATE_RATIO = 1032  # the most that it can shrink anything
_ALWAYS_ALLOWED_PIXELS = 1 << 24
_PLAUSIBLE_PIXELS_PER_BYTE = 1 << 17
# The libraries have no one exception for a bad file, nor one for a good file that is beyond them.
_DECODER_ERRORS = (
    *(OSError, ValueError, SyntaxError, EOFError, LookupError, TypeError, ArithmeticError, RuntimeError),
    *(AssertionError, AttributeError, struct.error, zlib.error),
    *(PixmillError, MemoryError, Image.DecompressionBombError),
)
_NOT_SUPPORTED = re.compile("unsupported|not supported|not implemented|cannot handle|no decod|no codec", re.IGNORECASE)

_is_logging_suppressed = ContextVar("is_logging_suppressed", default=False)
for _library in "tifffile", "imagecodecs":
    logging.getLogger(_library).addFilter(lambda _: not _is_logging_suppressed.get())


class Unsupported(ValueError):
    """A valid file has a feature that cannot be read. The message names the feature."""


class TooLarge(ValueError):
    """A picture is past a limit on size. The message says which."""


def read_guarded(read: Callable[[Input, Hints], Source], input: Input, hints: Hints) -> Source:
    """Call an image's reader with a seekable input, and turn all that it raises, now or later, into `PixmillError`."""
    try:
        source = read(input if input.seekable() else Input(BytesIO(input.read_rest())), hints)
    except _DECODER_ERRORS as error:
        raise _explained(error, input.name) from None
    source.frames = _guarded(source.frames, input.name)
    if reduced := source.reduced:
        source.reduced = lambda demand: _guarded(reduced(demand), input.name)
    return source


def _guarded(frames: Iterator[Raster], name: str) -> Iterator[Raster]:
    try:
        yield from frames
    except _DECODER_ERRORS as error:
        raise _explained(error, name) from None


def _explained(error: BaseException, name: str) -> PixmillError:
    words = " ".join(str(error).split())
    if isinstance(error, PixmillError):
        return PixmillError(f"{name}: {error}")
    if isinstance(error, Unsupported):
        return PixmillError(f"{name} has {error}, which Pixmill cannot read")
    if isinstance(error, TooLarge | Image.DecompressionBombError | MemoryError):
        return PixmillError(f"{name} is too large: {words or 'it does not fit in memory'}")
    if isinstance(error, NotImplementedError) or _NOT_SUPPORTED.search(words):
        return PixmillError(f"{name} has a feature that Pixmill cannot read: {words}")
    return PixmillError(f"{name} is cut off or damaged: {words}")


@contextmanager
def logging_suppressed() -> Iterator[None]:
    """Keep tifffile and imagecodecs from logging the flaws of a file, most of which do the picture no harm."""
    token = _is_logging_suppressed.set(True)
    try:
        yield
    finally:
        _is_logging_suppressed.reset(token)


def check_size(width: int, height: int, length: int, pixels_per_byte: float | None = None) -> None:
    """Refuse a size that is past the limits, or that `length` bytes cannot hold at `pixels_per_byte`.

    Some codings have no limit to the pixels that a byte can stand for. Then only a huge and all but blank picture is
    refused.
    """
    pixels, most = width * height, Image.MAX_IMAGE_PIXELS
    if max(width, height) > MAX_SIDE:
        raise TooLarge(f"a side of {width}x{height} is past the limit of {MAX_SIDE}")
    if most and pixels > 2 * most:
        raise TooLarge(f"{width}x{height} is past Pillow's limit of {2 * most} pixels")
    if not pixels:
        raise ValueError(f"its size is {width}x{height}")
    if pixels_per_byte is not None and pixels > length * pixels_per_byte:
        raise EOFError(f"{length} bytes cannot hold the {width}x{height} pixels that it claims")
    if pixels > max(_ALWAYS_ALLOWED_PIXELS, length * _PLAUSIBLE_PIXELS_PER_BYTE):
        raise TooLarge(f"it claims {width}x{height} pixels in only {length} bytes")
