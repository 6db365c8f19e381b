"""Where samples lie in a picture. Grids hold no sizes, so one op list serves pictures of any size."""

import math
from dataclasses import replace
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

from pixmill.model.filters import AREA, POINT, Filter
from pixmill.model.matrices import Matrix
from pixmill.record import record

SMALL_PIXELS = 1 << 17
_MAX_EXTENT_BITS = 48  # of a length in an extent's unit, so that compiled code can place samples in 64 bits
_FINE_ENOUGH_BITS = 24  # of a unit in which any picture's length has no more than that

# The numbers that a warp's kernels read at run time are its matrix, and then the source's width and height.
SOURCE_SIZE_PARAMETER = 9


class Axis(IntEnum):
    HORIZONTAL = 0
    VERTICAL = 1


@record
class Grid:
    """The positions of a component's samples along one axis."""

    resized: bool = False  # laid over the destination picture, where that differs from the source
    step: int = 1  # pixels per sample
    offset: Fraction = Fraction(0)  # pixels from the centre of the first pixel to the first sample
    lead: int = 0  # pixels by which the first sample's cell starts before the picture, as after an odd crop
    missing: int = 0  # samples at the end that the picture would have room for, as in a short field

    @property
    def bias(self) -> int:
        """What is added to a count of pixels so that dividing by the step, rounding down, counts the samples."""
        return self.lead + self.step * (1 - self.missing) - 1

    def samples(self, pixels: int) -> int:
        return -(-(pixels + self.lead) // self.step) - self.missing

    def moved(self, pixels: int) -> "Grid":
        """Return the grid of the same samples in a picture that starts `pixels` later."""
        return replace(self, offset=self.offset - pixels, lead=self.lead + pixels)

    def holding(self, pixels: int, samples: int) -> "Grid":
        """Return this grid, limited to `samples` samples in a picture of `pixels` pixels."""
        return replace(self, missing=max(self.samples(pixels) + self.missing - samples, 0))

    def reversed(self, pixels: int) -> "Grid":
        """Return the grid of the same samples, counted from the other end."""
        lead = self.samples(pixels) * self.step - self.lead - pixels
        return Grid(self.resized, self.step, self.step - 1 - (self.offset + self.lead) - lead, lead)

    def __str__(self) -> str:
        name = "dst" if self.resized else "src"
        sign = "+" if self.offset > 0 else ""
        return name + (f"/{self.step}" if self.step > 1 else "") + (f"{sign}{self.offset}" if self.offset else "")


Grids = tuple[Grid, Grid]


@record
class Extent:
    """Two pictures' sizes along one axis. The destination shows the source from `start / unit` to `stop / unit`."""

    source: int
    destination: int
    start: int
    stop: int  # before `start`, it mirrors the picture; only the horizontal axis may do so
    unit: int = 1

    @classmethod
    def whole(cls, source: int, destination: int) -> "Extent":
        return cls(source, destination, 0, source)

    @property
    def is_resized(self) -> bool:
        """Whether the destination's pixels are anything but the source's own, one for one."""
        return self.start != 0 or self.stop != self.source * self.unit or self.destination != self.source

    @property
    def is_shifted_whole(self) -> bool:
        """Whether each of the destination's pixels lies exactly on one of the source's."""
        return self.stop - self.start == self.destination * self.unit and self.start % self.unit == 0

    def samples(self, grid: Grid) -> int:
        return grid.samples(self.destination if grid.resized else self.source)


def coarsened(source: int, start: int, stop: int, unit: int, destination: int) -> tuple[int, int, int, int, int]:
    """Return the same numbers of an `Extent`. If the unit of its edges is too fine, which is rare, they are rounded."""
    if unit > 1 << _FINE_ENOUGH_BITS:
        longest = max(source, destination, abs(stop - start) // unit + 1)
        coarser = min(unit // math.gcd(start, stop, unit), (1 << _MAX_EXTENT_BITS) // longest)
        start, stop, unit = start * coarser // unit, stop * coarser // unit, coarser
    return source, start, stop, unit, destination


def is_small(width: int, height: int) -> bool:
    """Whether a result is of a size that pictures of every shape are brought to, as a model's input is.

    Kernels for each ratio would then take longer to compile than they could save.
    """
    return width * height <= SMALL_PIXELS


@record
class Geometry:
    """The sizes of a step's two pictures, and the part of the source that the destination shows."""

    horizontal: Extent
    vertical: Extent
    warp: Matrix | None = None  # from the destination's points to the source's. The extents then give only the sizes.

    @property
    def parameters(self) -> tuple[float, ...]:
        """The values of the `PARAMETER` nodes."""
        return (*self.warp, self.horizontal.source, self.vertical.source) if self.warp else ()

    def __getitem__(self, axis: Axis) -> Extent:
        return self.vertical if axis else self.horizontal

    @property
    def is_small(self) -> bool:
        return is_small(self.horizontal.destination, self.vertical.destination)


@record(eq=False)
class Regrid:
    """A resampling from one grid to another along one axis. Instances are interned, so they are quick to hash."""

    axis: Axis
    source: Grid
    destination: Grid
    filter: Filter
    antialias: bool  # the filter widens when it shrinks
    ratio: Fraction | None  # of the source's size to the destination's, if it is fixed and all the source is shown

    @staticmethod
    def of(
        axis: Axis,
        source: Grid,
        destination: Grid,
        filter: Filter,
        antialias: bool = True,
        ratio: Fraction | None = None,
    ) -> "Regrid":
        """Return the interned regrid. Samples that only shift by whole places get the filter `point`."""
        is_alike = source != destination and (source.resized, source.step) == (destination.resized, destination.step)
        filter = POINT if is_alike and (source.offset - destination.offset) % source.step == 0 else filter
        key = axis, source, destination, filter, antialias or filter is POINT or filter is AREA, ratio
        return _regrids.setdefault(key, Regrid(*key))

    def at_ratio(self, ratio: Fraction) -> "Regrid":
        """Return this regrid for pictures of one ratio only, at which it may be a stencil."""
        return Regrid.of(self.axis, self.source, self.destination, self.filter, self.antialias, ratio)

    def __reduce__(self) -> tuple[Any, ...]:
        return Regrid.of, (self.axis, self.source, self.destination, self.filter, self.antialias, self.ratio)

    @cached_property
    def centres(self) -> tuple[int, int, int]:
        """The distance from the picture's edge to each grid's first sample, as (denominator, source, destination)."""
        source, destination = self.source, self.destination
        is_cell = self.filter is POINT  # which goes by where a sample's cell lies, and not by its siting
        first = Fraction(source.step, 2) - source.lead if is_cell else source.offset + Fraction(1, 2)
        second = destination.offset + Fraction(1, 2)
        parts = math.lcm(first.denominator, second.denominator)
        return parts, int(first * parts), int(second * parts)

    @property
    def widens(self) -> bool:
        """Whether it takes more taps the more it shrinks. Otherwise it skips samples."""
        return self.antialias and self.filter is not POINT

    @cached_property
    def resizes(self) -> bool:
        return self.source.resized != self.destination.resized

    def __str__(self) -> str:
        filter = self.filter.name + ("" if self.antialias else " without antialiasing")
        return f"{self.axis.name.lower()} {self.source} -> {self.destination} {filter}"


_regrids = WeakValueDictionary[tuple[Axis, Grid, Grid, Filter, bool, Fraction | None], Regrid]()
