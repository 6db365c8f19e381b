"""The compiled code and the memory that all programs share."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache, cached_property

from pixmill.backends.llvm.program.binder import write_binder
from pixmill.backends.llvm.program.coefficients import write_builder, write_weighing
from pixmill.backends.llvm.program.driver import write_driver
from pixmill.codegen.ir import Module
from pixmill.codegen.targets import Target
from pixmill.model.arrays import aligned_bytes
from pixmill.model.formulas import Formula
from pixmill.runtime import jit


class Support:
    """Threads that race may each compile a piece. All code is kept, since any of them may be about to run its own."""

    def __init__(self, target: Target) -> None:
        self._target, self._code = target, list[jit.MachineCode]()
        address, content, number = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int64
        write_binder(module := write_driver(target.tuning), target.tuning)
        code = self._load(module)
        self.start = ctypes.CFUNCTYPE(None, content)(code.address("start"))
        self.work = code.address("work")
        # Binding and building a table are over sooner than the GIL could change hands.
        self.bind = ctypes.PYFUNCTYPE(number, address, content, content)(code.address("bind"))
        self.weighing = cache(self._weighing)

    @cached_property
    def build(self) -> Callable[[bytes], None]:
        return ctypes.PYFUNCTYPE(None, ctypes.c_char_p)(self._load(write_builder(self._target)).address("build"))

    def _weighing(self, formula: Formula, radius: float) -> int:
        return self._load(write_weighing(formula, radius, self._target)).address("weigh")

    def _load(self, module: Module) -> jit.MachineCode:
        self._code.append(code := jit.MachineCode(str(module), self._target))
        return code


support = cache(Support)


class _Workspace(threading.local):
    """The calling thread's room for a job. Its converters all share it, so it stays in the processor's cache."""

    _size = _address = 0

    def of(self, size: int) -> int:
        """The address of at least so many bytes, which are good until the thread next asks."""
        if size > self._size:
            self._memory = aligned_bytes(size, zeroed=True)
            self._address, self._size = self._memory.ctypes.data, size
        return self._address


workspace = _Workspace()
