"""Turns the frames that a reader gives into those that the user sees: with the stated tags, and upright."""

from collections.abc import Generator, Iterator, Mapping
from typing import Any

from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import Job
from pixmill.engine.requests import Request, checked_switch
from pixmill.errors import PixmillError, look_up
from pixmill.io.sources import Hints, Source
from pixmill.model.formats.catalogue import find_format
from pixmill.model.metadata import Indexed
from pixmill.model.raster import Raster
from pixmill.model.sizes import checked_size
from pixmill.model.spec import Spec, format_and_size

_DECODERS = {name: name for name in ("auto", "pixmill", "library")}
_NO_HINTS = Hints()


def raw_hints(format: str | None, size: Any = None) -> Hints:
    """Check and parse the options that only raw video takes."""
    return _NO_HINTS if format is None and size is None else make_hints(format, size, "auto")


def make_hints(
    format: str | None,
    size: Any,
    decoder: str,
    threads: int | None = None,
    *,
    deinterlace: bool = False,
    upright: bool = True,
) -> Hints:
    """Check and parse the options of reading."""
    decoder = look_up("decoder", decoder, _DECODERS)
    size = None if size is None else checked_size(size)
    format = format and find_format(format).name
    return Hints(format, size, decoder, threads, bool(deinterlace), checked_switch("upright", upright))


def stored_frames(source: Source, hints: Hints, tags: Mapping[str, Any]) -> Iterator[Raster]:
    """Yield the frames the way up that they are stored, with the user's tags, and deinterlaced if that is asked for."""
    frames = _tagged_frames(source, hints, tags)
    if not hints.deinterlace:
        return frames
    from pixmill.pipeline.deinterlacing import deinterlaced

    return deinterlaced(frames)


def _tagged_frames(source: Source, hints: Hints, tags: Mapping[str, Any]) -> Iterator[Raster]:
    yield with_stated_tags(take_first(source, hints), tags)
    for frame in source.frames:
        yield with_stated_tags(frame, tags)


def take_first(source: Source, hints: Hints) -> Raster:
    """Take a source's first frame as it is stored, and check the hints against it."""
    if (first := next(source.frames, None)) is None:
        raise PixmillError(f"{source.name} holds no frames")
    check_hints(source.name, hints, first.spec)
    return first


def check_hints(name: str, hints: Hints, spec: Spec) -> None:
    """Refuse a stated format or size that contradicts the file."""
    if (hints.format and hints.format != spec.format) or (hints.size and hints.size != (spec.width, spec.height)):
        own = format_and_size(spec)
        raise PixmillError(f"{name} says that it is {own}; a format or a size is stated only for raw video")


def with_stated_tags(frame: Raster, tags: Mapping[str, Any]) -> Raster:
    """Replace a frame's tags with those that the user states. A stated transfer or gamut replaces its ICC profile."""
    frame = frame.retagged(tags)
    if tags.get("transfer") or tags.get("primaries"):
        return frame.with_metadata(icc_profile=None)
    return frame


def upright_frames(source: Source, hints: Hints, tags: Mapping[str, Any]) -> Generator[Raster]:
    return (oriented(frame, upright=hints.upright) for frame in stored_frames(source, hints, tags))


def oriented(frame: Raster, *, upright: bool) -> Raster:
    """Turn a stored frame upright, or else drop its orientation."""
    return _turned_upright(frame) if upright else frame.with_metadata(orientation=1)


def _turned_upright(frame: Raster) -> Raster:
    """Apply a frame's orientation. A reduced decode is left as it is, since its conversion will turn it."""
    if frame.metadata.reduced or frame.metadata.orientation == 1:
        return frame
    turned = Job(Request.parse(None, None, {}), SourcePicture.of(frame.spec, frame.metadata))(frame)
    if not (indexed := frame.metadata.indexed):
        return turned
    indices = Raster.of_arrays(Spec("gray", frame.spec.width, frame.spec.height), [indexed.indices])
    indices = _turned_upright(indices.with_metadata(orientation=frame.metadata.orientation))
    return turned.with_metadata(indexed=Indexed(indices.planes.arrays[0], indexed.colours))
