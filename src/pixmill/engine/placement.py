"""The plain numbers that say which part of a source goes where in a result."""

from fractions import Fraction

from pixmill.model.matrices import Matrix, chained, scaling
from pixmill.model.sizes import Size
from pixmill.record import record

FINEST = 10**6  # steps in a pixel of a crop, and in an anchor's range. Decimal, so that 0.1 + 0.9 is exactly 1.
WIDEST_CELL = 4  # pixels that share a chroma sample, at most


@record
class Span:
    """The part of a source that is shown along one axis, from `start / unit` to `stop / unit`. It may run backwards."""

    start: int
    stop: int
    unit: int
    readable: range  # the pixels that a filter may read. It repeats those at either end.

    @classmethod
    def between(cls, start: int, stop: int, unit: int = 1) -> "Span":
        """Return the span between two edges, in which a filter may read just the pixels that it touches."""
        low, high = (start, stop) if start < stop else (stop, start)
        return cls(start, stop, unit, range(low // unit, -(-high // unit)))

    @property
    def edges(self) -> tuple[Fraction, Fraction]:
        return Fraction(self.start, self.unit), Fraction(self.stop, self.unit)

    @property
    def length(self) -> float:
        return abs(self.stop - self.start) / self.unit

    @property
    def is_reversed(self) -> bool:
        return self.stop < self.start

    def is_whole(self, count: int) -> bool:
        """Whether it is exactly `count` whole pixels, which then need no filter."""
        return abs(self.stop - self.start) == count * self.unit and self.start % self.unit == 0

    def reversed(self) -> "Span":
        """Return the same pixels, shown in the other direction."""
        return Span(self.stop, self.start, self.unit, self.readable)

    def mirrored(self, length: int) -> "Span":
        """Return the same span in a mirror image of its picture, which is `length` pixels long."""
        end, readable = length * self.unit, range(length - self.readable.stop, length - self.readable.start)
        return Span(end - self.start, end - self.stop, self.unit, readable)

    def moved(self, pixels: int) -> "Span":
        """Return the same span in a picture that starts so many pixels earlier."""
        readable = range(self.readable.start + pixels, self.readable.stop + pixels)
        return Span(self.start + pixels * self.unit, self.stop + pixels * self.unit, self.unit, readable)

    def reduced(self, factor: int) -> "Span":
        """Return the same span in a copy of its picture that is smaller by `factor`."""
        readable = range(self.readable.start // factor, -(-self.readable.stop // factor))
        return Span(self.start, self.stop, self.unit * factor, readable)


Spans = tuple[Span, Span]  # horizontal, vertical
Area = tuple[range, range]  # columns, rows


@record
class Placement:
    """Which part of a source is shown, which way round, and where in the result."""

    shown: Spans  # along the source's own axes
    transposes: bool  # the source's rows become columns
    area: Area  # of the result that shows the source. The rest is padding. It may be empty.
    size: Size  # of the result
    # Of a warp, from the points of the area to those of the readable pixels. The spans then only bound the picture.
    warp: Matrix | None = None

    @property
    def matrix(self) -> Matrix:
        """The matrix from the source's points to the result's, for a placement that is no warp."""
        rows = list[float]()
        for side, axis in zip(self.area, (1, 0) if self.transposes else (0, 1), strict=True):
            start, stop = self.shown[axis].edges
            scale = len(side) / (stop - start)
            rows += float(scale * (axis == 0)), float(scale * (axis == 1)), float(side.start - start * scale)
        return *rows, 0.0, 0.0, 1.0

    @property
    def shown_along_result(self) -> Spans:
        """The spans that run across and down the result."""
        return self.shown[::-1] if self.transposes else self.shown

    @property
    def is_padded(self) -> bool:
        return self.warp is not None or (len(self.area[0]), len(self.area[1])) != self.size

    @property
    def is_resized(self) -> bool:
        across, down = self.shown_along_result
        return self.warp is not None or not (across.is_whole(len(self.area[0])) and down.is_whole(len(self.area[1])))

    def reduced(self, factor: int) -> "Placement":
        """Return the same placement for a copy of the source that is smaller by `factor`."""
        (x, y), warp = self.shown, self.warp
        if warp:
            lead = x.readable.start % factor / factor, y.readable.start % factor / factor
            warp = chained(warp, scaling(1 / factor, 1 / factor, *lead))
        return Placement((x.reduced(factor), y.reduced(factor)), self.transposes, self.area, self.size, warp)
