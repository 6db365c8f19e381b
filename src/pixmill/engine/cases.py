"""Splits a placement in two: its numbers, and its case, which is the little that decides what steps it needs.

Placements of one case share one plan, which is bound to the numbers of each.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Final

from pixmill.backends.plan import Numbers
from pixmill.engine.placement import Placement, Span
from pixmill.errors import PixmillError
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.derived import transposed
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.sizes import Size
from pixmill.ops.grids import coarsened, is_small
from pixmill.record import record

# The indices of the numbers. After `ZERO` and `ONE` come a palette's length, the two pictures' sizes, and the area.
PALETTE, SOURCE_WIDTH, SOURCE_HEIGHT, WIDTH, HEIGHT, LAST_COLUMN = range(2, 8)
LEFT, TOP, RIGHT, BOTTOM, AREA_WIDTH, AREA_HEIGHT, RIGHT_BAR, BOTTOM_BAR = range(8, 16)
# Then come groups: one for each axis of the source, and one for each field if the two are converted apart.
X, Y, TOP_FIELD, BOTTOM_FIELD = range(16, 40, 6)
# In a group: the readable pixels, the span's edges among those, and the pixels of the result that show it.
FIRST, COUNT, START, STOP, UNIT, OUTPUTS = range(6)
FIELD_TOP = 40  # of the area, in the rows of a field
WARP = TOP_FIELD  # a warp has no fields, and the numbers of its tiles come here


def numbers_of(placement: Placement, source_size: Size) -> Numbers:
    """Return the numbers of a placement, apart from those of its fields or its warp."""
    (x, y), (columns, rows), (width, height) = placement.shown, placement.area, placement.size
    left, top, right, bottom = columns.start, rows.start, columns.stop, rows.stop
    x_outputs, y_outputs = (bottom - top, right - left) if placement.transposes else (right - left, bottom - top)
    return (
        *(0, 1, PALETTE_SIZE, *source_size, width, height, width - 1),
        *(left, top, right, bottom, right - left, bottom - top, width - right, height - bottom),
        *_group(x, x_outputs),
        *_group(y, y_outputs),
    )


def _group(span: Span, outputs: int) -> Numbers:
    first, unit = span.readable.start, span.unit
    return first, *coarsened(len(span.readable), span.start - first * unit, span.stop - first * unit, unit, outputs)


@record
class AxisCase:
    """How the source is shown along one of its axes. A phase is a number of pixels modulo the formats' period."""

    first_phase: int  # of the readable pixels
    count_phase: int
    output_phase: int
    is_all: bool  # every pixel of the source is readable
    is_reversed: bool
    is_whole: bool  # each pixel of the result lies on one of the source's
    is_exact: bool  # and those are just the readable ones


@record
class FieldCase:
    """How one field of the result is made from one of the source's."""

    parity: int  # of the source's
    rows: AxisCase
    missing: int  # the rows of chroma that its readable rows would have, but that a short field lacks
    is_small: bool


@record
class Case:
    """All that the steps of a placement depend on."""

    x: AxisCase
    y: AxisCase
    is_small: bool  # as in `Geometry`
    is_source_smaller: bool  # than the area, in bytes. Only where one of the two must be transposed or mirrored.
    bars: tuple[bool, bool, bool, bool]  # above, below, left and right
    is_empty: bool  # all of the result is padding
    splits_units: bool  # a bar ends within a macropixel
    width_phase: int  # of the result
    fields: tuple[FieldCase, ...]  # none if the frame is converted as a whole

    @classmethod
    def of(cls, key: "CaseKey") -> "Case":
        return cls(AxisCase(*key[0]), AxisCase(*key[1]), *key[2:])


_AxisKey = tuple[int, int, int, bool, bool, bool, bool]
_IS_REVERSED: Final = 4  # indices in it
_IS_WHOLE: Final = 5
# The fields of a `Case` as plain tuples, which are much quicker to make and to compare.
CaseKey = tuple[_AxisKey, _AxisKey, bool, bool, tuple[bool, bool, bool, bool], bool, bool, int, tuple[FieldCase, ...]]


