"""Looks up a row of a constant table for each lane.

A small table lies in registers, and a shuffle picks from it. In a larger one each lane makes a plain load, since gather
instructions fetch one column at a time, are slow on AMD's processors, and are missing from many others.
"""

from collections.abc import Sequence

import numpy as np

from pixmill.codegen.ir import I8, I16, I32, I64, Type, Value
from pixmill.codegen.shuffles import transpose
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import Table
from pixmill.model.arrays import Array


class _InRegisters:
    def __init__(self, target: Target, table: Table, indices: Value) -> None:
        self._target, self._indices = target, indices
        self._entries = np.frombuffer(table.data, "<u4").reshape(table.rows, table.columns)

    def columns(self, element: Type, half: int) -> list[Value]:
        if element is I16:
            return [self._bytes(column) + (self._bytes(column >> 8) << 8) for column in self._entries.T]
        return [self._target.look_up(column.tobytes(), self._indices).view(element) for column in self._entries.T]

    def _bytes(self, entries: Array) -> Value:
        """Look up the low byte of each entry, in 16-bit lanes. An index's upper byte is zero, and picks the first."""
        low = entries.astype(np.uint8)
        if (low == low[0]).all():
            return self._indices.like(int(low[0]))
        return self._target.look_up(low.tobytes(), self._indices.view(I8)).view(I16) - (int(low[0]) << 8)


class _InMemory:
    """A lookup by scalar loads. The indices are stored on the stack at once, to be ready when the rows are wanted."""

    def __init__(self, target: Target, table: Table, indices: Value) -> None:
        self._target, self._table, self._index = target, table, indices.type.scalar
        # An address can scale an index by no more than eight.
        self._stride = table.row_bytes if table.row_bytes in (4, 8) else 1
        self._slot = indices.function.stack(indices.type)
        # Volatile, or LLVM would extract each lane from the register, which takes longer than a load.
        indices.function.do(f"store volatile {indices * (table.row_bytes // self._stride)}, {self._slot}")

    def columns(self, element: Type, half: int) -> list[Value]:
        if element is I16:  # inserting 16 bits is slower than blending 32
            halves = zip(self.columns(I32, 0), self.columns(I32, 1), strict=True)
            return [self._target.narrow(*both, signed=False) for both in halves]
        count, per_segment = SEGMENT // element.size, SEGMENT // self._index.size
        starts = (segment * per_segment + half * count for segment in range(self._target.segments))
        rows, table = [self._row(start + lane) for start in starts for lane in range(count)], self._table
        if count != 4 or table.row_bytes % SEGMENT:
            return [_gathered([row + c * table.dtype.size for row in rows], element) for c in range(table.columns)]
        fours = (
            [self._target.load_segments([row + offset for row in rows[lane::4]]) for lane in range(4)]
            for offset in range(0, table.row_bytes, SEGMENT)
        )
        return [column.view(element) for lines in fours for column in transpose(self._target, lines)]

    def _row(self, lane: int) -> Value:
        function, pointer = self._slot.function, self._slot + self._index.size * lane
        index = function.emit(self._index, f"load volatile {self._index}, {pointer}")
        return function.constant_data(self._table.data) + index.cast("zext", I64) * self._stride


PendingLookup = _InRegisters | _InMemory


def start_lookup(target: Target, table: Table, indices: Value) -> PendingLookup:
    """Begin a lookup, with the indices clamped to the table.

    Its `columns` are a register each, which for doubles covers one half of the indices.
    """
    most_rows = target.table_rows.get(8 if indices.type.bits == 16 else 8 * table.dtype.size, 0)
    kind = _InRegisters if table.rows <= most_rows else _InMemory
    return kind(target, table, indices.intrinsic("umin", table.rows - 1))


def _gathered(pointers: Sequence[Value], element: Type) -> Value:
    first, *rest = (pointer.load(element) for pointer in pointers)
    register = first.splat(len(pointers))
    for lane, value in enumerate(rest, 1):
        register = register.with_lane(lane, value)
    return register
