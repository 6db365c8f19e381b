"""What a conversion with crops, fits and padding means, worked out from each sample's position.

Only the map of points comes from the product, as `transform_of` gives it before any `center_crop`. The rest follows
docs/conversions.md.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from support import oracle
from support.libav import Picture

HALF = Fraction(1, 2)


@dataclass(frozen=True)
class Axis:
    """One axis of a result. Its position `p` shows the source at `origin + p * zoom`, along `source_axis`."""

    source_axis: int  # 0 is across, and 1 down
    origin: Fraction
    zoom: Fraction
    low: Fraction  # the part of the source that is shown before any `center_crop`
    high: Fraction
    side: int  # pixels in the result

    @property
    def only_moves(self):
        return abs(self.zoom) == 1 and self.origin.denominator == 1

    def is_picture(self, cell):
        """Whether each pixel is picture rather than padding. A cell of pixels goes by its centre."""
        if self.high <= self.low:
            return np.zeros(self.side, bool)
        start, stop = sorted((edge - self.origin) / self.zoom for edge in (self.low, self.high))
        centres = (pixel // cell * cell + HALF * cell for pixel in range(self.side))
        # The centre of a last, partial cell may lie beyond the result.
        return np.array([start < min(centre, self.side) <= stop for centre in centres])


def axes_of(transform, crop, center_crop):
    """The result's axis across, and its axis down."""
    crop = [Fraction(number) for number in crop or (0, 0, *transform.source_size)]
    for row, side, new_side in zip(transform.matrix, transform.size, center_crop or transform.size, strict=True):
        axis = int(row[0] == 0)
        zoom, origin = (Fraction(value / row[axis]).limit_denominator(10**6) for value in (1, -row[2]))
        ends = sorted([origin, origin + side * zoom])
        low = max(ends[0], crop[axis], 0)
        high = min(ends[1], crop[axis] + crop[axis + 2], transform.source_size[axis])
        skipped = round((side - new_side) / 2) if side >= new_side else -((new_side - side) // 2)
        yield Axis(axis, origin + skipped * zoom, zoom, low, high, new_side)


def _first_centre(picture, step, axis):
    """The position of a component's first sample, in pixels from the picture's edge."""
    is_centred = picture.chroma_location == "center" or (axis == 1 and picture.chroma_location == "left")
    return HALF * step if is_centred else HALF


def _tap_weights(distances, span, filter, antialias):
    """The weights of samples at these distances from an output that spans `span` of them."""
    if filter == "area":
        return np.maximum(np.minimum(distances + 0.5, span / 2) - np.maximum(distances - 0.5, -span / 2), 0)
    return oracle.KERNELS[filter](abs(distances) / (max(span, 1) if antialias else 1))


@dataclass(frozen=True)
class Resampler:
    """Resamples planes along two `Axis`, for `oracle.convert`."""

    axes: tuple[Axis, Axis]
    antialias: bool = True
    by_fields: bool = False
    group: int = 1  # a filter may read leftwards to a multiple of this many pixels
    mirrors_last: bool = False  # at the same width, chroma may be sampled before the mirror, which turns a tie around

    def __call__(self, plane, src, src_step, dst, dst_step, filter):
        across, down = (
            self._weights(axis, plane.shape[1 - axis.source_axis], src, src_step, dst, dst_step[index], index, filter)
            for index, axis in enumerate(self.axes)
        )
        return down @ (plane.T if self.axes[0].source_axis else plane) @ across.T

    def _weights(self, axis, length, src, src_steps, dst, dst_step, index, filter):
        """A row for each sample of the result, with the weight of each of the source's `length` samples."""
        step, fields = src_steps[axis.source_axis], 2 if self.by_fields and axis.source_axis else 1
        first, group = math.floor(axis.low), 1 if axis.source_axis else self.group
        pixels, span = np.arange(first - first % group, math.ceil(axis.high)), abs(axis.zoom) * dst_step / step
        weights = np.zeros((-(-axis.side // dst_step), length))
        for output, row in enumerate(weights if len(pixels) else []):
            position = axis.origin + (output * dst_step + _first_centre(dst, dst_step, index)) * axis.zoom
            parity = (output + (int(axis.origin) - (axis.zoom < 0)) * axis.only_moves) % fields
            samples, readable = np.arange(parity, length, fields), pixels[pixels % fields == parity] // fields // step
            if filter == "point":  # a cell holds its first edge, as the result sees it
                cell = (position - (parity - HALF) * (fields - 1)) / (step * fields)
                is_forwards = axis.zoom > 0 or (self.mirrors_last and axis.only_moves and not axis.source_axis)
                taps, tap_weights = np.array([math.floor(cell) if is_forwards else math.ceil(cell) - 1]), np.ones(1)
            else:
                centre = (position - _first_centre(src, step, axis.source_axis) - parity * step) / (step * fields)
                reach = 0 if span == 1 and centre.denominator == 1 and axis.only_moves else 3 * math.ceil(span) + 1
                taps = math.floor(centre) + np.arange(-reach, reach + 1)
                tap_weights = _tap_weights(taps - float(centre), float(span), filter, self.antialias)
            cells = np.minimum(taps.clip(readable[0], readable[-1]), len(samples) - 1)
            np.add.at(row, samples[cells], tap_weights / tap_weights.sum())
        return weights


def convert(stored, src, dst, resampler, filter, chroma_filter, pad, cell):
    """The unrounded stored values of `dst`, with the 8-bit RGB colour `pad` in every `cell` that shows no picture."""
    picture = oracle.convert(stored, src, dst, filter, chroma_filter, resampler)
    pixel = Picture("rgb24", 1, 1)
    padding = oracle.convert([np.full((1, 1), level) for level in pad], pixel, dst, "point", "point")
    columns, rows = (axis.is_picture(pixels) for axis, pixels in zip(resampler.axes, cell, strict=True))
    return [
        np.where(np.outer(rows[:: dst.step(c)[1]], columns[:: dst.step(c)[0]]), values, padding[c])
        for c, values in enumerate(picture)
    ]
