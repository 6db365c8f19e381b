"""A program's records, with all filled in that does not depend on the sizes of the pictures."""

from functools import lru_cache
from typing import NamedTuple

from pixmill.backends.llvm import records
from pixmill.backends.llvm.kernels.sources import KernelSource
from pixmill.backends.llvm.program.batches import STRIP
from pixmill.backends.llvm.records import ACCESS, PASS, PROGRAM, STAGE, STATE
from pixmill.codegen.records import SLOT
from pixmill.lower.ir.stages import Buffer, BufferAccess, Schedule, Stage, StorageClass

MOST_LANES = 64  # that any kernel may go past the end of a row that is not a frame's
ENDLESS = 2**30


class AccessRecord(NamedTuple):
    access: BufferAccess
    at: int  # its first slot
    shape: int  # of its buffer, among the template's
    bounce_bytes: int  # for each row, if the driver must copy the row's ragged end


class StageRecord(NamedTuple):
    stage: Stage
    source: KernelSource
    at: int
    accesses: list[AccessRecord]
    overrun: int  # bytes past the end of a row that it, or a stage that reads it, may touch
    is_rowwise: bool  # each step takes one row of frames to one row of frames


class ProgramTemplate:
    def __init__(self, schedules: tuple[Schedule, ...], sources: tuple[KernelSource, ...]) -> None:
        """`sources` has the kernel of each stage of each schedule."""
        states_end = records.ORIGINS_BYTES + len(sources) * STATE.size
        self.slots = PROGRAM.pack(passes=len(schedules), states=records.ORIGINS_BYTES, states_end=states_end)
        self.slots += PASS.pack() * len(schedules)
        self.scratch_start = states_end
        self.shapes: list[Buffer] = []  # one for each size of buffer
        self.passes: list[list[StageRecord]] = []
        self._producers: dict[Buffer, int] = {}
        numbered = iter(enumerate(sources))
        for index, schedule in enumerate(schedules):
            self.passes.append([self._add_stage(schedule, stage, *next(numbered)) for stage in schedule.stages])
            sinks = [record.at * SLOT for record in self.passes[-1] if record.stage.is_sink]
            strip, at = STRIP if len(sinks) > 1 else ENDLESS, (PROGRAM.size + index * PASS.size) // SLOT
            self.slots[at : at + PASS.size // SLOT] = PASS.pack(
                sinks=len(self.slots) * SLOT, sink_count=len(sinks), strip=strip
            )
            self.slots += sinks

    def _add_stage(self, schedule: Schedule, stage: Stage, number: int, source: KernelSource) -> StageRecord:
        at, output = len(self.slots), stage.outputs[0]
        self.slots += STAGE.pack(
            access_count=len(stage.accesses),
            vector_width=source.vector_width,
            step_rows=output.step * (output.buffer.grids[1].step if stage.is_sink else 1),
            state=records.ORIGINS_BYTES + number * STATE.size,
        )
        accesses = [self._add_access(access, source) for access in stage.accesses]
        self._producers |= {access.buffer: at * SLOT for access in stage.outputs}
        touching = [*stage.accesses, *(reader.accesses[index] for reader, index in schedule.readers[stage])]
        overrun = max(MOST_LANES * access.lane_bytes + access.halo[1] * access.buffer.unit for access in touching)
        is_rowwise = all(
            each.bounce_bytes and (access.step, access.first, access.count, access.weights) == (1, 0, 1, None)
            for each, access in zip(accesses, stage.accesses, strict=True)
        )
        return StageRecord(stage, source, at, accesses, overrun, is_rowwise)

    def _add_access(self, access: BufferAccess, source: KernelSource) -> AccessRecord:
        at, buffer = len(self.slots), access.buffer
        self.slots += ACCESS.pack(
            origin=_origin(buffer),
            step=access.step,
            first=access.first,
            count=access.count,
            producer=0 if access.is_output else self._producers.get(buffer, 0),
            is_output=access.is_output,
            lane_bytes=access.lane_bytes,
            unit=buffer.unit,
            left_halo=access.halo[0] * buffer.unit,
            right_halo=access.halo[1] * buffer.unit,
        )
        shape = Buffer(StorageClass.RING, 0, buffer.grids, buffer.unit)
        if shape not in self.shapes:
            self.shapes.append(shape)
        # A horizontal filter stays within its rows by itself.
        bounces = buffer.storage in (StorageClass.SOURCE, StorageClass.DESTINATION) and source.vector_width > 1
        return AccessRecord(
            access, at, self.shapes.index(shape), source.vector_width * access.lane_bytes + SLOT if bounces else 0
        )


def _origin(buffer: Buffer) -> int:
    if buffer.storage in (StorageClass.SOURCE, StorageClass.DESTINATION):
        return int(buffer.name) + (
            records.SOURCE_ORIGIN if buffer.storage is StorageClass.SOURCE else records.DESTINATION_ORIGIN
        )
    return records.SCRATCH_ORIGIN if buffer.storage is StorageClass.RING else records.PROGRAM_ORIGIN


template = lru_cache(maxsize=128)(ProgramTemplate)
