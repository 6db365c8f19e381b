"""Curves as arithmetic on numbers.

A curve may be as steep as it likes at zero, so no bound holds there for an input that is slightly off. Errors are
therefore bounded for values down to `SHADOW` of the brightest that went into them, and relative to values above one.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pixmill.lower.ir.nodes import DType, Node, Opcode, constant
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.cubics import bits_of, fit_cubics
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term, weighted_sum
from pixmill.lower.numeric.pieces import fit_pieces
from pixmill.lower.numeric.rationals import Rational, fit_rational
from pixmill.model.colour.transfers import CurveFunction

SHADOW = 1 / 32
LARGEST = 2.0**16  # of an input; a larger one counts as this
_FIXED_STEP = Fraction(1, 2**13)
_FINEST_RATIONAL = 2.0**-20


def apply_curve(function: CurveFunction, number: Number, arithmetic: Arithmetic) -> Number:
    low, high = (-math.inf, math.inf) if number.is_unbounded else (number.low, number.high)
    floor = -math.inf if number.floor is None else float(number.floor)
    ceiling = math.inf if number.ceiling is None else float(number.ceiling)
    low, high = max(low, floor), min(high, ceiling)
    if function.is_odd and low < 0:
        real = precisely(number, arithmetic)
        x = real.only[0].node
        size, scale, error = function_of(function, x.apply(Opcode.MAX, x * -1), 0, _octave_above(max(-low, high)))
        value = (x * -1).apply(Opcode.IF_GREATER, 0, constant(x.dtype, 0) - size, size)
    else:
        real = precisely(replace(number, floor=None, ceiling=None), arithmetic)
        value, scale, error = function_of(function, real.only[0].node, floor, min(_octave_above(high), ceiling))
    result = curved(value, function.at(low), function.at(high), _magnified(real.error, function) + error, scale)
    is_rough = arithmetic.rest.is_fixed and function.tolerance > _FIXED_STEP
    return _fixed(result, arithmetic) if is_rough and not result.is_unbounded else result


def _fixed(number: Number, arithmetic: Arithmetic) -> Number:
    """Convert a number back to 16 bits, where what follows does twice the lanes at once."""
    whole = arithmetic.rounded(weighted_sum([(number, 1 / _FIXED_STEP)]))
    return weighted_sum([(replace(whole, error=whole.error + Error.of(0.5)), _FIXED_STEP)])


def function_of(
    function: CurveFunction, x: Node, floor: float = 0, ceiling: float = math.inf
) -> tuple[Node, float, Error]:
    """Clamp `x` and approximate the function there. Return the value, a scale to multiply it by, and the error."""
    limits = max(floor, function.low, 0), min(ceiling, function.high, LARGEST)
    quick = None
    if function.tolerance and x.dtype is DType.F32:
        quick = (
            fit_pieces(function, *limits) if function.tolerance < _FINEST_RATIONAL else fit_rational(function, *limits)
        )
    fit = quick or fit_cubics(function, *limits, x.dtype)
    return fit.at(clamped(x, fit.low, fit.high)), fit.scale if isinstance(fit, Rational) else 1, fit.error


def clamped(x: Node, low: float, high: float) -> Node:
    """Clamp a float to limits that are not negative. NaN becomes `low`."""
    x = x.apply(Opcode.MAX, low)
    if x.dtype is DType.F64:
        return x.apply(Opcode.MIN, high)
    # Such floats are ordered as their bits are, and comparing those leaves the multipliers free.
    return x.to(Opcode.REINTERPRET, DType.I32).apply(Opcode.MIN, bits_of(high)).to(Opcode.REINTERPRET, DType.F32)


def precisely(number: Number, arithmetic: Arithmetic) -> Number:
    """Compute a number as one float, and refuse one from fixed point, whose error near black a curve would magnify."""
    may_be_fixed = number.is_filtered or any(not term.node.dtype.is_float for term, _ in number.terms)
    if arithmetic.first.is_fixed and may_be_fixed and number.error.worst:
        raise DoesNotFit
    return arithmetic.real(number)


def curved(value: Node, low: float, high: float, error: Error, scale: float = 1) -> Number:
    """Wrap a curve's value as a number. One that may lie far above one is unbounded, and its errors are relative."""
    is_unbounded = max(-low, high) > 2
    low, high = (0, 1) if is_unbounded else (low, high)
    term = Term(value, min(low / scale, high / scale), max(low / scale, high / scale))
    return Number(((term, Fraction(scale)),), Fraction(0), low, high, error, is_unbounded)


def _octave_above(high: float) -> float:
    """Round a limit up to a power of two, so that similar ranges share a table."""
    return 2.0 ** math.ceil(math.log2(min(max(high, 1), LARGEST)))


def _magnified(error: Error, function: CurveFunction) -> Error:
    """Return the error of a curve's result that comes from the error of its input."""
    if not error.worst:
        return error
    (steepest, steepest_relative), share = _slopes(function), error.common / error.worst
    return replace(error, common=0) * (steepest * (1 - share) + steepest_relative * share)


@lru_cache(maxsize=64)
def _slopes(function: CurveFunction) -> tuple[float, float]:
    """Return a curve's steepest slope, and the largest product of its slope and its input."""
    x = np.linspace(SHADOW, 1, 1024)
    y = function(x)
    slopes = np.diff(y) / np.diff(x) / np.maximum(y[:-1], 1)
    return float(slopes.max()), float((slopes * x[1:]).max())
