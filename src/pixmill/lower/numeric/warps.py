"""The arithmetic of a warp: where each lane's sample comes from, and the interpolation there.

Positions are doubles, since a float would lose their fraction far from the origin. Adding `_ALIGNER` to one leaves its
whole part in the upper word of the double and its fraction in the lower word, so no conversion is needed. The upper
word also rises with the position beyond that range, and is far from any picture for an infinity or a NaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import or_

from pixmill.lower.ir.nodes import DType, Load, Node, Opcode, constant, node
from pixmill.lower.numeric import floats
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.numbers import Error, Number, Term
from pixmill.model.filters import BILINEAR, POINT, Filter
from pixmill.ops.grids import SOURCE_SIZE_PARAMETER, Axis
from pixmill.ops.kinds import NumberKind
from pixmill.ops.warps import Interpolation, Padding
from pixmill.record import record

_ALIGNER = 1.5 * 2**20
_ALIGNER_WORD = 0x41380000  # its upper word
_FARTHEST = 1 << 18  # samples; beyond any picture
_FLOAT_FRACTION_BITS = 24
_POSITION_ERROR = 2.0**-35  # of a double within the largest picture, after the few roundings that compute it
_BICUBIC_GAIN = 1.25  # the largest sum of its weights' sizes, along one axis


@record
class Lanes:
    """The centres of the samples that a stage computes, in pixels: lane or step `i` is at `i * spacing + start`."""

    spacing: int
    start: Fraction


Centres = tuple[Lanes, Lanes]


@record
class Tap:
    """The sample that lies `x` columns and `y` rows from the first that a lane reads."""

    column: Node
    row: Node
    x: int
    y: int

    def gather(self, dtype: DType, load: Load) -> Node:
        """Return the node that does a load from where the lane reads. Gathers fill lanes of 32 bits."""
        if dtype is DType.I16:
            return self.gather(DType.I32, load).to(Opcode.NARROW, dtype, signed=False)
        return node(Opcode.GATHER, dtype, self.column, self.row, load=load)


def interpolate(
    how: Interpolation, centres: Centres, read: Callable[[Tap], Number], arithmetic: Arithmetic, *, is_padded_next: bool
) -> Number:
    """Return a warped sample. If it `is_padded_next`, its value outside the source does not matter."""
    taps, dtype = 1 if how.filter is POINT else 2 * int(how.filter.radius), arithmetic.rest.float_dtype
    firsts, fractions = [], []
    for axis, grid in zip(Axis, how.source, strict=True):
        first_sample = -grid.lead if how.filter is POINT else grid.offset + Fraction(1, 2)
        aligned = _position(centres, axis, grid.step, first_sample, _ALIGNER, how.has_perspective)
        whole, before = _word(aligned, 32), _ALIGNER_WORD + (taps - 1) // 2
        if is_padded_next:  # lanes outside read the first samples, which are in the cache and need no clamping
            firsts.append(_if_outside(_outside(centres, how.has_perspective), 0, whole - before))
        else:
            firsts.append(whole.apply(Opcode.MAX, before - _FARTHEST).apply(Opcode.MIN, before + _FARTHEST) - before)
        if dtype is DType.F64:
            exact = _position(centres, axis, grid.step, first_sample, 0, how.has_perspective)
            fractions.append(exact - (whole - _ALIGNER_WORD).to(Opcode.TO_FLOAT, dtype, signed=True))
        else:
            upper_bits = _word(aligned, 0).shift_right(32 - _FLOAT_FRACTION_BITS, signed=False)
            fractions.append(upper_bits.to(Opcode.TO_FLOAT, dtype, signed=True) * 2.0**-_FLOAT_FRACTION_BITS)
    samples = [[read(Tap(firsts[0], firsts[1], x, y)) for x in range(taps)] for y in range(taps)]
    if how.filter is POINT:
        return samples[0][0]
    samples = [[floats.collapse(arithmetic.plain(each), dtype, arithmetic.traits) for each in row] for row in samples]
    across, down = (_weights(how.filter, fraction) for fraction in fractions)
    rows = [_weighted([each.only[0].node for each in row], across) for row in samples]
    return _interpolated(samples[0][0], _weighted(rows, down), how.filter)


def pad(padding: Padding, centres: Centres, number: Number, arithmetic: Arithmetic) -> Number:
    """Return a final code, or the padding's where the sample comes from outside the source."""
    if padding.kind is NumberKind.INTEGER:
        number = arithmetic.rounded(number)
        dtype = DType.I16 if max(number.high, float(padding.code)) < 2**16 else DType.I32
        value = number.only[0].node if number.terms else constant(dtype, int(number.offset))
        value = value.to(Opcode.WIDEN, dtype, signed=False) if value.dtype.size < dtype.size else value
    else:
        number = arithmetic.real(number)
        value = number.only[0].node
        value = value.to(Opcode.NARROW, DType.F32) if value.dtype is DType.F64 else value
    code = float(padding.code)
    padded = _if_outside(_outside(centres, padding.has_perspective), code, value)
    term = Term(padded, min(number.low, code), max(number.high, code))
    return Number.of(term, number.error, is_unbounded=number.is_unbounded)


