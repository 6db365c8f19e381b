"""A persistent pool of threads that run compiled functions without the GIL.

A worker polls its mailbox for a task in compiled code, so handing one over takes well under a microsecond. After a
short while without work it returns to Python and sleeps. The caller always runs the task too, and never waits for a
worker to wake. So a task must let threads claim its work as they arrive.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue

import numpy as np

from pixmill import forks
from pixmill.codegen.ir import I64, POINTER, VOID, Function, Module, Value
from pixmill.codegen.structs import SLOT, Struct, StructLayout
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.model.tuning import DEFAULT_TUNING
from pixmill.runtime import jit
from pixmill.runtime.cpus import usable_cpus
from pixmill.runtime.waiting import Waiter, keep_forever, system_calls

MAX_THREADS = 256

_TASK = StructLayout("function job mailboxes workers system offered joined finished")
_IDLE, _BUSY = 0, 1  # otherwise a worker's mailbox holds the address of a task on offer

_TaskRecord = ctypes.c_int64 * len(_TASK.offsets)
_TaskFunction = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


def threads_for(asked: int | None, bytes_moved: int, bands: int) -> int:
    """Return the number of threads for a job: as `asked`, or else as its size warrants, and at most one per band."""
    shares = bytes_moved // DEFAULT_TUNING.bytes_per_thread
    wanted = asked or (min(shares, usable_cpus()) if shares > 1 else 1)
    return max(min(wanted, bands, MAX_THREADS), 1)


def run(function: int, job: int, threads: int) -> None:
    """Call `function(job, index)` on up to `threads` threads, this one as index 0, and wait for them all."""
    pool = _pool()
    pool.share(function, job, pool.mailboxes, pool.wake(threads - 1), pool.system)


class Task:
    """The steps of `run` as separate calls, so that the workers can go on while this thread does something else.

    It must be joined before `job` is freed.
    """

    def __init__(self, function: int, job: int, threads: int) -> None:
        self._function, self._job, self._pool = function, job, _pool()
        workers, mailboxes = self._pool.wake(threads - 1), self._pool.mailboxes
        slots = _TASK.pack(function=function, job=job, mailboxes=mailboxes, workers=workers, system=self._pool.system)
        self._record = _TaskRecord(*slots)

    def start(self) -> None:
        """Offer the task to the idle workers."""
        self._pool.offer(self._record)

    def run_here(self) -> None:
        """Run the task on this thread, as worker 0."""
        _TaskFunction(self._function)(self._job, 0)

    def join(self) -> None:
        """Wait for the workers that took the task. A forked child has none to wait for."""
        if self._pool.process == os.getpid():
            self._pool.join(self._record)


class _Worker:
    def __init__(self, serve: "ctypes._CFunctionType", mailbox: int) -> None:
        self.is_asleep = True
        self.wake_up: SimpleQueue[None] = SimpleQueue()
        threading.Thread(target=self._run, args=(serve, mailbox), name="pixmill worker", daemon=True).start()

    def _run(self, serve: "ctypes._CFunctionType", mailbox: int) -> None:
        while True:
            self.wake_up.get()
            serve(mailbox, system_calls())
            self.is_asleep = True


class _Pool:
    def __init__(self) -> None:
        code, word = _code(), ctypes.c_void_p
        self._serve = ctypes.CFUNCTYPE(None, word, word)(code.address("serve"))
        self.share = ctypes.CFUNCTYPE(None, word, word, word, ctypes.c_int64, word)(code.address("share"))
        self.offer, self.join = (ctypes.CFUNCTYPE(None, word)(code.address(name)) for name in ("offer", "join"))
        self._memory = np.zeros(MAX_THREADS * CACHE_LINE // SLOT, np.int64)
        self.mailboxes, self.system, self.process = self._memory.ctypes.data, system_calls(), os.getpid()
        self._workers: list[_Worker] = []
        self._lock = threading.Lock()

    def wake(self, count: int) -> int:
        """Wake up to `count` workers, starting threads as needed, and return how many there are."""
        if len(self._workers) < count:
            self._grow(count)
        workers = self._workers[:count]
        for worker in workers:
            if worker.is_asleep:
                worker.is_asleep = False
                worker.wake_up.put(None)
        return len(workers)

    def _grow(self, count: int) -> None:
        with self._lock:
            while len(self._workers) < min(count, MAX_THREADS):
                try:
                    self._workers.append(_Worker(self._serve, self.mailboxes + CACHE_LINE * len(self._workers)))
                except RuntimeError:  # the system refuses another thread
                    return


@cache
def _pool() -> _Pool:
    pool = _Pool()
    keep_forever(pool)
    return pool


forks.call_in_child(_pool.cache_clear)  # threads do not survive a fork


@cache
def _code() -> jit.MachineCode:
    module, target = Module(), jit.host_target()
    _write_serve(module.function("serve", [POINTER, POINTER]), target)
    _write_share(module.function("share", [POINTER, POINTER, POINTER, I64, POINTER]))
    _write_offer(module.function("offer", [POINTER]))
    _write_join(module.function("join", [POINTER]), target)
    keep_forever(code := jit.MachineCode(str(module), target))
    return code


def _write_serve(f: Function, target: Target) -> None:
    """Write a worker's loop, which runs the tasks that arrive in its mailbox and returns when it has been idle."""
    mailbox, system = f.arguments
    waiter = Waiter(f, target, system, yields=True)
    with f.repeat() as loop:
        offer = mailbox.load_atomic(I64)
        with f.when(offer > _BUSY), f.when(mailbox.swap_if(offer, f.index(_BUSY))):
            task = _TASK.at(offer.cast("inttoptr", POINTER))
            f.call(task.follow("function"), VOID, task.follow("job"), task.address("joined").fetch_add(f.index(1)))
            mailbox.store_atomic(f.index(_IDLE))
            task.address("finished").fetch_add(f.index(1))
            waiter.reset()
        loop.unless(waiter.is_spinning())
        waiter.wait()


