"""A persistent pool of threads that run compiled functions without the GIL.

A worker waits for its next task in compiled code, so that handing one over takes well under a microsecond. After a
short while without work it returns to Python and sleeps. The caller always takes part and never waits for a worker
to turn up, so a task must share out its work on demand.
"""

import ctypes
import os
import sys
import threading
from functools import cache
from queue import SimpleQueue

import numpy as np

from pixmill.codegen.ir import I32, I64, POINTER, VOID, Function, Module, Value, Variable
from pixmill.codegen.records import SLOT, RecordLayout
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.runtime import jit
from pixmill.runtime.cpus import usable_cpus

MAX_THREADS = 256
_BYTES_PER_THREAD = 1 << 20  # read and written; a thread is not worth waking for fewer

_TASK = RecordLayout("function job joined finished")
_IDLE, _BUSY = 0, 1  # otherwise a worker's mailbox holds the address of a task on offer
_PAUSES_PER_YIELD = 32
_YIELDS_BEFORE_SLEEP = 200


def threads_for(asked: int | None, bytes_moved: int, bands: int) -> int:
    """As many as were asked for, or else as many as help. Each needs a band to work on."""
    shares = bytes_moved // _BYTES_PER_THREAD
    wanted = asked or (min(shares, usable_cpus()) if shares > 1 else 1)
    return max(min(wanted, bands, MAX_THREADS), 1)


def run(function: int, job: int, threads: int) -> None:
    """Call `function(job, index)` on up to `threads` threads, this one as index 0, and wait for them all."""
    _pool().run(function, job, threads)


@cache
def yield_address() -> int:
    """Of the system's function that lets another thread run."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def wait_a_little(function: Function, target: Target, give_way: Value) -> None:
    """One turn of a waiting loop. `give_way` is `yield_address()`, so that waiting never starves a busy thread."""
    with function.loop(0, _PAUSES_PER_YIELD):
        target.pause(function)
    function.call(give_way, I32)


class _Worker:
    def __init__(self, serve: "ctypes._CFunctionType", mailbox: int) -> None:
        self.is_asleep = True
        self.alarm: SimpleQueue[None] = SimpleQueue()
        threading.Thread(target=self._live, args=(serve, mailbox), name="pixmill worker", daemon=True).start()

    def _live(self, serve: "ctypes._CFunctionType", mailbox: int) -> None:
        while True:
            self.alarm.get()
            serve(mailbox, yield_address())
            self.is_asleep = True


class _Pool:
    def __init__(self) -> None:
        code, word = _code(), ctypes.c_void_p
        self._serve = ctypes.CFUNCTYPE(None, word, word)(code.address("serve"))
        self._share = ctypes.CFUNCTYPE(None, word, word, word, ctypes.c_int64, word)(code.address("share"))
        self._mailboxes = np.zeros(MAX_THREADS * CACHE_LINE // SLOT, np.int64)
        self._address = self._mailboxes.ctypes.data
        self._workers: list[_Worker] = []
        self._lock = threading.Lock()

    def run(self, function: int, job: int, threads: int) -> None:
        if len(self._workers) < threads - 1:
            self._grow(threads - 1)
        helpers = self._workers[: threads - 1]
        for worker in helpers:
            if worker.is_asleep:
                worker.is_asleep = False
                worker.alarm.put(None)
        self._share(function, job, self._address, len(helpers), yield_address())

    def _grow(self, count: int) -> None:
        with self._lock:
            while len(self._workers) < min(count, MAX_THREADS):
                try:
                    self._workers.append(_Worker(self._serve, self._address + CACHE_LINE * len(self._workers)))
                except RuntimeError:  # the system has no more threads to give
                    return


@cache
def _pool() -> _Pool:
    pool = _Pool()
    _keep_forever(pool)
    return pool


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def _keep_forever(kept: object) -> None:
    """A worker may still be inside the pool's code, watching its mailbox, while the interpreter shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))


@cache
def _code() -> jit.MachineCode:
    module, target = Module(), jit.host_target()
    _write_serve(module.function("serve", [POINTER, POINTER]), target)
    _write_share(module.function("share", [POINTER, POINTER, POINTER, I64, POINTER]), target)
    _keep_forever(code := jit.MachineCode(str(module), target))
    return code


def _write_serve(f: Function, target: Target) -> None:
    mailbox, give_way = f.arguments
    waited = Variable(f.index(0))
    with f.repeat() as loop:
        offer = mailbox.load_atomic(I64)
        with f.when(offer > _BUSY), f.when(mailbox.swap_if(offer, f.index(_BUSY))):
            task = _TASK.at(offer.cast("inttoptr", POINTER))
            f.call(task.follow("function"), VOID, task.follow("job"), task.address("joined").fetch_add(f.index(1)))
            mailbox.store_atomic(f.index(_IDLE))
            task.address("finished").fetch_add(f.index(1))
            waited.set(f.index(0))
        waited.set(waited.get() + 1)
        loop.unless(waited.get() < _YIELDS_BEFORE_SLEEP)
        wait_a_little(f, target, give_way)


def _write_share(f: Function, target: Target) -> None:
    function, job, mailboxes, helpers, give_way = f.arguments
    task = _TASK.at(f.stack(I64, _TASK.size // SLOT))
    task["function"], task["job"], task["joined"], task["finished"] = function, job, f.index(1), f.index(0)
    offer, taken = task.pointer.cast("ptrtoint", I64), Variable(f.index(0))
    # A worker that is busy for another caller is passed over.
    with f.loop(0, helpers) as worker, f.when((mailboxes + worker * CACHE_LINE).swap_if(f.index(_IDLE), offer)):
        taken.set(taken.get() + 1)
    f.call(function, VOID, job, f.index(0))
    with f.loop(0, helpers) as worker, f.when((mailboxes + worker * CACHE_LINE).swap_if(offer, f.index(_IDLE))):
        taken.set(taken.get() - 1)
    with f.repeat() as loop:
        loop.unless(task.address("finished").load_atomic(I64) < taken.get())
        wait_a_little(f, target, give_way)
