"""Filter kernels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from pixmill.errors import PixmillError, look_up
from pixmill.model.arrays import Array

MAX_RADIUS = 64


@dataclass(frozen=True)
class Filter:
    """A separable filter. It is widened when shrinking, and its weights are normalised.

    Attributes:
        kernel: Gives the weight of a sample `x` samples away. It takes an array or one float.
        radius: The distance from which the weight is zero.
        name: What `explain` calls it.
    """

    __module__ = "pixmill"

    kernel: Callable[[Any], Any]
    radius: float
    name: str = "custom"

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise PixmillError(f"a filter's kernel must be callable, not {type(self.kernel).__name__}")
        if not isinstance(self.radius, Real) or not 0 < self.radius <= MAX_RADIUS:
            raise PixmillError(f"a filter's radius must be above 0 and at most {MAX_RADIUS}, not {self.radius!r}")

    def __hash__(self) -> int:
        return hash((self.name, self.radius))


def sample_kernel(filter: Filter, x: Array) -> Array:
    """A new array, laid out like `x`."""
    weights = np.empty_like(x)
    try:
        weights[...] = filter.kernel(x)
    except (TypeError, ValueError):
        weights[...] = np.vectorize(filter.kernel, otypes=[np.float64])(x)
    weights[np.abs(x) >= filter.radius] = 0
    return weights


def _box(x: Array) -> Array:
    return np.ones_like(x)


def _gaussian(x: Array) -> Array:
    return np.asarray(np.exp(-2 * x * x))  # a deviation of half a sample


def _lanczos(lobes: int, x: Array) -> Array:
    return np.asarray(np.sinc(x) * np.sinc(x / lobes))


@dataclass(frozen=True, eq=False)
class PiecewiseCubic:
    """A cubic on each unit interval of distance, in the distance from that interval's start."""

    coefficients: Array  # by falling power, and then by interval

    def __call__(self, x: Array) -> Array:
        t = np.abs(x.T)
        piece = t.astype(np.intp)
        t -= piece
        value, *lower = self.coefficients.take(piece, axis=1, mode="clip")
        for coefficient in lower:
            value *= t
            value += coefficient
        return np.asarray(value.T)


def _piecewise(name: str, divisor: int, pieces: Sequence[Sequence[int]]) -> Filter:
    return Filter(PiecewiseCubic(np.array(pieces).T.copy() / divisor), len(pieces), name)


@cache
def _lanczos_filter(lobes: int) -> Filter:
    return Filter(partial(_lanczos, lobes), lobes, "lanczos" if lobes == 3 else f"lanczos{lobes}")


# These two are defined by cells, not by a kernel; `ops.weights` knows them.
POINT = Filter(_box, 0.5, "point")
AREA = Filter(_box, 0.5, "area")
BILINEAR = _piecewise("bilinear", 1, [(0, 0, -1, 1)])
_GAUSSIAN = Filter(_gaussian, 2, "gaussian")

FILTERS = {
    filter.name: filter
    for filter in (
        POINT,
        AREA,
        BILINEAR,
        _piecewise("bicubic", 2, [(3, -5, 0, 2), (-1, 2, -1, 0)]),
        _piecewise("mitchell", 18, [(21, -36, 0, 16), (-7, 15, -9, 1)]),
        _lanczos_filter(3),
        _piecewise("spline16", 15, [(15, -27, -3, 15), (-5, 12, -7, 0)]),
        _piecewise("spline36", 209, [(247, -453, -3, 209), (-114, 270, -156, 0), (19, -45, 26, 0)]),
        _piecewise(
            "spline64",
            2911,
            [(3479, -6387, -3, 2911), (-1704, 4032, -2328, 0), (426, -1008, 582, 0), (-71, 168, -97, 0)],
        ),
        _GAUSSIAN,
    )
}
_ALIASES = {"nearest": "point", "neighbor": "point", "linear": "bilinear", "cubic": "bicubic", "gauss": "gaussian"}
_BY_NAME = FILTERS | {alias: FILTERS[name] for alias, name in _ALIASES.items()}


def never_overshoots(filter: Filter) -> bool:
    return filter in (POINT, AREA, BILINEAR, _GAUSSIAN)


def find_filter(filter: object) -> Filter:
    """A filter by name. `lanczos4` has four lobes."""
    if isinstance(filter, Filter):
        return filter
    if match := re.fullmatch(r"lanczos[ _-]?(\d{1,9})", str(filter).strip().lower()):
        return _lanczos_filter(int(match[1]))
    return look_up("filter", filter, _BY_NAME)
