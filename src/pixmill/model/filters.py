"""The resampling filters: the public `Filter`, and the built-in ones by name."""

import re
from collections.abc import Callable, Sequence
from dataclasses import field
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from pixmill.errors import PixmillError, look_up
from pixmill.model import formulas
from pixmill.model.arrays import Array
from pixmill.record import record

MAX_RADIUS = 64


@record(public=True)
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


@record
class _BuiltinFilter(Filter):
    """A filter that is known by its name, also in a pickle and in the cache on disk."""

    kernel: formulas.Formula = field(compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return find_filter, (self.name,)


def sample_kernel(filter: Filter, x: Array) -> Array:
    """Return a filter's weights at the distances `x`, in a new array of the same layout."""
    weights = np.empty_like(x)
    try:
        weights[...] = filter.kernel(x)
    except (TypeError, ValueError):
        weights[...] = np.vectorize(filter.kernel, otypes=[np.float64])(x)
    weights[np.abs(x) >= filter.radius] = 0
    return weights


def _piecewise(name: str, gain: float, divisor: int, *pieces: Sequence[int]) -> Filter:
    return _BuiltinFilter(formulas.piecewise_cubic(divisor, pieces, gain), len(pieces), name)


@cache  # a filter refuses more than 64 lobes
def _lanczos(lobes: int) -> Filter:
    return _BuiltinFilter(formulas.lanczos(lobes), lobes, "lanczos" if lobes == 3 else f"lanczos{lobes}")


# Point and area have no kernel of their own. `ops.sampling` derives their weights from the triangle.
POINT, AREA, BILINEAR = (_BuiltinFilter(formulas.TRIANGLE, 1, name) for name in ("point", "area", "bilinear"))

_SPLINE64 = (3479, -6387, -3, 2911), (-1704, 4032, -2328, 0), (426, -1008, 582, 0), (-71, 168, -97, 0)
FILTERS = {
    filter.name: filter
    for filter in (
        POINT,
        AREA,
        BILINEAR,
        _piecewise("bicubic", 1.3, 2, (3, -5, 0, 2), (-1, 2, -1, 0)),
        _piecewise("mitchell", 1.3, 18, (21, -36, 0, 16), (-7, 15, -9, 1)),
        _lanczos(3),
        _piecewise("spline16", 1.6, 15, (15, -27, -3, 15), (-5, 12, -7, 0)),
        _piecewise("spline36", 1.6, 209, (247, -453, -3, 209), (-114, 270, -156, 0), (19, -45, 26, 0)),
        _piecewise("spline64", 1.6, 2911, *_SPLINE64),
        _BuiltinFilter(formulas.GAUSSIAN, 2, "gaussian"),
    )
}
_ALIASES = {"nearest": "point", "neighbor": "point", "linear": "bilinear", "cubic": "bicubic", "gauss": "gaussian"}
_BY_NAME = FILTERS | {alias: FILTERS[name] for alias, name in _ALIASES.items()}


def never_overshoots(filter: Filter) -> bool:
    return isinstance(filter.kernel, formulas.Formula) and filter.kernel.gain == 1


def find_filter(filter: object) -> Filter:
    """Return the filter for a name, or a `Filter` as it is. `lanczos4` is Lanczos with four lobes."""
    if isinstance(filter, Filter):
        return filter
    if isinstance(filter, str) and filter in _BY_NAME:
        return _BY_NAME[filter]
    if match := re.fullmatch(r"lanczos[ _-]?(\d{1,9})", str(filter).strip().lower()):
        return _lanczos(int(match[1]))
    return look_up("filter", filter, _BY_NAME)
