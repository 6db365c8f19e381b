"""Range and liveness analysis: what is known of each component between two ops, without looking at a picture."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce, singledispatch
from itertools import accumulate

from pixmill.model.filters import POINT, never_overshoots
from pixmill.ops import colour, kinds, warps
from pixmill.ops.checker import Checker
from pixmill.ops.grids import Axis, Grids
from pixmill.ops.kinds import SLOTS, NumberKind, Op
from pixmill.record import record

Bound = Fraction | float  # a float only for an infinity
_HALF = Fraction(1, 2)


@record
class ValueRange:
    low: Bound = -math.inf
    high: Bound = math.inf
    exact: bool = False  # always a whole number
    kind: NumberKind = NumberKind.REAL
    grids: Grids | None = None  # a constant has none

    @property
    def constant(self) -> Fraction | None:
        return Fraction(self.low) if self.low == self.high else None


ValueRanges = tuple[ValueRange, ...]
NOTHING_KNOWN: ValueRanges = (ValueRange(),) * len(SLOTS)


def ranges_after(op: Op, known: ValueRanges) -> ValueRanges:
    return tuple(_infer(op, c, known) if c in op.changed else known[c] for c in SLOTS)


def analyse(ops: Sequence[Op]) -> list[ValueRanges]:
    """Return the components' ranges before each op, and after the last."""
    return list(accumulate(ops, lambda known, op: ranges_after(op, known), initial=NOTHING_KNOWN))


def used_before(op: Op, used: frozenset[int]) -> frozenset[int]:
    return (used - op.changed).union(*(op.inputs(c) for c in used & op.changed))


def usage(ops: Sequence[Op]) -> list[frozenset[int]]:
    """Return the live components, which affect the destination, before each op and after the last."""
    return list(accumulate(reversed(ops), lambda used, op: used_before(op, used), initial=ops[-1].changed))[::-1]


def grids_of(op: Op, c: int, known: ValueRanges) -> Grids | None:
    """Return the grids that the inputs of component `c` share, or None if all are constants."""
    found = {grids for source in op.inputs(c) if (grids := known[source].grids)}
    assert len(found) <= 1, f"{op.name} mixes components that lie on different grids"
    return found.pop() if found else None


@singledispatch
def _infer(op: Op, c: int, known: ValueRanges) -> ValueRange:
    return ValueRange(grids=grids_of(op, c, known))


@_infer.register
def _read(op: kinds.Read, c: int, known: ValueRanges) -> ValueRange:
    field = op[c].field
    if field.plane.is_float:
        return ValueRange(grids=op[c].grids)
    return ValueRange(Fraction(0), Fraction(2**field.depth - 1), True, NumberKind.INTEGER, op[c].grids)


@_infer.register
def _write(op: kinds.Write, c: int, known: ValueRanges) -> ValueRange:
    assert known[c].grids in (None, op[c].grids), "a component is written from the wrong grid"
    return known[c]


@_infer.register
def _convert(op: kinds.Cast, c: int, known: ValueRanges) -> ValueRange:
    value = known[c]
    if op[c] is NumberKind.REAL:
        return replace(value, kind=NumberKind.REAL)
    low, high = (b if math.isinf(b) else Fraction(math.floor(b + _HALF)) for b in (value.low, value.high))
    return ValueRange(low, high, True, NumberKind.INTEGER, value.grids)


@_infer.register
def _expand(op: kinds.Expand, c: int, known: ValueRanges) -> ValueRange:
    return replace(known[c], low=known[c].low * op[c], high=known[c].high * op[c])


@_infer.register
def _clear(op: kinds.Clear, c: int, known: ValueRanges) -> ValueRange:
    return ValueRange(op[c], op[c], op[c].denominator == 1)


@_infer.register
def _swizzle(op: kinds.Swizzle, c: int, known: ValueRanges) -> ValueRange:
    return known[op[c]]


