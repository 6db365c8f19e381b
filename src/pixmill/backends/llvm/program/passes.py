"""A conversion as compiled kernels, and the call that runs it."""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import count

from pixmill.backends.base import Settings
from pixmill.backends.llvm.kernels.sources import KernelSource, kernel_source, load_kernel
from pixmill.backends.llvm.program.binding import Binding
from pixmill.backends.llvm.program.coefficients import weigh
from pixmill.backends.llvm.program.driver import job_bytes, write_driver
from pixmill.backends.llvm.records import BAND
from pixmill.codegen.targets import Target
from pixmill.lower.graph import Pass
from pixmill.lower.ir.stages import HorizontalKernel, MapKernel, Schedule, Traits
from pixmill.model.arrays import aligned_bytes
from pixmill.model.planes import Planes
from pixmill.ops.grids import Geometry
from pixmill.runtime import jit, pool
from pixmill.runtime.pace import Pace

_BYTES_PER_SECOND = 20e9  # a first guess, until a conversion has been timed
# Compiling the code that builds filter tables pays only for a process that meets many sizes.
_PROGRAMS_BEFORE_WEIGHER = 16
_programs = count()


def traits_of(target: Target, *, bitexact: bool) -> Traits:
    return Traits(target.has_multiply_high and not bitexact, target.has_dot_bytes, target.has_byte_shuffle)


class LlvmProgram:
    def __init__(self, passes: Sequence[Pass], geometry: Geometry, settings: Settings) -> None:
        self._target = target = jit.host_target()
        self._may_fuse = not settings.bitexact
        if next(_programs) >= _PROGRAMS_BEFORE_WEIGHER:
            geometry = Geometry(*(extent._replace(weigher=weigh) for extent in geometry))
        self._code: dict[jit.MachineCode, None] = {}
        self.schedules = [each.schedule(geometry, traits_of(target, bitexact=settings.bitexact)) for each in passes]
        binding = Binding(self.schedules, geometry, target, self._find_kernel)
        self._program, self._address = binding.program, binding.program.ctypes.data
        work = 0 if settings.threads else _bytes_moved(self.schedules, geometry)
        self._threads = pool.threads_for(settings.threads, work, -(-geometry.vertical.destination // BAND))
        self._pace = Pace(work / _BYTES_PER_SECOND) if work and self._threads > 1 else None
        self._job_bytes = job_bytes(self._threads, binding.scratch_bytes)
        self._driver = _driver(target)

    def _find_kernel(self, kernel: MapKernel | HorizontalKernel) -> tuple[KernelSource, int]:
        source = kernel_source(kernel, self._target, self._may_fuse)
        code, address = load_kernel(source.text, self._target)
        self._code[code] = None
        return source, address

    @property
    def target(self) -> str:
        threads = "1 thread" if self._threads == 1 else f"{self._threads} threads"
        return f"LLVM, {self._target.name} on {self._target.machine.cpu}, {threads}"

    def listings(self) -> Iterator[str]:
        return (jit.assembly(code.source, code.target) for code in self._code)

    def run(self, source: Planes, destination: Planes) -> None:
        if self._pace is None:
            self._run(source, destination, self._threads)
        else:
            self._pace.run(partial(self._run, source, destination), self._threads)

    def _run(self, source: Planes, destination: Planes, threads: int) -> None:
        job = _workspace.address if _workspace.size >= self._job_bytes else _workspace.grow(self._job_bytes)
        self._driver.start(job, self._address, source.table, destination.table, threads)
        if threads > 1:
            pool.run(self._driver.work, job, threads)


def _bytes_moved(schedules: Sequence[Schedule], geometry: Geometry) -> int:
    buffers = [access.buffer for schedule in schedules for stage in schedule.stages for access in stage.accesses]
    return sum(buffer.rows(geometry) * buffer.row_bytes(geometry) for buffer in buffers)


class _Driver:
    def __init__(self, target: Target) -> None:
        self._code = jit.MachineCode(str(write_driver()), target)
        word, text = ctypes.c_void_p, ctypes.c_char_p
        self.start = ctypes.CFUNCTYPE(None, word, word, text, text, ctypes.c_int64)(self._code.address("start"))
        self.work = self._code.address("work")


_driver = cache(_Driver)


class _Workspace(threading.local):
    """The calling thread's room for a job. Its converters all share it, so it stays in the processor's cache."""

    size = address = 0

    def grow(self, size: int) -> int:
        self._memory = aligned_bytes(size, zeroed=True)
        self.address, self.size = self._memory.ctypes.data, size
        return self.address


_workspace = _Workspace()
