"""Turns the samples of a TIFF page into a picture, by the page's photometric interpretation."""

from collections.abc import Callable
from operator import truediv
from typing import Any

import numpy as np
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, SAMPLEFORMAT

from pixmill.interop.arrays import array_raster
from pixmill.interop.icc import inks_as_rgb
from pixmill.interop.palettes import palette_raster
from pixmill.io.formats.images.guards import Unsupported
from pixmill.io.formats.images.samples import samples_raster, scaled_to_type
from pixmill.io.formats.images.tiff.decoding import is_for_pillow, is_plain_ycbcr, name_of
from pixmill.model.arrays import Array
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.metadata import Indexed
from pixmill.model.raster import Raster

Extent = Callable[[np.dtype[Any]], tuple[int, int]]  # the least and the greatest of a file's samples of one type

_COLOUR_CHANNELS = {
    **dict.fromkeys((PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK), 1),
    **dict.fromkeys((PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB), 3),
    PHOTOMETRIC.SEPARATED: 4,
}
_DEPTHS = {"b": (1,), "u": (*range(1, 17), 32), "i": (8, 16, 32), "f": (16, 24, 32, 64)}  # by the kind of dtype
_CMYK_INKS = 1
# ReferenceBlackWhite: the codes of black and white, and then those of no chroma and of the most, for Cb and for Cr.
_FULL_RANGE, _LIMITED_RANGE = (0, 255, 128, 255, 128, 255), (16, 235, 128, 240, 128, 240)
_MATRICES = {(0.299, 0.114): "bt601", (0.213, 0.072): "bt709", (0.212, 0.072): "bt709", (0.263, 0.059): "bt2020"}


def check_photometric(page: Any) -> None:
    """Refuse a page whose samples have a type or a meaning that Pixmill cannot show."""
    photometric, bits, dtype = page.photometric, page.bitspersample, page.dtype
    if not (page.imagewidth and page.imagelength):
        raise ValueError("a page has no size")
    if photometric not in _COLOUR_CHANNELS:
        raise Unsupported(f"the photometric interpretation {name_of(photometric)}")
    if dtype is None or not (isinstance(bits, tuple) or bits in _DEPTHS.get(dtype.kind, ())):
        raise Unsupported(f"{bits}-bit samples of the format {name_of(SAMPLEFORMAT(page.sampleformat))}")
    if is_plain_ycbcr(page) and sum(page.databytecounts) < 3 * page.imagewidth * page.imagelength:
        raise Unsupported("subsampled YCbCr without compression")
    if is_for_pillow(page):
        return
    channels = page.samplesperpixel - len(page.extrasamples)
    if photometric == PHOTOMETRIC.SEPARATED and (
        channels != 4 or page.tags.valueof("InkSet", _CMYK_INKS) != _CMYK_INKS
    ):
        raise Unsupported("inks other than CMYK")
    is_decoded_as_rgb = page.compression == COMPRESSION.JPEG and page.planarconfig == 1
    is_known = {
        PHOTOMETRIC.YCBCR: is_decoded_as_rgb or (is_plain_ycbcr(page) and dtype == np.uint8),
        PHOTOMETRIC.CIELAB: dtype == np.uint8,
        PHOTOMETRIC.SEPARATED: dtype in (np.uint8, np.uint16),
        PHOTOMETRIC.PALETTE: dtype.kind in "bu",
    }
    if page.samplesperpixel < _COLOUR_CHANNELS[photometric] or not is_known.get(photometric, True):
        raise Unsupported(f"{name_of(photometric)} in {page.samplesperpixel} channels of {bits} bits")


