"""Finds the template for a graph and the classes of its passes: in memory, on disk, or by compiling it.

Nothing here depends on a size. The compiler itself is imported only when neither cache has the answer.
"""

import struct
import sys
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pixmill.backends.graph import Graph
from pixmill.backends.llvm.kernels.windows import Windows, choose_windows
from pixmill.backends.llvm.program.binding import LoadedTemplate, ProgramTemplate
from pixmill.backends.llvm.program.structs import MAX_CLASSES, REGRIDS, regrid_slots
from pixmill.backends.llvm.program.support import Support, support
from pixmill.backends.llvm.records import KERNEL_NAME
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import SEGMENT
from pixmill.lower.ir.stages import HorizontalKernel, Schedule, Traits
from pixmill.lower.schedule.classes import FilterClass, PassClass, ScheduleClass, general_class
from pixmill.model.arrays import address_of
from pixmill.model.formulas import Formula
from pixmill.model.tuning import DEFAULT_TUNING
from pixmill.ops import grids
from pixmill.ops.grids import Geometry, Regrid
from pixmill.record import record
from pixmill.runtime import jit
from pixmill.runtime.cache import persistent

if TYPE_CHECKING:
    from pixmill.backends.llvm.kernels.sources import KernelSource

_FILTER_CLASS = struct.Struct("3B2?3x")  # a slot of a binding


@record(eq=False)
class Compiler:
    """Makes the programs for one processor."""

    target: Target
    bitexact: bool

    @cached_property
    def traits(self) -> Traits:
        target, may_differ = self.target, not self.bitexact
        return Traits(
            high_multiply=target.has_multiply_high and may_differ,
            dot_bytes=target.has_dot_bytes,
            byte_shuffle=target.has_byte_shuffle,
            dot_pairs=target.has_dot_bytes and may_differ,
            dot_quads=bool(target.quad_dot) and may_differ,
            wide_permute=target.shuffle_span > SEGMENT and may_differ,
            widening_multiply=target.has_widening_multiply and may_differ,
            tuning=target.tuning if may_differ else DEFAULT_TUNING,  # the order of the filters shows in the bytes
        )

    @cached_property
    def support(self) -> Support:
        kept: Support = vars(self).setdefault("support", support(self.target))  # one for all threads
        return kept

    def kernels(self, graph: Graph, geometry: Geometry) -> tuple[tuple[Schedule, ...], list["KernelSource"]]:
        """Return the schedule of each pass and the IR of each stage, as a program for these sizes has them."""
        return _write_kernels(graph, *self._choose(graph, graph.classify(geometry, self.traits)), self)

    def template_for(self, graph: Graph, geometry: Geometry) -> LoadedTemplate:
        """Return the template of the program for these sizes."""
        return self.template(graph, graph.classify(geometry, self.traits))

    def template(self, graph: Graph, classes: Sequence[PassClass]) -> LoadedTemplate:
        """Return the template of the programs for these classes, one for each pass."""
        return _load_template(graph, *self._choose(graph, classes), self)

    def _choose(
        self, graph: Graph, classes: Sequence[PassClass]
    ) -> tuple[tuple[ScheduleClass, ...], tuple[Windows, ...]]:
        """Return all that the code depends on: the class of each schedule, and each horizontal filter's windows."""
        schedules = tuple([each.schedule for each in classes])
        windows = [
            choose_windows(kernel, classes[index].windows[regrid], self.target, self.bitexact)
            for index, kernel, regrid in _horizontal_filters(graph, schedules, self)
        ]
        return schedules, tuple(windows)


compiler_for = lru_cache(maxsize=16)(Compiler)


def host_compiler(*, bitexact: bool) -> Compiler:
    return compiler_for(jit.host_target(), bitexact)


class PackedRegrids:
    """A graph's regrids as the compiled sampler reads them."""

    def __init__(self, regrids: Sequence[Regrid], *, has_any_ratio: bool) -> None:
        header = REGRIDS.pack(count=len(regrids), most_pixels=sys.maxsize if has_any_ratio else grids.SMALL_PIXELS)
        self._slots = np.array([*header, *(slot for each in regrids for slot in regrid_slots(each))], np.int64)
        self.count, self.address = len(regrids), address_of(self._slots)


@lru_cache(maxsize=256)
def packed_regrids(graph: Graph) -> PackedRegrids | None:
    """Pack the regrids of a graph, or return None if they are too many or a filter among them is no formula."""
    regrids = [regrid for filters in graph.summary.passes for regrid in filters.regrids]
    is_packable = len(regrids) <= MAX_CLASSES and all(isinstance(each.filter.kernel, Formula) for each in regrids)
    return PackedRegrids(regrids, has_any_ratio=graph.has_any_ratio) if is_packable else None


@lru_cache(maxsize=4096)
def general_template(graph: Graph, packed_classes: bytes, compiler: Compiler) -> LoadedTemplate | None:
    """Return the template for the filter classes that the sampler found, or None if they have no general schedule."""
    found, classes = _FILTER_CLASS.iter_unpack(packed_classes), []
    for filters in graph.summary.passes:
        own = [FilterClass(*next(found)) for _ in filters.regrids]
        if not all(each.taps for each in own):  # the sampler has left them out
            return None
        gains = [kernel.gain for each in filters.regrids if isinstance(kernel := each.filter.kernel, Formula)]
        if (general := general_class(filters, own, gains, compiler.traits)) is None:
            return None
        classes.append(general)
    return compiler.template(graph, classes)


@persistent(maxsize=512)
def _horizontal_filters(
    graph: Graph, classes: tuple[ScheduleClass, ...], compiler: Compiler
) -> list[tuple[int, HorizontalKernel, Regrid]]:
    """Return the index of its pass, its kernel and its regrid for each stage that filters horizontally."""
    schedules = enumerate(graph.lower(classes, compiler.traits))
    return [(index, kernel, table.regrid) for index, each in schedules for kernel, table in each.horizontal_filters]


@lru_cache(maxsize=512)
def _load_template(
    graph: Graph, classes: tuple[ScheduleClass, ...], windows: tuple[Windows, ...], compiler: Compiler
) -> LoadedTemplate:
    template, objects = _compile_template(graph, classes, windows, compiler)
    kernels = [jit.load_object(code, compiler.target) for code in objects]
    return LoadedTemplate(template, [each.address(KERNEL_NAME) for each in kernels], compiler.support, kernels)


@persistent(maxsize=0)  # the loaded template is what memory keeps
def _compile_template(
    graph: Graph, classes: tuple[ScheduleClass, ...], windows: tuple[Windows, ...], compiler: Compiler
) -> tuple[ProgramTemplate, list[bytes]]:
    """Return a template, and the object code of each of its stages."""
    from pixmill.backends.llvm.program.template import write_template

    schedules, sources = _write_kernels(graph, classes, windows, compiler)
    objects = [jit.compile_object(each.text, compiler.target) for each in sources]
    return write_template(schedules, tuple(sources)), objects


def _write_kernels(
    graph: Graph, classes: Sequence[ScheduleClass], windows: Sequence[Windows], compiler: Compiler
) -> tuple[tuple[Schedule, ...], list["KernelSource"]]:
    from pixmill.backends.llvm.kernels.sources import kernel_sources

    schedules = graph.lower(classes, compiler.traits)
    return schedules, kernel_sources(schedules, windows, compiler.target, may_fuse=not compiler.bitexact)
