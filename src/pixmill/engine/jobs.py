"""Takes a request to a source: places the picture, binds its conversion, and carries its metadata over."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from pixmill.engine.cases import numbers_of
from pixmill.engine.conversion import BoundConversion, Conversion, bind, conversion_between, result_spec
from pixmill.engine.geometry import (
    Edges,
    GeometryOptions,
    SourcePicture,
    place,
    place_upright,
    upright_aspect,
)
from pixmill.engine.placement import Placement, Span
from pixmill.engine.requests import Request, edges_of
from pixmill.engine.warps import trimmed, warp_placer
from pixmill.errors import PixmillError
from pixmill.model.defaults import description_of, is_large
from pixmill.model.formats.catalogue import Family, Format, find_format
from pixmill.model.formats.nearest import writable_format
from pixmill.model.metadata import NO_METADATA, Metadata
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.sizes import storable
from pixmill.model.spec import Spec, format_of, resized, stated_tags
from pixmill.record import changed


def placement_of(request: Request, source: SourcePicture) -> Placement:
    """Place a picture at its full size."""
    if request.warps is not None:
        raise PixmillError("warp must be one matrix here; only convert and to_tensor take a batch of them")
    geometry, cell = request.geometry, result_format(request.format, source.own_format).chroma
    if geometry.is_warped:
        return warp_placer(geometry, source, request.crop, cell).place(request.warp)
    return place(geometry, source, request.crop, cell)


def placements_of(request: Request, source: SourcePicture) -> list[Placement]:
    """Place a picture once for each of a request's boxes or matrices, or else just once."""
    if not request.is_batch:
        return [placement_of(request, source)]
    geometry, cell = request.geometry, result_format(request.format, source.own_format).chroma
    crops = [request.crop] if request.boxes is None else edges_of(request.boxes)
    if not geometry.is_warped:
        return [place(geometry, source, crop, cell) for crop in crops]
    warps = [request.warp] if request.warps is None else request.warps
    return [each for crop in crops for each in map(warp_placer(geometry, source, crop, cell).place, warps)]


@lru_cache(maxsize=256)
def result_format(asked: str | None, own: str) -> Format:
    """Return the format that is asked for, or else the source's own, or the nearest to that which can be written."""
    return find_format(writable_format(own) if asked is None else asked)


class Job:
    """A request for one kind of source picture, ready to run on any number of them."""

    def __init__(self, request: Request, source: SourcePicture, placement: Placement | None = None) -> None:
        """Prepare the job. `placement` is that of `placement_of`, if it has been found already."""
        placement, spec = placement or placement_of(request, source), source.spec
        self._request, self._source, self.placement = request, source, placement
        self.keeps_indices = keeps_indices(request, source, is_padded=placement.is_padded)
        self.conversion = conversion_for(request, source, placement, of_indices=self.keeps_indices)
        self.dst = (
            resized(spec, *placement.size) if self.keeps_indices else result_spec(self.conversion, placement.size)
        )
        self._bound: BoundConversion | None = None

    @cached_property
    def src(self) -> Spec:
        """The source, with every tag stated."""
        spec = self._source.spec
        return spec if self.keeps_indices else resized(self.conversion.src, spec.width, spec.height)

    def __call__(self, source: Raster, out: Planes | None = None) -> Raster:
        """Convert a picture into `out`, which has been found writable, or into new planes."""
        out, metadata = out or Raster.empty(self.dst).planes, source.metadata
        self.run(source.planes, out)
        return Raster(self.dst, out, metadata if metadata is NO_METADATA else self.carried(metadata))

    def run(self, source: Planes, destination: Planes) -> None:
        """Convert the samples alone."""
        if self.keeps_indices:
            destination.arrays[1][...] = source.arrays[1]
            source, destination = (Planes(planes.arrays[:1], planes.layouts[:1]) for planes in (source, destination))
        if self._bound is None:
            spec, placement = self._source.spec, as_decoded(self.placement, self._source)
            self._bound = bind(self.conversion, numbers_of(placement, (spec.width, spec.height)), placement.warp)
        self._bound.run(source, destination)

    def carried(self, metadata: Metadata) -> Metadata:
        """Return the metadata of a result, given that of its source."""
        keeps_light = _light(self.src) == _light(self.dst) and not self._request.options.resizing.colour.luts
        return changed(
            metadata,
            aspect=metadata.aspect and self._aspect,
            icc_profile=metadata.icc_profile if keeps_light else None,
            indexed=None,
            orientation=1 if self._source.orientation != 1 else metadata.orientation,
            reduced=None if self._source.reduced else metadata.reduced,
        )

    @cached_property
    def _aspect(self) -> Fraction:
        return result_aspect(self._request.geometry, self._source, self._request.crop)


