"""The options that decide what a conversion computes."""

import math
import operator
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pixmill.errors import PixmillError, look_up
from pixmill.model.colour.cube import Lut, read_cube
from pixmill.model.colour.tags import Colour, checked_peak, parse_colour
from pixmill.model.filters import Filter
from pixmill.record import record

TONE_MAPS = ("bt2390", "clip")
GAMUT_MAPS = ("clip", "hue")


class Normalization(NamedTuple):
    """One value for all colour components, or one for each."""

    mean: tuple[Fraction, ...]
    std: tuple[Fraction, ...]


@record
class ColourOptions:
    premultiply: bool = True
    linear_light: bool = False
    background: Colour | None = None
    tone_map: str = "bt2390"
    gamut: str = "clip"
    source_peak: float | None = None
    luts: tuple[Lut, ...] = ()
    normalize: Normalization | None = None

    @classmethod
    def parse(
        cls,
        *,
        premultiply: Any = True,
        linear_light: Any = False,
        background: Any = None,
        tone_map: Any = "bt2390",
        gamut: Any = "clip",
        source_peak: Any = None,
        lut: Any = None,
        normalize: Any = None,
    ) -> Self:
        """From a user's arguments."""
        return cls(
            bool(premultiply),
            bool(linear_light),
            None if background is None else _background(background),
            look_up("tone map", tone_map, {name: name for name in TONE_MAPS}),
            look_up("gamut mapping", gamut, {name: name for name in GAMUT_MAPS}),
            None if source_peak is None else checked_peak("source_peak", source_peak),
            () if lut is None else read_cube(lut),
            None if normalize is None else _normalization(normalize),
        )


def checked_threads(threads: Any) -> int | None:
    if threads is None:
        return None
    if not hasattr(threads, "__index__") or operator.index(threads) < 1:
        raise PixmillError(f"threads must be a positive whole number or None, not {threads!r}")
    return operator.index(threads)


def _background(value: Any) -> Colour:
    colour = parse_colour(value, "background")
    if colour[3] != 1:
        raise PixmillError(f"background must be opaque, not {value!r}")
    return colour


def _normalization(value: Any) -> Normalization:
    try:
        mean, std = value
    except (TypeError, ValueError):
        raise PixmillError(f"normalize must be (mean, std), not {value!r}") from None
    found = Normalization(_per_component("mean", mean), _per_component("std", std))
    if min(found.std) < 1e-6:
        raise PixmillError(f"std must be positive, and at least 1e-6, not {std!r}")
    return found


def _per_component(name: str, value: Any) -> tuple[Fraction, ...]:
    try:
        numbers = np.asarray(value, float).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if len(numbers) not in (1, 3) or not all(math.isfinite(number) and abs(number) <= 1e6 for number in numbers):
        raise PixmillError(f"{name} must be one or three finite numbers, none past 1e6, not {value!r}")
    return tuple(Fraction(str(number)) for number in numbers)


@record
class Options:
    filter: Filter
    chroma_filter: Filter
    dither: str | None
    colour: ColourOptions

    @cached_property
    def _hash(self) -> int:
        return hash((self.filter, self.chroma_filter, self.dither, self.colour))

    def __hash__(self) -> int:
        return self._hash
