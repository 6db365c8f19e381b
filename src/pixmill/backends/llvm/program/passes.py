"""A conversion as compiled kernels, and the call that runs it."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial

from pixmill.backends.base import Settings
from pixmill.backends.llvm.kernels.sources import kernel_sources, load_kernel
from pixmill.backends.llvm.kernels.windows import Windows
from pixmill.backends.llvm.program.binding import Binding, windows_for
from pixmill.backends.llvm.program.driver import job_bytes
from pixmill.backends.llvm.program.support import support, workspace
from pixmill.backends.llvm.program.template import ProgramTemplate
from pixmill.backends.llvm.records import BAND
from pixmill.codegen.targets import Target
from pixmill.lower.graph import Pass
from pixmill.lower.ir.stages import Schedule, Traits
from pixmill.model.planes import Planes
from pixmill.ops.grids import Geometry
from pixmill.runtime import jit, pool
from pixmill.runtime.pace import Pace

_BYTES_PER_SECOND = 20e9  # a first guess, until a conversion has been timed


@cache
def traits_of(target: Target, *, bitexact: bool) -> Traits:
    return Traits(target.has_multiply_high and not bitexact, target.has_dot_bytes, target.has_byte_shuffle)


class LlvmProgram:
    def __init__(self, passes: Sequence[Pass], geometry: Geometry, settings: Settings) -> None:
        self._target = target = jit.host_target()
        traits, (bitexact, threads) = traits_of(target, bitexact=settings.bitexact), settings
        self.schedules = tuple([each.schedule(geometry, traits) for each in passes])
        windows = windows_for(self.schedules, geometry, target, bitexact)
        template, self._code = _loaded_template(self.schedules, windows, target, bitexact)
        self._binding, self._support = Binding(template, geometry), support(target)
        work = 0 if threads else self._binding.bytes_moved
        self._threads = pool.threads_for(threads, work, -(-geometry.vertical.destination // BAND))
        self._pace = Pace(work / _BYTES_PER_SECOND) if work and self._threads > 1 else None
        self._job_bytes = job_bytes(self._threads, self._binding.scratch_bytes)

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
        job = workspace.of(self._job_bytes)
        self._support.start(job, self._binding.address, source.table, destination.table, threads)
        if threads > 1:
            pool.run(self._support.work, job, threads)


@lru_cache(maxsize=256)
def _loaded_template(
    schedules: tuple[Schedule, ...], windows: tuple[Windows, ...], target: Target, bitexact: bool
) -> tuple[ProgramTemplate, list[jit.MachineCode]]:
    """With the code of its kernels, which must be kept alive."""
    sources = kernel_sources(schedules, windows, target, may_fuse=not bitexact)
    loaded = {source: load_kernel(source.text, target) for source in sources}
    return ProgramTemplate(schedules, sources, lambda source: loaded[source][1]), [code for code, _ in loaded.values()]
