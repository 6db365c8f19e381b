"""Looks up a row of a constant table for each lane.

A small table lies in registers, and shuffles pick from it. In a larger one each lane makes a plain load, since gather
instructions fetch one column at a time, are slow on AMD's processors, and are missing from many others.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pixmill.codegen.ir import I8, I16, I32, I64, Type, Value, concatenate, integer
from pixmill.codegen.shuffles import transpose
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import DType, Node, Opcode, Table
from pixmill.model.arrays import Array


class Operands(Protocol):
    """The values of nodes in one iteration of a kernel."""

    def parts(self, node: Node) -> list[Value]:
        """Return the registers that hold a node."""

    def addresses(self, node: Node) -> list[list[Value]]:
        """Return the address of a byte load in each lane of each segment."""


class PendingLookup(Protocol):
    """A lookup whose indices have been computed."""

    def columns(self, element: Type, part: int) -> list[Value]:
        """Return one part of each column, as a register of these elements."""


def start_lookup(target: Target, lookup: Node, operands: Operands) -> PendingLookup:
    """Begin to look up all the columns of a LOOKUP node's row, in the quickest way that the target has."""
    table, (index,) = lookup.lookup.table, lookup.args
    if table.rows <= target.table_rows.get(8 * lookup.dtype.size, 0) and index.dtype is DType.I32:
        is_masked = index.opcode is Opcode.AND and index.args[1].value == table.rows - 1 >= 15
        if is_masked and target.wraps_indices:
            return _ByWords(target, table, operands.parts(index.args[0]))
        return _ByWords(target, table, _clamped(operands.parts(index), table))
    code = _unwidened(index)
    if is_by_bytes(target, lookup):
        return _ByBytes(target, table, _clamped(operands.parts(code), table), lookup.dtype.size)
    if code.is_byte and table.rows >= 256:
        return _InMemory(target, table, operands.addresses(code), I8, table.row_bytes)
    return _through_stack(target, table, _clamped(operands.parts(code), table))


def is_by_bytes(target: Target, lookup: Node) -> bool:
    """Whether byte shuffles do a lookup. They do 16 lanes of a segment as quickly as 8."""
    has_narrow_index = _unwidened(lookup.args[0]).dtype is DType.I16
    return has_narrow_index and lookup.lookup.table.rows <= target.table_rows.get(8, 0) and lookup.dtype.size <= 4


def _unwidened(index: Node) -> Node:
    return index.args[0] if index.opcode is Opcode.WIDEN and not index.is_signed else index


def _clamped(indices: Sequence[Value], table: Table) -> list[Value]:
    return [each.intrinsic("umin", table.rows - 1) for each in indices]


def _columns_of(table: Table) -> Array:
    return np.frombuffer(table.data, "<u4").reshape(table.rows, table.columns).T


class _ByWords:
    """A lookup by one 32-bit permute for each column."""

    def __init__(self, target: Target, table: Table, indices: Sequence[Value]) -> None:
        self._target, self._table, self._indices = target, table, indices

    def columns(self, element: Type, part: int) -> list[Value]:
        return [_picked(self._target, column, self._indices[part]).view(element) for column in _columns_of(self._table)]


class _ByBytes:
    """A lookup by a byte shuffle for each byte of an entry. The results are then interleaved."""

    def __init__(self, target: Target, table: Table, indices: Sequence[Value], size: int) -> None:
        self._parts: list[list[Value]] = [[] for _ in range(table.columns)]  # of each column
        for first in range(0, len(indices), 2):
            packed = target.narrow(indices[first], indices[min(first + 1, len(indices) - 1)], signed=False)
            for parts, column in zip(self._parts, _columns_of(table), strict=True):
                planes = [_picked(target, (column >> 8 * byte).astype(np.uint8), packed) for byte in range(size)]
                parts += _interleaved(target, planes)

    def columns(self, element: Type, part: int) -> list[Value]:
        return [parts[part].view(element) for parts in self._parts]


def _picked(target: Target, entries: Array, indices: Value) -> Value:
    if (entries == entries[0]).all():
        return indices.like(int(entries[0]))
    return target.look_up(target.table_registers(indices.function, entries.tobytes(), indices.type.bits), indices)


def _interleaved(target: Target, planes: Sequence[Value]) -> list[Value]:
    """Join the bytes of several registers, the lowest first, into as many registers of wider integers."""
    if len(planes) == 1:
        return list(planes)
    low, high = (_interleaved(target, each) for each in (planes[: len(planes) // 2], planes[len(planes) // 2 :]))
    wide = integer(8 * len(planes))
    return [target.interleave(a, b, half).view(wide) for a, b in zip(low, high, strict=True) for half in (0, 1)]


class _InMemory:
    """A lookup by scalar loads. `addresses` has that of each segment's indices, which count `stride` bytes each."""

    def __init__(
        self, target: Target, table: Table, addresses: Sequence[Sequence[Value]], index: Type, stride: int
    ) -> None:
        self._target, self._table, self._addresses, self._index, self._stride = target, table, addresses, index, stride

    def columns(self, element: Type, part: int) -> list[Value]:
        if element is I16:  # inserting 16 bits is slower than blending 32
            halves = zip(self.columns(I32, 2 * part), self.columns(I32, 2 * part + 1), strict=True)
            return [self._target.narrow(*both, signed=False) for both in halves]
        count, row_bytes = SEGMENT // element.size, self._table.row_bytes
        addresses = [address for segment in self._addresses for address in segment[part * count :][:count]]
        if count != 4 or row_bytes % SEGMENT:
            return [_joined(column) for column in zip(*(self._row(each, element) for each in addresses), strict=True)]
        lines = [
            [
                concatenate(piece)
                for piece in zip(*(self._row(a, I8 * SEGMENT) for a in addresses[lane::4]), strict=True)
            ]
            for lane in range(4)
        ]
        return [column.view(element) for four in zip(*lines, strict=True) for column in transpose(self._target, four)]

    def _row(self, address: Value, piece: Type) -> list[Value]:
        """Load a row in pieces. The loads are volatile, or LLVM would load all the indices first and spill them."""
        index = address.load(self._index, volatile=True).cast("zext", I64)
        row = address.function.constant_data(self._table.data) + index * self._stride
        return [(row + offset).load(piece, volatile=True) for offset in range(0, self._table.row_bytes, piece.size)]


def _through_stack(target: Target, table: Table, indices: Sequence[Value]) -> _InMemory:
    """Store indices on the stack, since loading each is quicker than extracting it from a register."""
    stride = table.row_bytes if table.row_bytes in (4, 8) else 1  # an address can scale an index by no more than eight
    index, addresses = indices[0].type.scalar, [list[Value]() for _ in range(target.segments)]
    for part in indices:
        (slot,) = part.function.keep(part * (table.row_bytes // stride))
        for number, segment in enumerate(addresses):
            segment += [slot + (number * SEGMENT + offset) for offset in range(0, SEGMENT, index.size)]
    return _InMemory(target, table, addresses, index, stride)


def _joined(scalars: Sequence[Value]) -> Value:
    register = scalars[0].splat(len(scalars))
    for lane, value in enumerate(scalars[1:], 1):
        register = register.with_lane(lane, value)
    return register
