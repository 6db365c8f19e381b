"""Crops, vertical flips and fields of a picture of any size. None of them moves a byte."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self

from pixmill.backends.plan import ONE, ZERO, CutRule, Rectangle
from pixmill.engine.cases import PALETTE
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.derived import transposed
from pixmill.ops.grids import Grid
from pixmill.plan.pixel_coding import PixelCoding
from pixmill.record import record

_PALETTE = Rectangle(ZERO, ZERO, PALETTE, ONE)


@record
class Length:
    """A size or an offset in pixels: the index of its number, and its phase, on which a coding may depend."""

    index: int
    phase: int = 0


@record
class Shape:
    """A picture's coding and its size."""

    coding: PixelCoding
    width: Length
    height: Length

    @property
    def format(self) -> Format:
        return self.coding.format

    @property
    def is_rotatable(self) -> bool:
        """Whether moving the units of its planes moves its pixels."""
        return self.format.is_writable and not any(plane.is_macropixel for plane in self.format.planes)

    def with_format(self, format: Format) -> Self:
        return replace(self, coding=replace(self.coding, format=format))

    def rotated(self, *, transposes: bool) -> "Shape":
        """Return the shape that it has once its planes are transposed, or else mirrored."""
        coding, (horizontal, vertical) = self.coding, self.coding.chroma
        if transposes:
            coding = replace(
                coding, format=transposed(self.format), luma=coding.luma[::-1], chroma=(vertical, horizontal)
            )
            return Shape(coding, self.height, self.width)
        return Shape(replace(coding, chroma=(horizontal.reversed(self.width.phase), vertical)), self.width, self.height)

    def at(
        self, planes: Iterable[tuple[int, int]], left: int = ZERO, top: int = ZERO, field: int | None = None
    ) -> "View":
        """Return the view of this shape in some planes, each of which is given as a frame and a plane of it."""
        rectangle, cuts = Rectangle(left, top, self.width.index, self.height.index), []
        for (frame, index), (plane, horizontal, vertical) in zip(planes, self.coding.plane_grids, strict=True):
            if plane.is_palette:
                cuts.append(CutRule(frame, index, _PALETTE, plane.unit, Grid(), Grid()))
            else:
                units = Grid(step=plane.subsampling_x, lead=horizontal.lead)
                cuts.append(CutRule(frame, index, rectangle, plane.unit, units, vertical, field))
        return View(self.coding, self.width, self.height, tuple(cuts))

    def in_frame(self, frame: int) -> "View":
        return self.at((frame, index) for index in range(len(self.format.planes)))


@record
class View(Shape):
    """A shape, and the parts of planes that hold it."""

    cuts: tuple[CutRule, ...]  # one for each plane

    def cropped(self, left: Length, top: Length, width: Length, height: Length, *, missing: int = 0) -> "View":
        """Return a rectangle of a whole picture or field. A plane is cut between its units, so it may begin earlier.

        `missing` counts the rows of chroma that a short field lacks.
        """
        coding, planes = self.coding, self.format.planes
        luma = coding.luma[0].moved(left.phase % planes[0].subsampling_x), coding.luma[1]
        chroma_plane = planes[1] if self.format.is_subsampled and len(planes) > 1 else planes[0]
        vertical = coding.chroma[1].moved(top.phase if chroma_plane.subsampling_y > 1 else 0)
        chroma = coding.chroma[0].moved(left.phase % chroma_plane.subsampling_x), replace(vertical, missing=missing)
        coding = _shift_mosaic(replace(coding, luma=luma, chroma=chroma), left.phase, top.phase)
        return Shape(coding, width, height).at(self._planes, left.index, top.index, self.cuts[0].field)

    def flipped_vertically(self) -> "View":
        horizontal, vertical = self.coding.chroma
        coding = replace(self.coding, chroma=(horizontal, vertical.reversed(self.height.phase)))
        cuts = tuple(replace(cut, is_flipped=not cut.is_flipped) for cut in self.cuts)
        return View(_shift_mosaic(coding, 0, self.height.phase - 1), self.width, self.height, cuts)

    def field(self, parity: int, top: int, height: int) -> "View":
        """Return every other row of each plane, from row `parity`. A chroma sample keeps its place in the frame.

        `top` and `height` are the indices of the field's own numbers.
        """
        (horizontal, vertical), rows = self.coding.chroma, self.height.phase
        sited = Grid(step=vertical.step, offset=(vertical.offset + parity * (vertical.step - 1)) / 2)
        chroma = horizontal, sited.holding((rows + 1 - parity) // 2, (vertical.samples(rows) + 1 - parity) // 2)
        shape = Shape(replace(self.coding, chroma=chroma), self.width, Length(height))
        return shape.at(self._planes, self.cuts[0].rectangle.left, top, parity)

    @property
    def _planes(self) -> list[tuple[int, int]]:
        return [(cut.frame, cut.plane) for cut in self.cuts]


def _shift_mosaic(coding: PixelCoding, x: int, y: int) -> PixelCoding:
    """Return the coding of the picture whose first pixel is at (x, y) in this one."""
    if not (mosaic := coding.format.mosaic):
        return coding
    shifted = "".join(mosaic[place ^ x % 2 ^ y % 2 * 2] for place in range(4))
    return replace(coding, format=replace(coding.format, mosaic=shifted))
