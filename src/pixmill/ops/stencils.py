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
_MAX_TAPS = 8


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
    def span(self) -> int:
        """The number of samples from the first that a run reads to the last."""
        offsets = [offset for phase in self.phases for offset, _ in phase]
        return max(offsets) - min(offsets) + 1

    @property
    def growth(self) -> int:
        """The factor by which a sum can exceed a sample, once the weights are scaled to integers."""
        denominator = math.lcm(*(weight.denominator for phase in self.phases for _, weight in phase))
        return int(max(sum(abs(weight) for _, weight in phase) for phase in self.phases) * denominator)


@lru_cache(maxsize=256)
def stencil(regrid: Regrid) -> Stencil | None:
    """Return the regrid's stencil, if it has one that holds at all its sizes, as most chroma resampling does."""
    ratio = regrid.ratio if regrid.resizes else Fraction(1)
    if ratio is None:
        return None
    advance, outputs = (ratio * regrid.destination.step / regrid.source.step).as_integer_ratio()
    runs, denominator = 4 * _MAX_TAPS, _DENOMINATOR * (advance**2 if regrid.resizes else 1)
    table = weigh(
        sampling(regrid, Extent.whole(runs * advance * regrid.source.step, runs * outputs * regrid.destination.step))
    )
    rows = slice(runs // 2 * outputs, (runs // 2 + 1) * outputs)
    scaled = table.weights[rows] * denominator
    if scaled.shape[1] > _MAX_TAPS or np.abs(scaled - np.rint(scaled)).max() > 1e-9:
        return None
    phases = (
        tuple((start + tap, Fraction(int(weight), denominator)) for tap, weight in enumerate(row) if weight)
        for start, row in zip((table.starts[rows] - runs // 2 * advance).tolist(), np.rint(scaled), strict=True)
    )
    return Stencil(advance, tuple(phases))
