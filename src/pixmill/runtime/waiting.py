"""Writes the loops in which compiled code waits for another thread.

A waiter spins at first. If the wait lasts longer than a work item takes, the other thread has probably been
descheduled. The waiter then sleeps, so that the system can run that thread on this core.
"""

import ctypes
import sys
from functools import cache
from typing import Any

from pixmill.codegen.ir import I32, VOID, Function, Value, Variable
from pixmill.codegen.structs import StructLayout
from pixmill.codegen.targets import Target

_SYSTEM = StructLayout("sched_yield sleep sleep_length")
_PAUSES_PER_ITERATION = 32
_SPIN_ITERATIONS = {True: 200, False: 400}  # by whether the waiter yields; each takes up to a microsecond


@cache
def system_calls() -> int:
    """Return the address of a struct with the system's yield and sleep functions, which a `Waiter` calls."""
    if sys.platform == "win32":  # Sleep(0) only yields, but Sleep(1) can last 15 ms
        sched_yield, sleep, length = ctypes.windll.kernel32.SwitchToThread, ctypes.windll.kernel32.Sleep, 0
    else:
        sched_yield, sleep, length = ctypes.CDLL(None).sched_yield, ctypes.CDLL(None).usleep, 20
    slots = _SYSTEM.pack(sched_yield=_address_of(sched_yield), sleep=_address_of(sleep), sleep_length=length)
    keep_forever(record := (ctypes.c_int64 * len(slots))(*slots))
    return ctypes.addressof(record)


def keep_forever(kept: object) -> None:
    """Leak a reference to `kept`, because a worker may still use it while the interpreter shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Waiter:
    """Writes the iterations of one waiting loop. `system` is the value of `system_calls()`.

    A waiter that `yields` never starves a thread on its own core, but may lose that core for milliseconds. So it must
    not yield where other threads wait for it in turn.
    """

    def __init__(self, function: Function, target: Target, system: Value, *, yields: bool) -> None:
        self._function, self._target, self._system = function, target, _SYSTEM.at(system)
        self._yields, self._iterations = yields, Variable(function.index(0))

    def reset(self) -> None:
        self._iterations.set(self._function.index(0))

    def is_spinning(self) -> Value:
        """Whether the next iteration will spin, and not yet sleep."""
        return self._iterations.get() < _SPIN_ITERATIONS[self._yields]

    def wait(self) -> None:
        f, is_spinning = self._function, self.is_spinning()
        with f.when(is_spinning):
            with f.loop(0, _PAUSES_PER_ITERATION):
                self._target.pause(f)
            if self._yields:
                f.call(self._system.follow("sched_yield"), I32)
        with f.when(is_spinning ^ 1):
            f.call(self._system.follow("sleep"), VOID, self._system["sleep_length"].cast("trunc", I32))
        self._iterations.set(self._iterations.get() + 1)
