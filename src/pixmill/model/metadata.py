"""A frame's timing, orientation, ICC profile and other metadata."""

from fractions import Fraction
from typing import Any, NamedTuple, Self

from pixmill.model.arrays import Array
from pixmill.model.colour.tags import BRIGHTEST
from pixmill.record import record


# Not a record: pickled frames hold it as a tuple.
class Mastering(NamedTuple):
    """The display that HDR video was graded on (SMPTE ST 2086), and the light levels of its content."""

    chromaticities: tuple[float, ...] | None = None  # x and y of red, green, blue and white
    luminances: tuple[float, float] | None = None  # the display's least and most, in cd/m²
    light_levels: tuple[int, int] | None = None  # of the brightest pixel and the brightest frame: MaxCLL and MaxFALL

    @property
    def peak(self) -> float | None:
        peaks = self.light_levels and self.light_levels[0], self.luminances and self.luminances[1]
        return next((peak for peak in peaks if peak and 1 <= peak <= BRIGHTEST), None)

    def in_stored_units(self) -> tuple[int, ...] | None:
        """Return the display's chromaticities and then its luminances, in the units of H.264, HEVC and MP4."""
        if not (self.chromaticities and self.luminances):
            return None
        colours = (min(max(round(value * 50_000), 0), 50_000) for value in self.chromaticities)
        return *colours, *(min(max(round(value * 10_000), 0), BRIGHTEST * 10_000) for value in self.luminances)


@record(eq=False)
class Indexed:
    """The indices and the palette that a picture was stored as, before its colours were looked up."""

    indices: Array  # one byte for each pixel
    colours: Array  # 256 rows of red, green, blue and alpha


@record
class ReducedDecode:
    """Describes the whole picture, for a raster that was decoded only as far as one conversion needs."""

    format: str
    width: int
    height: int
    reduction: int  # it was decoded at one over this of that size. Rows below those that are needed may be missing.


@record
class Metadata:
    """What a file says about a frame beyond its samples and their colour. None stands for unknown."""

    time: Fraction | None = None  # seconds
    time_base: Fraction | None = None  # the tick of the clock that `time` came from
    rate: Fraction | None = None  # frames a second
    aspect: Fraction | None = None  # a pixel's width over its height
    is_bottom_first: bool = False  # the order of an interlaced frame's fields
    orientation: int = 1  # as EXIF numbers it; 1 is upright
    icc_profile: bytes | None = None
    duration: Fraction | None = None  # seconds for which the frame is on show
    mastering: Mastering | None = None
    plays: int | None = None  # how often an animation is shown; 0 is for ever
    indexed: Indexed | None = None
    reduced: ReducedDecode | None = None
    exif: bytes | None = None  # as the file had it, so its orientation and its size may no longer hold
    xmp: bytes | None = None  # likewise
    container_tags: tuple[tuple[str, str], ...] = ()  # a video's title, date and so on, by FFmpeg's names

    def __new__(cls, *values: Any, **_: Any) -> Self:
        """Set the first fields already, since old pickles hold it as a tuple and do not call `__init__`."""
        self = super().__new__(cls)
        if values:
            vars(self).update(zip(cls.__match_args__, values, strict=False))
        return self


NO_METADATA = Metadata()


def changes_aspect(before: Metadata, after: Metadata) -> bool:
    """Whether the pixel aspects of two frames differ by enough to be seen."""
    return after.aspect != before.aspect and abs((after.aspect or 1) / (before.aspect or Fraction(1)) - 1) > 0.01
