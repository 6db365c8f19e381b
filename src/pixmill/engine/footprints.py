"""Finds the part of its source that a warp shows, and how much it shrinks the picture there."""

import math
from collections.abc import Sequence

from pixmill.engine.placement import WIDEST_CELL
from pixmill.model.matrices import Matrix, homogeneous, is_affine
from pixmill.model.sizes import Size
from pixmill.record import record

_MAX_SHRINKING = 1e6  # any picture is less than a pixel by then

_Point = tuple[float, float, float]  # homogeneous


@record
class Footprint:
    """What a warp shows along one axis of its source: from `low` to `high`, in pixels."""

    low: float = 0
    high: float = 0
    least_step: float = 1  # the source's pixels from one pixel of the result to the next, or 1 if that is less
    most_step: float = 1

    def readable(self, length: int, step: float, radius: float) -> range:
        """Return the pixels that a filter of this radius may read, if the picture first shrinks by `step`."""
        reach = radius * (2 * step + WIDEST_CELL) + 2  # for the resize and the warp, and for chroma or a mosaic
        return range(max(math.floor(self.low - reach), 0), min(math.ceil(self.high + reach), length))


Footprints = tuple[Footprint, Footprint]


def footprints(matrix: Matrix, size: Size, source_size: Size) -> Footprints:
    """Return the footprint along each axis, for a matrix from a result's points to those of its source."""
    corners = [homogeneous(matrix, x * size[0], y * size[1]) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    vertices = _within(corners, source_size)
    if not is_affine(matrix):  # points beyond the horizon may show the source too
        vertices += _within([(-x, -y, -w) for x, y, w in corners], source_size)
    if not vertices:
        return Footprint(), Footprint()
    found = []
    for axis, length in enumerate(source_size):
        positions = [min(max(vertex[axis] / vertex[2], 0), length) for vertex in vertices]
        across, down = matrix[3 * axis : 3 * axis + 2]
        steps = [
            min(max(math.hypot(across - position * matrix[6], down - position * matrix[7]) / w, 1), _MAX_SHRINKING)
            for position, (_, _, w) in zip(positions, vertices, strict=True)
        ]
        found.append(Footprint(min(positions), max(positions), min(steps), max(steps)))
    return found[0], found[1]


def _within(polygon: Sequence[_Point], size: Size) -> list[_Point]:
    """Clip a convex polygon to a picture, one edge at a time (Sutherland-Hodgman)."""
    for a, b, c in (1, 0, 0), (0, 1, 0), (-1, 0, size[0]), (0, -1, size[1]):
        depths, clipped = [a * x + b * y + c * w for x, y, w in polygon], []
        if min(depths, default=0) >= 0:
            continue
        for index, (point, depth) in enumerate(zip(polygon, depths, strict=True)):
            if (depth >= 0) != (depths[index - 1] >= 0):
                share = depth / (depth - depths[index - 1])
                x, y, w = (p + share * (q - p) for p, q in zip(point, polygon[index - 1], strict=True))
                clipped.append((x, y, w))
            if depth >= 0:
                clipped.append(point)
        polygon = clipped
    return [point for point in polygon if point[2] > 0]
