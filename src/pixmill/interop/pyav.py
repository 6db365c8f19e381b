"""Turns PyAV's frames into rasters and back. PyAV only holds the samples: it converts nothing."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from importlib import import_module
from typing import Any

from pixmill.engine.jobs import convert_samples
from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.model.arrays import Array
from pixmill.model.colour.tags import UNSPECIFIED, canonical, h273_number
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.metadata import Mastering, Metadata
from pixmill.model.planes import Planes, carve
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_and_size, format_of

# By FFmpeg's numbers.
_RANGES = (None, "limited", "full")
_CHROMA_LOCATIONS = (None, "left", "center", "topleft", "top", "bottomleft", "bottom")
_NUMBERED = {"matrix": "colorspace", "transfer": "color_trc", "primaries": "color_primaries"}
_PQ = 16


def from_av(source: Any) -> Raster:
    """Return a raster that shares a PyAV frame's samples, and has its tags, its time and its HDR metadata."""
    for fault in unknown_tags(source):
        warnings.warn(f"a PyAV frame {fault}", stacklevel=2)
    peak, mastering = hdr_metadata(source)
    raster, tick = samples_of(source, peak, is_interlaced=source.interlaced_frame), as_fraction(source.time_base)
    if source.pts is not None and tick:
        duration = source.duration * tick if source.duration > 0 else None
        return raster.with_metadata(Metadata(source.pts * tick, tick, duration=duration, mastering=mastering))
    return raster.with_metadata(Metadata(mastering=mastering)) if mastering else raster


def samples_of(source: Any, peak: float | None = None, *, is_interlaced: bool = False) -> Raster:
    """Return a raster that shares a PyAV frame's samples and has its colour tags, but no metadata."""
    spec = _spec(
        source.format.name,
        source.width,
        source.height,
        (source.colorspace, source.color_trc, source.color_primaries),
        int(source.color_range),
        int(getattr(source, "chroma_location", 0)),  # from PyAV 19 on
        bool(is_interlaced),
        peak if source.color_trc == _PQ else None,
    )
    return Raster(spec, Planes(_planes(source, spec), format_of(spec).planes))


def without_margins(raster: Raster, top: int, bottom: int, left: int, right: int) -> Raster:
    """Cut off the margins that a container states. Those that would leave no picture are ignored, as in FFmpeg."""
    width, height = raster.spec.width - left - right, raster.spec.height - top - bottom
    return convert_samples(raster, None, crop=(left, top, width, height)) if min(width, height) > 0 else raster


def unknown_tags(source: Any) -> Iterator[str]:
    """Describe each colour tag of a PyAV frame that Pixmill does not know. Writers also use 0 for "unspecified"."""
    for tag, attribute in _NUMBERED.items():
        if (number := int(getattr(source, attribute))) not in (0, UNSPECIFIED) and _name(tag, number) is None:
            yield f"states {tag} {number}, which Pixmill does not know; unless one is given, it is guessed"


@lru_cache(maxsize=64)
def _name(tag: str, number: int) -> str | None:
    with suppress(PixmillError):
        return str(name) if (name := canonical(tag, number)) else None
    return None


def as_fraction(ratio: Any) -> Fraction | None:
    """Convert one of PyAV's ratios to a fraction, or to None unless it is positive."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio and ratio.numerator * ratio.denominator > 0 else None


@lru_cache(maxsize=64)
def _spec(
    name: str,
    width: int,
    height: int,
    numbers: tuple[int, ...],
    range: int,
    siting: int,
    is_interlaced: bool,
    peak: float | None,
) -> Spec:
    format = find_format(name)
    tags: dict[str, Any] = {tag: _name(tag, int(number)) for tag, number in zip(_NUMBERED, numbers, strict=True)}
    # FFmpeg leaves tags behind that contradict the format, and then ignores them itself.
    if tags.get("matrix") == "rgb" or format.family not in (Family.YUV, Family.GRAY):
        tags["matrix"] = None
    if format.family in (Family.YUV, Family.GRAY) and not format.is_jpeg:
        tags["range"] = dict(enumerate(_RANGES)).get(range)
    if format.is_subsampled:
        tags["chroma_location"] = dict(enumerate(_CHROMA_LOCATIONS)).get(siting)
    return Spec(name, width, height, interlaced=is_interlaced or None, peak=peak, **tags)


def side_data(source: Any, name: str) -> bytes:
    """Return a PyAV frame's side data of one type, or no bytes if it has none."""
    # `source.side_data` would form a cycle that keeps the frame's memory until the garbage collector next runs.
    entries = import_module("av.sidedata.sidedata").SideDataContainer(source)
    return bytes(entries.get(name) or b"")


