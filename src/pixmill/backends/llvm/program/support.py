"""The compiled code and the memory that all programs share."""

import ctypes
import threading
from functools import cache

from pixmill.backends.llvm.program.binder import write_binder
from pixmill.backends.llvm.program.driver import write_driver
from pixmill.codegen.targets import Target
from pixmill.model.arrays import aligned_bytes
from pixmill.runtime import jit


class _Support:
    def __init__(self, target: Target) -> None:
        module, address, content, number = write_driver(), ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int64
        write_binder(module)
        self._code = jit.MachineCode(str(module), target)
        self.start = ctypes.CFUNCTYPE(None, address, address, content, content, number)(self._code.address("start"))
        self.work = self._code.address("work")
        # It is over sooner than the GIL could change hands.
        self.bind = ctypes.PYFUNCTYPE(number, address, content, content)(self._code.address("bind"))


support = cache(_Support)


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
