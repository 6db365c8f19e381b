"""The options of geometry, and where they put the picture. It runs for every new size, so it keeps to integers."""

import math
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NamedTuple

from pixmill.errors import PixmillError, look_up
from pixmill.model.colour.tags import Colour, parse_colour
from pixmill.model.metadata import Draft
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_of

_FITS = {name: name for name in ("stretch", "contain", "cover")}
_FINEST = 10**6  # steps in a pixel, so that 0.1 + 0.9 is a whole one
_BLACK = parse_colour((0, 0, 0))


class Orientation(NamedTuple):
    """It reverses the picture's axes first, and may then swap them."""

    reverses_x: bool = False
    reverses_y: bool = False
    transposes: bool = False

    def then(self, other: "Orientation") -> "Orientation":
        x, y = (other.reverses_y, other.reverses_x) if self.transposes else (other.reverses_x, other.reverses_y)
        return Orientation(self.reverses_x != x, self.reverses_y != y, self.transposes != other.transposes)


UPRIGHT = Orientation()
_FLIPS = {
    "none": UPRIGHT,
    "horizontal": Orientation(True, False),
    "vertical": Orientation(False, True),
    "both": Orientation(True, True),
}
_ROTATIONS: dict[float, Orientation] = {
    0: UPRIGHT,
    90: Orientation(False, True, True),
    180: Orientation(True, True),
    270: Orientation(True, False, True),
}
# What sets a picture upright, by EXIF's number for how it is stored.
_EXIF = {
    1: UPRIGHT,
    2: _FLIPS["horizontal"],
    3: _ROTATIONS[180],
    4: _FLIPS["vertical"],
    5: _ROTATIONS[90].then(_FLIPS["horizontal"]),
    6: _ROTATIONS[90],
    7: _ROTATIONS[90].then(_FLIPS["vertical"]),
    8: _ROTATIONS[270],
}


class Presentation(NamedTuple):
    """How a picture's samples relate to what people see. The options of geometry apply to the latter."""

    orientation: int = 1  # as in `Metadata`, like the others
    aspect: Fraction | None = None
    draft: Draft | None = None


AS_STORED = Presentation()


