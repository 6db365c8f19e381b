"""Approximates curves by a polynomial in each octave, with tables so small that registers hold them.

For a float `2**e * m`, the low bits of `e` pick a row of the table, and the polynomial is in `m`. The start of the
lowest octave stands for all that is smaller, and gives zero.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pixmill.lower.ir.nodes import DType, Node, Opcode, Table, constant
from pixmill.lower.numeric import floats
from pixmill.lower.numeric.cubics import MANTISSA_BITS, TOLERANCE, bits_of, significand
from pixmill.lower.numeric.numbers import Error
from pixmill.lower.numeric.rationals import least_squares
from pixmill.model.arrays import Array
from pixmill.model.colour.transfers import CurveFunction
from pixmill.record import record

_STEPS = np.arange(129) / 128
_PROBES = 1 + _STEPS * _STEPS * (3 - 2 * _STEPS)  # values of `m`, denser at the ends


@record
class Octaves:
    """A function from `low` to `high`: each octave's own polynomial, times one that all octaves share."""

    table: Table  # coefficients, the highest first
    shared: tuple[float, ...]
    low: float
    high: float
    error: Error

    def times(self, factor: int) -> "Octaves":
        """Return the function times a power of two, which changes no rounding error."""
        rows = np.frombuffer(self.table.data, "<f4").reshape(self.table.rows, -1)
        return replace(self, table=Table.of(DType.F32, rows * factor))

    def at(self, x: Node) -> Node:
        """Evaluate the function at `x`, which must lie from `low` to `high`."""
        raw, table = x.to(Opcode.REINTERPRET, DType.I32), self.table
        own = _horner(table.row(raw.shift_right(MANTISSA_BITS, signed=False) & table.rows - 1), significand(raw))
        return own * _horner([constant(DType.F32, c) for c in self.shared], significand(raw)) if self.shared else own


def _horner(coefficients: list[Node], m: Node) -> Node:
    total, *rest = coefficients
    for coefficient in rest:
        total = total.apply(Opcode.MULTIPLY_ADD, m, coefficient)
    return total


@lru_cache(maxsize=64)
def fit_power(function: CurveFunction, low: float, high: float) -> Octaves | None:
    """Fit a steep power law, such as a gamma curve that decodes video. It has the same shape in every octave."""
    starts = _starts(high, 16)
    values = function(np.outer(starts, _PROBES))
    if low or not 0 < values[1, 0] <= function.negligible:
        return None
    shape = values[1] / values[1, 0]
    if not np.allclose(np.outer(values[:, 0], shape), values, rtol=1e-12, atol=0):
        return None
    for (coefficients,), error in _fits(shape[None], shape[None], range(2, 8)):
        if error <= TOLERANCE[DType.F32]:
            total = Error.of(max(error, float(values[1, 0]))) + floats.rounding_error(
                DType.F32, 2, len(coefficients) + 1
            )
            return Octaves(
                _table(starts, np.vstack([0, values[1:, :1]])),
                tuple(coefficients.tolist()),
                float(starts[0]),
                high,
                total,
            )
    return None


@lru_cache(maxsize=64)
def fit_octaves(function: CurveFunction, low: float, high: float) -> Octaves | None:
    """Fit any function that is nearly zero in the lowest of 32 octaves, to its tolerance or there to twice that."""
    starts = _starts(high, 32)
    values = function.formula(np.outer(starts, _PROBES))
    if low or not 0 <= (cut_off := float(values[0, 0])) <= 2 * function.tolerance:
        return None
    values[0] -= cut_off * (2 - _PROBES)
    for coefficients, error in _fits(values, np.maximum(values, 1), range(2, 6)):
        if error <= function.tolerance:
            total = replace(Error.of(error), worst=max(error, cut_off))  # the lowest octave's own error is far less
            total += floats.rounding_error(DType.F32, 2, coefficients.shape[1])
            return Octaves(_table(starts, coefficients), (), float(starts[0]), high, total)
    return None


def _starts(high: float, count: int) -> Array:
    """Return the powers of two that start `count` octaves, of which the last holds `high`."""
    return np.asarray(np.ldexp(1.0, np.frexp(high)[1] + np.arange(-count, 0)))


def _table(starts: Array, rows: Array) -> Table:
    """Make a table of a row for each octave, in the order of the low bits of their exponents."""
    return Table.of(DType.F32, np.roll(rows, bits_of(starts[0]) >> MANTISSA_BITS, axis=0))


def _fits(values: Array, sizes: Array, degrees: range) -> Iterator[tuple[Array, float]]:
    """Yield, for each degree, a polynomial for each row of `values` and the largest error relative to `sizes`."""
    for degree in degrees:
        powers = np.vander(_PROBES, degree + 1)[:, :-1].T - 1
        rows = zip(values, sizes, strict=True)
        upper = np.array([least_squares(np.vstack([powers, y - y[0]]) / size) for y, size in rows], np.float32)
        # Each is exact where its octave starts, so white stays white.
        coefficients = np.column_stack([upper, values[:, 0] - upper.cumsum(axis=1)[:, -1]]).astype(np.float32)
        found = np.array([np.polyval(row, _PROBES) for row in coefficients.astype(float)])
        yield coefficients, float((np.abs(found - values) / sizes).max())
