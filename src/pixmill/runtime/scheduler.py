"""The compiled loop in which workers claim and run the rows of wavefronts.

A *sweep* is one run of a wavefront, and a *work item* is one phase of one of its rows. A worker claims an item only
when it can start, and then waits at most for the row above, which another worker is running. So any number of workers
makes progress, and none is idle while there is something to do.
"""

from functools import cache

from pixmill.codegen.ir import I1, I32, I64, POINTER, Function, Module, Value, Variable
from pixmill.codegen.structs import SLOT, Struct, StructLayout
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.runtime import jit
from pixmill.runtime.waiting import Waiter

QUEUE = StructLayout("system is_stopped count")  # followed by the addresses of sweeps, the oldest first
SWEEP = StructLayout("job columns rows phases phase_count previous failure")
PHASE = StructLayout("function span reach streams follows rows_followed")

# Counters follow a sweep, a cache line apart: whether it has an owner, each phase's next row, each row's progress.
_OWNER = SWEEP.size + CACHE_LINE


def sweep_bytes(rows: int, phases: int) -> int:
    """Return the size of a sweep's struct together with its counters."""
    return _OWNER + (1 + phases + rows) * CACHE_LINE


@cache
def code() -> jit.MachineCode:
    """Compile the scheduler, whose entry point is `work(queue, worker)`."""
    module, target = Module(), jit.host_target()
    _write_try_item(module.function("try_item", [POINTER, POINTER, I64, I64], I1), target)
    _write_work(module.function("work", [POINTER, I64]), target)
    return jit.MachineCode(str(module), target)


class _Sweep(Struct):
    def __init__(self, pointer: Value) -> None:
        super().__init__(SWEEP, pointer)

    @property
    def owner(self) -> Value:
        return self.pointer + _OWNER

    def next_row(self, phase: Value) -> Value:
        return self.owner + (phase + 1) * CACHE_LINE

    def progress(self, row: Value) -> Value:
        """Return the address of the number of blocks that `row` has finished, summed over all phases."""
        return self.next_row(self["phase_count"] + row)

    def has_done(self, row: Value, phases: Value) -> Value:
        """Whether `row` has finished its first `phases` phases."""
        return self.progress(row).load_atomic(I64) >= phases * self["columns"]

    def has_ended(self) -> Value:
        return self.has_done(self["rows"] - 1, self["phase_count"])

    def has_failed(self) -> Value:
        return self.address("failure").load_atomic(I64).differs(0)


def _write_work(f: Function, target: Target) -> None:
    """Write a worker's loop. It owns one sweep for as long as it can, so that little data moves between caches."""
    queue, worker = QUEUE.at(f.arguments[0]), f.arguments[1]
    oldest, waiter = _Sweep(queue.end.load(POINTER)), Waiter(f, target, queue.follow("system"), yields=False)

    def sweep_at(index: Value) -> _Sweep:
        return _Sweep((queue.end + index * SLOT).load(POINTER))

    def may_continue() -> Value:
        has_its_result = worker.equals(0) & (oldest.has_ended() | oldest.has_failed())
        return queue.address("is_stopped").load_atomic(I64).equals(0) & (has_its_result ^ 1)

    def is_anything_left() -> Value:
        unended, failed = Variable(f.constant(I1, 0)), Variable(f.constant(I1, 0))
        with f.loop(0, queue["count"]) as index:
            unended.set(unended.get() | sweep_at(index).has_ended() ^ 1)
            failed.set(failed.get() | sweep_at(index).has_failed())
        return unended.get() & (failed.get() ^ 1)

    def try_an_item(sweep: _Sweep, *, last_phase_first: bool) -> Value:
        has_done = Variable(f.constant(I1, 0))
        with f.loop(0, sweep["phase_count"]) as index, f.when(has_done.get() ^ 1):
            phase = sweep["phase_count"] - 1 - index if last_phase_first else index
            has_done.set(f.call("try_item", I1, queue.pointer, sweep.pointer, phase, worker))
        return has_done.get()

    with f.repeat() as working:
        working.unless(may_continue())
        is_idle = Variable(f.constant(I1, 1))
        with f.loop(0, queue["count"]) as index, f.when(is_idle.get()):
            sweep = sweep_at(index)
            with f.when(sweep.owner.load_atomic(I64).equals(0)), f.when(sweep.owner.swap_if(f.index(0), f.index(1))):
                with f.repeat() as owning:
                    owning.unless(may_continue())
                    owning.unless(try_an_item(sweep, last_phase_first=True))
                    is_idle.set(f.constant(I1, 0))
                sweep.owner.store_atomic(f.index(0))
        # Otherwise it helps in another worker's sweep, first phase first, since the owner starts from the last.
        with f.loop(0, queue["count"]) as index, f.when(is_idle.get() & may_continue()):
            is_idle.set(try_an_item(sweep_at(index), last_phase_first=False) ^ 1)
        with f.when(is_idle.get() ^ 1):
            waiter.reset()
        with f.when(is_idle.get()):
            working.unless(worker.equals(0) | is_anything_left())
            waiter.wait()


def _write_try_item(f: Function, target: Target) -> None:
    """Write the function that runs one phase on a sweep's next row, or returns false if that is not ready."""
    queue, sweep, index, worker = QUEUE.at(f.arguments[0]), _Sweep(f.arguments[1]), *f.arguments[2:]
    phase, columns = PHASE.at(sweep.follow("phases") + index * PHASE.size), sweep["columns"]
    row, before = sweep.next_row(index).load_atomic(I64), index * columns

    def require(condition: Value) -> None:
        with f.when(condition ^ 1):
            f.leave(f.constant(I1, 0))

    def needed_above(stop: Value) -> Value:
        return before + (stop + phase["reach"]).min(columns)

    require(row < sweep["rows"])
    require(sweep.has_done(row, index) & (sweep.has_failed() ^ 1))
    seen_above = Variable(before + columns)  # kept, because each reload is a cache miss for both rows' workers
    with f.when(row > 0):
        seen_above.set(sweep.progress(row - 1).load_atomic(I64))
    require(seen_above.get() >= needed_above(phase["span"]))
    with f.when((phase["streams"] > 0) & (row >= phase["streams"])):
        require(sweep.has_done(row - phase["streams"], index + 1))
    with f.when((phase["follows"] > 0) & sweep["previous"].differs(0)):
        previous, followed = _Sweep(sweep.follow("previous")), Variable(row)
        with f.when(phase["rows_followed"].differs(0)):
            followed.set((phase.follow("rows_followed") + row * I32.size).load(I32).cast("sext", I64))
        require(previous.has_done(followed.get(), phase["follows"].min(previous["phase_count"])))
    require(sweep.next_row(index).swap_if(row, row + 1))

    with f.loop(0, columns, phase["span"]) as start:
        stop, waiter = (start + phase["span"]).min(columns), Waiter(f, target, queue.follow("system"), yields=False)
        with f.when(seen_above.get() < needed_above(stop)), f.repeat() as waiting:
            seen_above.set(sweep.progress(row - 1).load_atomic(I64))
            waiting.unless(seen_above.get() < needed_above(stop))
            require(sweep.has_failed() ^ 1)
            waiter.wait()
        failure = f.call(phase.follow("function"), I64, sweep.follow("job"), worker, row, start, stop)
        with f.when(failure.differs(0)):
            sweep.address("failure").swap_if(f.index(0), failure)
        require(failure.equals(0))
        sweep.progress(row).store_atomic(before + stop)
    f.leave(f.constant(I1, 1))
