"""Format negotiation: chooses the format, size and tags of the frames that go into a file, and converts them.

What the user states is followed. The rest is chosen so that the file can hold the frames and they look the same.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pixmill.engine.framing import Presentation
from pixmill.engine.requests import Job, Request, presentation_of
from pixmill.errors import PixmillError
from pixmill.interop.icc import interpreted, ruling_profile, without_profile
from pixmill.io.buffers import BufferPool
from pixmill.io.sinks import LIGHT_TAGS, Sink
from pixmill.model.colour.tags import HDR_TRANSFERS
from pixmill.model.defaults import complete
from pixmill.model.filters import POINT
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.formats.nearest import holds_the_same, nearest_format, writable_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import SPEC_TAGS, Spec, format_of, stated_tags
from pixmill.record import record

_METHOD_OPTIONS = {"filter", "chroma_filter", "bitexact", "backend", "threads"}  # alone, these change no picture


@record
class _Source:
    """Everything about a frame that decides how it is converted."""

    spec: Spec
    own_format: str
    presentation: Presentation
    keeps_profile: bool = False  # it has an ICC profile, which goes into the file
    had_profile: bool = False  # it had one that cannot, and its tags now say the same

    def job(self, format: str | None, size: Size | None, options: Mapping[str, Any]) -> Job:
        return Request(format, size, options).job(self.spec, self.own_format, self.presentation)


class FormatNegotiator:
    """Converts frames for one sink. Where all frames of a file must be alike, the first decides what they become."""

    def __init__(self, sink: Sink, request: Request) -> None:
        self._sink, self._request, self._buffers = sink, request, BufferPool()
        self._stated = {name: value for name, value in request.options.items() if value is not None}
        self._changes_pixels = not request.options.keys() <= {*_METHOD_OPTIONS, *SPEC_TAGS}
        self._keeps_indices = sink.holds_palette and request.format is None and request.recipe.resizing.filter is POINT
        self._first: Job | None = None
        self._source: _Source | None = None  # of the latest frame
        self._makes_pixels_square = False
        sink.is_dithered = str(self._stated.get("dither", "none")).lower() != "none"

    def convert(self, raster: Raster, own_format: str | None = None) -> Raster:
        """Convert a frame for the sink. `own_format` is its format as the user sees it, if the raster's differs."""
        draft = raster.metadata.draft
        raster, source = self._with_profile_resolved(
            raster, draft.format if draft else own_format or raster.spec.format
        )
        if self._keeps_indices and (indexed := _as_pal8(raster)):
            job = self._job_for(replace(source, spec=indexed.spec, own_format="pal8"), None)
            if job.dst.format == "pal8":
                self._first = self._first or job
                return self._run(job, indexed)
        if source != self._source:
            self._source, self._job = source, self._job_for(source, self._format(source))
            self._first = self._first or self._job
        return self._run(self._job, raster)

    def _run(self, job: Job, raster: Raster) -> Raster:
        if job.src == job.dst and not (self._changes_pixels or raster.metadata.draft):
            return raster._replace(spec=job.dst) if self._request.options.keys() & SPEC_TAGS else raster
        result = job(raster, self._buffers.frame(job.dst).planes)
        return result._replace(metadata=result.metadata._replace(aspect=None)) if self._makes_pixels_square else result

    def _with_profile_resolved(self, raster: Raster, own_format: str) -> tuple[Raster, _Source]:
        """Apply a frame's ICC profile, unless it can go into the file and no other colours are asked for.

        With a LUT the profile is left alone, since the LUT was made for the samples as they are.
        """
        raster = interpreted(raster, self._stated)
        source = _Source(raster.spec, own_format, presentation_of(raster.metadata))
        if not ruling_profile(raster) or "lut" in self._stated:
            return raster, source
        format = find_format(self._format(source))
        is_alike = (format.family is Family.GRAY) == (format_of(raster.spec).family is Family.GRAY)
        if is_alike and self._sink.holds_profile(format):
            return raster, replace(source, keeps_profile=True)
        raster = without_profile(raster)
        return raster, replace(source, spec=raster.spec, had_profile=True)

    def _size(self) -> Size | None:
        size = self._request.size or self._sink.size
        if size and self._sink.needs_even_size:
            return -2 if size[0] == -1 else size[0], -2 if size[1] == -1 else size[1]
        return size

    def _format(self, source: _Source) -> str:
        sink, request = self._sink, self._request
        if self._first and sink.is_uniform:
            return writable_format(self._first.dst.format)
        if request.format is not None:
            return self._storable_format(find_format(request.format).name)
        size = Request(None, self._size(), request.options).sized(source.spec, source.presentation)
        return sink.suitable_format(writable_format(source.own_format), size)

    def _storable_format(self, format: str) -> str:
        """The format that the user asks for, or one with the same samples that the sink can hold."""
        sink = self._sink
        if sink.formats is None or format in sink.formats:
            return format
        nearest = nearest_format(format, sink.formats)
        if not holds_the_same(format, nearest) or find_format(format).is_jpeg:
            raise PixmillError(f"{sink.kind} cannot hold {format}; the nearest is {nearest}, and raw video holds any")
        if format[:-2] != nearest[:-2]:  # more than the byte order
            sink.warn(f"{sink.kind} cannot hold {format}, and has the same samples as {nearest}")
        return nearest

    def _job_for(self, source: _Source, format: str | None) -> Job:
        """Make the conversion for a source. Without a `format` it keeps a palette, if the options allow that."""
        src, aspect, options = source.spec, source.presentation.aspect, dict(self._request.options)
        if format and self._needs_background(src, format):
            options["background"] = "white"
        if self._first and self._sink.is_uniform:
            return _matching_first(self._first, source, format, options)
        if format:
            options = self._usual_tags(src, format) | options
        job = source.job(format, size := self._size(), options)
        light = self._light_for_viewing(source, complete(job.dst))
        self._makes_pixels_square = (
            not size and self._sink.is_for_viewing and self._sink.misreads_aspect(job.dst, aspect)
        )
        if self._makes_pixels_square:
            size, options = self._square_size(src, aspect or Fraction(1)), options | {"fit": "stretch"}
        return source.job(format, size, options | light) if light or self._makes_pixels_square else job

    def _usual_tags(self, src: Spec, format: str) -> dict[str, Any]:
        tags = dict(self._sink.usual_tags(src, find_format(format)))
        if self._request.format is not None and find_format(format).family is Family.YUV:
            tags.pop("range", None)  # asking for a YUV format asks for its usual range
        return tags

    def _needs_background(self, src: Spec, format: str) -> bool:
        """Whether alpha must be laid over a background, because the file cannot hold it.

        A user who asks for a format without alpha, where the file could hold it, means that it is dropped.
        """
        formats = self._sink.formats
        if "background" in self._stated or not format_of(src).has_alpha or find_format(format).has_alpha or not formats:
            return False
        return self._request.format is None or not any(find_format(name).has_alpha for name in formats)

    def _light_for_viewing(self, source: _Source, dst: Spec) -> dict[str, Any]:
        """The transfer and the primaries that readers will assume, in place of those that the file cannot state."""
        if source.keeps_profile or not (self._sink.is_for_viewing or source.had_profile) or "lut" in self._stated:
            return {}
        if self._sink.keeps_light(dst) or ("transfer" in self._stated and dst.transfer in HDR_TRANSFERS):
            return {}
        misread = self._sink.misread_tags(dst)
        return {tag: misread[tag] for tag in (misread.keys() & LIGHT_TAGS) - self._stated.keys()}

    def _square_size(self, src: Spec, aspect: Fraction) -> Size:
        """The size at which the pixels are square. As in a player, the stored rows stay and their length changes."""
        scene = self._request.scene(src)
        (width, height), step = scene.size, 1 + self._sink.needs_even_size
        length = max(round((height if scene.orientation.transposes else width) * aspect / step), 1) * step
        return (width, length) if scene.orientation.transposes else (length, height)


