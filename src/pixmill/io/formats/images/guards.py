"""What stands between a bad image and its decoder, and between that decoder's complaints and the user."""

import logging
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from PIL import Image

from pixmill.errors import PixmillError
from pixmill.model.spec import MAX_SIDE

DEFLATE_RATIO = 1032  # the most that it can shrink anything
_HARMLESS_PIXELS = 1 << 24
_PLAUSIBLE_PIXELS_PER_BYTE = 1 << 17
# The libraries have no one exception for a bad file, nor one for a good file that is beyond them.
_FAULTS = (
    *(OSError, ValueError, SyntaxError, EOFError, LookupError, TypeError, ArithmeticError, RuntimeError),
    *(AssertionError, AttributeError, struct.error, zlib.error),
)
_BEYOND_THEM = re.compile("unsupported|not supported|not implemented|cannot handle|no decod|no codec", re.IGNORECASE)

_is_hushed = ContextVar("is_hushed", default=False)
for _library in "tifffile", "imagecodecs":
    logging.getLogger(_library).addFilter(lambda _: not _is_hushed.get())


class Unsupported(Exception):
    """A valid file has a feature, which this names, that cannot be read."""


class TooLarge(Exception):
    """It says by what measure."""


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except PixmillError as error:
        raise PixmillError(f"{name}: {error}") from None
    except Unsupported as feature:
        raise PixmillError(f"{name} has {feature}, which Pixmill cannot read") from None
    except (TooLarge, Image.DecompressionBombError, MemoryError) as error:
        raise PixmillError(f"{name} is too large: {str(error) or 'it does not fit in memory'}") from None
    except _FAULTS as error:
        words = " ".join(str(error).split())
        if isinstance(error, NotImplementedError) or _BEYOND_THEM.search(words):
            raise PixmillError(f"{name} has a feature that Pixmill cannot read: {words}") from None
        raise PixmillError(f"{name} is cut off or damaged: {words}") from None


@contextmanager
def hushed() -> Iterator[None]:
    """tifffile and imagecodecs log each flaw of a file, also those that do the picture no harm."""
    token = _is_hushed.set(True)
    try:
        yield
    finally:
        _is_hushed.reset(token)


def check_claim(width: int, height: int, length: int, pixels_per_byte: float | None = None) -> None:
    """Before memory is taken for the size that a header claims, of which `length` bytes are there.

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
    if pixels > max(_HARMLESS_PIXELS, length * _PLAUSIBLE_PIXELS_PER_BYTE):
        raise TooLarge(f"it claims {width}x{height} pixels in only {length} bytes")
