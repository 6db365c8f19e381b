"""What a file says about a frame beyond its samples and their colour."""

from fractions import Fraction
from typing import NamedTuple


class Metadata(NamedTuple):
    """None is unknown."""

    time: Fraction | None = None  # seconds
    time_base: Fraction | None = None  # the tick of the clock that `time` came from
    rate: Fraction | None = None  # frames a second
    aspect: Fraction | None = None  # a pixel's width over its height
    is_bottom_first: bool = False  # the order of an interlaced frame's fields
    orientation: int = 1  # as EXIF numbers it; 1 is upright
    icc_profile: bytes | None = None
    duration: Fraction | None = None  # seconds for which the frame is on show


NO_METADATA = Metadata()
