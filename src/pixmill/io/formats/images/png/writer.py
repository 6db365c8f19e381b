"""Writes PNG. One filter serves the whole picture, which is far quicker than a choice for each row."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pixmill.extras import optional
from pixmill.io.formats.images.png.chunks import (
    GREY,
    GREY_ALPHA,
    IHDR,
    MAGIC,
    PALETTE,
    RGB,
    RGBA,
    chunk,
    describing_chunks,
    storable_tags,
)
from pixmill.io.formats.images.samples import EIGHT_BITS, samples_of
from pixmill.io.formats.images.sink import NO_LIMITS, ImageSink
from pixmill.model.arrays import Array
from pixmill.model.formats.catalogue import Format
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_COLOUR_TYPES = {1: GREY, 2: GREY_ALPHA, 3: RGB, 4: RGBA}  # by the number of channels
_FILTERS = _NONE, _SUB, _UP, _AVERAGE, _PAETH = range(5)
_TRIAL, _QUICK, _THOROUGH = 1, 5, 7  # levels of compression
_BAND_ROWS, _BAND_STEP = 4, 64  # the filters are tried on so many rows out of so many
_DRAWING_RATIO = 100  # what shrinks by this much gains a lot from a thorough search, and costs it little
_CACHED_BYTES = 1 << 17  # filtered at a time, so that the temporaries stay in the cache
_IDAT_BYTES = 1 << 20  # some readers hold a whole chunk in memory, or refuse a long one


class PngSink(ImageSink):
    kind = "PNG"
    formats = (*EIGHT_BITS, "gray16le", "ya16be", "rgb48be", "rgba64be")
    holds_palette = True

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return NO_LIMITS

    def holds_profile(self, format: Format) -> bool:
        return True

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        return storable_tags(spec) | {"aspect": True}

    def encode(self, raster: Raster) -> bytes:
        spec, samples = raster.spec, np.atleast_3d(samples_of(raster))
        colour_type = PALETTE if spec.format == "pal8" else _COLOUR_TYPES[samples.shape[2]]
        header = chunk(b"IHDR", IHDR.pack(spec.width, spec.height, 8 * samples.itemsize, colour_type, 0))
        palette = _palette_chunks(raster.planes.arrays[1]) if colour_type == PALETTE else ()
        stream = memoryview(_compressed(samples))
        data = (chunk(b"IDAT", stream[start : start + _IDAT_BYTES]) for start in range(0, len(stream), _IDAT_BYTES))
        described = describing_chunks(raster, **self._exif_and_xmp(raster))
        return b"".join([MAGIC, header, *described, *palette, *data, chunk(b"IEND", b"")])


def _palette_chunks(bgra: Array) -> Iterator[bytes]:
    yield chunk(b"PLTE", bgra[:, 2::-1].tobytes())
    if alphas := bgra[:, 3].tobytes().rstrip(b"\xff"):
        yield chunk(b"tRNS", alphas)


def _compressed(samples: Array) -> bytes:
    """Filter the samples, and make a zlib stream of them with libdeflate, or else with zlib in twice the time."""
    compress: Any = codecs.deflate_encode if (codecs := optional("imagecodecs")) else zlib.compress
    height, pixel_bytes = len(samples), samples[0, 0].nbytes
    # Filters take the bytes above and to the left of the picture for zeros.
    padded = np.zeros((1 + height, pixel_bytes + samples[0].nbytes), np.uint8)
    padded[1:, pixel_bytes:].view(samples.dtype.newbyteorder(">"))[:] = samples.reshape(height, -1)
    tried = np.flatnonzero((np.arange(height) - min(height, _BAND_STEP) // 2) % _BAND_STEP < _BAND_ROWS)
    sample = padded[tried + 1], padded[tried], pixel_bytes
    best = min(_FILTERS, key=lambda each: len(compress(_filtered(each, *sample), _TRIAL)))
    stream = compress(rows := _filtered(best, padded[1:], padded[:-1], pixel_bytes), _QUICK)
    return bytes(compress(rows, _THOROUGH) if len(stream) * _DRAWING_RATIO < rows.size else stream)


def _filtered(filter: int, rows: Array, rows_above: Array, pixel_bytes: int) -> Array:
    """Subtract a filter's prediction from padded rows, and start each with the filter's number."""
    left, above, corner = rows[:, :-pixel_bytes], rows_above[:, pixel_bytes:], rows_above[:, :-pixel_bytes]
    filtered = np.empty((len(rows), 1 + left.shape[1]), np.uint8)
    filtered[:, 0], step = filter, max(_CACHED_BYTES // rows.shape[1], 1)
    for top in range(0, len(rows), step):
        band = slice(top, top + step)
        predicted = _prediction(filter, left[band], above[band], corner[band])
        np.subtract(rows[band, pixel_bytes:], predicted, out=filtered[band, 1:])
    return filtered


def _prediction(filter: int, left: Array, above: Array, corner: Array) -> Any:
    if filter == _AVERAGE:
        return (left & above) + ((left ^ above) >> 1)
    if filter != _PAETH:
        return (np.uint8(0), left, above)[filter]
    across, down = above.astype(np.int16) - corner, left.astype(np.int16) - corner
    to_left, to_above, to_corner = abs(across), abs(down), abs(across + down)
    # Masks select several times faster than `np.where`.
    nearer = corner ^ ((corner ^ above) * (to_above <= to_corner))
    return nearer ^ ((nearer ^ left) * (to_left <= np.minimum(to_above, to_corner)))
