"""The tables of a program's filters: how much room they take, and the call that builds them."""

import ctypes
import struct
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from pixmill.backends.llvm.program import coefficients
from pixmill.backends.llvm.program.coefficients import BLOCK, LAYOUT, ROW_BYTES, sheet_bytes
from pixmill.backends.llvm.program.support import workspace
from pixmill.backends.llvm.records import TableLayout
from pixmill.codegen.records import SLOT
from pixmill.codegen.targets import Target
from pixmill.lower.ir.stages import Coefficients
from pixmill.model.arrays import ALIGNMENT, Array
from pixmill.model.formulas import Formula
from pixmill.ops.sampling import Sampling
from pixmill.runtime import jit

_JOB = struct.Struct("6q2d4q")  # as `coefficients.JOB`


class TableBuilder:
    """For one filter of a program, at any size."""

    def __init__(self, weights: Coefficients, layout: TableLayout) -> None:
        self.weights, self.layout = weights, layout
        self._entries = [
            np.array([tap * ROW_BYTES + output * SLOT + byte for output, tap, byte in layout.weights], np.int32),
            np.array([output * SLOT | index << 16 for output, index in layout.shuffles], np.int32),
        ]
        self._records: dict[object, bytes] = {}

    def sizes(self, line: Sampling) -> tuple[int, int]:
        """The bytes of its windows' offsets, and of its shuffles and weights. Both are whole cache lines."""
        layout, groups = self.layout, -(-line.filter_width // self.layout.group_taps)
        iterations = -(-line.outputs // layout.width)
        offsets = iterations * (layout.width // layout.window_outputs) * 4
        table = iterations * (len(layout.shuffles) + groups * layout.group_bytes) + SLOT
        return offsets + -offsets % ALIGNMENT, table + -table % ALIGNMENT

    def build(self, line: Sampling, offsets: int, table: int) -> None:
        """At two addresses, which have the room that `sizes` asks for."""
        count, kernel = line.padded(self.layout.group_taps), line.filter.kernel
        if formula := kernel if isinstance(kernel, Formula) else None:
            sheet = workspace.of(sheet_bytes(line.outputs, count) + SLOT)
        else:
            given = self._sheet(line, count)
            sheet = given.ctypes.data
        record = self._records.get(formula) or self._record(formula, line.filter.radius)
        _builder(jit.host_target())[1](record + _JOB.pack(*line[1:9], count, sheet, offsets, table))

    def _sheet(self, line: Sampling, count: int) -> Array:
        """For a filter that only Python can evaluate."""
        starts, weights = self.weights.weigh(line, count)
        padded = np.minimum(np.arange(line.outputs + -line.outputs % BLOCK), line.outputs - 1)
        rows = np.column_stack([starts, np.ascontiguousarray(weights).view(np.int64)])[padded]
        return np.append(rows.reshape(-1, BLOCK, count + 1).transpose(0, 2, 1), 0)

    def _record(self, formula: Formula | None, radius: float) -> bytes:
        layout, dtype, (weights, shuffles) = self.layout, self.weights.dtype, self._entries
        slots = LAYOUT.pack(
            weigh=_weighing(formula, radius, jit.host_target())[1] if formula else 0,
            total=self.weights.total,
            float_bytes=dtype.size * dtype.is_float,
            digit_bits=layout.digit_bits,
            width=layout.width,
            window_outputs=layout.window_outputs,
            window_samples=layout.window_samples,
            sample_bytes=layout.sample_bytes,
            group_taps=layout.group_taps,
            weight_bytes=layout.weight_bytes,
            weights=weights.ctypes.data,
            weight_count=len(weights),
            shuffles=shuffles.ctypes.data,
            shuffle_count=len(shuffles),
        )
        return self._records.setdefault(formula, struct.pack(f"{len(slots)}q", *slots))


table_builder = lru_cache(maxsize=256)(TableBuilder)


@cache
def _builder(target: Target) -> tuple[jit.MachineCode, Callable[[bytes], None]]:
    code = jit.MachineCode(str(coefficients.write_builder(target)), target)
    return code, ctypes.PYFUNCTYPE(None, ctypes.c_char_p)(code.address("build"))  # too short to give up the GIL


@cache
def _weighing(formula: Formula, radius: float, target: Target) -> tuple[jit.MachineCode, int]:
    code = jit.MachineCode(str(coefficients.write_weighing(formula, radius, target)), target)
    return code, code.address("weigh")
