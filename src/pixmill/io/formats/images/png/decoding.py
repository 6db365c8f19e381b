"""Decodes the samples of one PNG picture."""

import zlib
from collections.abc import Sequence
from io import BytesIO
from typing import Self

import numpy as np

from pixmill.extras import optional, require
from pixmill.interop.pillow import decoded_raster, with_colour_key
from pixmill.io.formats.images.guards import DEFLATE_RATIO, Unsupported, check_size, logging_suppressed
from pixmill.io.formats.images.png.chunks import GREY, GREY_ALPHA, IHDR, MAGIC, PALETTE, RGB, RGBA, Chunk, chunk
from pixmill.io.formats.images.samples import samples_raster, samples_spec
from pixmill.model.arrays import Array
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec
from pixmill.record import record

_CHANNELS = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}
_DEPTHS = {GREY: (1, 2, 4, 8, 16), PALETTE: (1, 2, 4, 8), **dict.fromkeys((RGB, GREY_ALPHA, RGBA), (8, 16))}
# The first column and row of each pass, and its steps.
_PASSES = (
    [(0, 0, 1, 1)],
    [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)],
)
_PIECE_BYTES = 1 << 14


@record(eq=False)
class Coding:
    """The header, the palette and the transparency of a PNG, which are all that its samples depend on."""

    width: int
    height: int
    depth: int
    colour_type: int
    interlace: int
    palette: bytes  # the whole chunk
    transparency: bytes  # the body

    @classmethod
    def of(cls, chunks: Sequence[Chunk]) -> Self:
        if chunks and chunks[0].kind == b"CgBI":
            raise Unsupported("Apple's CgBI coding")
        if not chunks or chunks[0].kind != b"IHDR" or not chunks[0].has_valid_crc:
            raise ValueError("it has no valid header")
        palette = next((each.whole for each in chunks if each.kind == b"PLTE"), b"")
        clear = next((each.body for each in chunks if each.kind == b"tRNS" and each.has_valid_crc), b"")
        width, height, depth, colour_type, interlace = IHDR.unpack(chunks[0].body)
        coding = cls(width, height, depth, colour_type, interlace, palette, clear)
        if coding.depth not in _DEPTHS.get(coding.colour_type, ()) or coding.interlace > 1:
            raise ValueError("its header is not valid")
        if coding.colour_type == PALETTE and not palette:
            raise ValueError("it has no palette")
        return coding

    @property
    def is_grey(self) -> bool:
        return self.colour_type in (GREY, GREY_ALPHA)

    @property
    def pixel_bits(self) -> int:
        return self.depth * _CHANNELS[self.colour_type]

    @property
    def has_colour_key(self) -> bool:
        """Whether one grey or one RGB colour is transparent."""
        return self.colour_type in (GREY, RGB) and len(self.transparency) == 2 * _CHANNELS[self.colour_type]

    @property
    def spec(self) -> Spec:
        """The untagged spec of the decoded picture."""
        channels = _CHANNELS[self.colour_type] + self.has_colour_key
        if self.colour_type == PALETTE:
            channels = 3 + (min(self.transparency[:PALETTE_SIZE], default=255) < 255)
        return samples_spec(self.width, self.height, channels, self.depth)

    def check(self, data: Sequence[Chunk]) -> None:
        """Refuse a size that is too large, or that the IDAT chunks cannot hold."""
        length = sum(each.length + 12 for each in data)
        check_size(self.width, self.height, length, DEFLATE_RATIO * 8 / self.pixel_bits)


def decoded(coding: Coding, data: Sequence[Chunk]) -> Raster:
    """Decode a picture from its IDAT or fdAT chunks."""
    if (samples := _decode_with_libpng(coding, data)) is None:
        from PIL.PngImagePlugin import PngImageFile

        image = PngImageFile(_bare_file(coding, data))
        if coding.colour_type == PALETTE and coding.transparency:
            image.info["transparency"] = coding.transparency
        raster = decoded_raster(image)
        samples = raster.metadata.indexed.indices if raster.metadata.indexed else raster.planes.arrays[0]
        if not all(row.any() for row in samples[-2:]):  # Pillow leaves zeros where the stream ends too soon
            _check_length(coding, data)
        if coding.colour_type == PALETTE:
            return raster
    if coding.has_colour_key:
        white = (1 << coding.depth) - 1
        key = (np.frombuffer(coding.transparency, ">u2") & white) * (np.iinfo(samples.dtype).max // white)
        samples = with_colour_key(samples, key)
    return samples_raster(samples)


def _decode_with_libpng(coding: Coding, data: Sequence[Chunk]) -> Array | None:
    """Decode with imagecodecs, which is quicker than Pillow and needs no copy. None leaves the picture to Pillow.

    Pillow is more forgiving of damage, and keeps a palette's indices, but has only 8 bits for several channels.
    """
    if needs_libpng := coding.pixel_bits > coding.depth == 16:
        codecs = require("imagecodecs", "reading a PNG of 16 bits with colour or alpha")
    elif coding.depth < 8 or coding.colour_type == PALETTE or not (codecs := optional("imagecodecs")):
        return None
    try:
        with logging_suppressed():
            return np.asarray(codecs.png_decode(_bare_file(coding, data).getvalue()))
    except (RuntimeError, ValueError):
        if needs_libpng:
            raise
    return None


def _bare_file(coding: Coding, data: Sequence[Chunk]) -> BytesIO:
    """Build a PNG without ancillary chunks, so that damage in one cannot make a decoder refuse the picture."""
    header, file = IHDR.pack(coding.width, coding.height, coding.depth, coding.colour_type, coding.interlace), BytesIO()
    file.write(MAGIC + chunk(b"IHDR", header) + (coding.palette if coding.colour_type == PALETTE else b""))
    file.writelines(each.whole if each.kind == b"IDAT" else chunk(b"IDAT", _compressed(each)) for each in data)
    file.write(chunk(b"IEND", b""))
    file.seek(0)
    return file


def _compressed(data: Chunk) -> bytes:
    return data.body if data.kind == b"IDAT" else data.body[4:]  # an fdAT chunk starts with its sequence number


def _check_length(coding: Coding, data: Sequence[Chunk]) -> None:
    missing, inflater = 0, zlib.decompressobj()
    for left, top, step_x, step_y in _PASSES[coding.interlace]:
        columns, rows = len(range(left, coding.width, step_x)), len(range(top, coding.height, step_y))
        missing += columns and rows * (1 + (columns * coding.pixel_bits + 7) // 8)
    for body in map(_compressed, data):
        for start in range(0, len(body), _PIECE_BYTES):
            missing -= len(inflater.decompress(body[start : start + _PIECE_BYTES], missing))
            if not missing:
                return
    raise EOFError("its samples end before its last row")
