"""A program's records, with all filled in that does not depend on the sizes of the pictures."""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pixmill.backends.llvm import records
from pixmill.backends.llvm.kernels.sources import KernelSource
from pixmill.backends.llvm.kernels.vertical import vertical_layout
from pixmill.backends.llvm.program.binder import SIZES, TABLE
from pixmill.backends.llvm.program.tables import TableBuilder, table_builder
from pixmill.backends.llvm.records import ACCESS, ENDLESS, PASS, PROGRAM, STAGE, STATE, STRIP
from pixmill.codegen.structs import SLOT
from pixmill.lower.ir.stages import Buffer, BufferAccess, Schedule, Stage, StorageClass
from pixmill.model.arrays import ALIGNMENT

_BATCH_ROWS = 4  # that a call makes, to spread its cost


class Pattern(NamedTuple):
    """An access to a dither pattern, which is tiled to each picture's width."""

    at: int  # the offset of its record
    buffer: Buffer
    overrun: int


class ProgramTemplate:
    def __init__(
        self, schedules: Sequence[Schedule], sources: Sequence[KernelSource], address: Callable[[KernelSource], int]
    ) -> None:
        """`sources` has the kernel of each stage of each schedule."""
        stages = [stage for schedule in schedules for stage in schedule.stages]
        self.sources, self._address = dict(zip(stages, sources, strict=True)), address
        self.stages: dict[Stage, int] = {}  # the offset of each one's record
        self.tables: dict[TableBuilder, bool] = {}  # whether each one's kernel decimates
        self.patterns: list[Pattern] = []
        self._rings: dict[Buffer, tuple[int, int]] = {}  # the records of each one's producer, and of its access
        self._slots = PROGRAM.pack() + PASS.pack() * len(schedules)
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
        self.content = struct.pack(f"{len(self._slots)}q", *self._slots)
        self.request = struct.Struct(f"{(SIZES.size + len(self.tables) * TABLE.size) // SLOT}q")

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
        slots = STAGE.pack(
            kernel=self._address(source),
            access_count=len(stage.accesses),
            vector_width=source.vector_width,
            steps=ENDLESS if source.steps else 0,
            batch=source.steps or max(STRIP // step_rows if is_plain else _BATCH_ROWS // output.step, 1),
            step_rows=step_rows,
            state=records.ORIGINS_BYTES + len(self.stages) * STATE.size,
            may_join=is_rowwise,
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
                self.patterns.append(Pattern(len(self._slots) * SLOT, access.buffer, overrun))
            producer, ring = self._rings.get(access.buffer, (0, 0))
            producer, reading = 0 if access.is_output else producer, (producer, _rows_read(access))
            fields = {"producer": producer, "ring": ring, "is_new_reader": bool(producer) and reading not in seen}
            self._add(ACCESS.pack(**fields, **_fields(access, source), table=self._table(access, source)))
            seen.add(reading)

    def _table(self, access: BufferAccess, source: KernelSource) -> int:
        """The offset of its record in a request."""
        if not access.weights:
            return 0
        layout = source.windows.table_layout if source.windows else vertical_layout(access.weights)
        builder = table_builder(access.weights, layout)
        self.tables[builder] = self.tables.get(builder) or bool(source.windows and source.windows.decimates)
        return SIZES.size + list(self.tables).index(builder) * TABLE.size


def _rows_read(access: BufferAccess) -> object:
    return access.filters_vertically and access.weights, access.step, access.first, access.count


def _fields(access: BufferAccess, source: KernelSource) -> dict[str, int]:
    buffer = access.buffer
    bounces = buffer.is_frame and not source.windows  # a horizontal filter stays within its rows by itself
    fields = {
        "origin": _origin(buffer),
        "step": access.step,
        "first": access.first,
        "count": access.count,
        "is_output": access.is_output,
        "filters_vertically": access.filters_vertically,
        "lane_bytes": access.lane_bytes,
        "unit": buffer.unit,
        "left_halo": access.halo[0] * buffer.unit,
        "right_halo": access.halo[1] * buffer.unit,
        "bounce": source.vector_width * access.lane_bytes + SLOT if bounces else 0,
    }
    for axis, side, grid in zip("xy", ("width", "height"), buffer.grids, strict=True):
        fields[f"{axis}_size"] = SIZES.offsets[f"{'destination' if grid.resized else 'source'}_{side}"]
        fields[f"{axis}_bias"], fields[f"{axis}_step"] = grid.lead + grid.step * (1 - grid.missing) - 1, grid.step
    return fields


def _origin(buffer: Buffer) -> int:
    if buffer.is_frame:
        first = records.SOURCE_ORIGIN if buffer.storage is StorageClass.SOURCE else records.DESTINATION_ORIGIN
        return first + int(buffer.name)
    return records.SCRATCH_ORIGIN if buffer.storage is StorageClass.RING else records.PROGRAM_ORIGIN
