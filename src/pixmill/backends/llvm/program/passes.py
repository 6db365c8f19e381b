"""A step's passes as a compiled program, and the call that runs it."""

from collections.abc import Iterator, Sequence
from functools import partial

from pixmill.backends.graph import Graph
from pixmill.backends.llvm.program.binding import SLOTS, Binding, geometry_slots
from pixmill.backends.llvm.program.compiler import Compiler, general_template, packed_regrids
from pixmill.backends.llvm.program.structs import BINDING, job_bytes, pack_call
from pixmill.backends.llvm.program.support import job_workspace
from pixmill.backends.llvm.records import BAND
from pixmill.lower.ir.stages import Schedule
from pixmill.model.arrays import address_of
from pixmill.model.planes import Planes
from pixmill.ops.grids import Geometry
from pixmill.runtime import jit, pool
from pixmill.runtime.thread_policy import ThreadPolicy

_CLASSES = BINDING.offsets["class_0"]


class LlvmProgram:
    """A graph that is bound to its sizes. It is an executable too, for a conversion that has no other step."""

    def __init__(self, graph: Graph, geometry: Geometry, compiler: Compiler, threads: int | None) -> None:
        self._graph, self._geometry, self._compiler, self._support = graph, geometry, compiler, compiler.support
        binding, template = Binding(*geometry_slots(geometry)), None
        if regrids := packed_regrids(graph):
            if regrids.count:
                binding[SLOTS["regrids"]] = regrids.address
                self._support.tables.classify(binding, 1)
            template = general_template(graph, bytes(binding)[_CLASSES:], compiler)
        self._template = template or compiler.template_for(graph, geometry)
        self._program = self._template.bind(binding, geometry)
        self._address = address_of(self._program)
        work = 0 if threads else binding[SLOTS["bytes_moved"]]
        self._threads = pool.threads_for(threads, work, -(-geometry.vertical.destination // BAND))
        seconds = work / compiler.target.tuning.converted_per_second
        self._policy = ThreadPolicy(seconds) if work and self._threads > 1 else None
        self._job_bytes = job_bytes(self._threads, binding[SLOTS["scratch_bytes"]])

    @property
    def programs(self) -> Sequence["LlvmProgram"]:
        return [self]

    @property
    def schedules(self) -> Sequence[Schedule]:
        return self._graph.schedules(self._geometry, self._compiler.traits)

    @property
    def target(self) -> str:
        threads = "1 thread" if self._threads == 1 else f"{self._threads} threads"
        return f"LLVM, {self._compiler.target.name} on {self._compiler.target.machine.cpu}, {threads}"

    def listings(self) -> Iterator[str]:
        _, sources = self._compiler.kernels(self._graph, self._geometry)
        return (jit.assembly(source.text, self._compiler.target) for source in sources)

    def run(self, source: Planes, destination: Planes, threads: int = 0) -> None:
        """Run the program. Without a number of `threads`, it takes as many as help just now."""
        if self._policy and not threads:
            self._policy.run(partial(self.run, source, destination), self._threads)
            return
        job, threads = job_workspace.of(self._job_bytes), threads or self._threads
        self._support.start(pack_call(job, self._address, threads, source.table, destination.table))
        if threads > 1:
            pool.run(self._support.work, job, threads)
