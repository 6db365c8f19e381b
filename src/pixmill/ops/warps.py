"""The ops of a warp. Their matrix is part of the geometry, so one op list serves every matrix."""

from fractions import Fraction

from pixmill.model.filters import Filter
from pixmill.ops.grids import Grids
from pixmill.ops.kinds import EachComponent, NumberKind
from pixmill.record import record


@record
class Interpolation:
    """A resampling from one pair of grids to another, through the geometry's matrix."""

    source: Grids
    destination: Grids
    filter: Filter  # point, bilinear or bicubic, which never widens
    has_perspective: bool  # the matrix's last row may be other than (0, 0, 1)

    def __str__(self) -> str:
        grids = " -> ".join(f"{horizontal},{vertical}" for horizontal, vertical in (self.source, self.destination))
        return f"{grids} {self.filter.name}" + (" in perspective" if self.has_perspective else "")


class Warp(EachComponent[Interpolation]):
    """Interpolate at the position that each sample comes from. The source's edge samples repeat outwards."""

    is_costly = True


@record
class Padding:
    """The code that a warp's result has where it does not show the source."""

    code: Fraction
    kind: NumberKind
    grids: Grids
    has_perspective: bool

    def __str__(self) -> str:
        return f"{float(self.code):g}"


class Pad(EachComponent[Padding]):
    """Set to a constant each sample that comes from a position outside the source."""
