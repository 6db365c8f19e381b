"""Numbers in floating-point lanes."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pixmill.lower.ir.nodes import DType, Node, Opcode, constant
from pixmill.lower.ir.stages import Traits
from pixmill.lower.numeric import fixed
from pixmill.lower.numeric.numbers import Error, Number, Term, weighted_sum
from pixmill.model.dither import LEVELS

SIGNIFICAND = {DType.F32: 24, DType.F64: 53}


def rounding_error(dtype: DType, magnitude: float, count: int = 1) -> Error:
    """Return the error of `count` operations whose results are no larger than `magnitude`."""
    return Error.of(2.0 ** (math.ceil(math.log2(max(magnitude, 1e-30))) - SIGNIFICAND[dtype] - 1), count)


def to_float(term: Term, dtype: DType) -> tuple[Term, Error]:
    value = term.node
    if value.dtype is DType.I16:
        value = value.to(Opcode.WIDEN, DType.I32, signed=term.is_signed)
    if value.dtype is DType.I32:
        value = value.to(Opcode.TO_FLOAT, dtype, signed=term.high < 2**31)
    elif value.dtype is not dtype:
        value = value.to(Opcode.WIDEN if dtype is DType.F64 else Opcode.NARROW, dtype)
    is_exact = term.node.dtype in (DType.I16, DType.F32, dtype) or term.magnitude <= 2 ** SIGNIFICAND[dtype]
    return replace(term, node=value), Error() if is_exact else rounding_error(dtype, term.magnitude)


def collapse(number: Number, dtype: DType, traits: Traits) -> Number:
    """Sum a number's terms into one float. A lone term keeps its weight and offset, for a later step to absorb."""
    terms = fixed.gather(number.terms, traits)
    if len(terms) == 1:
        term, error = to_float(terms[0][0], dtype)
        return number.held_in(term, terms[0][1], error * terms[0][1])
    return from_zero(number, dtype, traits)


def from_zero(number: Number, dtype: DType, traits: Traits) -> Number:
    """Compute a number as one float term that holds its distance from its value at zero."""
    base = number.at_zero
    value, error = _sum(number, Fraction(0), dtype, traits, exact_white=True)
    return number.held_in(Term(value, number.low - base, number.high - base), Fraction(1), error)


def materialize(number: Number, dtype: DType, traits: Traits, *, exact_white: bool) -> Number:
    """Compute a number as one float term with a weight of one, with its pending dither and clamps applied."""
    plain = replace(number, thresholds=None, floor=None, ceiling=None)
    if number.thresholds is not None:
        thresholds = Number.of(Term(number.thresholds, 0, LEVELS - 1, origin=number.thresholds))
        plain = weighted_sum(
            [(plain, Fraction(1)), (thresholds, Fraction(1, LEVELS))], Fraction(1 - LEVELS, 2 * LEVELS)
        )
    value, error = _sum(plain, plain.at_zero, dtype, traits, exact_white=exact_white)
    low, high = plain.low, plain.high
    if number.floor is not None:
        value, low = value.apply(Opcode.MAX, float(number.floor)), float(number.floor)
    if number.ceiling is not None:
        value, high = value.apply(Opcode.MIN, float(number.ceiling)), float(number.ceiling)
    is_unbounded = number.is_unbounded and None in (number.floor, number.ceiling)
    result = Number.of(Term(value, min(low, high), max(low, high)), plain.error + error, is_unbounded=is_unbounded)
    return replace(result, is_filtered=number.is_filtered)


def _sum(number: Number, offset: Fraction, dtype: DType, traits: Traits, *, exact_white: bool) -> tuple[Node, Error]:
    """Add the terms to an offset. Each is measured from its zero, so that it adds exactly nothing there."""
    total: Node | None = constant(dtype, float(offset)) if offset or not number.terms else None
    reach, error = abs(float(offset)), rounding_error(dtype, abs(float(offset))) if offset else Error()
    for term, weight in sorted(fixed.gather(number.terms, traits), key=lambda part: part[0].rate):
        if term.node.dtype is DType.I16 and fixed.fits(term.low - term.zero, term.high - term.zero):
            term = term.minus(term.zero)
        may_miss_white = exact_white and weight.numerator == 1 and weight.denominator <= fixed.UNSIGNED_MAX
        if traits.dot_bytes and term.node.dtype is DType.I16 and term.is_signed and weight != 1 and not may_miss_white:
            # On x86, the upper half of 32 bits is one instruction cheaper to fill. The weight undoes the shift exactly.
            upper = replace(term, node=term.node.to(Opcode.WIDEN, DType.I32, signed=False)).shifted(16)
            term, weight = replace(upper, node=upper.node.to(Opcode.TO_FLOAT, dtype, signed=True)), weight / 2**16
        term, term_error = to_float(term, dtype)
        term = term.minus(term.zero)
        error += term_error * weight
        size = term.magnitude * abs(float(weight))
        reach += size
        factor = float(np.array(float(weight), dtype.value))
        if weight != 1:
            error += Error.of(term.magnitude * float(abs(Fraction(factor) - weight))) + rounding_error(dtype, size)
        if total is None:
            total = term.node * factor
        else:
            total = term.node + total if weight == 1 else term.node.apply(Opcode.MULTIPLY_ADD, factor, total)
            error += rounding_error(dtype, reach)
        if may_miss_white and np.array(factor * weight.denominator, dtype.value) != 1:  # a rounded reciprocal
            total = term.node.apply(Opcode.MULTIPLY_ADD, float(weight - Fraction(factor)), total)
            error += rounding_error(dtype, reach)
    assert total is not None
    return total, error
