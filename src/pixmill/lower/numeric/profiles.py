"""All that lowering may know of a filter's weights. Many sizes share one profile, and so share their kernels."""

import math
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from pixmill.model.arrays import Array
from pixmill.ops.grids import Axis, Extent, Regrid
from pixmill.ops.weights import Taps, ratio, taps

WINDOW_BYTES = 16
_LONGEST_PERIOD = 16  # in outputs; weights that take longer to repeat are no small fractions
_SIMPLE_PERIOD = 4  # of the ratios between the usual video sizes
_LONG_ROW = 8  # samples
_LOOSE_TAPS = 32
_GAINS = (1.0, 1.3, 1.6)


class FilterProfile(NamedTuple):
    taps: int  # at most
    is_unrolled: bool  # `taps` is exact, and worth code of its own: it is small, or many pictures will share it
    gain: float  # at least the largest sum of the sizes of an output's weights
    peak_bits: int  # each weight is smaller than 2**peak_bits
    windows: tuple[int, int]  # `HorizontalKernel.window` for samples of one and of two bytes
    exact_total: int  # as large as lets the weights, scaled to sum to it, be exactly signed bytes; or 0
    decimates: bool  # `HorizontalKernel.decimates`
    is_long: bool  # both rows are long enough for a kernel to stay within them

    def rolled(self) -> "FilterProfile":
        """For a picture of an unusual shape, which is not worth kernels of its own."""
        if self.taps <= 4:
            return self
        # In a loop, a narrow window of words is no quicker than columns are.
        windows = self.windows[0], self.windows[1] if self.windows[1] > 4 else 0
        return self._replace(
            taps=_round_up_count(self.taps), is_unrolled=False, windows=windows, exact_total=0, decimates=False
        )

    def loosened(self) -> "FilterProfile":
        """A profile that also holds for these weights, and for many more."""
        return self if self.is_unrolled else self._replace(taps=max(self.taps, _LOOSE_TAPS))

    def for_words(self) -> "FilterProfile":
        """Without what matters only to a filter that reads bytes."""
        return self._replace(windows=(0, self.windows[1]), exact_total=0)


@lru_cache(maxsize=16)
def profile(regrid: Regrid, extent: Extent) -> FilterProfile:
    table = taps(regrid, extent)
    (peak, gain), is_horizontal = table.extremes, regrid.axis is Axis.HORIZONTAL
    gain = next((step for step in _GAINS if gain - 1e-9 <= step), 2.0 ** math.ceil(math.log2(gain)))
    span = ratio(regrid, extent)
    is_simple = span.denominator <= _SIMPLE_PERIOD
    is_unrolled = table.count <= 4 or (table.count <= 12 and (is_simple or abs(span) <= 1))
    windows = _windows(table) if is_horizontal else (0, 0)
    repeats = span.denominator <= _LONGEST_PERIOD
    return FilterProfile(
        taps=table.count,
        is_unrolled=is_unrolled,
        gain=gain,
        peak_bits=max(math.floor(math.log2(peak + 1e-3)) + 1, 0),
        windows=windows,
        exact_total=_exact_total(table, int(min(127 / peak, 256 / (gain + 1)))) if repeats and windows[0] >= 8 else 0,
        decimates=is_horizontal and span == 2,
        is_long=is_horizontal and min(table.length, len(table.starts)) >= _LONG_ROW,
    )


def _exact_total(table: Taps, limit: int) -> int:
    """The largest total up to `limit` that makes every weight a whole number."""

    def is_whole(scaled: Array) -> Array:
        return np.asarray(np.abs(scaled - np.rint(scaled)) < 1e-7)

    middle = len(table.weights) // 2
    sample, totals = table.weights[middle : middle + _LONGEST_PERIOD].ravel(), np.arange(limit, 0, -1)
    found = totals[is_whole(totals[:, None] * sample).all(axis=1)]
    return int(found[0]) if found.size and is_whole(table.weights * found[0]).all() else 0


def _round_up_count(count: int) -> int:
    """To one of 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on."""
    step = 1 << max((count - 1).bit_length() - 2, 0)
    return count + -count % step


def _windows(table: Taps) -> tuple[int, int]:
    padded = table.count + table.count % 2

    def widest(samples: int) -> int:
        if table.length < samples + padded - 2:
            return 0
        return max(takewhile(lambda outputs: table.spread(outputs) + 2 <= samples, (4, 8, 16)), default=0)

    return widest(WINDOW_BYTES), widest(WINDOW_BYTES // 2)
