"""Splits the result of a warp into tiles, and finds the case and the numbers of each. Most warps are one tile.

A warp's own filter never widens. So where a tile shrinks the picture, the part that it shows is first resized into a
scratch picture. In perspective the ratio varies, and a tile is halved until one ratio suits all of it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from pixmill.backends.plan import Numbers
from pixmill.engine import cases
from pixmill.engine.cases import COUNT, FIRST, START, STOP, UNIT, X, Y
from pixmill.engine.footprints import Footprint, footprints
from pixmill.engine.graphs import warp_graph
from pixmill.engine.requests import ConversionOptions
from pixmill.model.filters import POINT
from pixmill.model.matrices import Matrix, chained, is_affine, scaling, shift
from pixmill.model.options import Projection
from pixmill.plan.pixel_coding import PixelCoding
from pixmill.record import record

# The numbers of each tile follow those of the placement. Among them: its corner in the area and in the whole result,
# its size, a group for each axis of the source, and its matrix, which leads to the outputs of those groups.
LEFT, TOP, LEFT_IN_RESULT, TOP_IN_RESULT, WIDTH, HEIGHT, TILE_X = range(7)
TILE_Y, MATRIX, TILE_NUMBERS = TILE_X + 6, TILE_X + 12, TILE_X + 21

_LEAST_SHRINKING = (
    17 / 16
)  # that is filtered first. Below it a second filter would blur, and remove hardly any aliasing.
_MOST_VARIATION = 1.3  # of the ratio within a tile
_LEAST_SIDE = 32  # of a tile, in pixels
_MOST_ELONGATION = 4  # of a slanted tile, since all of the rectangle around its footprint is converted
_FEW_PIXELS = 1 << 18  # of the source, which are quicker to convert than to split

# Whether the picture shrinks first, whether all of the source is readable, and the phases of the first readable pixel.
TileKey = tuple[bool, bool, int, int]
_Tile = tuple[range, range, tuple[Footprint, Footprint]]


@record(eq=False)
class TileFinder:
    """Finds the tiles of the warps between two codings."""

    source: PixelCoding
    destination: PixelCoding
    options: ConversionOptions
    periods: tuple[int, int]  # the pixels after which the source's layout repeats

    @cached_property
    def _samples_in_place(self) -> bool:
        options = replace(self.options.resizing, dither=None, warp=Projection.AFFINE)
        has_palette = self.source.format.has_palette
        return not has_palette and warp_graph(self.source, self.destination, options, self.options.pad).samples_in_place

    @cached_property
    def _antialiases(self) -> bool:
        return self.options.resizing.antialias and self.options.resizing.filter is not POINT

    def find(self, numbers: Numbers, matrix: Matrix) -> tuple[tuple[TileKey, ...], Numbers]:
        """Return the case of each tile of a placement, and the numbers of them all."""
        width, height = numbers[cases.AREA_WIDTH], numbers[cases.AREA_HEIGHT]
        if self._samples_in_place and not (self._antialiases and _may_shrink(matrix)):
            key, own = self._in_place(numbers, range(width), range(height), matrix)
            return (key,), own
        tiles = [
            self._describe(numbers, matrix, *tile) for tile in self._split(numbers, matrix, range(width), range(height))
        ]
        return tuple(key for key, _ in tiles), tuple(number for _, own in tiles for number in own)

    def _split(self, numbers: Numbers, matrix: Matrix, columns: range, rows: range) -> Iterator[_Tile]:
        size = len(columns), len(rows)
        found = footprints(
            chained(shift(columns.start, rows.start), matrix), size, (numbers[X + COUNT], numbers[Y + COUNT])
        )
        if self._antialiases and any(each.most_step > _MOST_VARIATION * each.least_step for each in found):
            splits_columns = abs(matrix[6]) * size[0] > abs(matrix[7]) * size[1]  # the ratio changes most that way
        elif self._is_wasteful(matrix, size, found):
            splits_columns = size[0] > size[1]
        else:
            yield columns, rows, found
            return
        side = columns if splits_columns else rows
        least = math.lcm(_LEAST_SIDE, self.destination.format.planes[0].subsampling_x)
        if half := len(side) // (2 * least) * least:
            for part in side[:half], side[half:]:
                yield from self._split(numbers, matrix, *((part, rows) if splits_columns else (columns, part)))
        else:
            yield columns, rows, found

    def _is_wasteful(self, matrix: Matrix, size: tuple[int, int], found: tuple[Footprint, Footprint]) -> bool:
        """Whether a long tile lies so slanted that it shows little of the rectangle around its footprint."""
        shown = abs(matrix[0] * matrix[4] - matrix[1] * matrix[3]) * size[0] * size[1]
        around = math.prod(each.high - each.low for each in found)
        is_long = max(size) > _MOST_ELONGATION * min(size)
        # Subsampled chroma is filtered within each tile, which would leave a seam.
        return is_long and around > _MOST_ELONGATION * shown + _FEW_PIXELS and not self.destination.format.is_subsampled

    def _describe(
        self, numbers: Numbers, matrix: Matrix, columns: range, rows: range, found: tuple[Footprint, Footprint]
    ) -> tuple[TileKey, Numbers]:
        matrix = chained(shift(columns.start, rows.start), matrix)
        shrinks = self._antialiases and max(each.most_step for each in found) > _LEAST_SHRINKING
        if self._samples_in_place and not shrinks:
            return self._in_place(numbers, columns, rows, matrix)
        groups, factors, starts, options = [], [], [], self.options.resizing
        radius = max(options.filter.radius, options.chroma_filter.radius)
        for index, footprint, period in zip((X, Y), found, self.periods, strict=True):
            group, step = numbers[index:], footprint.most_step if shrinks else 1
            readable, unit = (
                footprint.readable(group[COUNT], step * max(self.destination.format.chroma), radius),
                group[UNIT],
            )
            skipped = max(readable.start - (group[FIRST] + readable.start) % period, 0)  # so that one kernel serves all
            count = readable.stop - skipped
            start, stop = max(group[START] - skipped * unit, 0), min(group[STOP] - skipped * unit, count * unit)
            start, stop = (start, stop) if shrinks else (0, count * unit)
            outputs = math.ceil((stop - start) / unit / step)
            groups.append((group[FIRST] + skipped, count, start, stop, unit, outputs))
            factors.append(outputs * unit / (stop - start))
            starts.append(skipped + start / unit)
        matrix = chained(matrix, shift(-starts[0], -starts[1]), scaling(*factors))
        key = shrinks, False, groups[0][FIRST] % self.periods[0], groups[1][FIRST] % self.periods[1]
        return key, (*_rectangle(numbers, columns, rows), *groups[0], *groups[1], *matrix)

    def _in_place(self, numbers: Numbers, columns: range, rows: range, matrix: Matrix) -> tuple[TileKey, Numbers]:
        (left, width), (top, height) = numbers[X : X + START], numbers[Y : Y + START]
        is_all = width == numbers[cases.SOURCE_WIDTH] and height == numbers[cases.SOURCE_HEIGHT]
        groups = left, width, 0, width, 1, width, top, height, 0, height, 1, height
        return (False, is_all, left % self.periods[0], top % self.periods[1]), _rectangle(
            numbers, columns, rows
        ) + groups + matrix


def _rectangle(numbers: Numbers, columns: range, rows: range) -> Numbers:
    left, top = columns.start, rows.start
    return left, top, numbers[cases.LEFT] + left, numbers[cases.TOP] + top, len(columns), len(rows)


def _may_shrink(matrix: Matrix) -> bool:
    return not is_affine(matrix) or max(math.hypot(*matrix[:2]), math.hypot(*matrix[3:5])) > _LEAST_SHRINKING
