"""Stencils: regrids whose weights are a few small fractions that repeat, so that they need no table."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pixmill.ops.grids import Extent, Regrid
from pixmill.ops.sampling import sampling
from pixmill.ops.weights import weigh
from pixmill.record import record

_DENOMINATOR = 64
_MOST_TAPS = 8


@record
class Stencil:
    """A periodic filter, in which each run of `len(phases)` outputs moves `advance` samples along the source."""

    advance: int
    phases: tuple[tuple[tuple[int, Fraction], ...], ...]  # for each output of a run, its (offset, weight) pairs

    @property
    def overlaps(self) -> bool:
        """Whether a run reads samples that belong to its neighbours."""
        return any(not 0 <= offset < self.advance for phase in self.phases for offset, _ in phase)

    @property
    def growth(self) -> int:
        """The factor by which a sum can exceed a sample, once the weights are scaled to integers."""
        denominator = max(weight.denominator for phase in self.phases for _, weight in phase)
        return int(max(sum(abs(weight) for _, weight in phase) for phase in self.phases) * denominator)


@lru_cache(maxsize=256)
def stencil(regrid: Regrid) -> Stencil | None:
    """Return the regrid's stencil, if it has one that holds at any size, as most chroma resampling does."""
    if regrid.resizes:
        return None
    period, runs = math.lcm(regrid.source.step, regrid.destination.step), 4 * _MOST_TAPS
    table = weigh(sampling(regrid, Extent.whole(period * runs, period * runs)))
    advance, outputs = period // regrid.source.step, period // regrid.destination.step
    rows = slice(runs // 2 * outputs, (runs // 2 + 1) * outputs)
    scaled = table.weights[rows] * _DENOMINATOR
    if scaled.shape[1] > _MOST_TAPS or np.abs(scaled - np.rint(scaled)).max() > 1e-9:
        return None
    phases = (
        tuple((start + tap, Fraction(int(weight), _DENOMINATOR)) for tap, weight in enumerate(row) if weight)
        for start, row in zip((table.starts[rows] - runs // 2 * advance).tolist(), np.rint(scaled), strict=True)
    )
    return Stencil(advance, tuple(phases))