@_infer.register
def _limit(op: kinds.Min | kinds.Max, c: int, known: ValueRanges) -> ValueRange:
    value, limit, pick = known[c], op[c], min if isinstance(op, kinds.Min) else max
    return replace(
        value, low=pick(value.low, limit), high=pick(value.high, limit), exact=value.exact and limit % 1 == 0
    )


@_infer.register
def _dither(op: kinds.Dither, c: int, known: ValueRanges) -> ValueRange:
    return replace(known[c], low=known[c].low - _HALF, high=known[c].high + _HALF, exact=False)


@_infer.register
def _resample(op: kinds.Resample, c: int, known: ValueRanges) -> ValueRange:
    value, regrid = known[c], op[c]
    if value.grids is None or regrid.source == regrid.destination:
        return value
    assert value.grids[regrid.axis] == regrid.source, "a component is resampled from the wrong grid"
    horizontal, vertical = value.grids
    grids = (regrid.destination, vertical) if regrid.axis is Axis.HORIZONTAL else (horizontal, regrid.destination)
    if never_overshoots(regrid.filter):
        return replace(value, exact=value.exact and regrid.filter is POINT, grids=grids)
    return ValueRange(grids=grids)


@_infer.register
def _warp(op: warps.Warp, c: int, known: ValueRanges) -> ValueRange:
    value, how = known[c], op[c]
    if value.grids is None:
        return value
    assert value.grids == how.source, "a component is warped from the wrong grid"
    if never_overshoots(how.filter):
        return replace(value, exact=value.exact and how.filter is POINT, grids=how.destination)
    return ValueRange(grids=how.destination)


@_infer.register
def _pad(op: warps.Pad, c: int, known: ValueRanges) -> ValueRange:
    value, code = known[c], op[c].code
    low, high = min(value.low, code), max(value.high, code)
    return ValueRange(low, high, value.exact and code.denominator == 1, op[c].kind, op[c].grids)


@_infer.register
def _premultiply(op: kinds.Premultiply, c: int, known: ValueRanges) -> ValueRange:
    level, alpha = ((value.low, value.high) for value in (known[c], known[op[c]]))
    if any(map(math.isinf, level + alpha)):
        return ValueRange(grids=grids_of(op, c, known))
    products = [a * b for a in level for b in alpha]
    return ValueRange(min(products), max(products), grids=grids_of(op, c, known))


@_infer.register
def _linear(op: kinds.Linear, c: int, known: ValueRanges) -> ValueRange:
    low: Bound = op[c].offset
    high: Bound = op[c].offset
    exact = op[c].offset.denominator == 1
    for source, weight in op[c].weights:
        value = known[source]
        low += weight * (value.low if weight > 0 else value.high)
        high += weight * (value.high if weight > 0 else value.low)
        exact = exact and value.exact and weight.denominator == 1
    return ValueRange(low, high, exact, grids=grids_of(op, c, known))


@_infer.register
def _checker(op: Checker, c: int, known: ValueRanges) -> ValueRange:
    ranges = [_infer(op.at(x, y), c, known) for x in (0, 1) for y in (0, 1)]
    return ValueRange(min(f.low for f in ranges), max(f.high for f in ranges), grids=grids_of(op, c, known))


@_infer.register
def _curve(op: colour.Curve, c: int, known: ValueRanges) -> ValueRange:
    function, value = op[c], known[c]
    ends = (min(max(end, function.low), function.high) for end in (value.low, value.high))
    low, high = (end if math.isinf(end) else Fraction(function.at(float(end))) for end in ends)
    return ValueRange(low, high, grids=value.grids)


@_infer.register
def _tabulate(op: colour.Tabulate, c: int, known: ValueRanges) -> ValueRange:
    return reduce(lambda ranges, step: ranges_after(step, ranges), op[c].steps, (known[c], *NOTHING_KNOWN[1:]))[0]