class Span(NamedTuple):
    """From one edge to another, in `unit`ths of a pixel. It may run backwards."""

    start: int
    stop: int
    unit: int = 1

    @classmethod
    def of(cls, start: Fraction, stop: Fraction) -> "Span":
        unit = math.lcm(start.denominator, stop.denominator)
        return cls(int(start * unit), int(stop * unit), unit)

    @property
    def edges(self) -> tuple[Fraction, Fraction]:
        return Fraction(self.start, self.unit), Fraction(self.stop, self.unit)

    @property
    def length(self) -> float:
        return abs(self.stop - self.start) / self.unit

    @property
    def is_reversed(self) -> bool:
        return self.stop < self.start

    @property
    def pixels(self) -> range:
        """Those that it touches."""
        start, stop, unit = self
        return range(start // unit, -(-stop // unit)) if start < stop else range(stop // unit, -(-start // unit))

    def reversed(self, wanted: bool = True) -> "Span":
        return Span(self.stop, self.start, self.unit) if wanted else self

    def counted_from(self, pixel: int) -> "Span":
        return Span(self.start - pixel * self.unit, self.stop - pixel * self.unit, self.unit) if pixel else self

    def counted_back_from(self, pixel: int) -> "Span":
        return Span(pixel * self.unit - self.start, pixel * self.unit - self.stop, self.unit)

    def is_whole(self, count: int) -> bool:
        """Whether it is just that many pixels, so that they need no filter."""
        return abs(self.stop - self.start) == count * self.unit and self.start % self.unit == 0


Spans = tuple[Span, Span]  # horizontal, vertical
Area = tuple[range, range]  # columns, rows


class Placement(NamedTuple):
    shown: Spans  # of the source
    transposes: bool  # the source's rows become columns
    area: Area  # of the destination; the rest is padding

    @property
    def is_resized(self) -> bool:
        horizontal, vertical = self.shown[:: -1 if self.transposes else 1]
        return not (horizontal.is_whole(len(self.area[0])) and vertical.is_whole(len(self.area[1])))


class Framing(NamedTuple):
    """What follows a crop: rotate, then flip, then fit."""

    orientation: Orientation
    fit: str
    pad: Colour

    @classmethod
    def parse(cls, *, rotate: Any = 0, flip: Any = None, fit: Any = "stretch", pad: Any = None) -> "Framing":
        """From a user's arguments."""
        angle = int(rotate) if isinstance(rotate, Integral) else float(rotate) if isinstance(rotate, Real) else math.nan
        if angle % 360 not in _ROTATIONS:
            raise PixmillError(f"rotate must be 0, 90, 180 or 270, not {rotate!r}")
        orientation = _ROTATIONS[angle % 360].then(look_up("flip", flip, _FLIPS))
        return cls(orientation, look_up("fit", fit, _FITS), _BLACK if pad is None else parse_colour(pad, "pad"))

    def scene(self, src: Spec, crop: Any, presentation: Presentation = AS_STORED) -> "Scene":
        _, width, height, reduction = presentation.draft or (None, src.width, src.height, 1)
        stored = _EXIF[presentation.orientation]
        if crop is None:
            x, y = Span(0, width), Span(0, height)
        else:
            order = -1 if stored.transposes else 1
            x, y = _checked_crop(crop, *(width, height)[::order])[::order]
            x = x.counted_back_from(width).reversed() if stored.reverses_x else x
            y = y.counted_back_from(height).reversed() if stored.reverses_y else y
        orientation = self.orientation if stored == UPRIGHT else stored.then(self.orientation)
        return Scene(
            x,
            y,
            orientation,
            presentation.aspect or 1,
            reduction,
            self.fit,
            stored != UPRIGHT or bool(presentation.draft),
        )


class Scene(NamedTuple):
    """The part of a source that is asked for, along the axes that it is stored by, in its pixels at full size."""

    x: Span
    y: Span
    orientation: Orientation
    aspect: Fraction | int
    reduction: int
    fit: str
    is_presented: bool  # it takes in the file's orientation, and what a draft lacks

    @property
    def is_plain(self) -> bool:
        """Whether it is shown as it is stored, and stretched."""
        return self[2:] == (UPRIGHT, 1, 1, "stretch", False)

    @property
    def size(self) -> Size:
        """Once it is rotated, to the nearest pixel."""
        width, height = max(round(self.x.length), 1), max(round(self.y.length), 1)
        return (height, width) if self.orientation.transposes else (width, height)

    @property
    def shape(self) -> Size:
        """Two numbers in the ratio of its width to its height on a screen, once it is rotated."""
        (width, height), aspect = self.size, self.aspect
        wide, high = (
            (aspect.denominator, aspect.numerator)
            if self.orientation.transposes
            else (aspect.numerator, aspect.denominator)
        )
        return width * wide, height * high

    def place(self, src: Spec, dst: Spec) -> Placement:
        x, y, (reverses_x, reverses_y, transposes), aspect, reduction, fit, _ = self
        area = range(dst.width), range(dst.height)
        if fit != "stretch":
            columns, lines = (dst.height, dst.width) if transposes else (dst.width, dst.height)
            wide, high = (
                (x.stop - x.start) * y.unit * aspect.numerator,
                (y.stop - y.start) * x.unit * aspect.denominator,
            )
            excess, rows = wide * lines - high * columns, 2 if src.interlaced else 1  # the source is wider if positive
            if fit == "cover" and excess > 0:
                x = _middle(x, high * columns, wide * lines, columns, 1)
            elif fit == "cover":
                y = _middle(y, wide * lines, high * columns, lines, rows)
            else:
                lengths = (
                    (columns, Fraction(high * columns, wide)) if excess > 0 else (Fraction(wide * lines, high), lines)
                )
                (width, height), cell = lengths[:: -1 if transposes else 1], format_of(dst).chroma
                area = (
                    _centred(width, dst.width, cell[0]),
                    _centred(height, dst.height, cell[1] * (1 if transposes else rows)),
                )
        if reduction > 1:
            x, y = x._replace(unit=x.unit * reduction), y._replace(unit=y.unit * reduction)
        if x.stop > src.width * x.unit or y.stop > src.height * y.unit:
            raise PixmillError("the picture was decoded for another conversion, and lacks a part of this one")
        return Placement((x.reversed(reverses_x), y.reversed(reverses_y)), transposes, area)


def _checked_crop(crop: Any, width: int, height: int) -> Spans:
    try:
        x, y, columns, lines = numbers = [
            n if type(n) is int else float(n) for n in crop if type(n) is int or isinstance(n, Real)
        ]
        is_valid = len(crop) == 4 and all(map(math.isfinite, numbers))
        left, top, right, bottom = [round(edge * _FINEST) for edge in (x, y, x + columns, y + lines)]
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    if not is_valid:
        raise PixmillError(f"crop must be four finite numbers (x, y, width, height), not {crop!r}")
    if right <= left or bottom <= top:
        raise PixmillError(f"crop {crop!r} must have a positive width and height")
    if left < 0 or top < 0 or right > width * _FINEST or bottom > height * _FINEST:
        raise PixmillError(f"crop {crop!r} reaches outside the picture, which is {width}x{height}")
    return _simplest(left, right, _FINEST), _simplest(top, bottom, _FINEST)


def _simplest(start: int, stop: int, unit: int) -> Span:
    common = math.gcd(start, stop, unit)
    return Span(start // common, stop // common, unit // common)


def _middle(span: Span, part: int, whole: int, side: int, multiple: int) -> Span:
    """That share of it, which fills a side. At its own size, it starts at a whole pixel rather than be blurred."""
    unit, length = 2 * span.unit * whole, 2 * (span.stop - span.start) * part
    skipped = (span.stop - span.start) * (whole - part)
    start = 2 * span.start * whole + (skipped - skipped % (multiple * unit) if length == side * unit else skipped)
    return _simplest(start, start + length, unit)


def _centred(length: Fraction | int, side: int, multiple: int) -> range:
    """Its ends lie between chroma samples, so that none is part picture and part padding."""
    count = side if round(length) == side else min(max(round(length / multiple), 1) * multiple, side)
    start = (side - count) // 2 // multiple * multiple
    return range(start, start + count)
