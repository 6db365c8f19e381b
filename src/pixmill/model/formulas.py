"""The kernels of the built-in filters, in the four basic operations.

Each is written once for NumPy's arrays and for the vectors of generated code, which therefore agree to the last bit.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from pixmill.model.arrays import Array
from pixmill.record import record

Where = Callable[[Any, Any, Any], Any]  # selects as `np.where` does
ROUNDER = 1.5 * 2**52  # added to a smaller double, it leaves the nearest whole number in the low bits

# Taylor series by rising power: of sinc(x) / (1 - x²) in x², which makes the zeros of sinc exact, and of exp.
_SINC = [*map(float, accumulate((-(Fraction(math.pi) ** 2)) ** n / math.factorial(2 * n + 1) for n in range(11)))]
_EXP = [1 / math.factorial(n) for n in range(13)]


@record(eq=False)
class Formula:
    """A filter kernel that both NumPy and generated code can evaluate."""

    of: Callable[[Any, Where], Any]  # gives the weight at a distance from 0 to the filter's radius
    gain: float  # a bound on the sum of an output's absolute weights, at any ratio and phase
    vanishes: bool = True  # it falls to zero at the radius

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.of(np.abs(x), np.where))


def piecewise_cubic(divisor: int, pieces: Sequence[Sequence[int]], gain: float) -> Formula:
    """Return a kernel that is a cubic on each unit interval.

    Each of `pieces` lists a cubic's coefficients times `divisor`, highest power first. Its variable is the distance
    from the start of its interval.
    """
    columns = [range(len(pieces)), *([term / divisor for term in power] for power in zip(*pieces, strict=True))]

    def of(x: Any, where: Where) -> Any:
        def choose(options: Sequence[float]) -> Any:
            chosen = options[-1]
            for piece in reversed(range(len(options) - 1)):
                chosen = where(x < piece + 1, options[piece], chosen)
            return chosen

        start, *terms = map(choose, columns)
        return _polynomial(x - start, terms[::-1])

    return Formula(of, gain)


def lanczos(lobes: int) -> Formula:
    def of(x: Any, where: Where) -> Any:
        x = x + 1e-30  # avoids dividing by zero
        within_one = x - ((x * 0.5 + ROUNDER) - ROUNDER) * 2  # the sine has a period of two
        return _sinc(within_one) * within_one / x * _sinc(x * (1 / lobes))

    return Formula(of, {1: 1.0, 2: 1.6, 3: 1.6, 4: 2.0, 5: 2.0}.get(lobes, 4.0))


def _gaussian(x: Any, where: Where) -> Any:
    """Evaluate a Gaussian with a standard deviation of half a sample."""
    value = _polynomial(x * x * (-2 / 16), _EXP)
    for _ in range(4):
        value = value * value
    return value


def _sinc(x: Any) -> Any:
    square = x * x
    return _polynomial(square, _SINC) * (square * -1 + 1)


def _polynomial(x: Any, terms: Sequence[Any]) -> Any:
    value = x * terms[-1] + terms[-2]
    for term in reversed(terms[:-2]):
        value = value * x + term
    return value


TRIANGLE = Formula(lambda x, where: x * -1 + 1, 1.0)
GAUSSIAN = Formula(_gaussian, 1.0, vanishes=False)
