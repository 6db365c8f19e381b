"""The weights with which a regrid mixes samples.

The LLVM back end builds its tables in compiled code, operation for operation as here. A test holds the two equal.
"""

import math

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.model.filters import sample_kernel
from pixmill.model.formulas import Formula
from pixmill.ops.sampling import ONE, POSITION_BITS, Sampling
from pixmill.record import record

REMAINDER_BITS = 10  # by which weights compete to be rounded up
_INWARDS = 1 - 1e-15  # keeps in a sample that lies just at a user's filter's radius, so that a box leaves no gap


@record
class Taps:
    """A filter's table: output `i` is the sum of `weights[i]` times the samples from `starts[i]` on.

    No tap lies outside the source, unless that is shorter than a row of weights. Those beyond it are then zero.
    """

    starts: Array
    weights: Array  # each row sums to one

    @property
    def gain(self) -> float:
        """The largest sum of the absolute weights of one output."""
        return float(np.abs(self.weights).sum(axis=1).max())

    def rounded(self, total: int) -> Array:
        """Round the weights to integers, in rows that sum to exactly `total`.

        The largest remainders round up, and of equals the later, so a row's errors add up to half a step per tap.
        """
        count = self.weights.shape[1]
        fine = np.rint(self.weights * float(total << REMAINDER_BITS) - 0.5).astype(np.int64)
        whole, remainders = np.divmod(fine, 1 << REMAINDER_BITS)
        ranks = np.argsort(np.argsort(remainders * count + np.arange(count), axis=1), axis=1)
        return np.asarray(whole + (ranks >= count - (total - whole.sum(axis=1, keepdims=True))))


def weigh(line: Sampling, count: int | None = None) -> Taps:
    """Compute a filter's table. If `count` is given, each output's taps are padded to it with zeros."""
    count = count or line.filter_width
    centres = line.centre(np.arange(line.outputs))
    firsts = (centres - line.reach >> POSITION_BITS) + 1
    starts = np.maximum(np.minimum(firsts[np.arange(line.outputs) & -line.jam_factor], line.length - count), 0)
    skipped, last = firsts - starts, min(count, line.length) - 1
    # A row for each tap: NumPy is quickest along the long axis, and sums down the other in order.
    taps = np.arange(min(skipped.min(), 0), max(skipped.max() + line.taps, count))[:, None]
    distances = (starts - (centres >> POSITION_BITS) + taps) - (centres & ONE - 1) / ONE
    raw = np.where((taps >= skipped) & (taps < skipped + line.taps), _kernel(line, distances), 0)
    # Edge samples repeat outwards, so the weight of a tap outside the source goes to the nearest inside.
    weights, before = np.zeros((count, line.outputs)), -int(taps[0, 0])
    weights[:last] = raw[before : before + last]
    weights[0] = _sum(raw[: before + 1])
    weights[last] = _sum(raw[before + last if last else 0 :])
    totals = _sum(weights)
    if not 1e-9 < np.abs(totals).min() <= np.abs(totals).max() < math.inf:
        raise PixmillError(f"the weights of filter {line.filter.name!r} are not finite or sum to zero")
    return Taps(starts, (weights * (1 / totals)).T)


def _kernel(line: Sampling, distances: Array) -> Array:
    if not isinstance(formula := line.filter.kernel, Formula):
        return sample_kernel(line.filter, distances * (line.scale * _INWARDS))
    x = np.maximum(np.abs(distances) * line.scale - line.plateau, 0)
    return formula(np.minimum(x, line.filter.radius))


def _sum(rows: Array) -> Array:
    return np.asarray(np.cumsum(rows, axis=0)[-1])
