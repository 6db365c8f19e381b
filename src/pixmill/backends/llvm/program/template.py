"""Writes the template of a program: all of it that does not depend on the sizes of the pictures."""

import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from pixmill.backends.llvm import records
from pixmill.backends.llvm.kernels.horizontal import ROWS_AHEAD
from pixmill.backends.llvm.kernels.sources import KernelSource
from pixmill.backends.llvm.kernels.vertical import vertical_layout
from pixmill.backends.llvm.kernels.windows import Windows
from pixmill.backends.llvm.program import structs
from pixmill.backends.llvm.program.binding import ProgramTemplate
from pixmill.backends.llvm.program.structs import PATTERN, RECORDS, REGRID, SHEET_ROW_BYTES, TABLE, TEMPLATE
from pixmill.backends.llvm.records import ACCESS, ENDLESS, PASS, PROGRAM, STAGE, STATE, STRIP, TableLayout
from pixmill.codegen.structs import SLOT
from pixmill.lower.ir.stages import (
    Buffer,
    BufferAccess,
    Coefficients,
    HorizontalKernel,
    MapKernel,
    Schedule,
    Stage,
    StorageClass,
)
from pixmill.model.arrays import ALIGNMENT
from pixmill.model.dither import pattern
from pixmill.ops.grids import Axis

_SHORT_BATCH_ROWS = 4  # that a call makes to spread its cost, where rows are long. Otherwise it makes a strip.


@lru_cache(maxsize=256)
def write_template(schedules: tuple[Schedule, ...], sources: tuple[KernelSource, ...]) -> ProgramTemplate:
    """Write the template of a program. `sources` has the kernel of each stage of each schedule."""
    program = _Records(schedules, sources)
    tables_at = RECORDS + len(program.content)
    patterns_at = tables_at + len(program.tables) * (TABLE.size + REGRID.size)
    data_at = patterns_at + len(program.patterns) * PATTERN.size
    data, slots, tables = b"", list[int](), []
    for weights, layout in program.tables:
        tables.append((at := tables_at + len(slots) * SLOT, weights, layout.group_taps))
        may_pick = weights in program.picking.values()
        table, lists = _pack_table(weights, layout, data_at + len(data) - at, may_pick=may_pick)
        slots, data = slots + table + structs.regrid_slots(weights.regrid), data + lists
    for access, name, overrun in program.patterns:
        slots += PATTERN.pack(access=access, tile=data_at + len(data), side=len(pattern(name)), overrun=overrun)
        data += pattern(name).tobytes()
    header = TEMPLATE.pack(
        tables=tables_at, table_count=len(tables), patterns=patterns_at, pattern_count=len(program.patterns)
    )
    return ProgramTemplate(
        _packed(header).ljust(RECORDS, b"\0") + program.content + _packed(slots) + data,
        tuple(stage + STAGE.offsets["kernel"] for stage in program.stages.values()),
        tuple(tables),
        len(tables) * structs.TABLE_JOB.size + len(program.content),
    )


def _packed(slots: Sequence[int]) -> bytes:
    return struct.pack(f"{len(slots)}q", *slots)


