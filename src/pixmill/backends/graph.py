"""What a step computes, for pictures of any size.

A graph is planned and lowered only when a schedule is asked of it. Choosing kernels takes no more than its summary,
so a process that finds both on disk never imports the compiler.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from pixmill.lower.ir.stages import Schedule, Traits
from pixmill.lower.schedule.classes import PassClass, PassFilters, ScheduleClass, classify
from pixmill.ops.grids import Geometry
from pixmill.record import record
from pixmill.runtime.cache import persistent

if TYPE_CHECKING:
    from pixmill.lower.optimized import OptimizedOps
    from pixmill.ops.kinds import OpList


@record
class Summary:
    """What the engine and the back ends need to know of a graph before any of it is lowered."""

    passes: tuple[PassFilters, ...]
    dithered: frozenset[int] = frozenset()  # the components that take dither, since they are not always whole codes
    is_move: bool = False  # samples are only read and written


@record(eq=False)
class Graph:
    """The passes of one step. A subclass's fields are all that they depend on, and `plan` gives their ops."""

    has_any_ratio: ClassVar[bool] = False  # its ratios seldom come twice, so general kernels serve it at every size

    def plan(self) -> "OpList":
        """Write the naive op list."""
        raise NotImplementedError

    @cached_property
    def ops(self) -> "OptimizedOps":
        from pixmill.lower.optimized import OptimizedOps

        return OptimizedOps.of(self.plan())

    @cached_property
    def summary(self) -> Summary:
        return _summarize(self)

    def classify(self, geometry: Geometry, traits: Traits) -> list[PassClass]:
        """Find the class of each pass for these sizes."""
        return [
            classify(filters, geometry, traits, has_any_ratio=self.has_any_ratio) for filters in self.summary.passes
        ]

    def lower(self, classes: Sequence[ScheduleClass], traits: Traits) -> tuple[Schedule, ...]:
        """Return the schedule of each pass, for its class."""
        return tuple(each.schedule(own, traits) for each, own in zip(self.ops.passes, classes, strict=True))

    def schedules(self, geometry: Geometry, traits: Traits) -> tuple[Schedule, ...]:
        """Return the schedule of each pass, for these sizes."""
        return self.lower([each.schedule for each in self.classify(geometry, traits)], traits)


@persistent(maxsize=128)
def _summarize(graph: Graph) -> Summary:
    return Summary(tuple(each.filters for each in graph.ops.passes), graph.ops.dithered, graph.ops.is_move)
