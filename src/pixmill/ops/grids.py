"""Where samples lie in a picture. Grids hold no sizes, so one op list serves pictures of any size."""

import math
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

from pixmill.model.filters import POINT, Filter
from pixmill.record import record

_SMALL = 1 << 17  # pixels


class Axis(IntEnum):
    HORIZONTAL = 0
    VERTICAL = 1


class Grid(NamedTuple):
    """The positions of a component's samples along one axis."""

    resized: bool = False  # laid over the destination picture, where that differs from the source
    step: int = 1  # pixels per sample
    offset: Fraction = Fraction(0)  # pixels from the centre of the first pixel to the first sample
    lead: int = 0  # pixels by which the first sample's cell starts before the picture, as after an odd crop
    missing: int = 0  # samples at the end that the picture would have room for, as in a short field

    def samples(self, pixels: int) -> int:
        return -(-(pixels + self.lead) // self.step) - self.missing

    def moved(self, pixels: int) -> "Grid":
        """Return the grid of the same samples in a picture that starts `pixels` later."""
        return self._replace(offset=self.offset - pixels, lead=self.lead + pixels)

    def holding(self, pixels: int, samples: int) -> "Grid":
        """Return this grid, limited to `samples` samples in a picture of `pixels` pixels."""
        return self._replace(missing=max(self.samples(pixels) + self.missing - samples, 0))

    def reversed(self, pixels: int) -> "Grid":
        """Return the grid of the same samples, counted from the other end."""
        lead = self.samples(pixels) * self.step - self.lead - pixels
        return Grid(self.resized, self.step, self.step - 1 - (self.offset + self.lead) - lead, lead)

    def __str__(self) -> str:
        name = "dst" if self.resized else "src"
        sign = "+" if self.offset > 0 else ""
        return name + (f"/{self.step}" if self.step > 1 else "") + (f"{sign}{self.offset}" if self.offset else "")


Grids = tuple[Grid, Grid]


class Extent(NamedTuple):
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
        return (self.start, self.stop, self.destination) != (0, self.source * self.unit, self.source)

    def samples(self, grid: Grid) -> int:
        resized, step, _, lead, missing = grid
        return -(-((self.destination if resized else self.source) + lead) // step) - missing


class Geometry(NamedTuple):
    horizontal: Extent
    vertical: Extent

    @property
    def is_small(self) -> bool:
        """Whether the destination is of a size that pictures of every shape are brought to, as a model's input is.

        Kernels for each ratio would then take longer to compile than they could save.
        """
        return self.horizontal.destination * self.vertical.destination <= _SMALL


@record(eq=False)
class Regrid:
    """A resampling from one grid to another along one axis. Instances are interned, so they are quick to hash."""

    axis: Axis
    source: Grid
    destination: Grid
    filter: Filter

    @staticmethod
    def of(axis: Axis, source: Grid, destination: Grid, filter: Filter) -> "Regrid":
        """Return the interned regrid. Between grids that differ only by a shift of whole samples, its filter is
        `point`.
        """
        is_alike = source != destination and source[:2] == destination[:2]
        is_renumbered = is_alike and (source.offset - destination.offset) % source.step == 0
        key = axis, source, destination, POINT if is_renumbered else filter
        return _regrids.setdefault(key, Regrid(*key))

    @cached_property
    def centres(self) -> tuple[int, int, int]:
        """The distance from the picture's edge to each grid's first sample, as (denominator, source, destination)."""
        source, destination = self.source, self.destination
        is_cell = self.filter is POINT  # which goes by where a sample's cell lies, and not by its siting
        first = Fraction(source.step, 2) - source.lead if is_cell else source.offset + Fraction(1, 2)
        second = destination.offset + Fraction(1, 2)
        parts = math.lcm(first.denominator, second.denominator)
        return parts, int(first * parts), int(second * parts)

    @cached_property
    def resizes(self) -> bool:
        return self.source.resized != self.destination.resized

    def __str__(self) -> str:
        return f"{self.axis.name.lower()} {self.source} -> {self.destination} {self.filter.name}"


_regrids = WeakValueDictionary[tuple[Axis, Grid, Grid, Filter], Regrid]()
