"""Converts between the arrays of codecs and rasters, and between H.273 codes and colour tags."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.interop.arrays import array_raster
from pixmill.model.arrays import Array
from pixmill.model.colour.tags import UNSPECIFIED, canonical, h273_number
from pixmill.model.metadata import Mastering
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

# By the kind and the size of the dtype, for one to four channels.
_FORMATS = {
    "u1": ("gray", "ya8", "rgb24", "rgba"),
    "u2": ("gray16le", "ya16le", "rgb48le", "rgba64le"),
    "u4": ("gray32le", None, "rgb96le", "rgba128le"),
    "f2": ("grayf16le", "yaf16le", "rgbf16le", "rgbaf16le"),
    "f4": ("grayf32le", "yaf32le", "rgbf32le", "rgbaf32le"),
}
_MASTERING = struct.Struct(">8H2I")
LUMINANCE_UNIT = 10_000  # to the cd/m²
EIGHT_BITS = ("gray", "ya8", "rgb24", "rgba")


def samples_spec(width: int, height: int, channels: int, bits: int, *, is_float: bool = False) -> Spec:
    """Return the spec that `samples_raster` gives floats, or integers of up to 16 bits that fill their type."""
    dtype = ("f2" if bits <= 16 else "f4") if is_float else "u1" if bits <= 8 else "u2"
    return Spec(str(_FORMATS[dtype][channels - 1]), width, height)


def samples_raster(samples: Array) -> Raster:
    """Wrap an array of grey or RGB samples, with or without a last channel of alpha."""
    samples = np.atleast_3d(samples)
    channels = samples.shape[2]
    if (name := _FORMATS[samples.dtype.str[1:]][channels - 1]) is None:
        return samples_raster(samples[..., [0, 0, 0, 1]])
    packed = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<"))
    return array_raster(packed[..., 0] if channels == 1 else packed, name)


def scaled_to_type(samples: Array, bits: int) -> Array:
    """Scale samples of `bits` bits so that white is the largest value of their 8- or 16-bit type."""
    if bits == 8 * samples.itemsize:
        return samples
    theirs, ours = (1 << bits) - 1, np.iinfo(samples.dtype).max
    levels = ((np.arange(theirs + 1) * ours + theirs // 2) // theirs).astype(samples.dtype)
    return np.asarray(levels.take(samples, mode="clip"))


def samples_of(raster: Raster) -> Array:
    """Return a grey or RGB raster as one contiguous array: grey or R, G, B, and then alpha."""
    planes = raster.planes.arrays
    if raster.spec.format.startswith("gbr"):
        return np.dstack([planes[2], planes[0], planes[1], *planes[3:]])
    return np.ascontiguousarray(planes[0], planes[0].dtype.newbyteorder("="))


def parse_mastering(display: bytes | None, levels: tuple[int, int] | None, order: tuple[int, ...]) -> Mastering | None:
    """Parse an ST 2086 record, whose red, green and blue are at the indices in `order`, and add the light levels."""
    if not display or len(display) != _MASTERING.size:
        return levels and Mastering(light_levels=levels)
    *numbers, most, least = _MASTERING.unpack(display)
    points = tuple(numbers[2 * place + axis] / 50_000 for place in (*order, 3) for axis in (0, 1))
    return Mastering(points, (least / LUMINANCE_UNIT, most / LUMINANCE_UNIT), levels)


def coded_tags(
    primaries: int, transfer: int, mastering: Mastering | None, warn: Callable[[str], None]
) -> dict[str, Any]:
    """Translate H.273 codes to tags, with a warning for each code that is unknown."""
    tags = {}
    for tag, number in ("primaries", primaries), ("transfer", transfer):
        try:
            tags[tag] = canonical(tag, number)
        except PixmillError:
            warn(f"the image has the unknown {tag} code {number}, so sRGB's is assumed")
    if tags.get("transfer") == "pq":
        tags["peak"] = mastering and mastering.peak
    return tags


def storable_codes(spec: Spec) -> dict[str, Any]:
    """Return the primaries and the transfer of a complete spec, as far as H.273 has codes for them."""
    tags = {"primaries": spec.primaries, "transfer": spec.transfer}
    return {tag: value for tag, value in tags.items() if h273_number(tag, value) != UNSPECIFIED}


def colour_codes(spec: Spec) -> tuple[int, int, int]:
    """Return the codes of a complete spec's primaries and transfer, and of a matrix to make YUV with."""
    matrix = "bt2020" if spec.primaries == "bt2020" else "bt601"
    return (
        h273_number("primaries", spec.primaries),
        h273_number("transfer", spec.transfer),
        h273_number("matrix", matrix),
    )
