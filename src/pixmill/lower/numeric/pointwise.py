"""Lowers the ops that work on one pixel at a time."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import singledispatch

from pixmill.lower.ir.nodes import Node, Opcode, constant
from pixmill.lower.numeric import colour, curves, fixed, floats, mixes
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term, weighted_sum
from pixmill.ops import kinds
from pixmill.ops.colour import Cube, Curve, Desaturate, Gain, Interpolate, Tabulate
from pixmill.ops.kinds import COLOURS, Affine, NumberKind, Op
from pixmill.record import record


@record
class Pixel:
    """The inputs of an op at the pixel that is being lowered."""

    arithmetic: Arithmetic
    input: Callable[[int], Number]  # a component before the op
    thresholds: Callable[[str], Node]  # the level of a dither pattern here
    is_final: bool  # nothing is resampled after the op
    top_code: int  # the largest code of the destination, or 0 if that holds floats

    def plain(self, component: int) -> Number:
        return self.arithmetic.plain(self.input(component))

    def factor(self, component: int) -> Number:
        """Return a component as one float term with no offset, so that its weight can stay apart in a product."""
        number, arithmetic = self.plain(component), self.arithmetic
        if len(number.terms) != 1 or number.offset or number.only[1] < 0:
            return arithmetic.real(number)
        return floats.collapse(number, arithmetic.rest.float_dtype, arithmetic.traits)

    @property
    def colours(self) -> list[Number]:
        return [self.input(c) for c in COLOURS]


@singledispatch
def lower_op(op: Op, c: int, pixel: Pixel) -> Number:
    """Return the value of component `c` after the op."""
    raise NotImplementedError(op.name)


@lower_op.register
def _convert(op: kinds.Cast, c: int, pixel: Pixel) -> Number:
    return pixel.input(c) if op[c] is NumberKind.REAL else pixel.arithmetic.rounded(pixel.input(c))


@lower_op.register
def _expand(op: kinds.Expand, c: int, pixel: Pixel) -> Number:
    return weighted_sum([(pixel.plain(c), Fraction(op[c]))])


@lower_op.register
def _clear(op: kinds.Clear, c: int, pixel: Pixel) -> Number:
    return Number.constant(op[c])


@lower_op.register
def _swizzle(op: kinds.Swizzle, c: int, pixel: Pixel) -> Number:
    return pixel.input(op[c])


@lower_op.register
def _dither(op: kinds.Dither, c: int, pixel: Pixel) -> Number:
    return replace(pixel.plain(c), thresholds=pixel.thresholds(op[c]))


@lower_op.register
def _max(op: kinds.Max, c: int, pixel: Pixel) -> Number:
    number = pixel.input(c)
    return replace(number if number.floor is number.ceiling is None else pixel.plain(c), floor=op[c])


@lower_op.register
def _min(op: kinds.Min, c: int, pixel: Pixel) -> Number:
    number = pixel.input(c)
    return replace(number if number.ceiling is None else pixel.plain(c), ceiling=op[c])


@lower_op.register
def _linear(op: kinds.Linear, c: int, pixel: Pixel) -> Number:
    if pixel.is_final and pixel.arithmetic.rest.is_fixed and op.inputs(c) == tuple(COLOURS):
        colours = [pixel.plain(source) for source in COLOURS]
        if shorter := mixes.through_luma(op, c, colours, pixel.arithmetic.traits):
            return shorter
    # Rows that start alike get one range and so one number format: they share that product, and grey stays neutral.
    alike = {
        component: _from_differences(row, pixel)
        or weighted_sum([(pixel.plain(source), weight) for source, weight in row.weights], row.offset)
        for component, row in op.items()
        if row.weights[0] == op[c].weights[0]
    }
    low, high = min(n.low for n in alike.values()), max(n.high for n in alike.values())
    return replace(alike[c], low=low, high=high, error=_with_common_factor(alike[c].error, op[c], pixel))


def _with_common_factor(error: Error, row: Affine, pixel: Pixel) -> Error:
    """Carry the error that is a factor on all colours alike over to a mix of them."""
    common = min(pixel.input(source).error.common for source, _ in row.weights)
    gain = float(sum(abs(weight) for _, weight in row.weights))
    return error if row.offset or gain < 1 else replace(error, common=common * gain)


def _from_differences(row: Affine, pixel: Pixel) -> Number | None:
    """Compute a mix of like floats as the second plus their differences from it, so that grey stays exact."""
    numbers = [pixel.plain(source) for source, _ in row.weights]
    if len(numbers) < 2 or not all(len(n.terms) == 1 and n.only[0].node.dtype.is_float for n in numbers):
        return None
    if all(weight > 0 for _, weight in row.weights) and any(map(_is_from_source, numbers)):
        return None  # an infinite white has a sum, but no differences
    if len({(n.only[0].node.dtype, n.only[0].zero, n.only[1], n.offset) for n in numbers}) > 1:
        return None
    plain = weighted_sum(zip(numbers, (weight for _, weight in row.weights), strict=True), row.offset)
    (middle, scale), total = numbers[1].only, sum(weight for _, weight in row.weights)
    terms, error = [(middle, scale * total)] if total else [], plain.error
    for number, (_, weight) in zip(numbers[::2], row.weights[::2], strict=True):
        term = number.only[0]
        difference = Term(term.node - middle.node, term.low - middle.high, term.high - middle.low)
        terms.append((difference, scale * weight))
        error += floats.rounding_error(term.node.dtype, difference.magnitude) * (scale * weight)
    return replace(plain, terms=tuple(terms), error=error)


def _is_from_source(number: Number) -> bool:
    return not number.is_filtered and number.only[0].node.opcode in (Opcode.LOAD, Opcode.FROM_HALF)


@lower_op.register
def _premultiply(op: kinds.Premultiply, c: int, pixel: Pixel) -> Number:
    level, alpha = pixel.plain(c), pixel.plain(op[c])
    if exact := fixed.exact_product(level, alpha):
        return exact
    level, alpha = pixel.factor(c), pixel.factor(op[c])
    (first, first_weight), (second, second_weight) = level.only, alpha.only
    ends = [a * b for a in (first.low, first.high) for b in (second.low, second.high)]
    term = Term(first.node * second.node, min(ends), max(ends))
    product = Number.of(term, floats.rounding_error(term.node.dtype, term.magnitude))
    product = weighted_sum([(product, first_weight * second_weight)])
    error = product.error + level.error * max(-alpha.low, alpha.high) + alpha.error * max(-level.low, level.high)
    return replace(product, error=error, is_unbounded=level.is_unbounded or alpha.is_unbounded)


@lower_op.register
def _unpremultiply(op: kinds.Unpremultiply, c: int, pixel: Pixel) -> Number:
    if pixel.arithmetic.first.is_fixed:
        raise DoesNotFit  # a small alpha would magnify the error
    level, alpha = pixel.factor(c), pixel.factor(op[c])
    (above, above_weight), (below, below_weight) = level.only, alpha.only
    weight, clear = above_weight / below_weight, float(op.CLEAR / below_weight)
    if pixel.top_code:  # the colours share one division, which scales them to codes too. No code shows its last bit.
        reciprocal = constant(below.node.dtype, float(weight * pixel.top_code)) / below.node
        weight = Fraction(1, pixel.top_code)
        quotient = above.node * below.node.apply(Opcode.IF_GREATER, clear, reciprocal, 0)
    else:
        quotient = below.node.apply(Opcode.IF_GREATER, clear, above.node / below.node, 0)
    term = Term(quotient, level.low / weight, level.high / weight)
    rounding = floats.rounding_error(quotient.dtype, term.magnitude, 5 if pixel.top_code else 1)
    # An alpha from a byte is zero or at least 1/255, so the quotient has a range, and integers can clamp it.
    is_bounded = 0 < pixel.top_code < 1024 and all(pixel.plain(each).is_byte for each in (c, op[c]))
    term = replace(term, low=term.low / below_weight, high=term.high / below_weight) if is_bounded else term
    result = weighted_sum([(Number.of(term, rounding), weight)])
    # The bound is for opaque pixels. Elsewhere it holds for the colour times its alpha, which is what shows.
    return replace(result, error=result.error + level.error + alpha.error, is_unbounded=not is_bounded)


@lower_op.register
def _curve(op: Curve, c: int, pixel: Pixel) -> Number:
    return curves.apply_curve(op[c], pixel.input(c), pixel.arithmetic)


@lower_op.register
def _tabulate(op: Tabulate, c: int, pixel: Pixel) -> Number:
    return colour.tabulate(op[c], pixel.input(c), pixel.arithmetic)


@lower_op.register
def _interpolate(op: Interpolate, c: int, pixel: Pixel) -> Number:
    return colour.interpolate(op[c], pixel.input(c), pixel.arithmetic)


@lower_op.register
def _gain(op: Gain, c: int, pixel: Pixel) -> Number:
    return colour.apply_gain(op, c, pixel.colours, pixel.arithmetic)


@lower_op.register
def _desaturate(op: Desaturate, c: int, pixel: Pixel) -> Number:
    return colour.desaturate(op, c, pixel.colours, pixel.arithmetic)


@lower_op.register
def _cube(op: Cube, c: int, pixel: Pixel) -> Number:
    return colour.apply_cube(op.lut, c, pixel.colours, pixel.arithmetic)
