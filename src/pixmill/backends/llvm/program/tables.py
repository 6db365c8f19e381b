"""The tables of a program's filters: how much room they take, and the call that builds them."""

import struct
from functools import lru_cache

import numpy as np

from pixmill.backends.llvm.program.coefficients import AS_IN_LAYOUT, BLOCK, LAYOUT, RANKS_BYTES, ROW_BYTES
from pixmill.backends.llvm.program.support import Support, workspace
from pixmill.backends.llvm.records import TableLayout
from pixmill.codegen.structs import SLOT
from pixmill.lower.ir.stages import Coefficients
from pixmill.model.arrays import ALIGNMENT, Array
from pixmill.model.formulas import Formula
from pixmill.ops.sampling import Sampling

_JOB = struct.Struct("7q2d7q")  # as `coefficients.JOB`


class TableBuilder:
    """For one filter of a program, at any size."""

    def __init__(self, weights: Coefficients, layout: TableLayout) -> None:
        self.weights, self.layout = weights, layout
        self._entries = {
            "windows": np.array(layout.windows, np.int32) * SLOT,
            "shuffles": np.array([(o * SLOT, window * 4, index) for o, window, index in layout.shuffles], np.int32),
            "weights": np.array([tap * ROW_BYTES + o * SLOT + byte for o, tap, byte in layout.weights], np.int32),
        }
        self._record = self._packed()
        listed = self._entries["weights"].nbytes // layout.group_taps
        self._room_bytes = max(RANKS_BYTES, listed + -listed % ALIGNMENT)  # for each tap

    def sizes(self, line: Sampling) -> tuple[int, int, int]:
        """Its taps with their padding; and the bytes of its windows' offsets, and of its shuffles and weights."""
        layout = self.layout
        groups, repeats = -(-line.filter_width // layout.group_taps), -(-line.outputs // layout.width)
        offsets = repeats * len(layout.windows) * 4
        table = repeats * (len(layout.shuffles) + groups * len(layout.weights) * layout.digits.size) + SLOT
        return groups * layout.group_taps, offsets + -offsets % ALIGNMENT, table + -table % ALIGNMENT

    def build(self, support: Support, line: Sampling, count: int, offsets: int, table: int) -> None:
        """At two addresses, which have the room that `sizes` asks for."""
        kernel, room_bytes = line.filter.kernel, count * self._room_bytes
        room = workspace.of(room_bytes + -(-line.outputs // BLOCK) * (count + 1) * ROW_BYTES + SLOT)
        if isinstance(kernel, Formula):
            weighing, sheet = support.weighing(kernel, line.filter.radius), room + room_bytes
        else:
            given = self._sheet(line, count)
            weighing, sheet = 0, given.ctypes.data
        job = _JOB.pack(weighing, *line[1:9], line.excess, line.jam_factor, count, sheet, room, offsets, table)
        support.build(self._record + job)

    def _sheet(self, line: Sampling, count: int) -> Array:
        """For a filter that only Python can evaluate."""
        taps = self.weights.weigh(line, count)
        padded = np.minimum(np.arange(line.outputs + -line.outputs % BLOCK), line.outputs - 1)
        rows = np.column_stack([taps.starts, np.ascontiguousarray(taps.weights).view(np.int64)])[padded]
        return np.append(rows.reshape(-1, BLOCK, count + 1).transpose(0, 2, 1), 0)

    def _packed(self) -> bytes:
        layout, dtype = self.layout, self.weights.dtype
        slots = LAYOUT.pack(
            total=self.weights.total,
            float_bytes=dtype.size * dtype.is_float,
            digits=layout.digits.places,
            digit_bits=layout.digits.bits,
            weight_bytes=layout.digits.size,
            **{name: getattr(layout, name) for name in AS_IN_LAYOUT},
            **{name: entries.ctypes.data for name, entries in self._entries.items()},
            **{f"{name}_each": len(entries) // layout.iterations for name, entries in self._entries.items()},
        )
        return struct.pack(f"{len(slots)}q", *slots)


table_builder = lru_cache(maxsize=256)(TableBuilder)
