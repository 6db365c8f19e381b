"""Filter tables built by compiled code, since with NumPy a new size costs more than converting a photo does.

It does what `ops.weights` does, operation for operation, and a test holds the two equal.
"""

import ctypes
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pixmill.codegen.ir import F64, I32, I64, POINTER, Function, Module, Value, Variable
from pixmill.model.arrays import Array
from pixmill.model.filters import PiecewiseCubic
from pixmill.ops import weights as reference
from pixmill.ops.weights import Sampling, Taps
from pixmill.runtime import jit

_MOST_TAPS = 64  # rounding takes time by their square
_AT_ONCE = 8


def weigh(line: Sampling) -> Taps:
    span, kernel = line.span / line.divisor, line.filter.kernel
    widening = max(abs(span), 1)
    reach = line.filter.radius * widening
    count = math.ceil(2 * reach)
    if not isinstance(kernel, PiecewiseCubic) or count > min(line.length, _MOST_TAPS) or line.outputs == 1:
        return reference.weigh(line)
    starts, weights, sizes = np.empty(line.outputs, np.int64), np.zeros((line.outputs, count)), np.zeros(3)
    numbers = span, line.first / line.divisor - line.centre, reach, reference.INWARDS / widening
    pieces = kernel.coefficients
    _code().sample(
        *map(_address, (pieces, starts, weights, sizes)), pieces.shape[1], line.outputs, count, line.length, *numbers
    )
    peak, gain, last = sizes.tolist()
    if last < reference.NEGLIGIBLE:
        return reference.weigh(line)  # which drops that tap
    return _CompiledTaps(starts, weights, line.length, measured=(peak, gain))


@dataclass(frozen=True, eq=False, kw_only=True)
class _CompiledTaps(Taps):
    measured: tuple[float, float]

    @property
    def extremes(self) -> tuple[float, float]:
        return self.measured

    def _rounded(self, total: int) -> Array:
        if total >= 2**24:
            return super()._rounded(total)
        whole = np.empty(self.weights.shape, np.int32)
        _code().round(_address(self.weights), _address(whole), len(whole), self.count, total)
        return whole


def _address(array: Array) -> int:
    return array.ctypes.data


class _Code:
    def __init__(self) -> None:
        module = Module()
        _write_sample(module.function("sample", [POINTER] * 4 + [I64] * 4 + [F64] * 4))
        _write_round(module.function("round", [POINTER] * 2 + [I64] * 3))
        self._code = jit.MachineCode(str(module), jit.host_target())
        array, whole, real = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
        self.sample = ctypes.CFUNCTYPE(None, *[array] * 4, *[whole] * 4, *[real] * 4)(self._code.address("sample"))
        self.round = ctypes.CFUNCTYPE(None, *[array] * 2, *[whole] * 3)(self._code.address("round"))


_code = cache(_Code)


def _write_sample(f: Function) -> None:
    """`sizes` gets the largest weight, the largest sum of an output's, and the largest of the last tap."""
    cubics, starts, weights, sizes, pieces, outputs, count, length, span, origin, reach, scale = f.arguments
    raw = f.stack(F64, _MOST_TAPS)
    with f.loop(0, outputs) as output:
        centre = _real(output) * span + origin
        start, total = _floor(centre - reach + reference.NUDGE) + 1, Variable(f.constant(F64, 0))
        with f.loop(0, count) as tap:
            distance = ((_real(tap) + (_real(start) - centre)) * scale).intrinsic("fabs")
            piece = distance.cast("fptosi", I64)
            a, b, c, d = (_at(cubics, pieces * power + piece.min(pieces - 1)).load(F64) for power in range(4))
            t = distance - _real(piece)
            _at(raw, tap).store(weight := (piece < pieces).choose(((a * t + b) * t + c) * t + d, 0))
            total.set(total.get() + weight)
        inside, row = start.max(0).min(length - count), _at(weights, output * count)
        _at(starts, output).store(inside)
        with f.loop(0, count) as tap:
            slot = _at(row, (start + tap).max(0).min(length - 1) - inside)
            slot.store(slot.load(F64) + _at(raw, tap).load(F64) / total.get())
        gain = Variable(f.constant(F64, 0))
        with f.loop(0, count) as tap:
            _raise_to(_at(sizes, 0), size := _at(row, tap).load(F64).intrinsic("fabs"))
            gain.set(gain.get() + size)
        _raise_to(_at(sizes, 1), gain.get())
        _raise_to(_at(sizes, 2), (_at(raw, count - 1).load(F64) / total.get()).intrinsic("fabs"))


def _write_round(f: Function) -> None:
    weights, whole, outputs, count, total = f.arguments
    remainders, ranks, vector = f.stack(F64, _MOST_TAPS), f.stack(I64, _MOST_TAPS), F64 * _AT_ONCE
    with f.loop(0, outputs * count, count) as first:
        missing = Variable(total)
        with f.loop(0, count) as tap:
            scaled = _at(weights, first + tap).load(F64) * _real(total)
            (whole + (first + tap) * I32.size).store((floor := _floor(scaled)).cast("trunc", I32))
            _at(remainders, tap).store(scaled - _real(floor) + _real(tap) * reference.TIE_BREAK)
            missing.set(missing.get() - floor)
        with f.loop(0, count, _AT_ONCE) as tap:
            own, rank = _at(remainders, tap).load(vector), Variable(f.constant(I64 * _AT_ONCE, 0))
            with f.loop(0, count) as other:
                rank.set(rank.get() - (_at(remainders, other).load(F64).splat(_AT_ONCE) >= own).cast("sext", I64))
            _at(ranks, tap).store(rank.get())
        with f.loop(0, count) as tap:
            slot = whole + (first + tap) * I32.size
            slot.store(slot.load(I32) + (_at(ranks, tap).load(I64) <= missing.get()).cast("zext", I32))


def _at(array: Value, index: Value | int) -> Value:
    return array + index * F64.size


def _real(whole: Value) -> Value:
    return whole.cast("sitofp", F64)


def _floor(real: Value) -> Value:
    """Without the C library, which a processor that lacks the instruction would need."""
    whole = real.cast("fptosi", I64)
    return whole - (_real(whole) > real).cast("zext", I64)


def _raise_to(largest: Value, value: Value) -> None:
    largest.store(value.max(largest.load(F64)))
