"""Approximates curves by eight polynomial pieces, so few that one register holds a coefficient of each.

They are nearly as precise as a 32-bit float, where a ratio of polynomials loses two digits to cancellation.
"""

from functools import lru_cache

import numpy as np

from pixmill.lower.ir.nodes import DType, Node, Opcode, Table
from pixmill.lower.numeric.numbers import Error
from pixmill.lower.numeric.rationals import least_squares
from pixmill.model.colour.transfers import CurveFunction
from pixmill.record import record

_PIECES = 8
_DEGREES = range(3, 8)


@record
class Pieces:
    """A function from zero up to just short of a power of two, `end`."""

    table: Table  # of rising coefficients, with zeros after them up to a whole number of vectors
    degree: int
    end: float
    error: Error
    low: float = 0

    @property
    def high(self) -> float:
        return float(np.nextafter(np.float32(self.end), np.float32(0)))

    def at(self, x: Node) -> Node:
        """Evaluate the function at `x`, which must lie from `low` to `high`."""
        scale = _PIECES / self.end
        piece = x.apply(Opcode.MULTIPLY_ADD, scale, -0.5).to(Opcode.ROUND, DType.I32)
        offset = x.apply(Opcode.MULTIPLY_ADD, scale, piece.to(Opcode.TO_FLOAT, DType.F32, signed=True) * -1)
        total, *rest = reversed(self.table.row(piece)[: self.degree + 1])
        for coefficient in rest:
            total = total.apply(Opcode.MULTIPLY_ADD, offset, coefficient)
        return total


@lru_cache(maxsize=64)
def fit_pieces(function: CurveFunction, low: float, high: float) -> Pieces | None:
    """Fit the pieces of the lowest degree that meet the function's tolerance in 32-bit floats, or return None."""
    if low or np.frexp(high)[0] != 0.5:
        return None
    steps = np.arange(129) / 128
    offsets = steps * steps * (3 - 2 * steps)  # denser at the ends
    values = function((np.arange(_PIECES)[:, None] + offsets) * (high / _PIECES))
    sizes = np.maximum(values, 1)
    for degree in _DEGREES:
        # Each starts at the function's own value, so that black stays black.
        powers = np.vander(offsets, degree + 1, increasing=True).T[1:]
        fits = (
            [y[0], *least_squares(np.vstack([powers, y - y[0]]) / size)] for y, size in zip(values, sizes, strict=True)
        )
        rows = np.array(list(fits), np.float32)
        found = np.array([np.polyval(row[::-1].astype(float), offsets) for row in rows])
        if (error := float((np.abs(found - values) / sizes).max())) <= function.tolerance:
            return Pieces(
                Table.of(DType.F32, np.pad(rows, ((0, 0), (0, -(degree + 1) % 4)))),
                degree,
                high,
                Error.of(error) + Error.of(2.0**-23, 2),
            )
    return None
