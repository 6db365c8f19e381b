"""The ops that are not linear in colour: curves, gains and tables. Their meaning is as exact as a 64-bit float."""

from fractions import Fraction
from typing import ClassVar

from pixmill.model.colour.cube import Lut
from pixmill.model.colour.transfers import CurveFunction
from pixmill.ops.kinds import COLOURS, EachComponent, Op
from pixmill.record import record

LumaWeights = tuple[Fraction, ...]  # of the three colours


class Curve(EachComponent[CurveFunction]):
    """Apply a monotonically non-decreasing function, such as a transfer curve."""

    is_costly = True


@record
class Column:
    """One component's samples in a 1D LUT."""

    lut: Lut
    index: int

    def __str__(self) -> str:
        return str(self.lut)


class Interpolate(EachComponent[Column]):
    """Interpolate linearly between samples that lie at 0, 1, 2 and so on. The input is clamped to their range."""

    is_costly = True


@record
class Chain:
    """A sequence of ops on component 0, whose input is an integer below `size`."""

    size: int
    steps: tuple[Op, ...]

    def __str__(self) -> str:
        names = (str(step[0]) if isinstance(step, Curve) else step.name for step in self.steps)
        return f"{self.size} entries: {', '.join(names)}"


class Tabulate(EachComponent[Chain]):
    """Apply a chain of ops by looking up its precomputed results."""

    is_costly = True


@record
class Mixing(Op):
    """An op that computes each colour from all three."""

    is_costly: ClassVar[bool] = True

    @property
    def changed(self) -> frozenset[int]:
        return frozenset(COLOURS)

    def inputs(self, component: int) -> tuple[int, ...]:
        return tuple(COLOURS)


@record
class Gain(Mixing):
    """Scale all three colours by one factor, which maps their level to `function(level)`.

    The level is their weighted sum or, without weights, the largest of them. Below `function.low` the factor is
    constant.
    """

    function: CurveFunction
    weights: LumaWeights | None = None

    def __str__(self) -> str:
        return f"{self.function}, by {'luminance' if self.weights else 'the largest'}"


@record
class Desaturate(Mixing):
    """Mix with the grey of equal luminance until no colour is negative. Without luminance, the result is black."""

    weights: LumaWeights
    DARKEST: ClassVar[float] = 2.0**-100

    def __str__(self) -> str:
        return "until none is negative"


@record
class Cube(Mixing):
    """Interpolate tetrahedrally in a 3D LUT, whose samples lie at integers. Each colour is clamped to its range."""

    lut: Lut

    def __str__(self) -> str:
        return str(self.lut)
