"""Applies ICC profiles. littleCMS is loaded only once a profile has to be understood."""

import warnings

import numpy as np

from pixmill.engine.jobs import convert_samples
from pixmill.engine.requests import ConversionOptions
from pixmill.extras import require
from pixmill.interop.arrays import array_raster
from pixmill.model.arrays import Array
from pixmill.model.colour.tags import HDR_TRANSFERS
from pixmill.model.formats.catalogue import Family
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_of

SRGB = {"transfer": "srgb", "primaries": "bt709"}

_COLOUR_SPACE = slice(16, 20)  # of a profile's header
_GREYS = ("gray", "ya8", "gray16le", "ya16le", "grayf32le", "yaf32le")
_COLOURS = ("rgb24", "rgba", "rgb48le", "rgba64le", "rgbf32le", "rgbaf32le")


def interpreted(raster: Raster, options: ConversionOptions) -> Raster:
    """Replace a raster's profile by tags, if the options of its conversion depend on its colours."""
    if raster.metadata.icc_profile is None:
        return raster
    transfer, primaries = options.tag("transfer"), options.tag("primaries")
    if transfer or primaries:
        return without_profile(raster, transfer, primaries)
    if not (options.resizing.colour.linear_light and (profile := ruling_profile(raster))):
        return raster
    from pixmill.interop.icc_profiles import CURVES, meaning_of

    # Resizing light takes only the curve, and the profile still describes the result.
    if (meaning := meaning_of(profile)) and meaning.transfer in CURVES:
        return raster.retagged(SRGB | {"transfer": meaning.transfer})
    return without_profile(raster)


def ruling_profile(raster: Raster) -> bytes | None:
    """Return a raster's profile, unless it is for another colour model or stated tags overrule it."""
    spec, profile = raster.spec, raster.metadata.icc_profile
    if not (profile and suits(profile, spec)) or spec.transfer in HDR_TRANSFERS:
        return None
    is_guess = spec.primaries == "bt709" or (spec.primaries is None and spec.transfer in (None, "srgb"))
    return profile if is_guess else None


def suits(profile: bytes, spec: Spec) -> bool:
    """Whether a profile is for a picture's colour model: grey, or else RGB."""
    return profile[_COLOUR_SPACE] == (b"GRAY" if format_of(spec).family is Family.GRAY else b"RGB ")


def without_profile(raster: Raster, transfer: str | None = None, primaries: str | None = None) -> Raster:
    """Describe the same colours by tags alone. If the samples must change, they go towards the given tags."""
    bare = raster.with_metadata(icc_profile=None)
    if (profile := ruling_profile(raster)) is None:
        return bare
    from pixmill.interop.icc_profiles import PRIMARIES, meaning_of

    if (meaning := meaning_of(profile)) is None:
        _warn_of_damage()
        return bare
    if meaning.primaries:
        return bare.retagged(vars(meaning))
    if primaries not in PRIMARIES:  # so that no colour is clipped on its way to a wider gamut
        primaries = "bt2020" if primaries or transfer in HDR_TRANSFERS else "bt709"
    return _through_littlecms(bare, profile, primaries)


def _through_littlecms(raster: Raster, profile: bytes, primaries: str) -> Raster:
    from pixmill.interop.icc_profiles import profile_of

    spec, format = raster.spec, format_of(raster.spec)
    is_grey = format.family is Family.GRAY
    name = nearest_format(spec.format, _GREYS if is_grey else _COLOURS)
    if name != spec.format or spec.range == "limited" or spec.alpha == "premultiplied":
        raster = convert_samples(raster, name, range="full", alpha="straight")
    samples, target = raster.planes.arrays[0], profile_of("srgb", None if is_grey else primaries)
    if format.has_alpha:
        samples = np.dstack([_transformed(samples[..., 0 if is_grey else slice(3)], profile, target), samples[..., -1]])
    else:
        samples = _transformed(samples, profile, target)
    tags = {"transfer": "srgb", "primaries": "bt709" if is_grey else primaries, "interlaced": spec.interlaced}
    return array_raster(samples, name).retagged(tags).with_metadata(raster.metadata)


def inks_as_rgb(inks: Array, profile: bytes | None) -> Array:
    """Convert CMYK of 8 or 16 bits to sRGB. Without a profile, each ink takes away its share of the light."""
    if profile and profile[_COLOUR_SPACE] == b"CMYK":
        from pixmill.interop.icc_profiles import meaning_of, profile_of

        if meaning_of(profile):
            return _transformed(inks, profile, profile_of("srgb", "bt709"))
        _warn_of_damage()
    white = np.iinfo(inks.dtype).max
    paper = white - inks.astype(f"u{2 * inks.itemsize}")
    return np.asarray((paper[..., :3] * paper[..., 3:] + white // 2) // white, inks.dtype)


def _transformed(samples: Array, source: bytes, target: bytes) -> Array:
    from PIL import Image

    from pixmill.interop.icc_profiles import INTENT, mode_of, transform

    samples, mode = np.ascontiguousarray(samples), str(mode_of(source))
    if samples.dtype == np.uint8:
        image = Image.frombuffer(mode, samples.shape[1::-1], samples.data, "raw", mode, 0, 1)  # type: ignore[arg-type]
        return np.array(transform(source, target).apply(image))
    codecs = require("imagecodecs", "applying this ICC profile to more than 8 bits")
    space, result_space = {"L": ("gray", "gray"), "RGB": ("rgb", "rgb"), "CMYK": ("cmyk", "rgb")}[mode]
    layout = {"colorspace": space, "outcolorspace": result_space, "planar": False, "outplanar": False}
    exactly = codecs.CMS.FLAGS.NOOPTIMIZE  # or it would interpolate in a coarse table
    return np.asarray(codecs.cms_transform(samples, source, target, intent=int(INTENT), flags=exactly, **layout))


def _warn_of_damage() -> None:
    warnings.warn("the picture's ICC profile is damaged, and is left out", stacklevel=2)
