"""A step's op lists, before and after optimizing, and its passes."""

from pixmill.lower.schedule.passes import OpsPass
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.kinds import Dither, OpList, Read, Write
from pixmill.optimize.passes import split_passes
from pixmill.optimize.rules import optimize
from pixmill.record import record


@record(eq=False)
class OptimizedOps:
    naive: OpList
    optimized: OpList
    passes: tuple[OpsPass, ...]

    @classmethod
    def of(cls, naive: OpList) -> "OptimizedOps":
        optimized = optimize(naive)
        return cls(naive, optimized, tuple(map(OpsPass, split_passes(optimized))))

    @property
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
