"""A conversion as a list of steps, each from some parts of planes to others. Most conversions are one step.

A plan holds no size and no rectangle. In their place it has indices into the *numbers* that it is bound to.
"""

import struct
from collections.abc import Sequence
from functools import cached_property

from pixmill.backends.graph import Graph
from pixmill.model.matrices import Matrix
from pixmill.model.sizes import Size
from pixmill.ops.grids import Extent, Geometry, Grid
from pixmill.record import record

SOURCE, DESTINATION = 0, 1  # as a cut numbers the caller's frames. Scratch planes follow.

Numbers = tuple[int, ...]  # each fits 64 bits. Those of a warp's matrix are the bits of its doubles.
ZERO, ONE = 0, 1  # the first two numbers, and so their own indices
PlaneSizes = tuple[tuple[int, int], ...]  # the rows of each plane, and the bytes in a row

_DOUBLES, _BITS = struct.Struct("9d"), struct.Struct("9q")


def as_numbers(matrix: Matrix) -> Numbers:
    return _BITS.unpack(_DOUBLES.pack(*matrix))


def as_matrix(numbers: Numbers) -> Matrix:
    return _DOUBLES.unpack(_BITS.pack(*numbers))


@record
class Cut:
    """A part of one plane of one of several frames."""

    frame: int
    plane: int
    rows: int
    row_bytes: int
    first_row: int = 0
    row_step: int = 1
    first_byte: int = 0


@record
class Rectangle:
    """The indices of a rectangle's numbers, which count pixels."""

    left: int
    top: int
    width: int
    height: int


@record
class CutRule:
    """How to find the `Cut` of one plane that holds a rectangle of its picture."""

    frame: int
    plane: int
    rectangle: Rectangle
    unit: int  # bytes
    columns: Grid  # of its units
    rows: Grid
    field: int | None = None  # if it has only every other row: the first of them. The rectangle then counts those.
    is_flipped: bool = False

    def origin(self, numbers: Numbers) -> tuple[int, int, int]:
        """Return the cut's first row, the rows from one of its own to the next, and its first byte."""
        rectangle, rows, columns = self.rectangle, self.rows, self.columns
        row, step = -((rows.lead - numbers[rectangle.top]) // rows.step), 1
        if self.is_flipped:
            row, step = row + rows.samples(numbers[rectangle.height]) - 1, -1
        if self.field is not None:
            row, step = 2 * row + self.field, 2 * step
        return row, step, -((columns.lead - numbers[rectangle.left]) // columns.step) * self.unit

    def size(self, numbers: Numbers) -> tuple[int, int]:
        """Return the cut's rows, and the bytes in each."""
        width, height = numbers[self.rectangle.width], numbers[self.rectangle.height]
        return self.rows.samples(height), self.columns.samples(width) * self.unit

    def cut(self, numbers: Numbers) -> Cut:
        return Cut(self.frame, self.plane, *self.size(numbers), *self.origin(numbers))


def cuts_of(rules: Sequence[CutRule], numbers: Numbers) -> list[Cut]:
    return [rule.cut(numbers) for rule in rules]


def sizes_of(rules: Sequence[CutRule], numbers: Numbers) -> PlaneSizes:
    return tuple([rule.size(numbers) for rule in rules])


@record
class ExtentRule:
    """The indices of an `Extent`'s numbers."""

    source: int
    destination: int
    start: int
    stop: int
    unit: int = ONE
    is_mirrored: bool = False  # the source has been flipped or mirrored, so the edges count from its other end

    def fields(self, numbers: Numbers) -> tuple[int, int, int, int, int]:
        """Return the fields of the `Extent`."""
        source, start, stop, unit = numbers[self.source], numbers[self.start], numbers[self.stop], numbers[self.unit]
        if self.is_mirrored:
            start, stop = source * unit - start, source * unit - stop
        return source, numbers[self.destination], start, stop, unit


@record(eq=False)
class Step:
    """Work that reads some parts of planes and writes others. `purpose` is for `explain`."""

    source: tuple[CutRule, ...]
    destination: tuple[CutRule, ...]
    purpose: str


@record(eq=False)
class RunPasses(Step):
    """Run the passes of a graph."""

    graph: Graph
    horizontal: ExtentRule
    vertical: ExtentRule
    matrix: int | None = None  # of a warp: the index of its first entry

    def warp(self, numbers: Numbers) -> Matrix | None:
        return None if self.matrix is None else as_matrix(numbers[self.matrix : self.matrix + 9])

    def geometry(self, numbers: Numbers) -> Geometry:
        return Geometry(
            Extent(*self.horizontal.fields(numbers)), Extent(*self.vertical.fields(numbers)), self.warp(numbers)
        )


@record(eq=False)
class PlaneStep(Step):
    """A step that fills one plane by a kernel of its own, since no op can express it."""

    unit: int  # bytes that move together

    def size(self, numbers: Numbers) -> Size:
        """Return the width of the destination in units, and its height."""
        rows, row_bytes = self.destination[0].size(numbers)
        return row_bytes // self.unit, rows


class Transpose(PlaneStep):
    """Turn rows into columns."""


class Mirror(PlaneStep):
    """Reverse each row."""


class PaletteLookup(PlaneStep):
    """Replace each byte of the first source by that unit of the second, which is one row."""


@record(eq=False)
class Mask(PlaneStep):
    """Clear some bits of each unit, in place."""

    kept: bytes  # as long as a unit


@record(eq=False)
class Diffuse(PlaneStep):
    """Round a scratch plane in place by Floyd-Steinberg. The fraction bits are undefined afterwards."""

    fraction: int  # bits below a whole code


@record(eq=False)
class ExecutionPlan:
    """The steps of one conversion, in order, and the planes that they work on."""

    steps: tuple[Step, ...]
    source: tuple[CutRule, ...]  # the whole of each plane of the caller's frames
    destination: tuple[CutRule, ...]
    scratch: tuple[CutRule, ...] = ()

    @cached_property
    def needs_exact_bytes(self) -> bool:
        """Whether it diffuses errors, so that one last bit would change all of the pattern after it."""
        return Diffuse in map(type, self.steps)

    @cached_property
    def direct_step(self) -> RunPasses | None:
        """The plan's only step, if that runs passes from the whole source to the whole destination."""
        first, *others = self.steps
        is_whole = first.source is self.source and first.destination is self.destination
        return first if is_whole and not others and isinstance(first, RunPasses) else None
