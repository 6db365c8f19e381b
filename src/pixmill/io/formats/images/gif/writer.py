"""Writes GIF. Pillow encodes one frame at a time, so that no animation is held in memory."""

import struct
from contextlib import ExitStack
from fractions import Fraction

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import getdata

from pixmill.io.formats.images.gif.quantizing import Quantized, quantized
from pixmill.io.formats.images.sink import ImageSink
from pixmill.io.formats.images.timing import DelayCounter
from pixmill.io.sinks import Encoding
from pixmill.io.storage.names import Destination
from pixmill.io.storage.pipes import write_all
from pixmill.io.storage.staging import Staging
from pixmill.model.arrays import Array
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.record import record

_TICK = Fraction(1, 100)
_LARGEST = 0xFFFF  # of a side, a delay or a count
_KEEP, _CLEAR = 1, 2  # what becomes of a frame's region afterwards
_TRAILER = b";"
_WITH_CHOSEN_PALETTES = ("gray", "rgb24", "rgba")


@record(eq=False)
class _PendingFrame:
    """A frame that is held back, because its delay and its disposal depend on the next one."""

    picture: Quantized
    metadata: Metadata


class GifSink(ImageSink):
    kind = "GIF"
    formats = (*_WITH_CHOSEN_PALETTES, "rgb8", "bgr8", "rgb4_byte", "bgr4_byte")
    longest_side = _LARGEST
    holds_palette = is_animation = True
    _pending: _PendingFrame | None = None
    _shown: Array | None = None  # the colours that the next frame is painted over; None is a clear canvas

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        self.is_uniform, self._delays = not self._numbered, DelayCounter(_TICK, encoding.rate)

    def suitable_format(self, name: str, size: Size) -> str:
        return nearest_format(name, _WITH_CHOSEN_PALETTES)

    def encode(self, raster: Raster) -> bytes:
        picture = quantized(raster, is_dithered=self.is_dithered)
        return b"".join([_header(picture, plays=1), *_image_blocks(picture), _TRAILER])

    def write(self, frame: Raster) -> None:
        if self._numbered:
            super().write(frame)
            return
        self._count_and_check(frame.spec)
        following = _PendingFrame(quantized(frame, is_dithered=self.is_dithered), frame.metadata)
        if self._pending:
            self._write_frame(self._pending, following)
        else:
            self._file = self._open()
        self._pending = following

    def finish(self, *, is_cut_short: bool) -> None:
        super().finish(is_cut_short=is_cut_short)
        if self._pending:
            self._write_frame(self._pending, None)
            write_all(self._file, [_TRAILER])

    def _write_frame(self, frame: _PendingFrame, following: _PendingFrame | None) -> None:
        picture = frame.picture
        delay = min(self._delays.until(frame.metadata, following.metadata if following else None), _LARGEST)
        if self._count == (2 if following else 1):
            self._first = picture
            write_all(self._file, [_header(picture, plays=(frame.metadata.plays or 0) if following else 1)])
        if delay == 1 and following:
            self.warn("browsers slow down a GIF of more than 50 frames a second")
        colours = picture.packed_colours()
        # Painting can make no pixel clear again, so the canvas is wiped if the next frame needs that.
        must_clear = (following.picture if following else self._first).has_clear_pixels
        region = None if must_clear or self._shown is None else _bounds(colours != self._shown)
        disposal = _CLEAR if must_clear else _KEEP
        write_all(self._file, _image_blocks(picture, region, duration=10 * delay, disposal=disposal))
        self._shown = None if must_clear else colours


def _header(first: Quantized, plays: int) -> bytes:
    """Build the start of a file. The first frame's palette is also the global one, which some programs need."""
    height, width = first.indices.shape
    screen = struct.pack("<6sHHBBx", b"GIF89a", width, height, 0xF7, first.clear or 0)
    repeats = struct.pack("<Hx", min(max(plays - 1, 0), _LARGEST))
    return screen + first.palette.tobytes().ljust(768, b"\0") + (b"!\xff\x0bNETSCAPE2.0\3\1" + repeats) * (plays != 1)


def _bounds(is_changed: Array) -> tuple[int, int, int, int]:
    """Return the left, top, right and bottom of what has changed, around at least one pixel."""
    columns, rows = np.flatnonzero(is_changed.any(0)).tolist() or [0], np.flatnonzero(is_changed.any(1)).tolist() or [0]
    return columns[0], rows[0], columns[-1] + 1, rows[-1] + 1


def _image_blocks(picture: Quantized, region: tuple[int, int, int, int] | None = None, **options: int) -> list[bytes]:
    image = Image.fromarray(picture.indices).crop(region)
    image.putpalette(picture.palette.tobytes())
    corner = region[:2] if region else (0, 0)
    return getdata(image, corner, include_color_table=True, transparency=picture.clear, **options)
