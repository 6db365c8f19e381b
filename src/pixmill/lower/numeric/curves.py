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
from pixmill.lower.ir.stages import Traits
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.cubics import Cubics, bits_of, fit_cubics
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term, weighted_sum
from pixmill.lower.numeric.octaves import Octaves, fit_octaves, fit_power
from pixmill.lower.numeric.pieces import Pieces, fit_pieces
from pixmill.lower.numeric.rationals import Rational, fit_rational
from pixmill.model.colour.transfers import CurveFunction

Fit = Cubics | Octaves | Pieces | Rational

SHADOW = 1 / 32
LARGEST = 2.0**16  # of an input; a larger one counts as this
_FIXED_ONE = 1 << 14  # of a result that goes back to 16 bits
_FINEST_RATIONAL = 2.0**-20
_SIGN = 1 << 31  # of a 32-bit float


def apply_curve(function: CurveFunction, number: Number, arithmetic: Arithmetic) -> Number:
    low, high = (-math.inf, math.inf) if number.is_unbounded else (number.low, number.high)
    floor = -math.inf if number.floor is None else float(number.floor)
    ceiling = math.inf if number.ceiling is None else float(number.ceiling)
    low, high = max(low, floor), min(high, ceiling)
    ends = function.at(low), function.at(high)
    # Where the function's tolerance allows, what follows goes back to 16 bits and does twice the lanes at once.
    is_fixed = arithmetic.rest.is_fixed and function.tolerance * _FIXED_ONE >= 1 and max(map(abs, ends)) < 2
    factor = _FIXED_ONE if is_fixed else 1
    is_mirrored = function.is_odd and low < 0
    number = number if is_mirrored else replace(number, floor=None, ceiling=None)
    real = precisely(number, arithmetic, exact_white=not (function.tolerance or function.negligible))
    x = argument = real.only[0].node
    if is_mirrored:
        argument = x.apply(Opcode.MAX, x * -1) if x.dtype is DType.F64 else _from_bits(_bits(x) & _SIGN - 1)
        floor, high, ceiling = 0, max(-low, high), math.inf
    fit = _fit(function, floor, min(_octave_above(high), ceiling), x.dtype, arithmetic.traits)
    # A whole octave lies at the top, so a rounding error cannot leave the table.
    needs_no_ceiling = isinstance(fit, Octaves) and high <= fit.high and ceiling == math.inf
    argument = argument.apply(Opcode.MAX, fit.low) if needs_no_ceiling else clamped(argument, fit.low, fit.high)
    value = fit.times(factor).at(argument) if isinstance(fit, Octaves | Rational) else fit.at(argument) * factor
    if is_mirrored and (x.dtype is DType.F64 or number.is_unbounded):  # the sign of a NaN varies by processor
        value = (x * -1).apply(Opcode.IF_GREATER, 0, constant(x.dtype, 0) - value, value)
    elif is_mirrored:
        value = _from_bits(_bits(value) | _bits(x) & _SIGN)
    error = _magnified(real.error, function) + fit.error
    if not is_fixed:
        return curved(value, *ends, error)
    whole = arithmetic.rounded(Number.of(Term(value, ends[0] * factor, ends[1] * factor), error * factor))
    return weighted_sum([(replace(whole, error=whole.error + Error.of(0.5)), Fraction(1, factor))])


def _fit(function: CurveFunction, low: float, high: float, dtype: DType, traits: Traits) -> Fit:
    """Choose the quickest approximation of a function from `low` to `high` that is precise enough."""
    limits = function, max(low, function.low, 0), min(high, function.high, LARGEST)
    quick: Fit | None = None
    if dtype is DType.F32 and function.negligible:
        quick = fit_power(*limits)
    if dtype is DType.F32 and function.tolerance and not quick:
        if function.tolerance < _FINEST_RATIONAL:
            quick = fit_pieces(*limits)
        else:  # the table of 32 octaves takes one shuffle only with a wide permute
            quick = (traits.wide_permute and fit_octaves(*limits)) or fit_rational(*limits)
    return quick or fit_cubics(*limits, dtype)


def function_of(function: CurveFunction, x: Node, traits: Traits) -> tuple[Node, Error]:
    """Approximate a function at any `x`, and return its value and its error."""
    fit = _fit(function, 0, math.inf, x.dtype, traits)
    return fit.at(clamped(x, fit.low, fit.high)), fit.error


def clamped(x: Node, low: float, high: float) -> Node:
    """Clamp a float to limits that are not negative. NaN becomes `low`."""
    x = x.apply(Opcode.MAX, low)
    if x.dtype is DType.F64:
        return x.apply(Opcode.MIN, high)
    # Such floats are ordered as their bits are, and comparing those leaves the multipliers free.
    return _from_bits(_bits(x).apply(Opcode.MIN, bits_of(high)))


def _bits(x: Node) -> Node:
    return x.to(Opcode.REINTERPRET, DType.I32)


def _from_bits(raw: Node) -> Node:
    return raw.to(Opcode.REINTERPRET, DType.F32)


def precisely(number: Number, arithmetic: Arithmetic, *, exact_white: bool = True) -> Number:
    """Compute a number as one float, and refuse one from fixed point, whose error near black a curve would magnify."""
    may_be_fixed = number.is_filtered or any(not term.node.dtype.is_float for term, _ in number.terms)
    if arithmetic.first.is_fixed and may_be_fixed and number.error.worst:
        raise DoesNotFit
    return arithmetic.real(number, exact_white=exact_white)


def curved(value: Node, low: float, high: float, error: Error) -> Number:
    """Wrap a curve's value as a number. One that may lie far above one is unbounded, and its errors are relative."""
    is_unbounded = max(-low, high) > 2
    low, high = (0, 1) if is_unbounded else (low, high)
    return Number.of(Term(value, low, high), error, is_unbounded=is_unbounded)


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
