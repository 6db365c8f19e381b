"""Format negotiation: chooses the format, size and tags of the frames that go into a file, and converts them.

What the user states is followed. The rest is chosen so that the file can hold the frames and they look the same.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import Job, placement_of
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.interop.icc import interpreted, ruling_profile, without_profile
from pixmill.interop.palettes import as_pal8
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

# Alone, these options change no picture.
_METHOD_OPTIONS = {"filter", "chroma_filter", "antialias", "upright", "bitexact", "backend", "threads"}
_FIXED_SIZE_FITS = {"inside": "contain", "outside": "cover"}


@record
class _Source:
    """Everything about a frame that decides how it is converted."""

    picture: SourcePicture
    keeps_profile: bool = False  # it has an ICC profile, which goes into the file
    had_profile: bool = False  # it had one that cannot, and its tags now say the same

    @property
    def spec(self) -> Spec:
        return self.picture.spec

    def with_spec(self, spec: Spec, own_format: str | None = None) -> "_Source":
        return replace(self, picture=replace(self.picture, spec=spec, own_format=own_format or self.picture.own_format))


class FormatNegotiator:
    """Converts frames for one sink. Where all frames of a file must be alike, the first decides what they become."""

    def __init__(self, sink: Sink, request: Request, options: Mapping[str, Any]) -> None:
        """Prepare for a sink. `options` are those that `request` was parsed from."""
        self._sink, self._request, self._options = sink, request, options
        self._buffers = BufferPool()
        self._stated = {name: value for name, value in options.items() if value is not None}
        self._changes_pixels = not options.keys() <= {*_METHOD_OPTIONS, *SPEC_TAGS}
        may_be_pal8 = request.format is None or find_format(request.format).has_palette
        self._keeps_indices = sink.holds_palette and may_be_pal8 and request.options.resizing.filter is POINT
        self._first: Job | None = None
        self._source: _Source | None = None  # of the latest frame
        self._makes_pixels_square = False
        sink.is_dithered = request.options.resizing.dither is not None

    def convert(self, raster: Raster, own_format: str | None = None) -> Raster:
        """Convert a frame for the sink. `own_format` is its format as the user sees it, if the raster's differs."""
        raster, source = self._with_profile_resolved(raster, own_format or raster.spec.format)
        if self._keeps_indices and (indexed := as_pal8(raster)):
            job = self._job_for(source.with_spec(indexed.spec, "pal8"), None)
            if job.dst.format == "pal8":
                self._first = self._first or job
                return self._run(job, indexed)
        if source != self._source:
            self._source, self._job = source, self._job_for(source, self._format(source))
            self._first = self._first or self._job
        return self._run(self._job, raster)

    def _run(self, job: Job, raster: Raster) -> Raster:
        if job.src == job.dst and not (self._changes_pixels or raster.metadata.reduced):
            return Raster(job.dst, raster.planes, raster.metadata) if self._options.keys() & SPEC_TAGS else raster
        result = job(raster, self._buffers.frame(job.dst).planes)
        return result.with_metadata(aspect=None) if self._makes_pixels_square else result

    def _with_profile_resolved(self, raster: Raster, own_format: str) -> tuple[Raster, _Source]:
        """Apply a frame's ICC profile, unless it can go into the file and no other colours are asked for.

        With a LUT the profile is left alone, since the LUT was made for the samples as they are.
        """
        raster = interpreted(raster, self._request.options)
        source = _Source(SourcePicture.of(raster.spec, raster.metadata, own_format))
        if not ruling_profile(raster) or "lut" in self._stated:
            return raster, source
        format = find_format(self._format(source))
        is_alike = (format.family is Family.GRAY) == (format_of(raster.spec).family is Family.GRAY)
        if is_alike and self._sink.holds_profile(format):
            return raster, replace(source, keeps_profile=True)
        raster = without_profile(raster)
        return raster, replace(source.with_spec(raster.spec), had_profile=True)

    def _size(self) -> Size | None:
        size = self._request.geometry.size or self._sink.size
        if size and self._sink.needs_even_size:
            return -2 if size[0] == -1 else size[0], -2 if size[1] == -1 else size[1]
        return size

    def _parse(self, format: str | None, size: Size | None, options: Mapping[str, Any]) -> Request:
        if format is None and self._keeps_indices and self._request.options.only_moves_pixels:
            format = self._request.format  # if that is pal8, the padding is an index too
        request = Request.parse(format, size, options)
        return replace(request, geometry=replace(request.geometry, size_multiple=1 + self._sink.needs_even_size))

    def _format(self, source: _Source) -> str:
        sink, request = self._sink, self._request
        if self._first and sink.is_uniform:
            return writable_format(self._first.dst.format)
        if request.format is not None:
            return self._storable_format(find_format(request.format).name)
        return sink.suitable_format(writable_format(source.picture.own_format), self._result_size(source))

    def _result_size(self, source: _Source) -> Size:
        return placement_of(self._parse(None, self._size(), self._options), source.picture).size

    def _storable_format(self, format: str) -> str:
        """Return the format that the user asks for, or one with the same samples that the sink can hold."""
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
        src, aspect, options = source.spec, source.picture.aspect, dict(self._options)
        if format and self._needs_background(src, format):
            options["background"] = "white"
        if format and src.interlaced and "interlaced" not in self._stated:
            first = self._first if self._sink.is_uniform else None
            result_size = (first.dst.width, first.dst.height) if first else self._result_size(source)
            if not self._sink.keeps_interlacing(find_format(format), result_size):
                options["interlaced"] = False
        if self._first and self._sink.is_uniform:
            return self._matching(self._first, source, format, options)
        if format:
            options = self._usual_tags(src, format) | options
        job = Job(self._parse(format, size := self._size(), options), source.picture)
        light = self._light_for_viewing(source, complete(job.dst))
        # A rotation makes pixels square by itself, and a warp's matrix counts them as they are.
        self._makes_pixels_square = (
            not (size or self._request.geometry.is_warped)
            and self._sink.is_for_viewing
            and self._sink.misreads_aspect(job.dst, aspect)
        )
        if self._makes_pixels_square:
            size, options = self._square_size(source.picture), options | {"fit": "stretch", "enlarge": True}
        if light or self._makes_pixels_square:
            return Job(self._parse(format, size, options | light), source.picture)
        return job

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
        """Return the transfer and the primaries that readers will assume, where the file cannot state the real ones."""
        if source.keeps_profile or not (self._sink.is_for_viewing or source.had_profile) or "lut" in self._stated:
            return {}
        if self._sink.keeps_light(dst) or ("transfer" in self._stated and dst.transfer in HDR_TRANSFERS):
            return {}
        misread = self._sink.misread_tags(dst)
        return {tag: misread[tag] for tag in (misread.keys() & LIGHT_TAGS) - self._stated.keys()}

    def _square_size(self, picture: SourcePicture) -> Size:
        """Return the size at which pixels are square. As in a player, only the length of the stored rows changes."""
        whole = placement_of(self._parse(None, None, {**self._options, "center_crop": None}), picture)
        (width, height), step = whole.size, 1 + self._sink.needs_even_size
        length = max(round((height if whole.transposes else width) * (picture.aspect or 1) / step), 1) * step
        return (width, length) if whole.transposes else (length, height)

    def _matching(self, first: Job, source: _Source, format: str | None, options: Mapping[str, Any]) -> Job:
        """Make the conversion that gives a later frame the size and the tags of the first result.

        An untagged stream keeps the matrix that was guessed from its first size.
        """
        src, geometry, size = source.spec, self._request.geometry, self._size()
        if src.matrix is None and format_of(src).family is format_of(first.src).family and not format_of(src).is_jpeg:
            source = source.with_spec(replace(src, matrix=first.src.matrix))
        tags = stated_tags(first.dst) | {"interlaced": options.get("interlaced")} if format else {}
        if not geometry.center_crop:  # which gives every frame one size already
            size, fit = (first.dst.width, first.dst.height), _FIXED_SIZE_FITS.get(geometry.fit, geometry.fit)
            tags |= {"fit": fit, "enlarge": geometry.enlarge or fit != "contain"}
        return Job(self._parse(format, size, {**options, **tags}), source.picture)
