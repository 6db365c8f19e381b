"""The positions of a regrid's outputs among the source's samples, for given sizes, as a few integers."""

import math
from dataclasses import replace
from typing import Any

from pixmill.model.filters import AREA, POINT, Filter
from pixmill.model.formulas import Formula
from pixmill.ops.grids import Extent, Regrid
from pixmill.record import record

POSITION_BITS = 40  # below a whole sample
ONE = 1 << POSITION_BITS
EXCESS_BITS = 14  # below those


@record
class Sampling:
    """A filter along one axis, whose output `i` is centred near `origin + i * step`.

    Positions are in fixed point, from the centre of the first sample. An output weighs `taps` samples, from the first
    that is less than `reach` before its centre. A sample at distance `d` has the filter's weight at `max(d * scale -
    plateau, 0)`.
    """

    filter: Filter
    outputs: int
    length: int  # samples in the source
    origin: int
    step: int  # negative where the picture is mirrored
    reach: int
    taps: int
    scale: float
    plateau: float
    period: int  # outputs after which the weights repeat
    filter_width: int  # the taps that are left once those beyond an edge have been folded onto it
    excess: int = 0  # by which `step` was rounded away from zero. Along a row it would add up, and show in 32 bits.
    jam_factor: int = 1  # neighbouring outputs that share one row of taps, which spans those of each

    @property
    def is_widened(self) -> bool:
        """Whether the filter has been stretched to cover more samples than its radius."""
        return self.scale < 1 or self.plateau > 0

    def padded(self, multiple: int) -> int:
        return -(-self.filter_width // multiple) * multiple

    def jammed(self, count: int) -> "Sampling":
        return replace(self, filter_width=min(self.taps + spread(self.step, count), self.length), jam_factor=count)

    def centre(self, output: Any) -> Any:
        """Return the position of an output, or of an array of outputs."""
        return self.origin + output * self.step - (output * self.excess >> EXCESS_BITS)


def spread(step: int, outputs: int) -> int:
    """Return an upper bound on the distance between the first taps of `outputs` neighbouring outputs."""
    return -(-(outputs - 1) * abs(step) >> POSITION_BITS)


def pixels_among(samples: int, interleaving: int) -> int:
    """Return the most pixels that any of consecutive runs of `samples` interleaved samples touches."""
    return (interleaving - math.gcd(samples, interleaving) + samples - 1) // interleaving + 1


def sampling(regrid: Regrid, extent: Extent) -> Sampling:
    """Work out where a regrid's outputs lie, exactly: output `i` is at `(first + i * span) / divisor`.

    The LLVM back end does the same in compiled code, in `program/sampler.py`. A test holds the two equal.
    """
    start, stop, unit = (extent.start, extent.stop, extent.unit) if regrid.resizes else (0, 1, 1)
    pixels, filter = extent.destination if regrid.resizes else 1, regrid.filter
    parts, source_centre, destination_centre = regrid.centres
    divisor, span = unit * pixels * parts * regrid.source.step, (stop - start) * parts * regrid.destination.step
    first = start * pixels * parts + (stop - start) * destination_centre - unit * pixels * source_centre
    outputs, length, stride = extent.samples(regrid.destination), extent.samples(regrid.source), abs(span)
    # Rounding up keeps a position that lies on the edge of a cell in that cell.
    origin, step, common = -(-first * ONE // divisor), -(-span * ONE // divisor), math.gcd(span, divisor)
    if filter is POINT or (span == divisor and first % divisor == 0 and extent.is_shifted_whole):
        if span < 0:  # a cell holds its first edge, which in a mirror is the other one
            origin, step = first * ONE // divisor - 1, span * ONE // divisor
        return Sampling(POINT, outputs, length, origin, step, ONE // 2, 1, 0.0, 0.0, divisor // common, 1)
    if filter is AREA:
        reach, finer, narrower = stride + divisor, 2, min(stride, divisor)
        scale, plateau = float(divisor) / float(narrower), float(reach) / float(2 * narrower) - 1
    else:
        radius, finer = float(filter.radius).as_integer_ratio()
        wider = max(stride, divisor) if regrid.antialias else divisor
        reach, scale, plateau = radius * wider, float(divisor) / float(wider), 0.0
    # The most samples that lie within reach of any output. `reach` counts in units that are `finer` than the divisor's.
    sample, phase = divisor * finer, common * finer
    farthest = sample - phase + (first * finer - reach) % phase + 2 * reach
    taps = max((farthest - (isinstance(filter.kernel, Formula) and filter.kernel.vanishes)) // sample, 1)
    reach, period, step = reach * ONE // sample, divisor // common, step if span > 0 else span * ONE // divisor
    excess = (step * divisor - span * ONE << EXCESS_BITS) // divisor
    width = min(taps, length)
    return Sampling(filter, outputs, length, origin, step, reach, taps, scale, plateau, period, width, excess)
