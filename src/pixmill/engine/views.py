"""Crops, vertical flips and fields of a picture. None of them moves a byte."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from pixmill.backends.plan import PlaneSizes
from pixmill.engine.framing import Area
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.derived import transposed
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.planes import Cut
from pixmill.model.spec import Spec
from pixmill.ops.grids import Grid, Grids
from pixmill.plan.coding import PixelCoding

_CELL = 4  # every chroma cell and every mosaic repeats after so many pixels

_Move = tuple[int, int, int]  # the pixels by which a grid's picture starts later, and the samples that it then misses


@dataclass(slots=True)
class Shape:
    """A pixel coding and a size."""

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
        """The rows of each plane, and the bytes in each."""
        return tuple(_plane_sizes(self.coding, self.width, self.height))

    def with_format(self, format: Format) -> Self:
        return replace(self, coding=replace(self.coding, format=format))

    def rotated(self, *, transposes: bool) -> "Shape":
        """What it becomes when its planes are transposed, or else mirrored."""
        if transposes:
            return Shape(_transposed(self.coding), self.height, self.width)
        return Shape(_mirrored(self.coding, self.width % _CELL), self.width, self.height)


@dataclass(slots=True)
class View(Shape):
    """A shape in memory."""

    cuts: tuple[Cut, ...]  # one for each plane

    @staticmethod
    def of_frame(frame: int, coding: PixelCoding, width: int, height: int) -> "View":
        sizes = enumerate(_plane_sizes(coding, width, height))
        return View(
            coding, width, height, tuple([Cut(frame, index, rows, row_bytes) for index, (rows, row_bytes) in sizes])
        )

    def cropped(self, area: Area) -> "View":
        """A plane is cut between its units, so it may begin before the area does."""
        columns, rows = area
        width, height = len(columns), len(rows)
        if width == self.width and height == self.height:
            return self
        cuts, moves = [], []
        for (plane, horizontal, vertical), cut in zip(self.coding.plane_grids, self.cuts, strict=True):
            units = (columns.start + horizontal.lead) // plane.subsampling_x
            skipped = min((rows.start + vertical.lead) // plane.subsampling_y, cut.rows - 1)
            right, down = columns.start - units * plane.subsampling_x, rows.start - skipped * plane.subsampling_y
            missing = -(-(height + vertical.lead + down) // vertical.step) - (cut.rows - skipped)
            moves.append((right, down, max(missing, 0)))
            cuts.append(cut if plane.is_palette else cut.skipping(skipped, units * plane.unit))
        chroma = moves[min(1, len(cuts) - 1) if self.format.is_subsampled else 0]
        parity = (columns.start % 2, rows.start % 2) if self.format.mosaic else (0, 0)
        return _fitted(Shape(_moved(self.coding, moves[0], chroma, parity), width, height), cuts)

    def flipped_vertically(self) -> "View":
        cuts = tuple(cut.skipping(cut.rows - 1)._replace(row_step=-cut.row_step) for cut in self.cuts)
        return View(_flipped(self.coding, self.height % _CELL), self.width, self.height, cuts)

    def field(self, parity: int) -> "View":
        """Every other row of each plane, from row `parity`. A chroma sample keeps its place in the frame."""
        (horizontal, vertical), height = self.coding.chroma, (self.height + 1 - parity) // 2
        assert vertical.lead == 0
        sited = Grid(step=vertical.step, offset=(vertical.offset + parity * (vertical.step - 1)) / 2)
        chroma = horizontal, sited.holding(height, (vertical.samples(self.height) + 1 - parity) // 2)
        cuts = [
            cut if plane.is_palette else cut.skipping(parity)._replace(row_step=2 * cut.row_step)
            for plane, cut in zip(self.format.planes, self.cuts, strict=True)
        ]
        return _fitted(Shape(replace(self.coding, chroma=chroma), self.width, height), cuts)


def _plane_sizes(coding: PixelCoding, width: int, height: int) -> list[tuple[int, int]]:
    return [
        (1, PALETTE_SIZE * plane.unit)
        if plane.is_palette
        else (vertical.samples(height), -(-(width + horizontal.lead) // plane.subsampling_x) * plane.unit)
        for plane, horizontal, vertical in coding.plane_grids
    ]


def _fitted(shape: Shape, cuts: list[Cut]) -> View:
    sized = [Cut(cut.frame, cut.plane, *size, *cut[4:]) for cut, size in zip(cuts, shape.plane_sizes(), strict=True)]
    return View(shape.coding, shape.width, shape.height, tuple(sized))


# Pictures of many sizes share what follows, and so find their graphs again at once.


@lru_cache(maxsize=256)
def _moved(coding: PixelCoding, luma: _Move, chroma: _Move, parity: tuple[int, int]) -> PixelCoding:
    def moved(grids: Grids, right: int, down: int, missing: int) -> Grids:
        return grids[0].moved(right), grids[1].moved(down)._replace(missing=missing)

    return _shift_mosaic(replace(coding, luma=moved(coding.luma, *luma), chroma=moved(coding.chroma, *chroma)), *parity)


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
    """The picture whose first pixel is at (x, y) in this one."""
    if not (mosaic := coding.format.mosaic):
        return coding
    shifted = "".join(mosaic[place ^ x % 2 ^ y % 2 * 2] for place in range(4))
    return replace(coding, format=replace(coding.format, mosaic=shifted))