def _pack_table(
    weights: Coefficients, layout: TableLayout, distance: int, *, may_pick: bool = False
) -> tuple[list[int], bytes]:
    """Return a `TABLE`, and its lists, which are to lie `distance` bytes after it."""
    run, shuffles = _shuffle_runs(layout.shuffles)
    entries = {
        "windows": np.array(layout.windows, np.int32) * SLOT,
        "shuffles": np.array([(o * SLOT, window * 4, numbers) for o, window, numbers in shuffles], np.uint32),
        "weights": np.array([tap * SHEET_ROW_BYTES + o * SLOT + byte for o, tap, byte in layout.weights], np.int32),
    }
    fields, lists = {name: getattr(layout, name) for name in structs.AS_IN_LAYOUT}, b""
    for name, listed in entries.items():
        fields |= {name: distance + len(lists), f"{name}_each": len(listed) // layout.iterations}
        lists += listed.tobytes()
    fields |= {"digits": layout.digits.places, "digit_bits": layout.digits.bits, "weight_bytes": layout.digits.size}
    fields |= {"shuffle_run": run, "may_pick": may_pick}
    float_bytes = weights.dtype.size * weights.dtype.is_float
    return TABLE.pack(jam_factor=weights.jam_factor, total=weights.total, float_bytes=float_bytes, **fields), lists


def _shuffle_runs(shuffles: Sequence[tuple[int, int, int]]) -> tuple[int, list[tuple[int, int, int]]]:
    """Join the indices of one output and window into runs of one length, with a byte for the number of each."""
    lengths = (len(list(run)) for _, run in groupby(shuffles, lambda index: index[:2]))
    length = math.gcd(4, *lengths)
    runs = (shuffles[start : start + length] for start in range(0, len(shuffles), length))
    return length, [(*run[0][:2], int.from_bytes([number for *_, number in run], "little")) for run in runs]


class _Records:
    """The records of a program's passes, stages and accesses, with every field that does not depend on a size."""

    def __init__(self, schedules: Sequence[Schedule], sources: Sequence[KernelSource]) -> None:
        stages = [stage for schedule in schedules for stage in schedule.stages]
        self.sources = dict(zip(stages, sources, strict=True))
        self.stages: dict[Stage, int] = {}  # the offset of each one's record
        self.tables: list[tuple[Coefficients, TableLayout]] = []
        self.patterns: list[tuple[int, str, int]] = []  # the offset of each one's access, its name and its overrun
        self._rings: dict[Buffer, tuple[int, int]] = {}  # the records of each one's producer, and of its access
        self._slots = PROGRAM.pack() + PASS.pack() * len(schedules)
        self.picking = _picking(schedules)
        for index, schedule in enumerate(schedules):
            for stage in schedule.stages:
                self._add_stage(schedule, stage)
            sinks = [self.stages[stage] for stage in schedule.stages if stage.is_sink]
            fields = {"sinks": self._add(sinks), "sink_count": len(sinks), "strip": STRIP if sinks[1:] else ENDLESS}
            PASS.update(self._slots, (PROGRAM.size + index * PASS.size) // SLOT, fields)
        fields = {"passes": len(schedules), "stages": self._add(list(self.stages.values())), "stage_count": len(stages)}
        self._add([0] * (-len(self._slots) % (ALIGNMENT // SLOT)))
        states = {"states": records.ORIGINS_BYTES, "states_end": records.ORIGINS_BYTES + len(stages) * STATE.size}
        PROGRAM.update(self._slots, 0, fields | states | {"size": len(self._slots) * SLOT})
        self.content = _packed(self._slots)

    def _add(self, slots: list[int]) -> int:
        self._slots += slots
        return (len(self._slots) - len(slots)) * SLOT

    def _add_stage(self, schedule: Schedule, stage: Stage) -> None:
        source, output, readers = self.sources[stage], stage.outputs[0], schedule.readers[stage]
        # Bytes past the end of a row that it, or a stage that reads it, may touch.
        touching = [(stage, access) for access in stage.accesses] + [(r, r.accesses[index]) for r, index in readers]
        overrun = max(self.sources[s].overrun * a.lane_bytes + a.halo[1] * a.buffer.unit for s, a in touching)
        step_rows = output.step * (output.buffer.grids[1].step if stage.is_sink else 1)
        is_plain = all(a.buffer.is_frame and not a.weights for a in stage.accesses)
        is_rowwise = is_plain and all((a.step, a.first, a.count) == (1, 0, 1) for a in stage.accesses)
        short_batch = max(STRIP // step_rows if is_plain else _SHORT_BATCH_ROWS // output.step, source.step_multiple)
        slots = STAGE.pack(
            access_count=len(stage.accesses),
            vector_width=source.vector_width,
            step_multiple=source.step_multiple,
            batch=max(STRIP // step_rows, short_batch),
            short_batch=short_batch,
            step_rows=step_rows,
            state=records.ORIGINS_BYTES + len(self.stages) * STATE.size,
            may_join=is_rowwise and not (isinstance(stage.kernel, MapKernel) and stage.kernel.is_warped),
            starts_pass=stage is schedule.stages[0],
            overrun=overrun,
            readers=len({(reader, _rows_read(reader.accesses[index])) for reader, index in readers}),
        )
        self.stages[stage] = self._add(slots)
        seen: set[object] = set()
        for access in stage.accesses:
            if access.is_output and access.buffer.storage is StorageClass.RING:
                self._rings[access.buffer] = self.stages[stage], len(self._slots) * SLOT
            if access.buffer.storage is StorageClass.PATTERN:
                self.patterns.append((len(self._slots) * SLOT, str(access.buffer.name), overrun))
            producer, ring = self._rings.get(access.buffer, (0, 0))
            reading = producer, _rows_read(access)
            producer = 0 if access.is_output else producer
            fields = {"producer": producer, "ring": ring, "is_new_reader": bool(producer) and reading not in seen}
            picker = access.weights if access.filters_vertically else self.picking.get(stage)
            if picker in self.picking.values():
                fields["picked_by"] = self._table_number(picker, None)
            fields["table"] = self._table_number(access.weights, source.windows)
            self._add(ACCESS.pack(**fields, **_access_fields(access, source)))
            seen.add(reading)

    def _table_number(self, weights: Coefficients | None, windows: Windows | None) -> int:
        """Return the number of the table of some weights, counting from one, or zero if there are none."""
        if not weights:
            return 0
        table = weights, windows.table_layout if windows else vertical_layout(weights)
        if table not in self.tables:
            self.tables.append(table)
        return self.tables.index(table) + 1


def _picking(schedules: Sequence[Schedule]) -> dict[Stage, Coefficients]:
    """Find the horizontal filters of frames that need make only the rows which one vertical filter reads.

    That filter's table then counts just those rows, so it may be used for no others.
    """
    found, served = {}, list[BufferAccess]()
    for stage, readers in (item for schedule in schedules for item in schedule.readers.items()):
        reading = [reader.accesses[index] for reader, index in readers]
        is_of_frames = isinstance(stage.kernel, HorizontalKernel) and all(a.buffer.is_frame for a in stage.inputs)
        if is_of_frames and reading and all(a.filters_vertically and a.weights == reading[0].weights for a in reading):
            found[stage] = reading[0].weights
            served += reading
    accesses = [access for schedule in schedules for stage in schedule.stages for access in stage.accesses]
    shared = [access.weights for access in accesses if not any(access is each for each in served)]
    return {stage: weights for stage, weights in found.items() if weights and weights not in shared}


def _rows_read(access: BufferAccess) -> object:
    """Return a value that is equal for the accesses that read the same rows in each step."""
    return access.filters_vertically and access.weights, access.step, access.first, access.count


def _access_fields(access: BufferAccess, source: KernelSource) -> dict[str, int]:
    buffer = access.buffer
    # A row's tail goes through a bounce buffer. Windows and gathers need none, since they stay within their rows.
    bounces = buffer.is_frame and not (source.windows or access.is_gathered)
    fields = {
        "origin": _origin(buffer),
        "step": access.step,
        "first": access.first,
        "count": access.count + ROWS_AHEAD * bool(source.windows and buffer.storage is StorageClass.SOURCE),
        "is_output": access.is_output,
        "is_gathered": access.is_gathered,
        "filters_vertically": access.filters_vertically,
        "lane_bytes": access.lane_bytes,
        "unit": buffer.unit,
        "left_halo": access.halo[0] * buffer.unit,
        "right_halo": access.halo[1] * buffer.unit,
        "bounce": source.vector_width * access.lane_bytes + SLOT if bounces else 0,
    }
    for name, axis, grid in zip("xy", Axis, buffer.grids, strict=True):
        fields[f"{name}_size"] = structs.size_offset(axis, is_resized=grid.resized)
        fields[f"{name}_bias"], fields[f"{name}_step"] = grid.bias, grid.step
    if buffer.storage is StorageClass.PATTERN:
        fields["capacity"] = rows = len(pattern(str(buffer.name)))
        fields["reciprocal"] = -(-(1 << records.RECIPROCAL_BITS) // rows)
    return fields


def _origin(buffer: Buffer) -> int:
    if buffer.is_frame:
        first = records.SOURCE_ORIGIN if buffer.storage is StorageClass.SOURCE else records.DESTINATION_ORIGIN
        return first + int(buffer.name)
    return records.SCRATCH_ORIGIN if buffer.storage is StorageClass.RING else records.PROGRAM_ORIGIN
