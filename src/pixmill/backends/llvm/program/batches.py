"""How much each stage does in one call, and so how many rows each ring must hold."""

import math
from collections.abc import Mapping
from itertools import repeat
from typing import NamedTuple

from pixmill.lower.ir.stages import BufferAccess, Schedule, Stage, StorageClass
from pixmill.ops.grids import Geometry

STRIP = 8  # rows that a sink writes before the next takes its turn
_ROWS = 4  # that a call makes, to spread its cost
_RING_BYTES = 192 << 10  # beyond this, a batch would push a ring out of the second-level cache


class Batch(NamedTuple):
    steps: int
    rows: list[int]  # the most that each access sees


def choose_batch(stage: Stage, geometry: Geometry, steps: int | None) -> Batch:
    """`steps` is the number that the kernel insists on, if any."""
    is_fixed, steps = steps is not None, steps or max(_ROWS // stage.outputs[0].step, 1)
    while True:
        rows = [_rows_seen(access, steps, geometry) for access in stage.accesses]
        if is_fixed or steps == 1 or not any(map(_wastes, stage.accesses, rows, repeat(steps), repeat(geometry))):
            return Batch(steps, rows)
        steps //= 2


def _rows_seen(access: BufferAccess, steps: int, geometry: Geometry) -> int:
    if not (access.filters_vertically and access.weights):
        return (steps - 1) * access.step + access.count
    return access.weights.exact(geometry).spread(steps) + access.weights.count(geometry)


def _wastes(access: BufferAccess, rows: int, steps: int, geometry: Geometry) -> bool:
    """Whether a batch would span rows that no step reads, or too many to keep."""
    if access.is_output or not (access.filters_vertically or access.buffer.storage is StorageClass.RING):
        return False
    return rows > steps * _rows_seen(access, 1, geometry) or rows * access.buffer.row_bytes(geometry) > _RING_BYTES


def ring_capacities(schedule: Schedule, batches: Mapping[Stage, Batch], geometry: Geometry) -> dict[Stage, int]:
    """For each stage that fills rings.

    A ring with one reader holds that reader's rows. Readers that share a ring run near one another in the picture,
    so it holds all that each can touch while the sinks write one strip.
    """
    capacities: dict[Stage, int] = {}
    active: dict[Stage, float] = {}  # the share of the picture's height that it makes during one strip
    for stage in reversed(schedule.stages):
        height = stage.outputs[0].buffer.rows(geometry)
        if stage.is_sink:
            active[stage] = STRIP / min(access.buffer.rows(geometry) for access in stage.outputs)
            continue
        reads = {
            (reader, access.weights and access.weights.regrid, access.first, batches[reader].rows[index])
            for reader, index in schedule.readers[stage]
            for access in [reader.accesses[index]]
        }
        reach = sum(rows + math.ceil(active[reader] * height) for reader, _, _, rows in reads)
        batch_rows = batches[stage].steps * stage.outputs[0].step
        active[stage] = (reach + batch_rows) / height
        capacities[stage] = min(reads.pop()[-1] if len(reads) == 1 else reach, height) + batch_rows - 1
    return capacities
