"""Approximates curves by tables of cubics, which are indexed by the exponent and the top mantissa bits of a float."""

from functools import lru_cache

import numpy as np

from pixmill.lower.ir.nodes import DType, Node, Opcode, Table
from pixmill.lower.numeric import floats
from pixmill.lower.numeric.numbers import Error
from pixmill.model.arrays import Array
from pixmill.model.colour.transfers import CurveFunction
from pixmill.record import record

_NEGLIGIBLE = 2.0**-24
TOLERANCE = {DType.F32: 2.0**-22, DType.F64: 2.0**-26}
_PIECE_BITS = {DType.F32: range(3, 7), DType.F64: range(4, 9)}

MANTISSA_BITS, _ONE = 23, 0x3F800000  # of a 32-bit float


@record
class Cubics:
    """A function from `low` to `high`, in 2**`bits` pieces to each power of two."""

    table: Table
    bits: int
    low: float
    high: float
    error: Error

    def at(self, x: Node) -> Node:
        """Evaluate the function at `x`, which must lie from `low` to `high`."""
        shift, single = MANTISSA_BITS - self.bits, x if x.dtype is DType.F32 else x.to(Opcode.NARROW, DType.F32)
        raw = single.to(Opcode.REINTERPRET, DType.I32)
        start, *others = self.table.row(raw.shift_right(shift, signed=False) - (bits_of(self.low) >> shift))
        if x.dtype is DType.F32:
            offset = significand(raw, shift) - 1
        else:
            octave, piece = raw & 0xFF << MANTISSA_BITS, raw & -1 << shift
            offset = (x - _from_bits(piece, DType.F64)) / _from_bits(octave, DType.F64)
        total = others.pop()
        for coefficient in (*reversed(others), start):
            total = total.apply(Opcode.MULTIPLY_ADD, offset, coefficient)
        return total


def bits_of(value: float) -> int:
    return int(np.float32(value).view(np.int32))


def significand(raw: Node, bits: int = MANTISSA_BITS) -> Node:
    """Return the float from 1 to 2 whose mantissa is the lowest `bits` bits of `raw`."""
    return _from_bits(raw & (1 << bits) - 1 | _ONE, DType.F32)


def _from_bits(raw: Node, dtype: DType) -> Node:
    single = raw.to(Opcode.REINTERPRET, DType.F32)
    return single if dtype is DType.F32 else single.to(Opcode.WIDEN, dtype)


@lru_cache(maxsize=64)
def fit_cubics(function: CurveFunction, low: float, high: float, dtype: DType) -> Cubics:
    """Fit the smallest table that is about as precise as the dtype, or else the largest that is worth its memory."""
    starts_at_zero = low == 0
    if starts_at_zero:
        tiny = np.ldexp(_NEGLIGIBLE, -np.arange(64))
        low = float(tiny[np.abs(function(tiny) - function(0)) > _NEGLIGIBLE].min(initial=2 * _NEGLIGIBLE) / 2)
        low = max(low, 2.0**-64)
    for bits in _PIECE_BITS[dtype]:
        shift = MANTISSA_BITS - bits
        pieces = np.arange(bits_of(low) >> shift, (bits_of(max(low, high)) >> shift) + 1, dtype=np.int32)
        starts, ends = ((p << shift).view(np.float32).astype(float)[:, None] for p in (pieces, pieces + 1))
        values = function.formula(starts + (ends - starts) * np.array([0, 0.25, 0.75, 1, 0.1, 0.5, 0.9]))
        wanted = values[:, 4:].copy()
        if starts_at_zero:
            values[0, :4] = function(0)
        cubics = _through(values)
        found = np.stack([np.polyval(cubics.T[::-1], t) for t in (0.1, 0.5, 0.9)], axis=1)
        # A kink between the probes can do twice the harm that they see.
        errors = 2 * np.abs(found - wanted) / np.maximum(wanted, 1)
        if errors[starts_at_zero:].max(initial=0) <= TOLERANCE[dtype]:
            break
    table = Table.of(dtype, np.ldexp(cubics, bits * np.arange(4)))
    return Cubics(table, bits, low, high, Error.of(float(errors.max())) + floats.rounding_error(dtype, 2, 2))


def _through(values: Array) -> Array:
    """Return the rising coefficients of the cubics through each row's first four values at 0, 1/4, 3/4 and 1."""
    start = values[:, 0]
    a, b, c = (values[:, column] - start for column in (1, 2, 3))
    return np.stack([start, 8 * a - 8 / 3 * b + c, (40 * b - 56 * a - 16 * c) / 3, (32 * (a - b) + 16 * c) / 3], axis=1)
