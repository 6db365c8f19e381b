"""What a warp without antialiasing means, in float64, written apart from the product."""

import math
from dataclasses import dataclass

import numpy as np

from support import oracle
from support.jobs import Job


def turning(degrees, scale, source_centre, centre):
    """The matrix that turns clockwise and scales, and takes one point to another."""
    cosine, sine = scale * math.cos(math.radians(degrees)), scale * math.sin(math.radians(degrees))
    linear = np.array([[cosine, -sine], [sine, cosine]])
    return np.column_stack([linear, centre - linear @ source_centre])


def origins(matrix, x, y):
    """The points of the source from which points of the result come."""
    backwards = np.linalg.inv(np.vstack([matrix, [0, 0, 1]])[:3])
    u, v, w = np.tensordot(backwards, np.broadcast_arrays(x, y, 1), 1)
    return u / w, v / w


def interpolated(plane, x, y, filter):
    """A plane's values at positions that count from its first sample. Its edges repeat."""
    height, width = plane.shape
    x, y = x.clip(-9, width + 9), y.clip(-9, height + 9)

    def at(column, row):
        return plane[row.clip(0, height - 1).astype(int), column.clip(0, width - 1).astype(int)]

    if filter == "point":
        return at(np.floor(x + 0.5), np.floor(y + 0.5))
    kernel, columns, rows = oracle.KERNELS[filter], *([np.floor(each) + tap for tap in range(-1, 3)] for each in (x, y))
    return sum(at(c, r) * kernel(abs(c - x)) * kernel(abs(r - y)) for c in columns for r in rows)


def _first_sample(picture, step):
    centred = picture.chroma_location == "center", picture.chroma_location != "topleft"
    return [0.5 + (n - 1) / 2 * is_centred for n, is_centred in zip(step, centred, strict=True)]


@dataclass(frozen=True)
class WarpJob(Job):
    """A job whose pad is black."""

    matrix: tuple = ()

    def converter(self, **options):
        return super().converter(**{"warp": self.matrix, "antialias": False} | options)

    def exact(self, source):
        src, dst, filters = self.src, self.dst, (self.filter, self.chroma_filter)
        values = oracle.convert(src.unpack(source), src, dst, *filters, self._warp)
        for c, plane in enumerate(values):
            (x, y), (scale, zero) = self._origins(dst.step(c)), oracle.coding(dst, c)
            is_alpha = dst.has_alpha and c == len(values) - 1
            values[c] = np.where(
                (x >= 0) & (x < src.width) & (y >= 0) & (y < src.height), plane, zero + scale * is_alpha
            )
        return values

    def _origins(self, step):
        (left, top), columns, rows = _first_sample(self.dst, step), self.dst.width, self.dst.height
        return origins(self.matrix, np.arange(0, columns, step[0]) + left, np.arange(0, rows, step[1])[:, None] + top)

    def _warp(self, plane, src, src_step, dst, dst_step, filter):
        (x, y), (left, top) = self._origins(dst_step), _first_sample(src, src_step)
        if filter == "point":  # which goes by a sample's cell, and not by its siting
            left, top = src_step[0] / 2, src_step[1] / 2
        return interpolated(plane, (x - left) / src_step[0], (y - top) / src_step[1], filter)


def random_warp(src, dst, dice):
    """A job between two pictures that shows some of the source and some padding."""
    centres = ([side * dice.uniform(0.3, 0.7) for side in (picture.width, picture.height)] for picture in (src, dst))
    matrix = turning(dice.uniform(0, 360), dice.uniform(0.5, 2.5), *centres)
    if dice.random() < 0.4:
        matrix = np.vstack([matrix, [dice.uniform(-0.004, 0.004), dice.uniform(-0.004, 0.004), 1]])
    filters = (dice.choice(["point", "bilinear", "bicubic"]) for _ in range(2))
    return WarpJob(src, dst, *filters, tuple(map(tuple, matrix)))
