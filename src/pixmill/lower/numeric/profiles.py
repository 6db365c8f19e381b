"""All that lowering may know of a filter's weights. Many sizes share one profile, and so share their kernels.

It follows from the filter and the ratio. Only a user's own filter has its table built to find it.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pixmill.model.filters import POINT, Filter
from pixmill.model.formulas import Formula
from pixmill.ops.sampling import ONE, Sampling, spread
from pixmill.ops.weights import weigh
from pixmill.record import record

_LONGEST_PERIOD = 16  # weights that take longer to repeat are no small fractions
MAX_PADDING = 8  # taps that a horizontal kernel may add to a filter's own
LOOSE_TAPS = 32
SPREAD_STEP = 5 * ONE // 4  # from this ratio on, a widened filter has no weight near one
_MAX_UNROLLED = 12  # taps
_GAINS = (1.0, 1.3, 1.6)


@record
class FilterProfile:
    taps: int  # at most
    gain: float  # at least the largest sum of the sizes of an output's weights
    is_long: bool  # the source is longer than the taps with their padding, so a kernel can stay within it
    peak_bits: int = 1  # each weight is smaller than 2**peak_bits
    is_unrolled: bool = False  # `taps` is exact, and few enough for code of its own
    is_dense: bool = False  # eight neighbouring outputs find two taps each within 16 samples
    exact_total: int = 0  # as large as lets the weights, scaled to sum to it, be exactly signed bytes; or 0

    def loosened(self) -> "FilterProfile":
        """Return a profile that holds for these weights and for many more."""
        return self if self.is_unrolled else replace(self, taps=max(self.taps, LOOSE_TAPS))


def general_profile(filter: Filter, taps: int, gain: float, *, is_long: bool) -> FilterProfile:
    """Return a profile that does not depend on the ratio, for a picture that is not worth kernels of its own."""
    if filter is POINT:
        return FilterProfile(1, 1, is_long, is_unrolled=True)
    return FilterProfile(taps, gain, is_long, _peak_bits(gain))


def is_spread(line: Sampling) -> bool:
    """Whether every weight is under one. When shrinking, one nears it only for an output that lies beyond an edge."""
    ends, kernel = (line.origin, line.origin + (line.outputs - 1) * line.step), line.filter.kernel
    is_inside = 0 <= min(ends) <= max(ends) <= (line.length - 1) * ONE
    shrinks = abs(line.step) >= SPREAD_STEP and line.filter_width > 1 and line.is_widened
    return shrinks and is_inside and isinstance(kernel, Formula) and kernel.gain < 2


def _is_spread_widely(line: Sampling) -> bool:
    """Whether a spread filter's weights are under a half, even the one that takes all that lies beyond an edge."""
    ends, step = (line.origin, line.origin + (line.outputs - 1) * line.step), abs(line.step)
    margin = min(min(ends), (line.length - 1) * ONE - max(ends)) + ONE // 2
    return step >= 4 * ONE and 10 * (margin - ONE) >= step


def vertical_profile(line: Sampling) -> FilterProfile:
    count, gain = line.filter_width, gain_of(line)
    is_unrolled = count <= _MAX_UNROLLED
    peak_bits = -_is_spread_widely(line) if is_spread(line) else _peak_bits(gain)
    return FilterProfile(count if is_unrolled else _round_up_count(count), gain, True, peak_bits, is_unrolled)


def horizontal_profile(line: Sampling) -> FilterProfile:
    """Return the profile of a horizontal filter, as if it read the source's own bytes."""
    found = replace(vertical_profile(line), is_long=line.length >= line.filter_width + MAX_PADDING)
    if not spread(line.step, 8) + 2 <= 16 <= line.length - line.filter_width:
        return found
    is_periodic = line.period <= _LONGEST_PERIOD and isinstance(line.filter.kernel, Formula)
    # One period, far from both edges.
    middle = replace(
        line, outputs=line.period, length=2**20, filter_width=line.taps, origin=line.origin % ONE + 2**19 * ONE
    )
    return replace(found, is_dense=True, exact_total=_exact_total(middle) if is_periodic else 0)


def gain_of(line: Sampling) -> float:
    """Return a bound on the sum of the absolute weights of any output."""
    if line.filter_width == 1:
        return 1
    return line.filter.kernel.gain if isinstance(line.filter.kernel, Formula) else _measured_gain(line)


@lru_cache(maxsize=16)
def _measured_gain(line: Sampling) -> float:
    gain = weigh(line).gain
    return next((step for step in _GAINS if gain - 1e-9 <= step), 2.0 ** math.ceil(math.log2(gain)))


def _peak_bits(gain: float) -> int:
    """Return the integer bits of the largest weight. Weights that sum to one are at most (gain + 1) / 2."""
    return int((gain + 1) / 2).bit_length()


@lru_cache(maxsize=64)
def _exact_total(line: Sampling) -> int:
    """Return the largest total that makes every weight a signed byte, even where an edge folds them, or 0."""
    totals = np.arange(int(254 / (gain_of(line) + 1)), 0, -1)
    scaled = totals[:, None] * weigh(line).weights.ravel()
    found = totals[(np.abs(scaled - np.rint(scaled)) < 1e-7).all(axis=1)]
    return int(found[0]) if found.size else 0


def _round_up_count(count: int) -> int:
    """Round a count up to one of 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on."""
    step = 1 << max((count - 1).bit_length() - 2, 0)
    return count + -count % step
