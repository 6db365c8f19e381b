"""Splits the result of a warp into tiles, and finds the case and the numbers of each. Most warps are one tile.

A warp's own filter never widens. So where a tile shrinks the picture, the part that it shows is first resized into a
scratch picture. In perspective the ratio varies, and a tile is halved until one ratio suits all of it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from pixmill.backends.plan import Numbers, as_numbers
from pixmill.engine import cases
from pixmill.engine.cases import COUNT, FIRST, CaseFinder, X, Y
from pixmill.engine.footprints import Footprints, footprints
from pixmill.engine.graphs import warp_graph
from pixmill.engine.requests import ConversionOptions
from pixmill.model.filters import POINT
from pixmill.model.matrices import Matrix, chained, is_affine, scaling, shift
from pixmill.model.options import Projection
from pixmill.model.sizes import Size
from pixmill.plan.pixel_coding import PixelCoding

# The numbers of each tile follow those of the placement. Among them: its corner in the area and in the whole result,
# its size, a group for each axis of the source, and its matrix, which leads to the outputs of those groups.
LEFT, TOP, LEFT_IN_RESULT, TOP_IN_RESULT, WIDTH, HEIGHT, TILE_X = range(7)
TILE_Y, MATRIX, TILE_NUMBERS = TILE_X + 6, TILE_X + 12, TILE_X + 21

_MIN_SHRINKING = 17 / 16  # that is filtered first. Below it, a second filter would blur and remove little aliasing.
_MAX_VARIATION = 1.3  # of the ratio within a tile
_MIN_SIDE = 32  # of a tile, in pixels
_MAX_ELONGATION = 4  # of a slanted tile, since all of the rectangle around its footprint is converted
_FEW_PIXELS = 1 << 18  # of the source, which are quicker to convert than to split

# Whether the picture shrinks first, whether all of the source is readable, and the phases of the first readable pixel.
TileKey = tuple[bool, bool, int, int]


class Tiler:
    """Finds the tiles for any matrix, given the other numbers of a warp's placement."""

    def __init__(
        self,
        source: PixelCoding,
        destination: PixelCoding,
        options: ConversionOptions,
        finder: CaseFinder,
        numbers: Numbers,
    ) -> None:
        self.case = replace(finder, source_is_interlaced=False).find(numbers)[0]  # a frame is warped as a whole
        self._numbers, self._format = numbers, destination.format
        self._periods, _, _ = finder.periods
        pixels = replace(options.resizing, dither=None, warp=Projection.AFFINE)
        self._radius = max(pixels.filter.radius, pixels.chroma_filter.radius)
        self._antialiases = pixels.antialias and pixels.filter is not POINT
        self._samples_in_place = (
            not source.format.has_palette and warp_graph(source, destination, pixels, options.pad).samples_in_place
        )
        self._area = range(numbers[cases.AREA_WIDTH]), range(numbers[cases.AREA_HEIGHT])
        key, of_tile = self._in_place(*self._area)
        self._untiled_keys, self._untiled_numbers = (key,), numbers + of_tile

    def find(self, matrix: Matrix) -> tuple[tuple[TileKey, ...], Numbers]:
        """Return the case of each tile, and the placement's numbers followed by theirs."""
        if self._samples_in_place and not (self._antialiases and _may_shrink(matrix)):
            return self._untiled_keys, self._untiled_numbers + as_numbers(matrix)
        keys, numbers = zip(*self._tiles(matrix, *self._area), strict=True)
        return keys, sum(numbers, self._numbers)

    def _tiles(self, whole: Matrix, columns: range, rows: range) -> Iterator[tuple[TileKey, Numbers]]:
        matrix, size = chained(shift(columns.start, rows.start), whole), (len(columns), len(rows))
        found = footprints(matrix, size, (self._numbers[X + COUNT], self._numbers[Y + COUNT]))
        shrinks = self._antialiases and max(each.most_step for each in found) > _MIN_SHRINKING
        if shrinks or not self._samples_in_place:
            left, top = self._split(matrix, size, found)
            if left or top:
                yield from self._tiles(whole, columns[: left or None], rows[: top or None])
                yield from self._tiles(whole, columns[left:], rows[top:])
            else:
                yield self._from_scratch(matrix, columns, rows, found, shrinks=shrinks)
        else:
            key, numbers = self._in_place(columns, rows)
            yield key, numbers + as_numbers(matrix)

    def _split(self, matrix: Matrix, size: Size, found: Footprints) -> Size:
        """Return the corner of a tile's second half, or (0, 0) if it stays whole."""
        (a, b, _, d, e, _, g, h, _), (width, height) = matrix, size
        least = math.lcm(_MIN_SIDE, self._format.planes[0].subsampling_x)
        left, top = (side // (2 * least) * least for side in size)
        if self._antialiases and any(each.most_step > _MAX_VARIATION * each.least_step for each in found):
            varies_across = abs(g) * width > abs(h) * height
            return (left, 0) if varies_across else (0, top)
        # Subsampled chroma is filtered within each tile, which would leave a seam.
        if max(size) > _MAX_ELONGATION * min(size) and not self._format.is_subsampled:
            shown = abs(a * e - b * d) * width * height
            if math.prod(each.high - each.low for each in found) > _MAX_ELONGATION * shown + _FEW_PIXELS:
                return (left, 0) if width > height else (0, top)
        return 0, 0

    def _in_place(self, columns: range, rows: range) -> tuple[TileKey, Numbers]:
        """Describe a tile that samples the source where it lies, apart from its matrix."""
        numbers, (x_period, y_period) = self._numbers, self._periods
        left, width, top, height = (numbers[group + index] for group in (X, Y) for index in (FIRST, COUNT))
        is_all = width == numbers[cases.SOURCE_WIDTH] and height == numbers[cases.SOURCE_HEIGHT]
        groups = left, width, 0, width, 1, width, top, height, 0, height, 1, height
        return (False, is_all, left % x_period, top % y_period), self._rectangle(columns, rows) + groups

    def _from_scratch(
        self, matrix: Matrix, columns: range, rows: range, found: Footprints, *, shrinks: bool
    ) -> tuple[TileKey, Numbers]:
        """Describe a tile that samples a scratch picture of the part that it shows."""
        numbers, phases, scales, shifts = self._rectangle(columns, rows), [], [], []
        for group, footprint, period in zip((X, Y), found, self._periods, strict=True):
            first, count, start, stop, unit = self._numbers[group : group + cases.OUTPUTS]
            step = footprint.most_step if shrinks else 1
            readable = footprint.readable(count, step * max(self._format.chroma), self._radius)
            skipped = max(readable.start - (first + readable.start) % period, 0)  # one phase, and so one kernel
            first, count = first + skipped, readable.stop - skipped
            start, stop = start - skipped * unit, stop - skipped * unit
            # The edges of a reduced decode lie within its last pixels.
            start, stop = (max(start, 0), min(stop, count * unit)) if shrinks else (0, count * unit)
            outputs = math.ceil((stop - start) / unit / step)
            numbers += first, count, start, stop, unit, outputs
            phases.append(first % period)
            scales.append(outputs * unit / (stop - start))
            shifts.append(-scales[-1] * (skipped + start / unit))
        return (shrinks, False, phases[0], phases[1]), numbers + as_numbers(chained(matrix, scaling(*scales, *shifts)))

    def _rectangle(self, columns: range, rows: range) -> Numbers:
        left, top = columns.start, rows.start
        return left, top, self._numbers[cases.LEFT] + left, self._numbers[cases.TOP] + top, len(columns), len(rows)


def _may_shrink(matrix: Matrix) -> bool:
    return not is_affine(matrix) or max(math.hypot(*matrix[:2]), math.hypot(*matrix[3:5])) > _MIN_SHRINKING
