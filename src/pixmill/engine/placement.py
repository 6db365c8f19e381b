"""The plain numbers that say which part of a source goes where in a result."""

from fractions import Fraction

from pixmill.model.sizes import Size
from pixmill.record import record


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

    @property
    def shown_along_result(self) -> Spans:
        """The spans that run across and down the result."""
        return self.shown[::-1] if self.transposes else self.shown

    @property
    def is_padded(self) -> bool:
        return (len(self.area[0]), len(self.area[1])) != self.size

    @property
    def is_resized(self) -> bool:
        across, down = self.shown_along_result
        return not (across.is_whole(len(self.area[0])) and down.is_whole(len(self.area[1])))

    def reduced(self, factor: int) -> "Placement":
        """Return the same placement for a copy of the source that is smaller by `factor`."""
        horizontal, vertical = self.shown
        return Placement((horizontal.reduced(factor), vertical.reduced(factor)), self.transposes, self.area, self.size)