def _position(
    centres: Centres, axis: Axis, step: int, origin: Fraction | int, bias: float, has_perspective: bool
) -> Node:
    """Return a coordinate in the source plus `bias`, counted in units of `step` pixels from `origin`."""
    start = bias - float(origin) / step
    if not has_perspective:
        return _matrix_row(centres, axis, 1 / step, start)
    reciprocal = constant(DType.F64, 1) / _matrix_row(centres, 2, 1, 0)
    return _matrix_row(centres, axis, 1 / step, 0).apply(Opcode.MULTIPLY_ADD, reciprocal, start)


def _matrix_row(centres: Centres, row: int, factor: float, addend: float) -> Node:
    """Apply a row of the matrix to the centres. Only the last multiply-add differs between the lanes of a step."""
    (across, down), (a, b, c) = centres, (node(Opcode.PARAMETER, DType.F64, value=3 * row + i) for i in range(3))
    lane, step = (node(Opcode.INDEX, DType.F64, value=int(axis)) for axis in Axis)
    at_first_lane = a * float(across.start) + b * (step * down.spacing + float(down.start)) + c
    return lane.apply(Opcode.MULTIPLY_ADD, a * (across.spacing * factor), at_first_lane * factor + addend)


def _word(double: Node, first_bit: int) -> Node:
    return node(Opcode.EXTRACT_WORD, DType.I32, double, bits=first_bit)


def _outside(centres: Centres, has_perspective: bool) -> Node:
    """Return an integer that is negative where a centre comes from outside the source."""
    distances = list[Node]()
    for axis in Axis:
        # From the first pixel's centre, this is the very position at which most warps interpolate.
        aligned = _position(centres, axis, 1, Fraction(1, 2), _ALIGNER, has_perspective)
        pixel = _word(aligned, 32) - _ALIGNER_WORD + _word(aligned, 0).shift_right(31, signed=False)
        distances += pixel, node(Opcode.PARAMETER, DType.I32, value=SOURCE_SIZE_PARAMETER + axis) - 1 - pixel
    return reduce(or_, distances)


def _if_outside(outside: Node, instead: float, value: Node) -> Node:
    sign = outside.to(Opcode.NARROW, DType.I16, signed=True) if value.dtype is DType.I16 else outside
    return node(Opcode.IF_GREATER, value.dtype, constant(sign.dtype, 0), sign, constant(value.dtype, instead), value)


def _weights(filter: Filter, fraction: Node) -> list[Node]:
    """Return the weight of each tap but the last one at or before the position, which has the rest."""
    if filter is BILINEAR:
        return [fraction]
    rest = constant(fraction.dtype, 1) - fraction
    outer = fraction * rest * -0.5
    before, last = outer * rest, outer * fraction
    return [before, last.apply(Opcode.MULTIPLY_ADD, -2, fraction + before), last]


def _weighted(taps: Sequence[Node], weights: Sequence[Node]) -> Node:
    """Add to one tap its weighted differences from the others, so that a flat area stays exact."""
    others = list(taps)
    total = nearest = others.pop((len(taps) - 1) // 2)
    for tap, weight in zip(others, weights, strict=True):
        total = (tap - nearest).apply(Opcode.MULTIPLY_ADD, weight, total)
    return total


def _interpolated(tap: Number, value: Node, filter: Filter) -> Number:
    """Return the number that `value` holds, with its range and error, given any one of its taps."""
    (term, weight), dtype, gain = tap.only, value.dtype, 1 if filter is BILINEAR else _BICUBIC_GAIN**2
    overshoot, spread = (gain - 1) / 2, term.high - term.low
    term = replace(term, node=value, low=term.low - overshoot * spread, high=term.high + overshoot * spread)
    taps, fraction_bits = 2 * int(filter.radius), _FLOAT_FRACTION_BITS if dtype is DType.F32 else 53
    # Each axis adds the error of its position and of its weights, and two roundings for each difference.
    of_weights = Error.of(2.0**-fraction_bits + _POSITION_ERROR, 2 * (taps - 1)) * (gain * spread)
    error = of_weights + floats.rounding_error(dtype, max(term.magnitude, spread), 4 * (taps - 1)) * gain
    margin = overshoot * (tap.high - tap.low)
    number = replace(tap, low=tap.low - margin, high=tap.high + margin, error=tap.error * gain, is_filtered=True)
    return number.held_in(term, weight, error * weight)
