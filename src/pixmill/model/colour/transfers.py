"""Transfer functions and tone curves. Light is 1 at reference white."""

import math
from collections.abc import Callable
from dataclasses import field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pixmill.model.arrays import Array
from pixmill.model.colour.elementary import exp, log, power
from pixmill.model.colour.tags import BRIGHTEST
from pixmill.record import record

REFERENCE_WHITE = 203  # cd/m², from BT.2408
USUAL_PEAK = 1000  # cd/m²
_DARKEST = 2.0**-32  # a gain is held constant below this light, to avoid dividing by zero

Formula = Callable[[Array], Array]


@record
class CurveFunction:
    """A function of one number. Its input is clamped to `low` and `high`, and NaN counts as 0.

    Without a `low`, it is an odd function: f(-x) = -f(x). The formula is smooth, also a little beyond the limits, so
    that tables can follow it closely. Formulas cannot be compared, so the name must identify the formula.
    """

    name: str
    formula: Formula = field(compare=False)
    low: float = -math.inf
    high: float = math.inf
    undoes: str | None = None  # the name of its inverse, if that is known
    tolerance: float = 0  # how far a quicker approximation may be off, relative to the larger of its result and one
    negligible: float = 0  # a quicker approximation may give zero for a result below this

    @property
    def is_odd(self) -> bool:
        return self.low < 0

    def __call__(self, x: ArrayLike) -> Array:
        finite = np.nan_to_num(np.asarray(x, float), posinf=2.0**128, neginf=-(2.0**128))
        inside = np.clip(finite, self.low, self.high)
        return np.copysign(self.formula(np.abs(inside)), inside) if self.is_odd else self.formula(inside)

    @lru_cache(maxsize=256)  # noqa: B019 - it is bounded, and functions are small
    def at(self, x: float) -> float:
        return float(self(x))

    def then(self, second: "CurveFunction") -> "CurveFunction":
        """Compose this function with `second`, which is applied after it. Both must be odd."""
        return CurveFunction(f"{self}, {second}", lambda x: second.formula(self.formula(x)), tolerance=second.tolerance)

    def __str__(self) -> str:
        return self.name


@record
class Transfer:
    """A transfer function and its inverse."""

    decode: CurveFunction  # signal to light
    encode: CurveFunction  # light to signal


def _transfer(name: str, decode: Formula, encode: Formula, top_signal: float | None = None) -> Transfer:
    """Return a transfer whose signal is clamped to 0..`top_signal`, or without that is mirrored below zero."""
    to_light, from_light = f"{name} to light", f"light to {name}"
    signals = lights = -math.inf, math.inf
    if top_signal is not None:
        signals = 0, top_signal
        lights = tuple(decode(np.array(signals, float)).tolist())
    return Transfer(
        CurveFunction(to_light, decode, *signals, from_light), CurveFunction(from_light, encode, *lights, to_light)
    )


def _gamma(gamma: float, white: float = 1) -> Transfer:
    name = f"gamma {gamma}" + ("" if white == 1 else f" times {white:.4g}")
    return _transfer(name, lambda v: white * power(v, gamma), lambda x: power(x / white, 1 / gamma))


def _with_toe(name: str, gamma: float, offset: float, slope: float, toe: float) -> Transfer:
    """Return a power law that turns into a straight line below the light `toe`, as in sRGB."""
    return _transfer(
        name,
        lambda v: np.where(v < slope * toe, v / slope, power(1 + (v - 1) / (1 + offset), gamma)),
        lambda x: np.where(x < toe, x * slope, 1 + (1 + offset) * (power(x, 1 / gamma) - 1)),
    )


def _logarithmic(name: str, decades: float) -> Transfer:
    rate = decades * float(log(10))
    return _transfer(name, lambda v: exp((v - 1) * rate), lambda x: 1 + log(x) / rate, 2)


_M1, _M2, _C1, _C2, _C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128  # of ST 2084


def _pq_to_light(signal: Array) -> Array:
    root = power(signal, 1 / _M2)
    return np.asarray(power((root - _C1) / (_C2 - _C3 * root), 1 / _M1) * BRIGHTEST / REFERENCE_WHITE)


