"""A conversion's op lists and passes. They hold no sizes, so pictures of many sizes share them."""

from functools import cached_property
from typing import Protocol

from pixmill.lower.ir.stages import Schedule, Traits
from pixmill.lower.schedule.passes import OpsPass
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.grids import Geometry
from pixmill.ops.kinds import Dither, OpList, Read, Write
from pixmill.optimize.passes import split_passes
from pixmill.optimize.rules import optimize
from pixmill.record import record


class Pass(Protocol):
    """Work that fills some planes of the destination by itself."""

    def schedule(self, geometry: Geometry, traits: Traits) -> Schedule:
        """Return the pass's stages for these sizes, on a processor with these traits."""


@record(eq=False)
class Graph:
    passes: tuple[Pass, ...]
    naive: OpList = ()
    optimized: OpList = ()

    @classmethod
    def of(cls, naive: OpList) -> "Graph":
        optimized = optimize(naive)
        return cls(tuple(map(OpsPass, split_passes(optimized))), naive, optimized)

    @cached_property
    def dithered(self) -> frozenset[int]:
        """The components that take dither, because they are not always whole codes."""
        trace = Trace(self.optimized)
        return frozenset(
            c
            for c in self.optimized[-1].changed
            if any(isinstance(trace.maker(signal), Dither) for signal in trace.history(trace.written(c)))
        )

    @property
    def is_move(self) -> bool:
        return [type(op) for op in self.optimized] == [Read, Write]
