"""The op whose result depends on a pixel's position, as in demosaicing."""

from pixmill.ops.kinds import Affine, Linear, Op
from pixmill.record import record


@record
class Checker(Op):
    """Set one component to a sum that differs between the pixels of each 2x2 tile."""

    component: int
    sums: tuple[Affine, ...]  # row by row

    @property
    def changed(self) -> frozenset[int]:
        return frozenset({self.component})

    def inputs(self, component: int) -> tuple[int, ...]:
        return tuple(sorted({c for each in self.sums for c, _ in each.weights}))

    def at(self, x: int, y: int) -> Linear:
        """Return the linear op that applies to the pixel at (`x`, `y`)."""
        return Linear.of({self.component: self.sums[y % 2 * 2 + x % 2]})

    def __str__(self) -> str:
        sums = (" + ".join(f"{weight} {'xyzw'[c]}" for c, weight in each.weights) for each in self.sums)
        return f"{'xyzw'[self.component]} = {', '.join(sums)}"
