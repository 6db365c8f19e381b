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
from pixmill.runtime import pool, scheduler
from pixmill.runtime.scheduler import PHASE, QUEUE, SWEEP
from pixmill.runtime.waiting import system_calls

PHASE_PARAMETERS = (POINTER, I64, I64, I64, I64)  # job, worker, row, first column, column after the last
ALL_PHASES = 1 << 16  # for `Phase.follows`

_JOB, _PREVIOUS, _FAILURE = (SWEEP.offsets[field] // SLOT for field in ("job", "previous", "failure"))


class Wave(NamedTuple):
    """Blocks that do not need one another: in each of `rows`, the one in column `number - slope * row`."""

    number: int
    slope: int
    rows: range


def waves(columns: int, rows: int, reach: int = 1) -> list[Wave]:
    """In order, for blocks that need the row above as far as `reach` columns to their right."""
    slope = reach + 1
    every = (
        Wave(number, slope, range(max(0, (number - columns) // slope + 1), min(rows, number // slope + 1)))
        for number in range(columns + slope * (rows - 1))
    )
    return [wave for wave in every if wave.rows]


class Phase(NamedTuple):
    """Work to be done on every block. A row goes through the phases in order, and one worker does each."""

    function: int  # compiled; takes PHASE_PARAMETERS, and returns a 64-bit 0, or else a failure that stops the sweep
    span: int  # the most blocks in one call; progress is published between calls
    reach: int = 1  # a block needs this phase done in the row above, as far as this many columns to its right
    streams: int = 0  # if not 0, a row carries on from where the row this far above it ended, as in a bitstream
    follows: int = 0  # a row needs this many phases done in the same row of the previous sweep
    rows_followed: int = 0  # or in another: the address of a 32-bit number for each row, which an earlier phase sets


class Wavefront:
    """A grid and its phases. Safe to run from several threads at once."""

    def __init__(self, columns: int, rows: int, phases: Sequence[Phase]) -> None:
        assert all(phase.span > 0 and min(phase) >= 0 for phase in phases)
        self.rows = rows
        self._code = scheduler.code()  # threads that race to make it each get their own, and the cache keeps only one
        self.work = self._code.address("work")
        self._phases = np.array([PHASE.pack(**phase._asdict()) for phase in phases], np.int64)
        record = SWEEP.pack(columns=columns, rows=rows, phases=self._phases.ctypes.data, phase_count=len(phases))
        self.fresh_record = (ctypes.c_int64 * (scheduler.sweep_bytes(rows, len(phases)) // SLOT))(*record)

    def run(self, job: int, threads: int) -> int:
        """Returns 0, or the first failure. Workers are numbered from 0 and below `threads`; `job` is passed on."""
        queue = Queue([sweep := Sweep(self, job)])
        pool.run(queue.work, queue.address, max(1, min(threads, self.rows)))
        return sweep.failure


class Sweep:
    """One run of a wavefront, whose phases are given `job`. The `previous` one has as many rows."""

    def __init__(self, wavefront: Wavefront, job: int, previous: "Sweep | None" = None) -> None:
        self.wavefront = wavefront
        self.record = type(wavefront.fresh_record).from_buffer_copy(wavefront.fresh_record)
        self.record[_JOB] = job
        if previous:
            assert previous.wavefront.rows == wavefront.rows
            self._previous_record = previous.record  # the sweep itself would keep all those before it alive
            self.record[_PREVIOUS] = ctypes.addressof(previous.record)

    @property
    def failure(self) -> int:
        return int(self.record[_FAILURE])


class Queue:
    """Sweeps, the oldest first, as the job of `work`. Worker 0 leaves once that one has ended, and others once all."""

    def __init__(self, sweeps: Sequence[Sweep]) -> None:
        self._sweeps, self.work = sweeps, sweeps[0].wavefront.work
        slots = QUEUE.pack(system=system_calls(), count=len(sweeps)) + [ctypes.addressof(s.record) for s in sweeps]
        self._record = (ctypes.c_int64 * len(slots))(*slots)
        self.address = ctypes.addressof(self._record)

    def stop(self) -> None:
        """No further row starts."""
        self._record[QUEUE.offsets["is_stopped"] // SLOT] = True
