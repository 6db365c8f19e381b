"""A conversion as compiled kernels, and the call that runs it."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial

from pixmill.backends.llvm.kernels.sources import kernel_sources, load_kernel
from pixmill.backends.llvm.kernels.windows import WindowChoice, Windows
from pixmill.backends.llvm.program.binding import Binding
from pixmill.backends.llvm.program.driver import job_bytes, pack_call
from pixmill.backends.llvm.program.support import support, workspace
from pixmill.backends.llvm.program.template import ProgramTemplate
from pixmill.backends.llvm.records import BAND
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import SEGMENT
from pixmill.lower.graph import Pass
from pixmill.lower.ir.stages import Schedule, Traits
from pixmill.model.planes import Planes
from pixmill.model.tuning import DEFAULT_TUNING
from pixmill.ops.grids import Geometry
from pixmill.runtime import jit, pool
from pixmill.runtime.thread_policy import ThreadPolicy


def traits_of(target: Target, *, bitexact: bool) -> Traits:
    return Traits(
        high_multiply=target.has_multiply_high and not bitexact,
        dot_bytes=target.has_dot_bytes,
        byte_shuffle=target.has_byte_shuffle,
        dot_pairs=target.has_dot_bytes and not bitexact,
        dot_quads=bool(target.quad_dot) and not bitexact,
        wide_permute=target.shuffle_span > SEGMENT and not bitexact,
        widening_multiply=target.has_widening_multiply and not bitexact,
        tuning=DEFAULT_TUNING if bitexact else target.tuning,  # the order of the filters shows in the bytes
    )


class LlvmProgram:
    """It is an executable too, for a conversion that has no other step."""

    __slots__ = (
        "_asked",
        "_binding",
        "_code",
        "_compiler",
        "_job_bytes",
        "_passes",
        "_policy",
        "_threads",
        "schedules",
    )

    def __init__(self, passes: Sequence[Pass], geometry: Geometry, compiler: "Compiler", threads: int | None) -> None:
        self._passes, self._compiler, self._asked = passes, compiler, threads
        self.schedules = schedules = tuple([each.schedule(geometry, compiler.traits) for each in passes])
        template, self._code = compiler.template(schedules, compiler.windows.for_all(schedules, geometry))
        self._binding = binding = Binding(template, geometry, compiler.support)
        work = 0 if threads else binding.bytes_moved
        self._threads = pool.threads_for(threads, work, -(-geometry.vertical.destination // BAND))
        self._policy = (
            ThreadPolicy(work / compiler.target.tuning.converted_per_second) if work and self._threads > 1 else None
        )
        self._job_bytes = job_bytes(self._threads, binding.scratch_bytes)

    def rebound(self, geometry: Geometry) -> "LlvmProgram":
        return LlvmProgram(self._passes, geometry, self._compiler, self._asked)

    @property
    def programs(self) -> Sequence["LlvmProgram"]:
        return [self]

    @property
    def target(self) -> str:
        threads = "1 thread" if self._threads == 1 else f"{self._threads} threads"
        return f"LLVM, {self._compiler.target.name} on {self._compiler.target.machine.cpu}, {threads}"

    def listings(self) -> Iterator[str]:
        return (jit.assembly(code.source, code.target) for code in self._code)

    def run(self, source: Planes, destination: Planes, threads: int = 0) -> None:
        """Without a number of `threads`, it takes as many as help just now."""
        if self._policy and not threads:
            self._policy.run(partial(self.run, source, destination), self._threads)
            return
        job, threads, support = workspace.of(self._job_bytes), threads or self._threads, self._compiler.support
        support.start(pack_call(job, self._binding.address, threads, source.table, destination.table))
        if threads > 1:
            pool.run(support.work, job, threads)


def host_compiler(*, bitexact: bool) -> "Compiler":
    return _compiler(jit.host_target(), bitexact)


class Compiler:
    """What the programs for one processor share."""

    def __init__(self, target: Target, bitexact: bool) -> None:
        self.target, self._bitexact, self.support = target, bitexact, support(target)
        self.traits, self.windows = traits_of(target, bitexact=bitexact), WindowChoice(target, bitexact=bitexact)
        self.template = lru_cache(maxsize=256)(self._template)

    def _template(
        self, schedules: tuple[Schedule, ...], windows: tuple[Windows, ...]
    ) -> tuple[ProgramTemplate, list[jit.MachineCode]]:
        """With the code of its kernels, which must be kept alive."""
        sources = kernel_sources(schedules, windows, self.target, may_fuse=not self._bitexact)
        loaded = {source: load_kernel(source.text, self.target) for source in sources}
        return ProgramTemplate(schedules, sources, lambda source: loaded[source][1]), [c for c, _ in loaded.values()]


_compiler = cache(Compiler)
