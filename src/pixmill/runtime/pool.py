"""A persistent pool of threads that run compiled functions without the GIL.

A worker waits for its next task in compiled code, so that handing one over takes well under a microsecond. After a
short while without work it returns to Python and sleeps. The caller always takes part and never waits for a worker
to turn up, so a task must share out its work on demand.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue

import numpy as np

from pixmill.codegen.ir import I64, POINTER, VOID, Function, Module, Value
from pixmill.codegen.structs import SLOT, Struct, StructLayout
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.model.tuning import DEFAULT_TUNING
from pixmill.runtime import jit
from pixmill.runtime.cpus import usable_cpus
from pixmill.runtime.waiting import Waiter, keep_forever, system_calls

MAX_THREADS = 256

_TASK = StructLayout("function job mailboxes helpers system offered joined finished")
_IDLE, _BUSY = 0, 1  # otherwise a worker's mailbox holds the address of a task on offer

_TaskRecord = ctypes.c_int64 * len(_TASK.offsets)
_TaskFunction = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


def threads_for(asked: int | None, bytes_moved: int, bands: int) -> int:
    """As many as were asked for, or else as many as help. Each needs a band to work on."""
    shares = bytes_moved // DEFAULT_TUNING.bytes_per_thread
    wanted = asked or (min(shares, usable_cpus()) if shares > 1 else 1)
    return max(min(wanted, bands, MAX_THREADS), 1)


def run(function: int, job: int, threads: int) -> None:
    """Call `function(job, index)` on up to `threads` threads, this one as index 0, and wait for them all."""
    pool = _pool()
    pool.share(function, job, pool.mailboxes, pool.wake(threads - 1), pool.system)


class Task:
    """`run` in parts, so that this thread can do other things meanwhile. It must be joined before `job` is freed."""

    def __init__(self, function: int, job: int, threads: int) -> None:
        self._function, self._job, self._pool = function, job, _pool()
        helpers, mailboxes = self._pool.wake(threads - 1), self._pool.mailboxes
        slots = _TASK.pack(function=function, job=job, mailboxes=mailboxes, helpers=helpers, system=self._pool.system)
        self._record = _TaskRecord(*slots)

    def start(self) -> None:
        self._pool.offer(self._record)

    def take_part(self) -> None:
        _TaskFunction(self._function)(self._job, 0)

    def join(self) -> None:
        if self._pool.process == os.getpid():
            self._pool.join(self._record)


class _Worker:
    def __init__(self, serve: "ctypes._CFunctionType", mailbox: int) -> None:
        self.is_asleep = True
        self.alarm: SimpleQueue[None] = SimpleQueue()
        threading.Thread(target=self._live, args=(serve, mailbox), name="pixmill worker", daemon=True).start()

    def _live(self, serve: "ctypes._CFunctionType", mailbox: int) -> None:
        while True:
            self.alarm.get()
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
        """Returns how many workers there are to be had."""
        if len(self._workers) < count:
            self._grow(count)
        helpers = self._workers[:count]
        for worker in helpers:
            if worker.is_asleep:
                worker.is_asleep = False
                worker.alarm.put(None)
        return len(helpers)

    def _grow(self, count: int) -> None:
        with self._lock:
            while len(self._workers) < min(count, MAX_THREADS):
                try:
                    self._workers.append(_Worker(self._serve, self.mailboxes + CACHE_LINE * len(self._workers)))
                except RuntimeError:  # the system has no more threads to give
                    return


@cache
def _pool() -> _Pool:
    pool = _Pool()
    keep_forever(pool)
    return pool


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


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
        loop.unless(waiter.is_patient())
        waiter.wait()


def _write_share(f: Function) -> None:
    task = _TASK.at(f.stack(I64, _TASK.size // SLOT))
    task["function"], task["job"], task["mailboxes"], task["helpers"], task["system"] = f.arguments
    f.call("offer", VOID, task.pointer)
    f.call(task.follow("function"), VOID, task.follow("job"), f.index(0))
    f.call("join", VOID, task.pointer)


def _write_offer(f: Function) -> None:
    """A worker that is busy for another caller is passed over."""
    task = _TASK.at(f.arguments[0])
    task["offered"], task["joined"], task["finished"] = f.index(0), f.index(1), f.index(0)
    with _each_mailbox_that_changes(task, f.index(_IDLE), task.pointer.cast("ptrtoint", I64)):
        task["offered"] += 1


def _write_join(f: Function, target: Target) -> None:
    """Takes back the offers that nobody has taken up, and waits for the other workers."""
    task = _TASK.at(f.arguments[0])
    with _each_mailbox_that_changes(task, task.pointer.cast("ptrtoint", I64), f.index(_IDLE)):
        task["offered"] -= 1
    waiter = Waiter(f, target, task.follow("system"), yields=True)
    with f.repeat() as loop:
        loop.unless(task.address("finished").load_atomic(I64) < task["offered"])
        waiter.wait()


@contextmanager
def _each_mailbox_that_changes(task: Struct, old: Value, new: Value) -> Iterator[None]:
    f = task.pointer.function
    with f.loop(0, task["helpers"]) as index, f.when((task.follow("mailboxes") + index * CACHE_LINE).swap_if(old, new)):
        yield
