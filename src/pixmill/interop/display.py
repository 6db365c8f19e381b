"""Turns rasters into Pillow's images, and into previews for a notebook."""

from io import BytesIO
from typing import Any

from PIL import Image

from pixmill.engine.jobs import convert_samples
from pixmill.interop.icc import SRGB, without_profile
from pixmill.model.formats.catalogue import Family
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.raster import Raster
from pixmill.model.spec import format_of

_DEEP_GREYS = ("gray", "ya8", "gray16le", "grayf32le")
_EIGHT_BITS = ("gray", "ya8", "rgb24", "rgba")
_LONGEST_PREVIEW = 1920


def to_pillow(raster: Raster) -> Image.Image:
    is_grey = format_of(raster.spec).family is Family.GRAY
    plain = as_one_of(raster, _DEEP_GREYS if is_grey else _EIGHT_BITS)
    image = Image.fromarray(plain.planes.arrays[0])
    if profile := plain.metadata.icc_profile:
        image.info["icc_profile"] = profile
    return image


def preview(raster: Raster) -> bytes:
    """Encode a raster as an sRGB PNG that fits a screen."""
    raster = without_profile(raster, **SRGB)
    spec, size, options = raster.spec, None, dict[str, Any]()
    if spec.transfer not in (None, "srgb", "bt709") or spec.primaries not in (None, "bt709"):
        options |= SRGB
    if max(spec.width, spec.height) > _LONGEST_PREVIEW:
        size = (_LONGEST_PREVIEW, -1) if spec.width > spec.height else (-1, _LONGEST_PREVIEW)
    to_pillow(as_one_of(raster, _EIGHT_BITS, size, **options)).save(png := BytesIO(), "PNG", compress_level=1)
    return png.getvalue()


def as_one_of(raster: Raster, formats: tuple[str, ...], size: Any = None, **options: Any) -> Raster:
    """Convert a raster to the nearest of `formats`, in full range and with straight alpha, unless it is so already."""
    spec, name = raster.spec, nearest_format(raster.spec.format, formats)
    if name == spec.format and spec.range != "limited" and spec.alpha != "premultiplied" and not (size or options):
        return raster
    return convert_samples(raster, name, size, **{"range": "full", "alpha": "straight", **options})