def result_aspect(geometry: GeometryOptions, source: SourcePicture, crop: Edges | None) -> Fraction:
    """Return the shape of a result's pixels, with which the picture keeps its shape on a screen."""
    aspect = upright_aspect(geometry, source)
    if geometry.has_matrix:
        return aspect
    if geometry.squares_pixels or (geometry.angle and geometry.size is None):
        return Fraction(1)
    aspect = 1 / aspect if geometry.orientation.transposes else aspect
    if geometry.size is None:
        return aspect
    if geometry.angle:
        shape = Fraction(*warp_placer(geometry, source, crop, (1, 1)).canvas)
    else:
        spans = place_upright(geometry, source, crop, (1, 1)).shown_along_result
        shape = aspect * Fraction(*(Fraction(abs(span.stop - span.start), span.unit) for span in spans))
    return storable(shape / Fraction(*geometry.size))


def bind_between(src: Spec, dst: Spec, options: Mapping[str, Any]) -> tuple[Request, BoundConversion]:
    """Bind the conversion from one spec to another. The size of `dst` is the one that the fit starts from."""
    request = Request.parse(dst.format, (dst.width, dst.height), {**options, **stated_tags(dst)})
    placement = placement_of(request, source := SourcePicture(src, src.format))
    conversion = conversion_for(request, source, placement, of_indices=False)
    return request, BoundConversion(conversion, numbers_of(placement, (src.width, src.height)), placement.warp)


def convert_samples(raster: Raster, format: str | None, size: Any = None, **options: Any) -> Raster:
    """Convert a picture as it lies in memory. Its orientation, and what a reduced decode lacks, stay as they are."""
    source = SourcePicture(raster.spec, raster.spec.format, aspect=raster.metadata.aspect)
    return Job(Request.parse(format, size, options), source)(raster)


def keeps_indices(request: Request, source: SourcePicture, *, is_padded: bool) -> bool:
    """Whether a palette picture's indices are moved as if they were grey, so that it keeps its palette."""
    options = request.options
    if request.format is None:
        # The palette may lack the padding's colour.
        may_pad = is_padded or request.geometry.is_warped or request.geometry.fit == "contain"
        return format_of(source.spec).has_palette and options.only_moves_pixels and not may_pad
    if not result_format(request.format, source.own_format).has_palette:
        return False
    if not (format_of(source.spec).has_palette and options.only_moves_pixels):
        needs = 'a picture that has a palette, filter="point", and no change of colour'
        raise PixmillError(f"pal8 can be read, but not written; keeping its indices takes {needs}")
    if len(set(options.pad[:3])) > 1:
        raise PixmillError("the pad of a pal8 result is one number, which is an index into its palette")
    return True


def conversion_for(request: Request, source: SourcePicture, placement: Placement, *, of_indices: bool) -> Conversion:
    """Return the conversion that serves a request for a source, and for all that differ only in size and placement."""
    spec, options, reduced = source.spec, request.options, source.reduced
    if of_indices:
        spec, format = Spec("gray", spec.width, spec.height, interlaced=spec.interlaced), "gray"
    else:
        format = result_format(request.format, source.own_format).name
    destination = is_large(*placement.size), format, *options.tags
    own_format, is_warped = reduced and reduced.format, request.geometry.is_warped
    return conversion_between(
        description_of(spec, source.size), destination, options, placement.transposes, own_format, is_warped
    )


def as_decoded(placement: Placement, source: SourcePicture) -> Placement:
    """Return a placement in the pixels that were decoded, and check that they hold all that it reads."""
    if source.reduced is None:
        return placement
    if not placement.area[0]:  # all is padding, so the decoder was asked for the first pixel only
        return replace(placement, shown=(Span.between(0, 1), Span.between(0, 1)))
    placement, reduction = trimmed(placement)[0] if placement.warp else placement, source.reduced.reduction
    placement = placement if reduction == 1 else placement.reduced(reduction)
    if placement.shown[0].readable.stop > source.spec.width or placement.shown[1].readable.stop > source.spec.height:
        raise PixmillError("the picture was decoded for another conversion, and lacks a part of this one")
    return placement


def _light(spec: Spec) -> tuple[object, ...]:
    """Return the properties of a picture that an ICC profile describes."""
    return spec.transfer, spec.primaries, format_of(spec).family is Family.GRAY