def _light_to_pq(light: Array) -> Array:
    root = power(light * REFERENCE_WHITE / BRIGHTEST, _M1)
    return np.where(light > 0, power((_C1 + _C2 * root) / (1 + _C3 * root), _M2), 0)


_A = 0.17883277  # of BT.2100
_B, _C = 1 - 4 * _A, 0.5 - _A * float(log(4 * _A))


def _hlg_to_light(signal: Array) -> Array:
    return np.where(signal < 0.5, signal * signal / 3, (exp((signal - _C) / _A) + _B) / 12)


def _light_to_hlg(light: Array) -> Array:
    return np.where(light < 1 / 12, np.sqrt(3 * light), _A * log(np.maximum(12 * light, 1) - _B) + _C)


# Video is decoded as its display shows it, by BT.1886, and not by undoing the camera's curve.
BT1886 = _gamma(2.4)
CAMERA = _with_toe("BT.709 camera", 1 / 0.45, 0.09929682680944, 4.5, 0.018053968510807)

# HLG's curve gives the light of the scene, with 1 at its peak. `hlg_display` takes that to the display's.
TRANSFERS = {
    **dict.fromkeys(("bt709", "smpte240m", "xvycc", "bt1361e"), BT1886),
    **{f"gamma{tenths}": _gamma(tenths / 10) for tenths in (18, 22, 26, 28)},
    "srgb": _with_toe("sRGB", 2.4, 0.055, 12.92, 0.00313066844250063),
    "smpte428": _gamma(2.6, 52.37 / 48),
    "log100": _logarithmic("log100", 2),
    "log316": _logarithmic("log316", 2.5),
    "pq": _transfer("PQ", _pq_to_light, _light_to_pq, 1),
    "hlg": _transfer("HLG", _hlg_to_light, _light_to_hlg, 2),
}


def hlg_display(peak: float) -> Transfer:
    """Return HLG's OOTF, from the scene's luminance to that on a display of `peak` cd/m², and its inverse."""
    ratio = float(log(peak / USUAL_PEAK))
    is_usual = 400 <= peak <= 2000  # BT.2100 has a second formula for other displays
    gamma = 1.2 + 0.42 * ratio / float(log(10)) if is_usual else 1.2 * float(power(1.111, ratio / float(log(2))))
    top = peak / REFERENCE_WHITE
    return Transfer(
        CurveFunction(f"HLG scene to {peak:g} cd/m²", lambda y: top * power(y, gamma), _DARKEST),
        CurveFunction(f"{peak:g} cd/m² to HLG scene", lambda y: power(y / top, 1 / gamma), _DARKEST),
    )


def bt2390(source_peak: float, target_peak: float) -> CurveFunction:
    """Return BT.2390's tone curve, a spline that rolls off the highlights above its knee. Both blacks are zero."""
    if source_peak < 1.05 * target_peak:
        return limiter(target_peak)  # the spline would be too short to see, or to tabulate
    top, target = (float(_light_to_pq(np.array(peak / REFERENCE_WHITE))) for peak in (source_peak, target_peak))
    knee = max(1.5 * target - 0.5 * top, 0)

    def rolled_off(light: Array) -> Array:
        t = (_light_to_pq(light) - knee) / (top - knee)
        return _pq_to_light(target + (1 - t) * (1 - t) * ((knee - target) * (1 + 2 * t) + (top - knee) * t))

    start, end = max(float(_pq_to_light(np.array(knee))), _DARKEST), source_peak / REFERENCE_WHITE
    return CurveFunction(f"BT.2390 from {source_peak:g} to {target_peak:g} cd/m²", rolled_off, start, end)


def limiter(peak: float) -> CurveFunction:
    """Return a curve whose input is pinned to `peak`. As a gain, it dims whatever is brighter down to that."""
    return CurveFunction(
        f"limit to {peak:g} cd/m²", lambda light: light, peak / REFERENCE_WHITE, peak / REFERENCE_WHITE
    )
