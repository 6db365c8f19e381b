import ctypes
import threading
import time
from functools import cache

import numpy as np
import pytest

from pixmill.codegen.ir import I64, Module
from pixmill.runtime import jit
from pixmill.runtime.background import BackgroundExecutor
from pixmill.runtime.wavefront import ALL_PHASES, PHASE_PARAMETERS, Phase, Sweep, Wavefront, waves

COLUMNS, ROWS = 61, 40
STRIDE = COLUMNS + 2  # a border of zeros on either side, and one above
PythonPhase = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)


def address_of(callback):
    return ctypes.cast(callback, ctypes.c_void_p).value


@cache
def mixing_code():
    """Each cell becomes a hash of its three neighbours, so any block that runs too early shows."""
    module = Module()
    f = module.function("mix", PHASE_PARAMETERS, I64)
    cells, _, row, start, stop = f.arguments
    with f.loop(start, stop) as column:
        cell = cells + ((row + 1) * STRIDE + column + 1) * 8
        left, above, above_right = ((cell + 8 * offset).load(I64) for offset in (-1, -STRIDE, 1 - STRIDE))
        cell.store((left * 3 + above * 5 + above_right * 7 + 1) % 1_000_003)
    f.leave(f.index(0))
    return jit.MachineCode(str(module), jit.host_target())


@cache
def mixed_in_serial():
    cells = np.zeros((ROWS + 1, STRIDE), np.int64)
    for y in range(1, ROWS + 1):
        for x in range(1, COLUMNS + 1):
            cells[y, x] = (cells[y, x - 1] * 3 + cells[y - 1, x] * 5 + cells[y - 1, x + 1] * 7 + 1) % 1_000_003
    return cells


@pytest.mark.parametrize("threads", [1, 2, 3, 16])
@pytest.mark.parametrize("span", [1, 7, 100])
def test_result_does_not_depend_on_workers(threads, span):
    wavefront = Wavefront(COLUMNS, ROWS, [Phase(mixing_code().address("mix"), span)])
    for _ in range(10):
        cells = np.zeros((ROWS + 1, STRIDE), np.int64)
        assert wavefront.run(cells.ctypes.data, threads) == 0
        np.testing.assert_array_equal(cells, mixed_in_serial())


@pytest.mark.parametrize(("reach", "streams"), [(0, 0), (1, 0), (2, 0), (0, 1), (0, 2)])
def test_every_block_runs_once_and_after_what_it_needs(reach, streams):
    columns, rows, done, early = 7, 9, [], []

    def recorder(phase):
        def record(_job, _worker, y, start, stop):
            needed = [(phase, y - 1, min(stop - 1 + reach, columns - 1)), (phase - 1, y, columns - 1)]
            needed += [(phase, y - streams, columns - 1)] if streams else []
            early.extend(block for block in needed if min(block) >= 0 and block not in done)
            ctypes.CDLL(None).usleep(100 * (y % 3 == 0))
            done.extend((phase, y, x) for x in range(start, stop))
            return 0

        return PythonPhase(record)

    callbacks = [recorder(0), recorder(1)]
    phases = [Phase(address_of(callback), 2, reach, streams) for callback in callbacks]
    assert Wavefront(columns, rows, phases).run(0, 4) == 0
    assert not early
    assert sorted(done) == list(np.ndindex(2, rows, columns))


@pytest.mark.parametrize("threads", [1, 4])
def test_a_failure_stops_the_other_workers(threads):
    started = []

    @PythonPhase
    def fail_in_row_five(_job, _worker, y, start, _stop):
        started.append(y)
        return 42 if (y, start) == (5, 3) else 0

    assert Wavefront(8, 100, [Phase(address_of(fail_in_row_five), 1)]).run(0, threads) == 42
    assert 5 <= max(started) <= 7


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_sweeps_overlap_but_wait_for_the_rows_that_they_follow(threads):
    rows, count, done, early = 8, 4, [], []
    followed = np.minimum(np.arange(rows) + 2, rows - 1).astype(np.int32)

    @PythonPhase
    def record(job, _worker, y, _start, _stop):
        early.extend([(job, y)] if job and (job - 1, followed[y]) not in done else [])
        time.sleep(0.002)
        done.append((job, y))
        return 0

    phase = Phase(address_of(record), 1, follows=ALL_PHASES, rows_followed=followed.ctypes.data)
    wavefront, executor, sweeps = Wavefront(1, rows, [phase]), BackgroundExecutor(threads), []
    for job in range(count):
        sweeps.append(Sweep(wavefront, job, sweeps[-1] if job else None))
    for job in range(count):
        assert executor.finish_oldest(sweeps[job:], None) == 0
        assert (job, rows - 1) in done
    executor.stop()
    assert not early
    assert sorted(done) == list(np.ndindex(count, rows))
    assert threads > 1 or done == sorted(done)


def test_workers_carry_on_while_the_caller_is_away():
    arrived, finished = threading.Event(), threading.Event()

    @PythonPhase
    def meet(job, worker, _y, _start, _stop):
        if worker:
            arrived.set()
        elif not arrived.wait(60):
            return 1
        if job == 9:
            finished.set()
        return 0

    wavefront, executor = Wavefront(1, 1, [Phase(address_of(meet), 1)]), BackgroundExecutor(2)
    time.sleep(0.05)  # so that no worker is just falling asleep, and misses the offer
    assert executor.finish_oldest([Sweep(wavefront, job) for job in range(10)], None) == 0
    assert finished.wait(60)
    executor.stop()


@pytest.mark.parametrize(("columns", "rows"), [(1, 1), (1, 5), (5, 1), (7, 4), (3, 9)])
@pytest.mark.parametrize("reach", [0, 1])
def test_waves_hold_every_block_once_and_after_its_neighbours(columns, rows, reach):
    listed = waves(columns, rows, reach)
    blocks = [((wave.number - wave.slope * y, y), order) for order, wave in enumerate(listed) for y in wave.rows]
    assert sorted(block for block, _ in blocks) == list(np.ndindex(columns, rows))
    order_of = dict(blocks)
    for (x, y), order in blocks:
        assert all(order_of.get(other, -1) < order for other in [(x - 1, y), (x, y - 1), (x + reach, y - 1)])
