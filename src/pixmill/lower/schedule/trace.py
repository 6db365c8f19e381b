"""Follows components back through an op list."""

from collections.abc import Iterator

from pixmill.ops.grids import Axis, Grids
from pixmill.ops.kinds import Cast, NumberKind, Op, OpList, Read, Resample, Write
from pixmill.ops.ranges import analyse, usage
from pixmill.ops.warps import Warp
from pixmill.record import record


@record
class Signal:
    """The value of a component after one op, as in SSA form."""

    op: int
    component: int


class Trace:
    """Use-def queries on an op list."""

    def __init__(self, ops: OpList) -> None:
        self.ops = ops
        self._ranges = analyse(ops)
        self._used = usage(ops)

    def signal(self, before: int, component: int) -> Signal:
        """Return the value that a component has before op `before`. A cast to a real number does not change it."""
        for index in reversed(range(before)):
            op = self.ops[index]
            if component in op.changed and not (isinstance(op, Cast) and op[component] is NumberKind.REAL):
                return Signal(index, component)
        raise AssertionError(f"nothing sets component {component}")

    def written(self, component: int) -> Signal:
        return self.signal(len(self.ops) - 1, component)

    @property
    def top_code(self) -> int:
        """The largest code that the destination can hold, or 0 if it holds floats."""
        write = self.ops[-1]
        assert isinstance(write, Write)
        return max(0 if each.field.plane.is_float else (1 << each.field.depth) - 1 for _, each in write.items())

    def maker(self, signal: Signal) -> Op:
        return self.ops[signal.op]

    def input(self, signal: Signal) -> Signal:
        """Return the same component's value before the op that makes `signal`."""
        return self.signal(signal.op, signal.component)

    def grids(self, signal: Signal) -> Grids:
        grids = self._ranges[signal.op + 1][signal.component].grids
        assert grids is not None
        return grids

    def live(self, before: int) -> list[Signal]:
        """Return the signals that are live before an op, except for constants."""
        return [self.signal(before, c) for c in sorted(self._used[before]) if self._ranges[before][c].grids]

    def history(self, signal: Signal, *, past_resampling: bool = True) -> Iterator[Signal]:
        """Yield a signal and all that it is computed from."""
        pending, seen = [signal], {signal}
        while pending:
            yield (current := pending.pop())
            op = self.maker(current)
            if past_resampling or not isinstance(op, Resample):
                inputs = {self.signal(current.op, c) for c in op.inputs(current.component)}
                pending += inputs - seen
                seen |= inputs

    def is_costly(self, signal: Signal) -> bool:
        return any(self.maker(earlier).is_costly for earlier in self.history(signal, past_resampling=False))

    def repeats_edge(self, signal: Signal, axis: Axis) -> bool:
        """Whether computing a signal beyond an edge gives its last sample again."""
        for earlier in self.history(signal):
            op = self.maker(earlier)
            if isinstance(op, Warp) or (isinstance(op, Resample) and op[earlier.component].axis is axis):
                return False
            if isinstance(op, Read) and axis is Axis.HORIZONTAL and len(op[earlier.component].field.positions) > 1:
                return False
        return True
