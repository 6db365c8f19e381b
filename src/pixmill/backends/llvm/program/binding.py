"""Binds schedules to the sizes of two pictures: completes their records, adds the tables, and lays out the scratch.

This runs for every new size, so whatever can be known sooner is in the template.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pixmill.backends.llvm.kernels import horizontal_columns, horizontal_windows
from pixmill.backends.llvm.kernels.sources import KernelSource
from pixmill.backends.llvm.program.batches import Batch, choose_batch, ring_capacities
from pixmill.backends.llvm.program.template import ENDLESS, AccessRecord, StageRecord, template
from pixmill.backends.llvm.records import ACCESS, PROGRAM, RECIPROCAL_BITS, STAGE
from pixmill.codegen.records import SLOT
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.stages import Coefficients, HorizontalKernel, MapKernel, Schedule, StorageClass
from pixmill.model.arrays import ALIGNMENT, Array, aligned_bytes
from pixmill.model.dither import pattern
from pixmill.ops.grids import Geometry

_MARGIN = ALIGNMENT  # before a ring's row, for its halo

Fields = dict[str, int]
KernelFinder = Callable[[MapKernel | HorizontalKernel], tuple[KernelSource, int]]  # also gives its address


class _Area:
    def __init__(self, size: int) -> None:
        self.size = size

    def take(self, size: int, alignment: int = ALIGNMENT) -> int:
        start = self.size + -self.size % alignment
        self.size = start + size
        return start


class Binding:
    def __init__(self, schedules: Sequence[Schedule], geometry: Geometry, target: Target, find: KernelFinder) -> None:
        self._geometry, self._target = geometry, target
        kernels = [find(stage.kernel) for schedule in schedules for stage in schedule.stages]
        plan = template(tuple(schedules), tuple(source for source, _ in kernels))
        self._slots, self._sizes = plan.slots.copy(), [(s.row_bytes(geometry), s.rows(geometry)) for s in plan.shapes]
        self._program = _Area(len(plan.slots) * SLOT)
        self._contents: list[tuple[int, Array]] = []
        self._tables: dict[tuple[Coefficients, HorizontalKernel | None], Fields] = {}
        self.scratch_bytes = 0
        for schedule, stages in zip(schedules, plan.passes, strict=True):
            self._scratch = _Area(plan.scratch_start)  # a thread does one pass at a time
            self._bind_pass(schedule, stages)
            self.scratch_bytes = max(self.scratch_bytes, self._scratch.take(0))
        self.stages = [record.at * SLOT for stages in plan.passes for record in stages]  # where each record lies
        for offset, (_, address) in zip(self.stages, kernels, strict=True):
            STAGE.update(self._slots, offset // SLOT, {"kernel": address})
        PROGRAM.update(self._slots, 0, {"rows": geometry.vertical.destination, "scratch_bytes": self.scratch_bytes})
        self.program = aligned_bytes(self._program.size, zeroed=True)
        for offset, content in (0, np.array(self._slots, "<i8")), *self._contents:
            np.ndarray(content.shape, content.dtype, self.program, offset)[...] = content

    def _add(self, content: Array) -> int:
        self._contents.append((offset := self._program.take(content.nbytes), content))
        return offset

    def _bind_pass(self, schedule: Schedule, stages: Sequence[StageRecord]) -> None:
        batches = {record.stage: choose_batch(record.stage, self._geometry, record.source.steps) for record in stages}
        capacities = ring_capacities(schedule, batches, self._geometry)
        rings: dict[int | str, Fields] = {}
        for record in stages:
            for each, rows in zip(record.accesses, batches[record.stage].rows, strict=True):
                access, (row_bytes, height) = each.access, self._sizes[each.shape]
                fields = {
                    "row_bytes": row_bytes,
                    "last_row": height - 1,
                    "pointers": self._scratch.take(rows * SLOT, SLOT),
                }
                if each.bounce_bytes:
                    fields["bounce"] = self._scratch.take(rows * each.bounce_bytes)
                elif access.buffer.storage is StorageClass.RING:
                    if access.is_output:  # a ring has room for the rows of a batch that lie below the picture
                        fields["last_row"] = ENDLESS
                        rings[access.buffer.name] = self._ring(row_bytes + record.overrun, capacities[record.stage])
                    fields |= rings[access.buffer.name]
                elif access.buffer.storage is StorageClass.PATTERN:
                    fields |= self._pattern(str(access.buffer.name), row_bytes + record.overrun)
                if access.weights:
                    fields |= self._table(access.weights, record.stage.kernel)
                ACCESS.update(self._slots, each.at, fields)
            self._bind_stage(record, batches[record.stage])

    def _bind_stage(self, record: StageRecord, batch: Batch) -> None:
        stage, source = record.stage, record.source
        lanes, widest = stage.lanes(self._geometry), max(self._sizes[each.shape][0] for each in record.accesses)
        whole = min([lanes, *(self._whole_lanes(each) for each in record.accesses if each.bounce_bytes)])
        is_even = all(self._sizes[each.shape][0] == lanes * each.access.lane_bytes for each in record.accesses)
        transposes = isinstance(stage.kernel, HorizontalKernel) and not stage.kernel.window
        fields = {
            "lanes": lanes,
            "whole_lanes": whole if whole >= source.vector_width else 0,
            "steps": ENDLESS if source.steps else stage.steps(self._geometry),
            "batch": batch.steps,
            "may_join": record.is_rowwise and is_even,
            "spare": self._scratch.take(widest + record.overrun if stage.is_sink else 0),
            "columns": self._scratch.take((widest + 2 * SEGMENT) * batch.steps if transposes else 0),
        }
        STAGE.update(self._slots, record.at, fields)

    def _whole_lanes(self, record: AccessRecord) -> int:
        return self._sizes[record.shape][0] // record.access.lane_bytes

    def _ring(self, row_bytes: int, capacity: int) -> Fields:
        lines = -(-(_MARGIN + row_bytes) // ALIGNMENT)
        stride = (lines | 1) * ALIGNMENT  # an odd number of cache lines spreads the rows over the cache's sets
        return _wrapping(self._scratch.take(capacity * stride) + _MARGIN, stride, capacity)

    def _pattern(self, name: str, row_bytes: int) -> Fields:
        tile = pattern(name)
        tiled = np.tile(tile, row_bytes // len(tile) + 1)
        return _wrapping(self._add(tiled), tiled.shape[1], len(tile))

    def _table(self, table: Coefficients, kernel: MapKernel | HorizontalKernel) -> Fields:
        horizontal = kernel if isinstance(kernel, HorizontalKernel) else None
        if (found := self._tables.get((table, horizontal))) is None:
            starts, weights = table.table(self._geometry)
            if horizontal is None:
                arrays, fields = {"starts": starts.astype("<i4"), "weights": weights}, {"count": weights.shape[1]}
            elif horizontal.window:
                length = self._geometry.horizontal.samples(table.regrid.source)
                arrays, fields = horizontal_windows.tables(horizontal, self._target, starts, weights, length)
            else:
                arrays = horizontal_columns.tables(horizontal, self._target, starts, weights)
                fields = {"taps": arrays["weights"].shape[1]}
            found = self._tables[table, horizontal] = fields | {
                name: self._add(array) for name, array in arrays.items()
            }
        return found


def _wrapping(offset: int, stride: int, capacity: int) -> Fields:
    return {
        "offset": offset,
        "stride": stride,
        "capacity": capacity,
        "reciprocal": -(-(1 << RECIPROCAL_BITS) // capacity),
    }
