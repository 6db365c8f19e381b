"""Interprets each stage on whole planes, with one NumPy expression for each node."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pixmill.backends.base import Settings
from pixmill.backends.graph import Graph
from pixmill.lower.ir.nodes import DType, Load, Node, Opcode, VerticalFilter
from pixmill.lower.ir.stages import (
    Buffer,
    BufferAccess,
    Coefficients,
    HorizontalKernel,
    MapKernel,
    Stage,
    StorageClass,
    Traits,
)
from pixmill.model.arrays import Array
from pixmill.model.dither import pattern
from pixmill.model.planes import Planes
from pixmill.ops.grids import Axis, Geometry

_BAND_LANES = 1 << 16  # lanes computed at once, which bounds the memory that intermediate values take

Tables = dict[Coefficients, tuple[Array, Array]]


class NumpyProgram:
    target = "NumPy"

    def __init__(self, graph: Graph, geometry: Geometry, settings: Settings) -> None:
        self.schedules = graph.schedules(geometry, Traits())
        self._geometry = geometry
        accesses = (access for schedule in self.schedules for stage in schedule.stages for access in stage.accesses)
        self._tables = {access.weights: access.weights.table(geometry) for access in accesses if access.weights}

    def listings(self) -> Iterator[str]:
        return iter(())

    def run(self, source: Planes, destination: Planes) -> None:
        with np.errstate(all="ignore"):
            for schedule in self.schedules:
                buffers = {access.buffer for stage in schedule.stages for access in stage.accesses}
                memory = {buffer: self._memory(buffer, source, destination) for buffer in buffers}
                for stage in schedule.stages:
                    self._run_stage(stage, memory)

    def _memory(self, buffer: Buffer, source: Planes, destination: Planes) -> Array:
        rows, row_bytes = buffer.rows(self._geometry), buffer.row_bytes(self._geometry)
        if buffer.storage is StorageClass.RING:
            return np.zeros((rows, row_bytes), np.uint8)
        if buffer.storage is StorageClass.PATTERN:
            tile = pattern(str(buffer.name))
            return np.tile(tile, (rows // len(tile) + 1, row_bytes // len(tile) + 1))
        return (source if buffer.storage is StorageClass.SOURCE else destination).byte_rows(int(buffer.name))

    def _run_stage(self, stage: Stage, memory: dict[Buffer, Array]) -> None:
        lanes, steps = stage.lanes(self._geometry), stage.steps(self._geometry)
        height = max(_BAND_LANES // lanes, 1)
        for top in range(0, steps, height):
            band = np.arange(top, min(top + height, steps))
            if isinstance(stage.kernel, MapKernel):
                _Band(stage.accesses, memory, self._tables, self._geometry.parameters, band, lanes).store(stage.kernel)
                continue
            for source, result in zip(stage.inputs, stage.outputs, strict=True):
                assert source.weights
                rows = _horizontal(stage.kernel, memory[source.buffer][band], *self._tables[source.weights])
                memory[result.buffer][band] = rows.view(np.uint8)


def _horizontal(kernel: HorizontalKernel, rows: Array, starts: Array, weights: Array) -> Array:
    samples = rows.view(np.uint8 if kernel.sample_bytes == 1 else kernel.dtype.value)
    if not kernel.dtype.is_float:
        samples = samples.astype(np.int32) & kernel.mask
    sums = []
    for tap, weight in enumerate(weights.T):
        product = samples.take(starts + tap, axis=1, mode="clip") * weight
        if tap < kernel.partial_sums:
            sums.append(product)
        else:
            sums[tap % kernel.partial_sums] += product
    while len(sums) > 1:
        sums = [a + b for a, b in zip(sums[::2], sums[1::2], strict=True)]
    (total,) = sums
    return np.asarray(total if kernel.dtype.is_float else (total + kernel.bias) >> kernel.shift, kernel.dtype.value)


class _Band:
    """Evaluates a map kernel on a band of its steps. Each value is an array of steps by lanes."""

    def __init__(
        self,
        accesses: Sequence[BufferAccess],
        memory: dict[Buffer, Array],
        tables: Tables,
        parameters: Sequence[float],
        steps: Array,
        lanes: int,
        tap: int = 0,
    ) -> None:
        self._accesses, self._memory, self._tables, self._parameters = accesses, memory, tables, parameters
        self._steps, self._lanes, self._tap = steps, lanes, tap
        self._values: dict[Node, Array] = {}

    def store(self, kernel: MapKernel) -> None:
        for store in kernel.stores:
            access = self._accesses[store.access]
            content = np.empty((len(self._steps), self._lanes, access.lane_bytes), np.uint8)
            for index, byte in enumerate(store.bytes):
                content[..., index] = (
                    byte if isinstance(byte, int) else self._value(byte[0])[..., None].view(np.uint8)[..., byte[1]]
                )
            plane, rows = self._memory[access.buffer], self._steps * access.step + store.row
            inside = rows < len(plane)
            plane[rows[inside]] = content.reshape(len(rows), -1)[inside, : plane.shape[1]]

    def _value(self, node: Node) -> Array:
        if node not in self._values:
            if node.opcode is Opcode.LOAD:
                value = self._load(node.load, node.dtype)
            elif node.opcode is Opcode.VERTICAL_FILTER:
                value = self._vertical(node, node.filter)
            elif node.opcode is Opcode.GATHER:
                value = self._gather(node.load, node.dtype, *map(self._value, node.args))
            elif node.opcode is Opcode.INDEX:
                value = np.arange(self._lanes) if node.value == Axis.HORIZONTAL else self._steps[:, None]
            elif node.opcode is Opcode.PARAMETER:
                value = np.array(self._parameters[int(node.value)])
            else:
                value = _OPERATIONS[node.opcode](node, *map(self._value, node.args))
            self._values[node] = np.asarray(value).astype(node.dtype.value, copy=False)
        return self._values[node]

    def _load(self, load: Load, dtype: DType) -> Array:
        access = self._accesses[load.access]
        plane, unit = self._memory[access.buffer], access.buffer.unit
        rows = self._tables[access.weights][0][self._steps] + self._tap if access.weights else self._steps * access.step
        lines = plane[np.clip(rows + load.row, 0, len(plane) - 1)]
        content = np.zeros((len(lines), self._lanes, dtype.size), np.uint8)
        for index, offset in enumerate(load.bytes):
            if offset is not None:
                units, within = np.divmod(np.arange(self._lanes) * access.lane_bytes + offset, unit)
                content[..., index] = lines[:, np.clip(units, 0, plane.shape[1] // unit - 1) * unit + within]
        return content.view(dtype.value)[..., 0]

    def _gather(self, load: Load, dtype: DType, columns: Array, rows: Array) -> Array:
        buffer = self._accesses[load.access].buffer
        plane, content = self._memory[buffer], np.zeros((*rows.shape, dtype.size), np.uint8)
        rows, last_column = (rows + load.row).clip(0, len(plane) - 1), plane.shape[1] // buffer.unit - 1
        for index, offset in enumerate(load.bytes):
            if offset is not None:
                units, within = divmod(offset, buffer.unit)
                content[..., index] = plane[rows, (columns + units).clip(0, last_column) * buffer.unit + within]
        return content.view(dtype.value)[..., 0]

    def _vertical(self, node: Node, vertical: VerticalFilter) -> Array:
        table = self._accesses[vertical.access].weights
        assert table
        total = None
        for tap, weight in enumerate(self._tables[table][1][self._steps].T[..., None]):
            sample = _Band(
                self._accesses, self._memory, self._tables, self._parameters, self._steps, self._lanes, tap
            )._value(node.args[0])
            if node.dtype is DType.I16:
                product = _multiply_round(node, sample, weight)
            else:
                product = sample.astype(node.dtype.value) * weight
            total = product if total is None else total + product
        return np.asarray(total)


def _unsigned(value: Array) -> Array:
    return value.view(f"u{value.itemsize}")


def _multiply_round(node: Node, a: Array, b: Array) -> Array:
    return np.asarray((a.astype(np.int32) * b + (1 << 14)) >> 15)


def _narrow(node: Node, value: Array) -> Array:
    return value if node.dtype.is_float else value.clip(*((-(2**15), 2**15 - 1) if node.is_signed else (0, 2**16 - 1)))


def _look_up(node: Node, index: Array) -> Array:
    table, column = node.lookup.table, node.lookup.column
    entries = np.frombuffer(table.data, f"<{table.dtype.value}")[column :: table.columns]
    return np.asarray(entries[np.minimum(_unsigned(index), table.rows - 1)])


def _by_sign(node: Node, value: Array) -> Array:
    return value if node.is_signed or value.dtype.kind == "f" else _unsigned(value)


# Each result is then cast to its node's dtype.
_OPERATIONS: dict[Opcode, Callable[..., Any]] = {
    Opcode.CONSTANT: lambda node: node.value,
    Opcode.ADD: lambda _, a, b: a + b,
    Opcode.SUBTRACT: lambda _, a, b: a - b,
    Opcode.MULTIPLY: lambda _, a, b: a * b,
    Opcode.DIVIDE: lambda _, a, b: a / b,
    Opcode.SQUARE_ROOT: lambda _, a: np.sqrt(a),
    Opcode.MULTIPLY_ADD: lambda _, a, b, c: a * b + c,
    Opcode.MULTIPLY_HIGH: lambda _, a, b: (_unsigned(a).astype(np.uint32) * _unsigned(b)) >> 16,
    Opcode.MULTIPLY_ROUND: _multiply_round,
    Opcode.DOT_BYTES: lambda node, a: (a & 0xFF) * node.weights[0] + (a >> 8 & 0xFF) * node.weights[1],
    Opcode.MIN: lambda _, a, b: np.where(a < b, a, b),
    Opcode.MAX: lambda _, a, b: np.where(a > b, a, b),
    Opcode.IF_GREATER: lambda _, a, b, c, d: np.where(a > b, c, d),
    Opcode.AND: lambda _, a, b: a & b,
    Opcode.OR: lambda _, a, b: a | b,
    Opcode.SHIFT_LEFT: lambda node, a: a << node.bits,
    Opcode.SHIFT_RIGHT: lambda node, a: _unsigned(a) >> node.bits,
    Opcode.SHIFT_RIGHT_SIGNED: lambda node, a: a >> node.bits,
    Opcode.WIDEN: _by_sign,
    Opcode.NARROW: _narrow,
    Opcode.SATURATE_BYTE: lambda _, a: a.clip(0, 255),
    Opcode.TO_FLOAT: _by_sign,
    Opcode.ROUND: lambda _, a: np.rint(a).astype(np.int64),
    Opcode.FROM_HALF: lambda _, a: a.view(np.float16),
    Opcode.TO_HALF: lambda _, a: a.astype(np.float16).view(np.int16),
    Opcode.REINTERPRET: lambda node, a: a.view(node.dtype.value),
    Opcode.EXTRACT_WORD: lambda node, a: a.view(np.int64) >> node.bits,
    Opcode.LOOKUP: _look_up,
}
