"""Approximates curves by rational functions, which are quicker than a table where five or six digits are enough."""

from dataclasses import field, replace
from functools import lru_cache

import numpy as np

from pixmill.lower.ir.nodes import Node, Opcode
from pixmill.lower.numeric.numbers import Error
from pixmill.model.arrays import Array
from pixmill.model.colour.transfers import CurveFunction
from pixmill.record import record

_DEGREES = range(4, 14)  # of both polynomials together
_ROUNDS = 8
_WIDEST = 2**10  # ratio of a range's ends; from zero, that of its end to 1/16


@record
class Rational:
    """A function from `low` to `high`, as a ratio of polynomials or its square. From zero, zero stays zero."""

    low: float
    high: float
    is_squared: bool  # which keeps small values precise
    is_steep: bool  # it has no finite slope at zero, so the polynomials are in the square root of the input
    # The coefficients, the highest first. That of `below` is one, which needs no multiply.
    above: tuple[float, ...] = ()
    below: tuple[float, ...] = ()
    error: Error = field(default_factory=Error)

    def times(self, factor: int) -> "Rational":
        """Return the function times a power of four, which changes no rounding error."""
        scale = factor**0.5 if self.is_squared else factor
        return replace(self, above=tuple(coefficient * scale for coefficient in self.above))

    def at(self, x: Node) -> Node:
        """Evaluate the function at `x`, which must lie from `low` to `high`."""
        x = x.apply(Opcode.SQUARE_ROOT) if self.is_steep else x
        ratio = _horner(self.above, x) / _horner(self.below, x)
        return ratio * ratio if self.is_squared else ratio


def _horner(coefficients: tuple[float, ...], x: Node) -> Node:
    first, second, *rest = coefficients
    total = x + second if first == 1 else x.apply(Opcode.MULTIPLY_ADD, first, second)
    for coefficient in rest:
        total = total.apply(Opcode.MULTIPLY_ADD, x, coefficient) if coefficient else total * x
    return total


@lru_cache(maxsize=64)
def fit_rational(function: CurveFunction, low: float, high: float) -> Rational | None:
    """Fit the rational function of the lowest degree that meets the tolerance in 32-bit floats, or return None."""
    if not low < high <= _WIDEST * (low or 1 / 16):
        return None
    slope_at_zero = function.at(2.0**-24) * 2**24
    shape = Rational(low, high, is_squared=not low and slope_at_zero < 1, is_steep=not low and slope_at_zero > 100)
    nodes, probes = _samples(function, shape, 128), _samples(function, shape, 2048)
    with np.errstate(all="ignore"):  # a fit may have a pole, and is then passed over
        for degree in _DEGREES:
            found = _fitted(shape, degree, *nodes)
            if (error := _largest_error(found, *probes)) <= function.tolerance:
                return replace(found, error=Error.of(error))
    return None


def _samples(function: CurveFunction, shape: Rational, count: int) -> tuple[Array, Array, Array]:
    """Return inputs (denser at the ends, white last), the function there, and the size that errors are relative to."""
    steps = np.arange(1, count + 1) / count
    share = steps * steps * (3 - 2 * steps)
    if not (shape.low or shape.is_squared):
        share *= share
    end = np.sqrt(shape.high) if shape.is_steep else shape.high
    x = (shape.low + (end - shape.low) * share).astype(np.float32)
    x = x if shape.low else np.append(x, np.float32(min(end, 1)))
    y = function(np.square(x, dtype=float) if shape.is_steep else x)
    floor = 0 if shape.low else np.sqrt(np.maximum(y, 2.0**-8)) if shape.is_squared else 1
    return x, y, np.maximum(y, floor)


def _fitted(shape: Rational, degree: int, x: Array, y: Array, size: Array) -> Rational:
    """Fit by linearized least squares, iteratively reweighted towards where the error is largest."""
    wanted = np.sqrt(y) if shape.is_squared else y
    importance = (np.maximum(2 * wanted, 2.0**-6) if shape.is_squared else 1) / size
    importance[-1] *= 1 if shape.low or shape.is_squared else 1000  # white, where dither would show any error
    powers = np.vander(x.astype(float), degree, increasing=True).T
    skipped = 0 if shape.low else 1
    above, below = powers[skipped : (degree + 1) // 2 + 1], powers[1 : degree // 2 + 1]
    system = np.vstack([above, -wanted * below, wanted])
    emphasis, divisor = np.ones(len(x)), np.ones(len(x))
    for iteration in range(_ROUNDS):
        upper, lower = np.split(least_squares(system * (importance * np.sqrt(emphasis) / divisor)), [len(above)])
        divisor = 1 + (lower[:, None] * below).sum(axis=0)
        misses = np.abs((upper[:, None] * above).sum(axis=0) / divisor - wanted) * importance
        if iteration >= _ROUNDS // 2:
            emphasis[:-1] *= misses[:-1] / misses.max() + 0.01
    upper, lower = np.append(upper[::-1], [0] * skipped), np.append(lower[::-1], 1)
    return replace(shape, above=tuple((upper / lower[0]).tolist()), below=tuple((lower / lower[0]).tolist()))


def least_squares(rows: Array) -> Array:
    """Return the mix of the other rows that is nearest the last, by Gram-Schmidt. LAPACK's varies by machine."""
    count = len(rows) - 1
    shares, mix = np.zeros((count, count + 1)), np.zeros(count)
    for i in range(count):
        products = (rows[i:] * rows[i]).sum(axis=1)
        shares[i, i:] = products / products[0]
        rows[i + 1 :] -= shares[i, i + 1 :, None] * rows[i]
    for i in reversed(range(count)):
        mix[i] = shares[i, -1] - (shares[i, :-1] * mix).sum()
    return mix


def _largest_error(rational: Rational, x: Array, y: Array, size: Array) -> float:
    """Return the error at the probes, with a margin for what lies between them and for fused multiply-adds."""
    above, below = (np.polyval(np.array(side, np.float32), x) for side in (rational.above, rational.below))
    if not (np.sign(below) == np.sign(below[0] if rational.low else rational.below[-1])).all():
        return np.inf
    found = np.square(above / below) if rational.is_squared else above / below
    return 1.2 * float((np.abs(found.astype(float) - y) / size).max())
