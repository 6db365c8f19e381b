"""Runs a grid of blocks in parallel, where each block needs its neighbours to the left, above and above right.

On the CPU, workers claim rows from the top and follow one another by progress counters. A worker only ever waits for
a row that another has already claimed, so any number of them makes progress. On a GPU, each wave is one batch.
"""

import ctypes
import sys
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pixmill.codegen.ir import I32, I64, POINTER, VOID, Function, Module, Value, Variable
from pixmill.codegen.records import SLOT, Record, RecordLayout
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.runtime import jit, pool

PHASE_PARAMETERS = (POINTER, I64, I64, I64, I64)  # job, worker, row, first column, column after the last

_PLAN = RecordLayout("job band columns rows phases phase_count give_way nap nap_length failure")
_STEP = RecordLayout("function span reach streams")
# The counters follow the plan, a cache line apart.
_NEXT_ROW = _PLAN.size + CACHE_LINE
_FIRST_PROGRESS = _NEXT_ROW + CACHE_LINE
_YIELDS_BEFORE_NAP = 4000  # a few milliseconds, which one band of a dense bitstream can take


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
    """Work to be done on every block. One worker takes a row through all the phases, in order."""

    function: int  # compiled; takes STEP_PARAMETERS, and returns a 64-bit 0, or else a failure that stops the run
    span: int  # the most blocks in one call; progress is published between calls
    reach: int = 1  # a block needs this phase done in the row above, as far as this many columns to its right
    streams: int = 0  # if not 0, a row carries on from where the row this far above it ended, as in a bitstream


class Wavefront:
    """A grid and its phases. Safe to run from several threads at once."""

    def __init__(self, columns: int, rows: int, phases: Sequence[Phase]) -> None:
        assert all(phase.span > 0 and phase.reach >= 0 and phase.streams >= 0 for phase in phases)
        self._code = _code()  # threads that race to make it each get their own, and the cache keeps only one
        self._rows, self._work = rows, self._code.address("work")
        self._phases = np.array([_STEP.pack(**phase._asdict()) for phase in phases], np.int64)
        nap, nap_length = _nap()
        plan = _PLAN.pack(
            columns=columns,
            rows=rows,
            phases=self._phases.ctypes.data,
            phase_count=len(phases),
            give_way=pool.yield_address(),
            nap=nap,
            nap_length=nap_length,
        )
        self._fresh_plan = (ctypes.c_int64 * ((_FIRST_PROGRESS + rows * CACHE_LINE) // SLOT))(*plan)

    def run(self, job: int, threads: int, band: int = 1) -> int:
        """Returns 0, or the first failure. Workers are numbered from 0 and below `threads`; `job` is passed on.

        A worker claims `band` rows at once, and does a phase in all of them before the next. Less data then passes
        between cores, but workers overlap mostly in different phases.
        """
        assert band > 0
        plan = type(self._fresh_plan).from_buffer_copy(self._fresh_plan)
        plan[_PLAN.offsets["job"] // SLOT], plan[_PLAN.offsets["band"] // SLOT] = job, band
        pool.run(self._work, ctypes.addressof(plan), max(1, min(threads, self._rows)))
        return int(plan[_PLAN.offsets["failure"] // SLOT])


@cache
def _nap() -> tuple[int, int]:
    """The address of the system's function that sleeps, and an argument for a short while."""
    if sys.platform == "win32":
        function, length = ctypes.windll.kernel32.Sleep, 1
    else:
        function, length = ctypes.CDLL(None).usleep, 50
    return ctypes.cast(function, ctypes.c_void_p).value or 0, length


@cache
def _code() -> jit.MachineCode:
    module, target = Module(), jit.host_target()
    _write_work(module.function("work", [POINTER, I64]), target)
    return jit.MachineCode(str(module), target)


def _write_work(f: Function, target: Target) -> None:
    plan, worker = _PLAN.at(f.arguments[0]), f.arguments[1]
    with f.repeat() as claiming:
        first = (plan.pointer + _NEXT_ROW).fetch_add(plan["band"])
        claiming.unless(first < plan["rows"])
        with f.loop(0, plan["phase_count"]) as index, f.loop(first, (first + plan["band"]).min(plan["rows"])) as row:
            _write_phase(f, target, plan, worker, index, row)


def _write_phase(f: Function, target: Target, plan: Record, worker: Value, index: Value, row: Value) -> None:
    """A row's progress counts the blocks that it has finished, through all phases."""
    phase, columns = _STEP.at(plan.follow("phases") + index * _STEP.size), plan["columns"]
    before = index * columns
    with f.when((phase["streams"] > 0) & (row >= phase["streams"])):
        _wait_for(f, target, plan, row - phase["streams"], before + columns)
    seen_above = Variable(f.index(0))  # to look again costs a cache miss, here and for that row's worker
    with f.loop(0, columns, phase["span"]) as start:
        stop = (start + phase["span"]).min(columns)
        needed = before + (stop + phase["reach"]).min(columns)
        with f.when((seen_above.get() < needed) & (row > 0)):
            seen_above.set(_wait_for(f, target, plan, row - 1, needed))
        failure = f.call(phase.follow("function"), I64, plan.follow("job"), worker, row, start, stop)
        with f.when(failure.differs(0)):
            plan.address("failure").swap_if(f.index(0), failure)
            f.leave()
        _progress(plan, row).store_atomic(before + stop)


def _progress(plan: Record, row: Value) -> Value:
    return plan.pointer + _FIRST_PROGRESS + row * CACHE_LINE


def _wait_for(f: Function, target: Target, plan: Record, row: Value, needed: Value) -> Value:
    """Returns the row's progress. Leaves the function once any worker has failed."""
    waited = Variable(f.index(0))
    with f.repeat() as loop:
        with f.when(plan.address("failure").load_atomic(I64).differs(0)):
            f.leave()
        progress = _progress(plan, row).load_atomic(I64)
        loop.unless(progress < needed)
        pool.wait_a_little(f, target, plan.follow("give_way"))
        waited.set(waited.get() + 1)
        with f.when(waited.get() > _YIELDS_BEFORE_NAP):  # that row's worker has probably lost its core
            f.call(plan.follow("nap"), VOID, plan["nap_length"].cast("trunc", I32))
    return progress
