"""A picture's description without its size, which is all that planning needs."""

from dataclasses import replace
from functools import cache, cached_property

from pixmill.model.colour.tags import CHROMA_SITES, TAGS
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.layout import ALPHA, COMPONENTS, Plane
from pixmill.model.spec import Spec, format_of
from pixmill.ops.grids import Grid, Grids
from pixmill.record import record

CHROMA = (1, 2)
Resized = tuple[bool, bool]  # whether the destination differs from the source: horizontal, vertical
AS_SOURCE: Resized = (False, False)


@record
class PixelCoding:
    """How a picture's pixels are stored and what they mean: a complete `Spec` without its size."""

    format: Format
    matrix: str
    range: str
    chroma_location: str
    transfer: str
    primaries: str
    alpha: str
    peak: float | None
    luma: Grids  # the sample grids of luma, and of alpha
    chroma: Grids

    @classmethod
    def of(cls, spec: Spec) -> "PixelCoding":
        format = format_of(spec)
        chroma = _chroma_grids(format.chroma, str(spec.chroma_location))
        return cls(format, **{tag: getattr(spec, tag) for tag in TAGS}, luma=(Grid(), Grid()), chroma=chroma)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.format, self.matrix, self.range, self.transfer, self.primaries, self.luma, self.chroma))

    @cached_property
    def plane_grids(self) -> list[tuple[Plane, Grid, Grid]]:
        """Each plane, with the horizontal and the vertical grid of its samples."""
        chroma_only = {field.index for field in self.format.fields[1:3] if field} - {0}
        return [
            (plane, *(self.chroma if i in chroma_only else self.luma)) for i, plane in enumerate(self.format.planes)
        ]

    @property
    def as_rgb(self) -> "PixelCoding":
        return replace(self, matrix="rgb")

    @property
    def depth(self) -> int:
        """The number of bits in the deepest colour component."""
        return max(field.depth for field in self.format.fields[:ALPHA] if field)

    @property
    def is_float(self) -> bool:
        return self.format.planes[0].is_float

    @property
    def is_unbounded(self) -> bool:
        """Whether the samples are linear light in floating point, which may be brighter than white."""
        return self.transfer == "linear" and self.is_float

    def grids(self, resized: Resized) -> dict[int, Grids]:
        """Return the sample grids of each component, marked with the axes that are `resized`."""
        luma, chroma = (
            (replace(horizontal, resized=resized[0]), replace(vertical, resized=resized[1]))
            for horizontal, vertical in (self.luma, self.chroma)
        )
        return dict.fromkeys(COMPONENTS, luma) | dict.fromkeys(CHROMA, chroma)


@cache
def _chroma_grids(steps: tuple[int, int], location: str) -> Grids:
    """Return the grids of chroma that is subsampled by `steps` and sited at `location`."""
    horizontal, vertical = (
        Grid(False, n, site * (n - 1)) for n, site in zip(steps, CHROMA_SITES[location], strict=True)
    )
    return horizontal, vertical