def page_raster(page: Any, stored: Array, extent: Extent) -> Raster:
    """Make a raster of one slice's samples. Channels that are neither colour nor alpha are left out."""
    count, stored = _COLOUR_CHANNELS[page.photometric], stored.astype(np.uint8) if stored.dtype == bool else stored
    place, is_premultiplied = _alpha(page, count)
    samples = _full_scale(stored[..., :count] if place is None else stored[..., [*range(count), place]], page, extent)
    colours, alpha = samples[..., :count], samples[..., count:]
    white = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
    match page.photometric:
        case PHOTOMETRIC.PALETTE if place is None and stored.itemsize == 1:
            table = np.full((PALETTE_SIZE, 4), 255, np.uint8)
            given = _colour_map(page, np.uint8)[:PALETTE_SIZE]
            table[: len(given), :3] = given
            return palette_raster(Indexed(np.ascontiguousarray(stored[..., 0]), table))
        case PHOTOMETRIC.PALETTE:
            colours = _colour_map(page, stored.dtype).take(stored[..., 0], axis=0)
            is_premultiplied = False
        case PHOTOMETRIC.MINISWHITE:
            colours = alpha - np.minimum(colours, alpha) if is_premultiplied else white - colours
        case PHOTOMETRIC.SEPARATED:
            inks = _straight(colours, alpha) if is_premultiplied else colours
            colours, is_premultiplied = inks_as_rgb(inks, page.iccprofile), False
        case PHOTOMETRIC.YCBCR if is_plain_ycbcr(page):
            return _ycbcr_raster(page, colours)
        case PHOTOMETRIC.CIELAB:
            lab = Image.frombytes("LAB", colours.shape[1::-1], colours.tobytes())
            colours, is_premultiplied = np.array(lab.convert("RGB")), False
        case _:
            return samples_raster(samples).retagged({"alpha": "premultiplied"} if is_premultiplied else {})
    raster = samples_raster(np.dstack([colours, alpha]))
    return raster.retagged({"alpha": "premultiplied"} if is_premultiplied else {})


def _ycbcr_raster(page: Any, samples: Array) -> Raster:
    """Describe YCbCr by the page's levels and luma coefficients. Levels that are no usual range are made full."""
    levels = _rationals(page, "ReferenceBlackWhite") or _FULL_RANGE
    red, _, blue = _rationals(page, "YCbCrCoefficients") or (0.299, 0.587, 0.114)
    if (matrix := _MATRICES.get((round(red, 3), round(blue, 3)))) is None:
        raise Unsupported(f"YCbCr with the luma coefficients {red:.4g} for red and {blue:.4g} for blue")
    if levels not in (_FULL_RANGE, _LIMITED_RANGE):
        starts, ends = np.reshape(levels, (3, 2)).T
        if (starts == ends).any():
            raise ValueError("its black is its white")
        scaled = (samples - starts) * (255, 127, 127) / (ends - starts) + (0, 128, 128)
        samples = np.rint(scaled).clip(0, 255).astype(np.uint8)
    raster = array_raster(np.moveaxis(samples, 2, 0), "yuv444p" if levels == _LIMITED_RANGE else "yuvj444p")
    return raster.retagged({"matrix": matrix})


def _rationals(page: Any, tag: str) -> tuple[float, ...]:
    if (found := page.tags.get(tag)) is None:
        return ()
    values = tuple(found.value)
    return values if len(values) == found.count else tuple(map(truediv, values[::2], values[1::2]))


def _alpha(page: Any, count: int) -> tuple[int | None, bool]:
    """Find a page's alpha channel, and whether the colours are premultiplied by it."""
    if not page.extrasamples:  # writers that leave the tag out mean alpha by a single further channel
        return count if page.samplesperpixel == count + 1 else None, False
    for place, kind in enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples)):
        if kind != EXTRASAMPLE.UNSPECIFIED and place >= count:
            return place, kind == EXTRASAMPLE.ASSOCALPHA
    return None, False


def _full_scale(samples: Array, page: Any, extent: Extent) -> Array:
    """Convert samples to a type that some format has, in which white is the largest integer or else 1."""
    dtype, bits = samples.dtype, page.bitspersample
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return samples.astype(np.float32) if dtype.itemsize > 4 else samples
    if isinstance(bits, tuple):  # tifffile has scaled them
        return samples
    if dtype.kind == "u" and bits < 32:
        return scaled_to_type(samples, bits)
    # Such types mostly hold counts or labels, which keep their values if they can.
    (least, greatest), unsigned = extent(dtype), samples.view(f"u{dtype.itemsize}")
    if least < 0:
        return np.asarray(unsigned ^ unsigned.dtype.type(1 << (bits - 1)))
    return unsigned.astype(np.uint16) if bits == 32 and greatest <= 0xFFFF else unsigned


def _colour_map(page: Any, dtype: Any) -> Array:
    if page.colormap is None:
        raise ValueError("it has no palette")
    colours = np.asarray(page.colormap, np.uint16).T
    if colours.max() < 256:  # as some writers have it, and libtiff forgives
        colours = colours * 257
    return np.asarray(colours >> 8 if dtype == np.uint8 else colours, dtype)


def _straight(inks: Array, alpha: Array) -> Array:
    white = np.iinfo(inks.dtype).max
    return np.asarray(np.rint(np.minimum(inks / np.maximum(alpha, 1), 1) * white), inks.dtype)
