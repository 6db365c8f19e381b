"""The `videoscale` filter in scalar code, for that tool's two slower modes and for weights too wide for SIMD."""

import ctypes
from functools import cache

import numpy as np

from pixmill.codegen.ir import I8, I64, POINTER, Function, Module, Value
from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.planes import Planes
from pixmill.ops.grids import Axis, Extent, Geometry
from pixmill.runtime import jit
from pixmill.videoscale.simd import offsets_and_weights

_ENTRY = 3 * I64.size  # bytes in a table's entry: two offsets and a weight
_Filter = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 4)


class ScalarScaler:
    """Scales one tightly packed plane of bytes, with weights from tables or computed as it goes."""

    def __init__(self, geometry: Geometry, bits: int, *, has_tables: bool) -> None:
        self._geometry, self._bits, self._code = geometry, bits, _code(has_tables)
        self._filters = [_Filter(self._code.address(axis.name)) for axis in Axis]
        self._tables = [_table(geometry[axis], bits) if has_tables else np.empty(0) for axis in Axis]
        self._intermediate = aligned_bytes(geometry.horizontal.destination * geometry.vertical.source)

    def run(self, source: Planes, destination: Planes) -> None:
        horizontal, vertical = self._geometry.horizontal, self._geometry.vertical
        rows, result = source.arrays[0], destination.arrays[0]
        assert (rows.shape, result.shape) == (
            (vertical.source, horizontal.source),
            (vertical.destination, horizontal.destination),
        )
        assert rows.flags.c_contiguous
        assert result.flags.c_contiguous
        if horizontal.is_resized:
            made = self._intermediate if vertical.is_resized else result
            self._filter(Axis.HORIZONTAL, rows.ctypes.data, made.ctypes.data, vertical.source)
            rows = made
        if vertical.is_resized:
            self._filter(Axis.VERTICAL, rows.ctypes.data, result.ctypes.data, horizontal.destination)
        elif not horizontal.is_resized:
            result[...] = rows

    def _filter(self, axis: Axis, source: int, destination: int, lines: int) -> None:
        extent, table = self._geometry[axis], self._tables[axis].ctypes.data
        self._filters[axis](source, destination, table, extent.source, extent.destination, lines, self._bits)


def _table(extent: Extent, bits: int) -> Array:
    offsets, weights = offsets_and_weights(extent, bits)
    return np.stack([offsets, np.minimum(offsets + 1, extent.source - 1), weights], axis=1)


@cache
def _code(has_tables: bool) -> jit.MachineCode:
    module = Module()
    for axis in Axis:
        _write_filter(module.function(axis.name, [POINTER] * 3 + [I64] * 4), axis, has_tables)
    return jit.MachineCode(str(module), jit.host_target())


def _write_filter(f: Function, axis: Axis, has_tables: bool) -> None:
    source, destination, table, length, count, lines, bits = f.arguments
    half = (f.index(1) << bits) >> 1

    def taps(output: Value) -> list[Value]:
        if has_tables:
            return [(table + output * _ENTRY + i * I64.size).load(I64) for i in range(3)]
        offset = output * length // count
        return [offset, (offset + 1).min(length - 1), (output * length % count << bits) // count]

    def mix(first: Value, second: Value, weight: Value) -> Value:
        a, b = (pointer.load(I8).cast("zext", I64) for pointer in (first, second))
        return (a + ((b - a) * weight + half >> bits)).cast("trunc", I8)

    if axis is Axis.HORIZONTAL:
        with f.loop(0, lines) as y:
            row, result = source + y * length, destination + y * count
            with f.loop(0, count) as x:
                left, right, weight = taps(x)
                (result + x).store(mix(row + left, row + right, weight))
        return
    with f.loop(0, count) as y:
        above, below, weight = taps(y)
        upper, lower, result = source + above * lines, source + below * lines, destination + y * lines
        with f.loop(0, lines) as x:
            (result + x).store(mix(upper + x, lower + x, weight))