def _write_share(f: Function) -> None:
    """Write the function that offers a task, runs it on the calling thread, and joins it."""
    task = _TASK.at(f.stack(I64, _TASK.size // SLOT))
    task["function"], task["job"], task["mailboxes"], task["workers"], task["system"] = f.arguments
    f.call("offer", VOID, task.pointer)
    f.call(task.follow("function"), VOID, task.follow("job"), f.index(0))
    f.call("join", VOID, task.pointer)


def _write_offer(f: Function) -> None:
    """Write the function that puts a task into the idle workers' mailboxes. Busy workers are skipped."""
    task = _TASK.at(f.arguments[0])
    task["offered"], task["joined"], task["finished"] = f.index(0), f.index(1), f.index(0)
    with _each_mailbox_swapped(task, f.index(_IDLE), task.pointer.cast("ptrtoint", I64)):
        task["offered"] += 1


def _write_join(f: Function, target: Target) -> None:
    """Write the function that withdraws the offers that no worker has taken, and waits for the other workers."""
    task = _TASK.at(f.arguments[0])
    with _each_mailbox_swapped(task, task.pointer.cast("ptrtoint", I64), f.index(_IDLE)):
        task["offered"] -= 1
    waiter = Waiter(f, target, task.follow("system"), yields=True)
    with f.repeat() as loop:
        loop.unless(task.address("finished").load_atomic(I64) < task["offered"])
        waiter.wait()


@contextmanager
def _each_mailbox_swapped(task: Struct, old: Value, new: Value) -> Iterator[None]:
    """Compare and swap each mailbox from `old` to `new`, and run the body where that succeeds."""
    f = task.pointer.function
    with f.loop(0, task["workers"]) as index, f.when((task.follow("mailboxes") + index * CACHE_LINE).swap_if(old, new)):
        yield