def _matching_first(first: Job, source: _Source, format: str | None, options: Mapping[str, Any]) -> Job:
    """Make the conversion that gives a later frame the size and the tags of the first result.

    An untagged stream keeps the matrix that was guessed from its first size.
    """
    src = source.spec
    if src.matrix is None and format_of(src).family is format_of(first.src).family and not format_of(src).is_jpeg:
        src = replace(src, matrix=first.src.matrix)
    dst = first.dst
    tags = stated_tags(dst) | {"interlaced": options.get("interlaced")} if format else {}
    return replace(source, spec=src).job(format, (dst.width, dst.height), {**options, **tags})


def _as_pal8(raster: Raster) -> Raster | None:
    """The indices and the palette of a picture that had one, unless it has been drawn on since it was read."""
    spec, indexed = raster.spec, raster.metadata.indexed
    if spec.format == "pal8":
        return raster
    if indexed is None or spec.format not in ("rgb24", "rgba"):
        return None
    pixels = raster.planes.arrays[0]
    if not np.array_equal(indexed.colours[:, : pixels.shape[2]].take(indexed.indices, axis=0), pixels):
        return None
    planes = [indexed.indices, np.ascontiguousarray(indexed.colours[:, [2, 1, 0, 3]])]
    return Raster.of_arrays(replace(spec, format="pal8"), planes)._replace(metadata=raster.metadata)
