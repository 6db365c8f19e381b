"""The options of geometry, and where they put the picture."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

from pixmill.errors import PixmillError, look_up
from pixmill.model.colour.tags import Colour, parse_colour
from pixmill.model.spec import Spec, format_of

_FITS = {name: name for name in ("stretch", "contain", "cover")}
# Whether each reverses the picture horizontally and vertically. A rotation does so first, and may then transpose.
_FLIPS = {"none": (False, False), "horizontal": (True, False), "vertical": (False, True), "both": (True, True)}
_ROTATIONS: dict[float, tuple[bool, bool]] = {
    0: (False, False),
    90: (False, True),
    180: (True, True),
    270: (True, False),
}
_FINEST = 10**6  # steps in a pixel, so that 0.1 + 0.9 is a whole one
_BLACK = parse_colour((0, 0, 0))


class Span(NamedTuple):
    """From one edge to another, in pixels. It may run backwards."""

    start: Fraction | int
    stop: Fraction | int

    @property
    def length(self) -> Fraction | int:
        return max(self) - min(self)

    @property
    def is_reversed(self) -> bool:
        return self.stop < self.start

    @property
    def pixels(self) -> range:
        """Those that it touches."""
        return range(math.floor(min(self)), math.ceil(max(self)))

    def reversed(self, wanted: bool = True) -> "Span":
        return Span(self.stop, self.start) if wanted else self

    def is_whole(self, count: int) -> bool:
        """Whether it is just that many pixels, so that they need no filter."""
        return self.length == count and self.start % 1 == 0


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


@dataclass(frozen=True)
class Framing:
    """Crop, then rotate, then flip, then fit."""

    crop: Spans
    transposes: bool
    reverses: tuple[bool, bool]  # the source's axes
    fit: str
    pad: Colour

    @classmethod
    def parse(
        cls, src: Spec, *, crop: Any = None, rotate: Any = 0, flip: Any = None, fit: Any = "stretch", pad: Any = None
    ) -> Self:
        """From a user's arguments."""
        rotated = (
            int(rotate) if isinstance(rotate, Integral) else float(rotate) if isinstance(rotate, Real) else math.nan
        )
        angle = rotated % 360
        if angle not in _ROTATIONS:
            raise PixmillError(f"rotate must be 0, 90, 180 or 270, not {rotate!r}")
        rotation, transposes = _ROTATIONS[angle], angle in (90, 270)
        flipped = look_up("flip", flip, _FLIPS)[:: -1 if transposes else 1]
        return cls(
            (Span(0, src.width), Span(0, src.height)) if crop is None else _checked_crop(crop, src),
            transposes,
            (rotation[0] != flipped[0], rotation[1] != flipped[1]),
            look_up("fit", fit, _FITS),
            _BLACK if pad is None else parse_colour(pad, "pad"),
        )

    @property
    def size(self) -> tuple[int, int]:
        """Of the picture once it is cropped and rotated, to the nearest pixel."""
        width, height = (max(round(span.length), 1) for span in self.crop)
        return (height, width) if self.transposes else (width, height)

    def place(self, src: Spec, dst: Spec) -> Placement:
        (horizontal, vertical), area = self.crop, (range(dst.width), range(dst.height))
        if self.fit != "stretch":
            order = -1 if self.transposes else 1
            sides, rows = (dst.width, dst.height)[::order], 2 if src.interlaced else 1
            scales = Fraction(sides[0]) / horizontal.length, Fraction(sides[1]) / vertical.length
            if self.fit == "cover":
                horizontal, vertical = (
                    _middle(horizontal, sides[0], max(scales), 1),
                    _middle(vertical, sides[1], max(scales), rows),
                )
            else:
                width, height = (horizontal.length * min(scales), vertical.length * min(scales))[::order]
                cell = format_of(dst).chroma
                rows = 1 if self.transposes else rows
                area = _centred(width, dst.width, cell[0]), _centred(height, dst.height, cell[1] * rows)
        return Placement(
            (horizontal.reversed(self.reverses[0]), vertical.reversed(self.reverses[1])), self.transposes, area
        )


def _checked_crop(crop: Any, src: Spec) -> Spans:
    try:
        numbers = [float(number) for number in crop if isinstance(number, Real) and math.isfinite(number)]
        is_valid = len(numbers) == len(crop) == 4
    except (TypeError, OverflowError):
        is_valid = False
    if not is_valid:
        raise PixmillError(f"crop must be four finite numbers (x, y, width, height), not {crop!r}")
    x, y, width, height = map(Fraction, numbers)
    left, top, right, bottom = (Fraction(round(edge * _FINEST), _FINEST) for edge in (x, y, x + width, y + height))
    if right <= left or bottom <= top:
        raise PixmillError(f"crop {crop!r} must have a positive width and height")
    if left < 0 or top < 0 or right > src.width or bottom > src.height:
        raise PixmillError(f"crop {crop!r} reaches outside the picture, which is {src.width}x{src.height}")
    return Span(left, right), Span(top, bottom)


def _middle(span: Span, side: int, scale: Fraction, multiple: int) -> Span:
    """The middle part that fills a side. At its own size, it starts at a whole pixel rather than be blurred."""
    length = side / scale
    skipped = (span.length - length) / 2
    start = span.start + (skipped // multiple * multiple if scale == 1 else skipped)
    return Span(start, start + length)


def _centred(length: Fraction, side: int, multiple: int) -> range:
    """Its ends lie between chroma samples, so that none is part picture and part padding."""
    count = side if round(length) == side else min(max(round(length / multiple), 1) * multiple, side)
    start = (side - count) // 2 // multiple * multiple
    return range(start, start + count)
