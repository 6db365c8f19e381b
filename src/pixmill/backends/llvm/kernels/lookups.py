"""Rows of a constant table, one for each lane.

Gather instructions fetch one column at a time and many processors have none, so each lane makes a plain load.
"""

from collections.abc import Iterable, Sequence

from pixmill.codegen.ir import I32, I64, Type, Value
from pixmill.codegen.shuffles import transpose
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import Table


def store_offsets(table: Table, indices: Value) -> Value:
    """Put the offset of each lane's row on the stack, and point to them. No index can reach outside the table."""
    offsets = indices.intrinsic("umin", table.rows - 1) * table.row_bytes
    slot = indices.function.stack(offsets.type)
    # Volatile, or LLVM would extract each lane from the register, which takes longer than a load.
    indices.function.do(f"store volatile {offsets}, {slot}")
    return slot


def row_pointers(table: Table, offsets: Value, lanes: Iterable[int]) -> list[Value]:
    start = offsets.function.constant_data(table.data)
    loaded = (offsets.function.emit(I32, f"load volatile i32, {offsets + I32.size * lane}") for lane in lanes)
    return [start + offset.cast("zext", I64) for offset in loaded]


def load_columns(target: Target, table: Table, element: Type, rows: Sequence[Value]) -> list[Value]:
    """A register for each column, given the row of each of its lanes."""
    if table.row_bytes == SEGMENT and table.columns == 4:
        lines = [target.load_segments(rows[lane::4]) for lane in range(4)]
        return [column.view(element) for column in transpose(target, lines)]
    columns = []
    for column in range(table.columns):
        first, *rest = ((row + column * element.size).load(element) for row in rows)
        register = first.splat(len(rows))
        for lane, value in enumerate(rest, 1):
            register = register.with_lane(lane, value)
        columns.append(register)
    return columns
