"""The weights with which a regrid mixes samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.model.filters import AREA, POINT, Filter, sample_kernel
from pixmill.ops.grids import Extent, Regrid

_SMALL = 3072  # samples times radius: such a table takes under 100 kB
NEGLIGIBLE = 1e-12  # as a weight
NUDGE = 1e-9  # keeps a sample just at a filter's radius out on the near side,
INWARDS = 1 - 1e-15  # and this keeps it in on the far side, so that a box leaves no gap
TIE_BREAK = 1e-7  # for each tap: ties round alike, whatever the last bit of this machine's sine


@dataclass(frozen=True, eq=False)
class Taps:
    """Output `i` is the sum of `weights[i]` times the samples from `starts[i]` on. No tap lies outside the source."""

    starts: Array
    weights: Array  # each row sums to one
    length: int  # samples in the source
    _spreads: dict[int, int] = field(default_factory=lambda: {0: 0})
    _wholes: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def count(self) -> int:
        return int(self.weights.shape[1])

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The largest size of a weight, and the largest sum of those of one output."""
        sizes = np.abs(self.weights)
        return float(sizes.max()), float(sizes.sum(axis=1).max())

    def spread(self, outputs: int) -> int:
        """The farthest that the first taps of so many neighbouring outputs lie apart."""
        if (reach := min(outputs, len(self.starts)) - 1) not in self._spreads:
            rising = self.starts if self.starts[0] <= self.starts[-1] else self.starts[::-1]
            self._spreads[reach] = int((rising[reach:] - rising[:-reach]).max())
        return self._spreads[reach]

    def whole_weights(self, total: int) -> Array:
        """The weights as whole numbers, in rows that sum to exactly `total`."""
        if total not in self._wholes:
            self._wholes[total] = self._rounded(total)
        return self._wholes[total]

    def _rounded(self, total: int) -> Array:
        """The largest remainders round up, so a row's errors add up to at most half a step per tap."""
        remainders = self.weights * total
        whole = np.floor(remainders)
        remainders -= whole
        remainders += np.arange(self.count) * TIE_BREAK
        # With `missing` weights to round up, this is the largest remainder that rounds down.
        missing = (total - whole.sum(axis=1)).astype(np.intp)
        last = np.sort(remainders, axis=1)[np.arange(len(whole)), self.count - 1 - missing]
        last[missing == self.count] = -1
        whole += remainders > last[:, None]
        return np.asarray(whole, np.int32 if total < 2**24 else np.int64)


class Sampling(NamedTuple):
    """All that a table depends on. Output `i` lies `(first + i * span) / divisor` samples from the source's edge."""

    filter: Filter
    first: int
    span: int
    divisor: int
    centre: float  # of the source's first sample
    length: int
    outputs: int


@lru_cache(maxsize=16)
def taps(regrid: Regrid, extent: Extent) -> Taps:
    (first, span, divisor), source = _positions(regrid, extent), regrid.source
    if regrid.filter is POINT:
        # A cell holds its first edge, which in a mirror is the other one.
        first += source.lead * divisor // source.step - (span < 0)
    centre = (float(source.offset) + 0.5) / source.step
    line = Sampling(
        regrid.filter, first, span, divisor, centre, extent.samples(source), extent.samples(regrid.destination)
    )
    make = extent.weigher or weigh
    is_small = max(line.length, line.outputs) * line.filter.radius <= _SMALL
    return _small_table(line, make) if is_small else make(line)


def weigh(line: Sampling) -> Taps:
    if line.filter is POINT:
        steps = np.arange(line.outputs, dtype=np.int64 if line.divisor < 2**40 else object)
        cells = np.asarray((line.first + line.span * steps) // line.divisor, np.int64)
        return Taps(cells.clip(0, line.length - 1), np.ones((line.outputs, 1)), line.length)
    centres = np.arange(line.outputs) * (line.span / line.divisor)
    centres += line.first / line.divisor - line.centre
    return _fold_edges(*_sample(line.filter, centres, abs(line.span / line.divisor)), line.length)


# Photos of many sizes have fewer widths and heights, and a table serves either axis.
@lru_cache(maxsize=384)
def _small_table(line: Sampling, make: Callable[[Sampling], Taps]) -> Taps:
    return make(line)


def ratio(regrid: Regrid, extent: Extent) -> Fraction:
    """Source samples for each output. It is negative where the picture is mirrored."""
    return Fraction(*_positions(regrid, extent)[1:])


def _positions(regrid: Regrid, extent: Extent) -> tuple[int, int, int]:
    """`first`, `span` and `divisor`, as in `Sampling`."""
    start, stop, pixels = (extent.start, extent.stop, extent.destination) if regrid.resizes else (0, 1, 1)
    source, destination, shown = regrid.source, regrid.destination, stop - start
    # Fractions are slow, and this runs for every new size.
    scale, offset = math.lcm(start.denominator, stop.denominator), destination.offset
    halves, start, shown = 2 * offset.denominator, int(start * scale), int(shown * scale)
    first = start * pixels * halves + (2 * offset.numerator + offset.denominator) * shown
    return first, destination.step * shown * halves, scale * pixels * halves * source.step


def _sample(filter: Filter, centres: Array, span: float) -> tuple[Array, Array]:
    widening = max(span, 1)
    reach = (span + 1) / 2 if filter is AREA else filter.radius * widening
    starts = np.floor(centres - reach + NUDGE) + 1
    # NumPy is quickest along the long axis, so each tap is laid out as one run.
    distances = (np.arange(math.ceil(2 * reach))[:, None] + (starts - centres)).T
    if filter is AREA:
        weights = np.maximum(np.minimum(distances + 0.5, span / 2) - np.maximum(distances - 0.5, -span / 2), 0)
    else:
        distances *= INWARDS / widening
        weights = sample_kernel(filter, distances)
    totals = weights.sum(axis=1)
    if not 1e-9 < (sizes := np.abs(totals)).min() <= sizes.max() < math.inf:
        raise PixmillError(f"the weights of filter {filter.name!r} are not finite or sum to zero")
    weights /= totals[:, None]
    while weights.shape[1] > 1 and np.abs(weights[:, -1]).max() < NEGLIGIBLE:
        weights = weights[:, :-1]
    return starts.astype(np.int64), weights


def _fold_edges(starts: Array, weights: Array, length: int) -> Taps:
    """Edge samples repeat outwards, so the weight of a tap outside the source goes to the nearest inside."""
    count = min(weights.shape[1], length)
    inside = np.minimum(np.maximum(starts, 0), length - count)
    (rows,) = np.nonzero((inside != starts) | (count < weights.shape[1]))
    wanted = starts[rows, None] + np.arange(weights.shape[1])
    slots = np.minimum(np.maximum(wanted, 0), length - 1) + (np.arange(len(rows)) * count - inside[rows])[:, None]
    folded = np.bincount(slots.ravel(), weights[rows].ravel(), len(rows) * count)
    weights[rows, :count] = folded.reshape(-1, count)
    return Taps(inside, weights[:, :count], length)