def has_dolby_vision_colours(source: Any) -> bool:
    """Whether a PyAV frame carries Dolby Vision's metadata and has no matrix or transfer of its own to fall back on."""
    is_untagged = source.color_trc == UNSPECIFIED and _name("matrix", int(source.colorspace)) is None
    return is_untagged and bool(side_data(source, "DOVI_RPU_BUFFER"))


def hdr_metadata(source: Any) -> tuple[float | None, Mastering | None]:
    """Return the peak and the mastering data of a PQ frame. The peak is its MaxCLL, or else its display's."""
    if source.color_trc != _PQ:
        return None, None
    stated = Mastering()
    if content := side_data(source, "CONTENT_LIGHT_LEVEL"):
        stated = stated._replace(light_levels=struct.unpack_from("2I", content))
    if display := side_data(source, "MASTERING_DISPLAY_METADATA"):
        *terms, has_primaries, has_luminance = struct.unpack_from("22i", display)
        *colours, darkest, brightest = (a / (b or 1) for a, b in zip(terms[::2], terms[1::2], strict=True))
        stated = stated._replace(
            chromaticities=tuple(colours) if has_primaries else None,
            luminances=(darkest, brightest) if has_luminance else None,
        )
    return stated.peak, stated if any(stated) else None


def _planes(source: Any, spec: Spec) -> list[Array]:
    layouts, theirs = format_of(spec).planes, source.planes
    if len(theirs) < len(layouts):
        raise PixmillError(f"this PyAV frame lacks planes of {spec.format}")
    return [
        carve(memoryview(plane), [layout], spec.width, spec.height, None if layout.is_palette else plane.line_size)[0]
        for plane, layout in zip(theirs, layouts, strict=False)
    ]


def to_av(raster: Raster, *, may_share: bool = True) -> Any:
    """Return a PyAV frame with a raster's samples, tags and time. It shares the samples if it may and can."""
    av, spec, metadata = require("av", "making a PyAV frame"), raster.spec, raster.metadata
    if (result := _sharing(av, raster) if may_share else None) is None:
        try:
            result = av.VideoFrame(spec.width, spec.height, spec.format)
        except (ValueError, av.FFmpegError) as error:
            raise PixmillError(f"PyAV cannot hold {format_and_size(spec)}: {error}") from None
        Planes(_planes(result, spec), raster.planes.layouts).copy_from(raster.planes)
    set_tags(result, spec)
    if hasattr(result, "chroma_location") and format_of(spec).is_subsampled:
        result.chroma_location = _CHROMA_LOCATIONS.index(spec.chroma_location)
    if metadata.time is not None and metadata.time_base:
        result.time_base, result.pts = metadata.time_base, round(metadata.time / metadata.time_base)
    return result


def _sharing(av: Any, raster: Raster) -> Any:
    """Return a PyAV frame that shares a raster's samples, or None if PyAV cannot share that layout."""
    spec, planes = raster.spec, raster.planes.views()
    if not all(plane.strides[0] > 0 and plane.flags.aligned and plane.dtype.isnative for plane in planes):
        return None
    with suppress(ValueError, TypeError, NotImplementedError, BufferError):
        if len(planes) == 1 and not spec.format.endswith("be"):
            return av.VideoFrame.from_numpy_buffer(planes[0], spec.format)
        return av.VideoFrame.from_dlpack(planes, spec.format)
    return None


def set_tags(target: Any, spec: Spec) -> None:
    """Set the colour tags of a PyAV frame or encoder."""
    for tag, attribute in _NUMBERED.items():
        setattr(target, attribute, h273_number(tag, getattr(spec, tag)))
    target.color_range = _RANGES.index("full" if format_of(spec).is_jpeg else spec.range)
