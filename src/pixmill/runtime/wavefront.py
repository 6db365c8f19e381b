"""Runs a grid of blocks in parallel, where each block needs its neighbours to the left, above and above right.

On the CPU, workers claim rows from the top and follow one another by progress counters, and one sweep of the grid may
follow another in the same way. On a GPU, each wave is one batch.
"""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pixmill.codegen.ir import I64, POINTER
from pixmill.codegen.structs import SLOT
from pixmill.record import record
from pixmill.runtime import pool, scheduler
from pixmill.runtime.scheduler import PHASE, QUEUE, SWEEP
from pixmill.runtime.waiting import system_calls

PHASE_PARAMETERS = (POINTER, I64, I64, I64, I64)  # job, worker, row, first column, column after the last
ALL_PHASES = 1 << 16  # for `Phase.follows`

_JOB, _PREVIOUS, _FAILURE = (SWEEP.offsets[field] // SLOT for field in ("job", "previous", "failure"))


@record
class Wave:
    """A set of independent blocks: in each of `rows`, the one in column `number - slope * row`."""

    number: int
    slope: int
    rows: range


def waves(columns: int, rows: int, reach: int = 1) -> list[Wave]:
    """List a grid's waves in order, where a block needs the row above as far as `reach` columns to its right."""
    slope = reach + 1
    every = (
        Wave(number, slope, range(max(0, (number - columns) // slope + 1), min(rows, number // slope + 1)))
        for number in range(columns + slope * (rows - 1))
    )
    return [wave for wave in every if wave.rows]


# Not a record: the VP8 decoder builds and hashes four for each frame, which would cost a small frame 5% more.
class Phase(NamedTuple):
    """A compiled function to run on every block. Each row goes through the phases in order, each on one worker."""

    function: int  # compiled; takes PHASE_PARAMETERS, and returns a 64-bit 0, or else a failure that stops the sweep
    span: int  # the most blocks in one call; progress is published between calls
    reach: int = 1  # a block needs this phase done in the row above, as far as this many columns to its right
    streams: int = 0  # if not 0, a row continues from where the row this far above it ended, as in a bitstream
    follows: int = 0  # a row needs this many phases done in the same row of the previous sweep
    rows_followed: int = 0  # if not 0, the address of an int32 for each row: the row that `follows` refers to


class Wavefront:
    """A grid of blocks and the phases to run on it. Several threads may run it at once."""

    def __init__(self, columns: int, rows: int, phases: Sequence[Phase]) -> None:
        assert all(phase.span > 0 and min(phase) >= 0 for phase in phases)
        self.rows = rows
        self._code = scheduler.code()  # kept alive here: threads that race each compile one, and only one is cached
        self.work = self._code.address("work")
        self._phases = np.array([PHASE.pack(**phase._asdict()) for phase in phases], np.int64)
        slots = SWEEP.pack(columns=columns, rows=rows, phases=self._phases.ctypes.data, phase_count=len(phases))
        self.initial_struct = (ctypes.c_int64 * (scheduler.sweep_bytes(rows, len(phases)) // SLOT))(*slots)

    def run(self, job: int, threads: int) -> int:
        """Run one sweep, and return its first failure code or 0. The phases get `job` and a worker below `threads`."""
        queue = Queue([sweep := Sweep(self, job)])
        pool.run(queue.work, queue.address, max(1, min(threads, self.rows)))
        return sweep.failure


class Sweep:
    """One run of a wavefront, whose phases are given `job`. It may depend on a `previous` sweep of as many rows."""

    def __init__(self, wavefront: Wavefront, job: int, previous: "Sweep | None" = None) -> None:
        self.wavefront = wavefront
        self.struct = type(wavefront.initial_struct).from_buffer_copy(wavefront.initial_struct)
        self.struct[_JOB] = job
        if previous:
            assert previous.wavefront.rows == wavefront.rows
            self._previous_struct = previous.struct  # the sweep itself would keep all those before it alive
            self.struct[_PREVIOUS] = ctypes.addressof(previous.struct)

    @property
    def failure(self) -> int:
        return int(self.struct[_FAILURE])


class Queue:
    """The sweeps for the scheduler to run, oldest first.

    Worker 0 returns when the oldest has ended, and the other workers when all have.
    """

    def __init__(self, sweeps: Sequence[Sweep]) -> None:
        self._sweeps, self.work = sweeps, sweeps[0].wavefront.work
        slots = QUEUE.pack(system=system_calls(), count=len(sweeps)) + [ctypes.addressof(s.struct) for s in sweeps]
        self._struct = (ctypes.c_int64 * len(slots))(*slots)
        self.address = ctypes.addressof(self._struct)

    def stop(self) -> None:
        """Keep the workers from starting any further row."""
        self._struct[QUEUE.offsets["is_stopped"] // SLOT] = True
