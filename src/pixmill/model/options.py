"""The options that decide what a conversion computes, and how those of colour are parsed."""

import math
import operator
from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from pixmill.errors import PixmillError, look_up, warn_caller
from pixmill.model.colour.cube import Lut, read_cube
from pixmill.model.colour.tags import Colour, checked_peak, parse_colour
from pixmill.model.filters import Filter
from pixmill.record import record

TONE_MAPS = ("bt2390", "clip")
GAMUT_MAPS = ("clip", "hue")
_LARGEST_USUAL_STD = 10  # on the scale of 0 to 1; on that of 0 to 255, deviations are about 60

# The mean and the standard deviation, each with one value for all colour components or one for each.
Normalization = tuple[tuple[float, ...], tuple[float, ...]]


@record
class ColourOptions:
    """The options that change colours, as `Converter` describes them."""

    premultiply: bool = True
    linear_light: bool = False
    background: Colour | None = None
    tone_map: str = "bt2390"
    gamut: str = "clip"
    source_peak: float | None = None
    luts: tuple[Lut, ...] = ()
    normalize: Normalization | None = None


class Projection(Enum):
    """The kinds of matrix that a warp's kernels take."""

    AFFINE = auto()
    PERSPECTIVE = auto()


@record
class Options:
    """All the options that a plan's ops depend on."""

    filter: Filter
    chroma_filter: Filter
    dither: str | None
    colour: ColourOptions
    antialias: bool = True
    warp: Projection | None = None  # in place of the resize

    @cached_property
    def _hash(self) -> int:
        return hash((self.filter, self.chroma_filter, self.dither, self.colour, self.antialias, self.warp))

    def __hash__(self) -> int:
        return self._hash


def checked_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, SupportsIndex) or operator.index(value) < 1:
        raise PixmillError(f"{name} must be a positive whole number, not {value!r}")
    return operator.index(value)


def checked_threads(threads: Any) -> int | None:
    if threads is None:
        return None
    if not hasattr(threads, "__index__") or operator.index(threads) < 1:
        raise PixmillError(f"threads must be a positive whole number or None, not {threads!r}")
    return operator.index(threads)


def _background(value: Any) -> Colour | None:
    if value is None:
        return None
    if (colour := parse_colour(value, "background"))[3] != 1:
        raise PixmillError(f"background must be opaque, not {value!r}")
    return colour


def _normalization(value: Any) -> Normalization | None:
    if value is None:
        return None
    try:
        mean, std = value
    except (TypeError, ValueError):
        raise PixmillError(f"normalize must be (mean, std), not {value!r}") from None
    means, deviations = _per_component("mean", mean), _per_component("std", std)
    if min(deviations) < 1e-6:
        raise PixmillError(f"std must be positive, and at least 1e-6, not {std!r}")
    if max(means) > 1 or max(deviations) > _LARGEST_USUAL_STD:
        advice = "if yours are on the scale of 0 to 255, divide both by 255"
        warn_caller(f"mean and std apply to values from 0 to 1, but are {mean!r} and {std!r}; {advice}")
    return means, deviations


def _per_component(name: str, value: Any) -> tuple[float, ...]:
    try:
        is_plain = type(value) in (tuple, list) and {*map(type, value)} == {float}
        numbers: tuple[float, ...] = tuple(value if is_plain else np.asarray(value, float).ravel().tolist())
    except (TypeError, ValueError, OverflowError):
        numbers = ()
    if len(numbers) not in (1, 3) or math.isnan(sum(numbers)) or max(map(abs, numbers)) > 1e6:
        raise PixmillError(f"{name} must be one or three finite numbers, none past 1e6, not {value!r}")
    return numbers


_TONE_MAPS, _GAMUT_MAPS = ({name: name for name in names} for names in (TONE_MAPS, GAMUT_MAPS))

# The parser of each argument that becomes a field of `ColourOptions`.
COLOUR_PARSERS: dict[str, Callable[[Any], Any]] = {
    "premultiply": bool,
    "linear_light": bool,
    "background": _background,
    "tone_map": lambda name: look_up("tone map", name, _TONE_MAPS),
    "gamut": lambda name: look_up("gamut mapping", name, _GAMUT_MAPS),
    "source_peak": lambda peak: None if peak is None else checked_peak("source_peak", peak),
    "lut": lambda path: () if path is None else read_cube(path),
    "normalize": _normalization,
}
