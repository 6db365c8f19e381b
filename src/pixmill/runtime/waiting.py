"""How compiled code waits for another thread.

It spins at first. After longer than a piece of work takes, the other thread has probably lost its core. Then it
sleeps, and the system can give the other thread this core.
"""

import ctypes
import sys
from functools import cache
from typing import Any

from pixmill.codegen.ir import I32, VOID, Function, Value, Variable
from pixmill.codegen.structs import StructLayout
from pixmill.codegen.targets import Target

_SYSTEM = StructLayout("give_way nap nap_length")
_PAUSES_PER_ITERATION = 32
_ITERATIONS_AWAKE = {True: 200, False: 400}  # of up to a microsecond, by whether it yields


@cache
def system_calls() -> int:
    """The address that a `Waiter` needs at run time."""
    if sys.platform == "win32":  # whose shortest real sleep can last 15 ms
        give_way, nap, length = ctypes.windll.kernel32.SwitchToThread, ctypes.windll.kernel32.Sleep, 0
    else:
        give_way, nap, length = ctypes.CDLL(None).sched_yield, ctypes.CDLL(None).usleep, 20
    slots = _SYSTEM.pack(give_way=_address_of(give_way), nap=_address_of(nap), nap_length=length)
    keep_forever(record := (ctypes.c_int64 * len(slots))(*slots))
    return ctypes.addressof(record)


def keep_forever(kept: object) -> None:
    """A worker may still be waiting in compiled code while the interpreter shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Waiter:
    """Writes the iterations of one waiting loop. `system` is `system_calls()`.

    One that `yields` never starves a thread on its own core, but may lose that core for milliseconds. That will not
    do where others wait for it in turn.
    """

    def __init__(self, function: Function, target: Target, system: Value, *, yields: bool) -> None:
        self._function, self._target, self._system = function, target, _SYSTEM.at(system)
        self._yields, self._iterations = yields, Variable(function.index(0))

    def reset(self) -> None:
        self._iterations.set(self._function.index(0))

    def is_patient(self) -> Value:
        """Whether the next iteration will do without sleep."""
        return self._iterations.get() < _ITERATIONS_AWAKE[self._yields]

    def wait(self) -> None:
        f, is_patient = self._function, self.is_patient()
        with f.when(is_patient):
            with f.loop(0, _PAUSES_PER_ITERATION):
                self._target.pause(f)
            if self._yields:
                f.call(self._system.follow("give_way"), I32)
        with f.when(is_patient ^ 1):
            f.call(self._system.follow("nap"), VOID, self._system["nap_length"].cast("trunc", I32))
        self._iterations.set(self._iterations.get() + 1)
