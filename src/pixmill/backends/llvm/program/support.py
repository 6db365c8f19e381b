"""The compiled code and the memory that all programs share. The code's writers are imported only to compile it."""

import ctypes
import threading
from functools import cached_property, lru_cache

from pixmill.codegen.targets import Target
from pixmill.model.arrays import aligned_bytes
from pixmill.model.filters import Filter
from pixmill.runtime import jit
from pixmill.runtime.cache import persistent

_ADDRESS, _NUMBER = ctypes.c_void_p, ctypes.c_int64


class Support:
    """The driver and the binder for one processor. The binder keeps the GIL, since releasing it would take longer."""

    def __init__(self, target: Target) -> None:
        self._target, self._code = target, jit.load_object(_compile_driver(target), target)
        self.start = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(self._code.address("start"))
        self.work = self._code.address("work")
        self.lay_out = ctypes.PYFUNCTYPE(None, _ADDRESS, _NUMBER)(self._code.address("lay_out"))
        self.fill = ctypes.PYFUNCTYPE(None, _ADDRESS, _ADDRESS, _ADDRESS)(self._code.address("fill"))
        self.start_address, self.fill_address = self._code.address("start"), self._code.address("fill")

    @cached_property
    def tables(self) -> "TableSupport":
        # Several threads can get here at once. All must get the one that is kept, since they store its addresses.
        tables: TableSupport = vars(self).setdefault("tables", TableSupport(self._target))
        return tables

    @cached_property
    def batches(self) -> "BatchSupport":
        batches: BatchSupport = vars(self).setdefault("batches", BatchSupport(self._target))
        return batches

    def weigher(self, filter: Filter) -> jit.LoadedCode:
        """Load the function `weigh` of a filter that is a formula."""
        return jit.load_object(_compile_weigher(filter, self._target), self._target)


class TableSupport:
    """The code that only conversions with a table of weights need."""

    def __init__(self, target: Target) -> None:
        self.code = jit.load_object(_compile_tables(target), target)
        self.classify = ctypes.PYFUNCTYPE(None, _ADDRESS, _NUMBER)(self.code.address("classify"))


class BatchSupport:
    """The code that only batches of placements need."""

    def __init__(self, target: Target) -> None:
        self._code = jit.load_object(_compile_batch_driver(target), target)
        self.prepare = ctypes.PYFUNCTYPE(None, _ADDRESS)(self._code.address("prepare"))
        self.run_address = self._code.address("run")
        self.run = ctypes.CFUNCTYPE(None, _ADDRESS, _NUMBER)(self.run_address)


support = lru_cache(maxsize=8)(Support)


@persistent(maxsize=8)
def _compile_driver(target: Target) -> bytes:
    from pixmill.backends.llvm.program.binder import write_binder
    from pixmill.backends.llvm.program.driver import write_driver

    write_binder(module := write_driver(), target.tuning)
    return jit.compile_object(str(module), target)


@persistent(maxsize=8)
def _compile_tables(target: Target) -> bytes:
    from pixmill.backends.llvm.program.tables import write_tables

    return jit.compile_object(str(write_tables(target)), target)


@persistent(maxsize=8)
def _compile_batch_driver(target: Target) -> bytes:
    from pixmill.backends.llvm.program.batch_driver import write_batch_driver

    return jit.compile_object(str(write_batch_driver()), target)


@persistent(maxsize=32)
def _compile_weigher(filter: Filter, target: Target) -> bytes:
    from pixmill.backends.llvm.program.coefficients import write_weigher

    return jit.compile_object(str(write_weigher(filter, target)), target)


class _Workspace(threading.local):
    """Memory of the calling thread's own. Its conversions all share it, so it stays in the processor's cache."""

    _size = _address = 0

    def of(self, size: int) -> int:
        """Return the address of at least `size` bytes, which stay valid until this thread calls it again."""
        if size > self._size:
            self._memory = aligned_bytes(size, zeroed=True)
            self._address, self._size = self._memory.ctypes.data, size
        return self._address


job_workspace = _Workspace()  # for building tables, and for running a program
binding_workspace = _Workspace()  # for a program's records, until its size is known
