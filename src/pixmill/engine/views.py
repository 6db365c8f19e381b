"""Crops, vertical flips and fields of a picture. None of them moves a byte."""

from dataclasses import replace
from functools import lru_cache
from typing import Self

from pixmill.backends.plan import PlaneSizes
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.derived import transposed
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.planes import Cut
from pixmill.model.spec import Spec
from pixmill.ops.grids import Grid, Grids
from pixmill.plan.pixel_coding import PixelCoding
from pixmill.record import record

_CELL = 4  # every chroma cell and every mosaic repeats after so many pixels

_Move = tuple[int, int, int]  # the pixels by which a grid's picture starts later, and the samples that it then misses


@record
class Shape:
    """A picture's coding and its size."""

    coding: PixelCoding
    width: int
    height: int

    @staticmethod
    def of(spec: Spec) -> "Shape":
        return Shape(PixelCoding.of(spec), spec.width, spec.height)

    @property
    def format(self) -> Format:
        return self.coding.format

    @property
    def is_rotatable(self) -> bool:
        """Whether moving the units of its planes moves its pixels."""
        return self.format.is_writable and not any(plane.is_macropixel for plane in self.format.planes)

    def plane_sizes(self) -> PlaneSizes:
        """Return the rows of each plane, and the bytes in each row."""
        return tuple(_plane_sizes(self.coding, self.width, self.height))

    def with_format(self, format: Format) -> Self:
        return replace(self, coding=replace(self.coding, format=format))

    def rotated(self, *, transposes: bool) -> "Shape":
        """Return the shape that it has once its planes are transposed, or else mirrored."""
        if transposes:
            return Shape(_transposed(self.coding), self.height, self.width)
        return Shape(_mirrored(self.coding, self.width % _CELL), self.width, self.height)


@record
class View(Shape):
    """A shape, and the parts of planes that hold it."""

    cuts: tuple[Cut, ...]  # one for each plane

    @staticmethod
    def of_frame(frame: int, coding: PixelCoding, width: int, height: int) -> "View":
        sizes = enumerate(_plane_sizes(coding, width, height))
        return View(coding, width, height, tuple([Cut(frame, index, rows, size) for index, (rows, size) in sizes]))

    def cropped(self, columns: range, rows: range) -> "View":
        """Return the view of some columns and rows. A plane is cut between its units, so it may begin before them."""
        left, top, width, height = columns.start, rows.start, len(columns), len(rows)
        if width == self.width and height == self.height:
            return self
        cuts, moves = [], []
        for (plane, horizontal, vertical), cut in zip(self.coding.plane_grids, self.cuts, strict=True):
            if plane.is_palette:
                cuts.append(cut)
                continue
            units = (left + horizontal.lead) // plane.subsampling_x
            skipped = min((top + vertical.lead) // plane.subsampling_y, cut.rows - 1)
            right, down = left - units * plane.subsampling_x, top - skipped * plane.subsampling_y
            wanted = -(-(height + vertical.lead + down) // vertical.step)
            count = min(wanted, cut.rows - skipped)
            moves.append((right, down, wanted - count))
            row_bytes = -(-(width + horizontal.lead + right) // plane.subsampling_x) * plane.unit
            first_row, first_byte = cut.first_row + skipped * cut.row_step, cut.first_byte + units * plane.unit
            cuts.append(Cut(cut.frame, cut.plane, count, row_bytes, first_row, cut.row_step, first_byte))
        format = self.coding.format
        chroma = moves[1] if format.is_subsampled and len(moves) > 1 else moves[0]
        parity = (left % 2, top % 2) if format.mosaic else (0, 0)
        return View(_moved(self.coding, moves[0], chroma, parity), width, height, tuple(cuts))

    def flipped_vertically(self) -> "View":
        cuts = tuple([cut.every(-1, cut.rows - 1, cut.rows) for cut in self.cuts])
        return View(_flipped(self.coding, self.height % _CELL), self.width, self.height, cuts)

    def field(self, parity: int) -> "View":
        """Return every other row of each plane, from row `parity`. A chroma sample keeps its place in the frame."""
        (horizontal, vertical), height = self.coding.chroma, (self.height + 1 - parity) // 2
        assert vertical.lead == 0
        sited = Grid(step=vertical.step, offset=(vertical.offset + parity * (vertical.step - 1)) / 2)
        chroma = horizontal, sited.holding(height, (vertical.samples(self.height) + 1 - parity) // 2)
        coding = replace(self.coding, chroma=chroma)
        planes = zip(self.format.planes, self.cuts, _plane_sizes(coding, self.width, height), strict=True)
        cuts = tuple(cut if plane.is_palette else cut.every(2, parity, rows) for plane, cut, (rows, _) in planes)
        return View(coding, self.width, height, cuts)


def _plane_sizes(coding: PixelCoding, width: int, height: int) -> list[tuple[int, int]]:
    return [
        (1, PALETTE_SIZE * plane.unit)
        if plane.is_palette
        else (vertical.samples(height), -(-(width + horizontal.lead) // plane.subsampling_x) * plane.unit)
        for plane, horizontal, vertical in coding.plane_grids
    ]


# Pictures of many sizes share the codings below, and so find their graphs again at once.


@lru_cache(maxsize=256)
def _moved(coding: PixelCoding, luma: _Move, chroma: _Move, parity: tuple[int, int]) -> PixelCoding:
    def moved(grids: Grids, right: int, down: int, missing: int) -> Grids:
        return grids[0].moved(right), replace(grids[1].moved(down), missing=missing)

    result = replace(coding, luma=moved(coding.luma, *luma), chroma=moved(coding.chroma, *chroma))
    return coding if (result := _shift_mosaic(result, *parity)) == coding else result


@lru_cache(maxsize=64)
def _flipped(coding: PixelCoding, height: int) -> PixelCoding:
    horizontal, vertical = coding.chroma
    return _shift_mosaic(replace(coding, chroma=(horizontal, vertical.reversed(height))), 0, height - 1)


@lru_cache(maxsize=64)
def _mirrored(coding: PixelCoding, width: int) -> PixelCoding:
    horizontal, vertical = coding.chroma
    return replace(coding, chroma=(horizontal.reversed(width), vertical))


@lru_cache(maxsize=64)
def _transposed(coding: PixelCoding) -> PixelCoding:
    return replace(coding, format=transposed(coding.format), luma=coding.luma[::-1], chroma=coding.chroma[::-1])


def _shift_mosaic(coding: PixelCoding, x: int, y: int) -> PixelCoding:
    """Return the coding of the picture whose first pixel is at (x, y) in this one."""
    if not (mosaic := coding.format.mosaic):
        return coding
    shifted = "".join(mosaic[place ^ x % 2 ^ y % 2 * 2] for place in range(4))
    return replace(coding, format=replace(coding.format, mosaic=shifted))
