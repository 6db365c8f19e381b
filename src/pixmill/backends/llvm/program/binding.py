"""Binds a program's template to the sizes of two pictures. It runs for every new size, so compiled code does it."""

import ctypes
import struct
from collections.abc import Sequence

import numpy as np

from pixmill.backends.llvm.program.structs import (
    BINDING,
    RECORDS,
    SHEET_BLOCK,
    TABLE,
    TEMPLATE,
    pack_sampling,
)
from pixmill.backends.llvm.program.support import Support, binding_workspace, job_workspace
from pixmill.backends.plan import as_numbers
from pixmill.codegen.structs import SLOT
from pixmill.lower.ir.stages import Coefficients
from pixmill.model.arrays import Array, address_of, aligned_bytes
from pixmill.model.formulas import Formula
from pixmill.ops.grids import Geometry
from pixmill.ops.sampling import Sampling
from pixmill.record import record

Binding = ctypes.c_int64 * (BINDING.size // SLOT)
SLOTS = BINDING.slots


@record(eq=False)
class ProgramTemplate:
    """A program without its sizes, as plain data that holds no address."""

    content: bytes  # a `TEMPLATE`, the program's records, its tables and its patterns
    kernel_slots: tuple[int, ...]  # the offset among the records at which each stage wants its kernel's address
    tables: tuple[tuple[int, Coefficients, int], ...]  # the offset of each `TABLE`, its weights, and its group's taps
    work_bytes: int  # that binding it takes


class LoadedTemplate:
    """A template in memory, with the addresses of its kernels and of the code that builds its tables."""

    def __init__(
        self, template: ProgramTemplate, kernels: Sequence[int], support: Support, code: Sequence[object] = ()
    ) -> None:
        """Copy a template and fill in its addresses. `code` is what must stay alive for the kernels' to be valid."""
        self.support, self._code = support, [*code]
        self.work_bytes, self._tables = template.work_bytes, template.tables
        addresses = {RECORDS + slot: kernel for slot, kernel in zip(template.kernel_slots, kernels, strict=True)}
        for name in ("size_tables", "build_tables") if template.tables else ():
            addresses[TEMPLATE.offsets[name]] = support.tables.code.address(name)
        self.needs_python = False  # to evaluate a filter that is no formula
        for offset, weights, _ in template.tables:
            if isinstance(weights.regrid.filter.kernel, Formula):
                self._code.append(weigher := support.weigher(weights.regrid.filter))
                addresses[offset + TABLE.offsets["weigh"]] = weigher.address("weigh")
            else:
                self.needs_python = True
        self._content = np.frombuffer(template.content, np.uint8).copy()
        for offset, address in addresses.items():
            struct.pack_into("q", self._content.data, offset, address)
        self.address = address_of(self._content)

    def bind(self, binding: "ctypes.Array[ctypes.c_int64]", geometry: Geometry) -> Array:
        """Return the program for a binding: its records, its tables and its patterns. The binding gets its sizes."""
        if self.needs_python:
            given, _sheets = self._evaluate_filters(geometry)
            binding[SLOTS["given"]] = address_of(given)
        binding[SLOTS["template"]], binding[SLOTS["work"]] = self.address, binding_workspace.of(self.work_bytes)
        self.support.lay_out(binding, 1)
        program = aligned_bytes(binding[SLOTS["program_bytes"]])
        self.support.fill(binding, address_of(program), job_workspace.of(binding[SLOTS["room_bytes"]]))
        return program

    def _evaluate_filters(self, geometry: Geometry) -> tuple[Array, list[Array]]:
        """Return a `SAMPLING` for each table, and the sheets of weights that they point to."""
        packed, sheets = b"", []
        for _, weights, group_taps in self._tables:
            line = weights.sampling(geometry)
            sheets.append(_sheet(weights, line, line.padded(group_taps)))
            positions = line.outputs, line.length, line.origin, line.step, line.reach, line.taps
            period = 0  # only a filter's class depends on it
            packed += pack_sampling(
                *positions, line.scale, line.plateau, period, line.filter_width, line.excess, address_of(sheets[-1])
            )
        return np.frombuffer(packed, np.uint8), sheets


def geometry_slots(geometry: Geometry) -> tuple[int, ...]:
    """Return the first slots of a `BINDING`."""
    x, y = geometry.horizontal, geometry.vertical
    extents = x.source, x.destination, x.start, x.stop, x.unit, y.source, y.destination, y.start, y.stop, y.unit
    return extents + as_numbers(geometry.warp) if geometry.warp else extents


def _sheet(weights: Coefficients, line: Sampling, count: int) -> Array:
    taps = weights.weigh(line, count)
    padded = np.minimum(np.arange(line.outputs + -line.outputs % SHEET_BLOCK), line.outputs - 1)
    rows = np.column_stack([taps.starts, np.ascontiguousarray(taps.weights).view(np.int64)])[padded]
    return np.append(rows.reshape(-1, SHEET_BLOCK, count + 1).transpose(0, 2, 1), 0)
