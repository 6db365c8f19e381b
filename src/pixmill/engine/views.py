"""Crops, vertical flips and fields of a picture. None of them moves a byte."""

from dataclasses import dataclass, replace
from typing import Self

from pixmill.backends.plan import PlaneSizes
from pixmill.engine.framing import Area
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.derived import transposed
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.planes import Cut
from pixmill.model.spec import Spec
from pixmill.ops.grids import Grid, Grids
from pixmill.plan.coding import Picture


@dataclass(frozen=True)
class Shape:
    """A picture and its size."""

    picture: Picture
    width: int
    height: int

    @staticmethod
    def of(spec: Spec) -> "Shape":
        return Shape(Picture.of(spec), spec.width, spec.height)

    @property
    def format(self) -> Format:
        return self.picture.format

    @property
    def is_rotatable(self) -> bool:
        """Whether moving the units of its planes moves its pixels."""
        return self.format.is_writable and not any(plane.is_macropixel for plane in self.format.planes)

    def plane_grids(self) -> list[Grids]:
        chroma_only = {field.index for field in self.format.fields[1:3] if field} - {0}
        return [self.picture.chroma if i in chroma_only else self.picture.luma for i in range(len(self.format.planes))]

    def plane_sizes(self) -> PlaneSizes:
        """The rows of each plane, and the bytes in each."""
        return tuple(
            (1, PALETTE_SIZE * plane.unit)
            if plane.is_palette
            else (vertical.samples(self.height), plane.row_bytes(self.width + horizontal.lead))
            for plane, (horizontal, vertical) in zip(self.format.planes, self.plane_grids(), strict=True)
        )

    def with_format(self, format: Format) -> Self:
        return replace(self, picture=replace(self.picture, format=format))

    def rotated(self, *, transposes: bool) -> "Shape":
        """What it becomes when its planes are transposed, or else mirrored."""
        picture, (horizontal, vertical) = self.picture, self.picture.chroma
        if transposes:
            picture = replace(
                picture, format=transposed(self.format), luma=picture.luma[::-1], chroma=(vertical, horizontal)
            )
            return Shape(picture, self.height, self.width)
        return Shape(replace(picture, chroma=(horizontal.reversed(self.width), vertical)), self.width, self.height)


@dataclass(frozen=True)
class View(Shape):
    """A shape in memory."""

    cuts: tuple[Cut, ...]  # one for each plane

    @classmethod
    def of_frame(cls, frame: int, shape: Shape) -> "View":
        cuts = tuple(Cut(frame, index, *size) for index, size in enumerate(shape.plane_sizes()))
        return cls(shape.picture, shape.width, shape.height, cuts)

    def cropped(self, area: Area) -> "View":
        """A plane is cut between its units, so it may begin before the area does."""
        columns, rows = area
        if area == (range(self.width), range(self.height)):
            return self
        cuts, grids = [], []
        for plane, cut, (horizontal, vertical) in zip(self.format.planes, self.cuts, self.plane_grids(), strict=True):
            units = (columns.start + horizontal.lead) // plane.subsampling_x
            skipped = min((rows.start + vertical.lead) // plane.subsampling_y, cut.rows - 1)
            grids.append(
                (
                    columns.start - units * plane.subsampling_x,
                    rows.start - skipped * plane.subsampling_y,
                    cut.rows - skipped,
                )
            )
            cuts.append(cut if plane.is_palette else cut.skipping(skipped, units * plane.unit))

        def moved(old: Grids, index: int) -> Grids:
            right, vertical, available = grids[index]
            return old[0].moved(right), old[1].moved(vertical).holding(len(rows), available)

        picture, chroma_plane = self.picture, min(1, len(cuts) - 1) if self.format.is_subsampled else 0
        picture = replace(picture, luma=moved(picture.luma, 0), chroma=moved(picture.chroma, chroma_plane))
        return _fitted(Shape(_shift_mosaic(picture, columns.start, rows.start), len(columns), len(rows)), cuts)

    def flipped_vertically(self) -> "View":
        horizontal, vertical = self.picture.chroma
        picture = replace(self.picture, chroma=(horizontal, vertical.reversed(self.height)))
        cuts = tuple(cut.skipping(cut.rows - 1)._replace(row_step=-cut.row_step) for cut in self.cuts)
        return replace(self, picture=_shift_mosaic(picture, 0, self.height - 1), cuts=cuts)

    def field(self, parity: int) -> "View":
        """Every other row of each plane, from row `parity`. A chroma sample keeps its place in the frame."""
        (horizontal, vertical), height = self.picture.chroma, (self.height + 1 - parity) // 2
        assert vertical.lead == 0
        sited = Grid(step=vertical.step, offset=(vertical.offset + parity * (vertical.step - 1)) / 2)
        chroma = horizontal, sited.holding(height, (vertical.samples(self.height) + 1 - parity) // 2)
        cuts = [
            cut if plane.is_palette else cut.skipping(parity)._replace(row_step=2 * cut.row_step)
            for plane, cut in zip(self.format.planes, self.cuts, strict=True)
        ]
        return _fitted(Shape(replace(self.picture, chroma=chroma), self.width, height), cuts)


def _fitted(shape: Shape, cuts: list[Cut]) -> View:
    sized = (cut._replace(rows=n, row_bytes=size) for cut, (n, size) in zip(cuts, shape.plane_sizes(), strict=True))
    return View(shape.picture, shape.width, shape.height, tuple(sized))


def _shift_mosaic(picture: Picture, x: int, y: int) -> Picture:
    """The picture whose first pixel is at (x, y) in this one."""
    if not (mosaic := picture.format.mosaic):
        return picture
    shifted = "".join(mosaic[place ^ x % 2 ^ y % 2 * 2] for place in range(4))
    return replace(picture, format=replace(picture.format, mosaic=shifted))