@record(eq=False)
class CaseFinder:
    """Finds the cases of the placements between two formats."""

    source: Format
    destination: Format
    transposes: bool
    source_is_interlaced: bool
    destination_is_interlaced: bool

    @cached_property
    def periods(self) -> tuple[Size, Size, int]:
        """The pixels after which the source's layout repeats, the same for the result, and the pixels in its unit."""
        chroma = self.destination.chroma[:: -1 if self.transposes else 1]
        of_result = chroma[0], chroma[1] * (1 + self.source_is_interlaced)
        return source_periods(self.source), of_result, self.destination.planes[0].subsampling_x

    def find(self, numbers: Numbers) -> tuple[CaseKey, Numbers]:
        """Return the case of a placement, and its numbers with those of its fields."""
        (x_period, y_period), (x_cell, y_cell), unit = self.periods
        x = _axis_key(numbers[X:Y], numbers[SOURCE_WIDTH], x_period, x_cell)
        y = _axis_key(numbers[Y:TOP_FIELD], numbers[SOURCE_HEIGHT], y_period, y_cell)
        left, top, right, _, width, height, right_bar, bottom_bar = numbers[LEFT:X]
        if self.source.mosaic and height and min(numbers[X + COUNT], numbers[Y + COUNT]) < 2:
            raise PixmillError(f"{self.source.name} needs at least 2x2 pixels, after any crop")
        fields: tuple[FieldCase, ...] = ()
        if self.source_is_interlaced and height and self._separates_fields(numbers, AxisCase(*y)):
            (top_case, top_numbers), (bottom_case, bottom_numbers) = (self._field(numbers, n) for n in (0, 1))
            fields, numbers = (top_case, bottom_case), (*numbers, *top_numbers, *bottom_numbers, top // 2)
        moves_pixels = self.transposes or (x[_IS_REVERSED] and x[_IS_WHOLE])
        return (
            x,
            y,
            is_small(width, height),
            moves_pixels and self._is_source_smaller(numbers),
            (top > 0, bottom_bar > 0, left > 0, right_bar > 0 and height > 0),
            not height,
            left % unit > 0 or (right_bar > 0 and right % unit > 0),
            numbers[WIDTH] % unit,
            fields,
        ), numbers

    def _is_source_smaller(self, numbers: Numbers) -> bool:
        (left, width), (top, height) = numbers[X : X + START], numbers[Y : Y + START]
        result = _bytes(self.destination, 0, 0, numbers[AREA_WIDTH], numbers[AREA_HEIGHT])
        return _bytes(self.source, left, top, width, height) <= result

    def _separates_fields(self, numbers: Numbers, rows: AxisCase) -> bool:
        """Whether converting the frame as a whole would mix its fields, when they should stay apart.

        A progressive result of resized fields would be combed. And each field needs a row of every plane.
        """
        destination = transposed(self.destination) if self.transposes else self.destination
        steps = self.source.chroma[1], destination.chroma[1]
        has_fields = numbers[Y + COUNT] > 1 and numbers[SOURCE_HEIGHT] > steps[0] and numbers[Y + OUTPUTS] > steps[1]
        must_stay_apart = max(steps) > 1 if rows.is_whole else self.destination_is_interlaced
        return has_fields and must_stay_apart and not self.source.mosaic

    def _field(self, numbers: Numbers, parity: int) -> tuple[FieldCase, Numbers]:
        """Return the case and the group of numbers of the result's field that starts at row `parity`."""
        first, count, start, stop, unit, outputs = numbers[Y:TOP_FIELD]
        top, zoom, half = Fraction(start, unit) + first, Fraction(stop - start, unit * outputs), Fraction(1, 2)
        # Rows that merely move keep their field, whichever it then becomes.
        theirs = (parity + int(top) - (zoom < 0)) % 2 if abs(zoom) == 1 and top.denominator == 1 else parity
        first, end, outputs = (first + 1 - theirs) // 2, (first + count + 1 - theirs) // 2, (outputs + 1 - parity) // 2
        top = (top + (parity - half) * zoom - theirs + half) / 2 - first
        unit = math.lcm(top.denominator, zoom.denominator)
        group = first, *coarsened(end - first, int(top * unit), int((top + zoom * outputs) * unit), unit, outputs)
        # A field's last rows may have no chroma of their own, and then take the row before.
        step, height = self.source.chroma[1], numbers[SOURCE_HEIGHT]
        chroma_rows = (-(-height // step) + 1 - theirs) // 2
        rows = AxisCase(*_axis_key(group, (height + 1 - theirs) // 2, step, 1))
        rows = replace(rows, first_phase=first - min(first // step, chroma_rows - 1) * step)
        missing = max(-(-end // step) - chroma_rows, 0)
        return FieldCase(theirs, rows, missing, is_small(numbers[X + OUTPUTS], outputs)), group


def source_periods(format: Format) -> Size:
    """Return the pixels after which a source's layout repeats, along each axis."""
    columns = math.lcm(*[plane.subsampling_x for plane in format.planes if not plane.is_palette])
    return (2, 2) if format.mosaic else (columns, format.chroma[1])


def _axis_key(group: Numbers, length: int, period: int, cell: int) -> _AxisKey:
    first, count, start, stop, unit, outputs = group
    is_whole = abs(stop - start) == outputs * unit and start % unit == 0
    is_exact = is_whole and count == outputs and (start == 0 or stop == 0)
    return first % period, count % period, outputs % cell, count == length, stop < start, is_whole, is_exact


def _bytes(format: Format, left: int, top: int, width: int, height: int) -> int:
    """Count the bytes that hold a rectangle of a picture."""
    return sum(
        plane.rows(height + top % plane.subsampling_y) * plane.row_bytes(width + left % plane.subsampling_x)
        for plane in format.planes
    )
