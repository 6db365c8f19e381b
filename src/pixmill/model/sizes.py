"""Parses sizes and frame rates as people write them."""

import operator
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from pixmill.errors import PixmillError, bare_name

Size = tuple[int, int]
SizeLike = Sequence[int] | str  # (width, height), "1920x1080" or "1080p"

NAMED_SIZES = {
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "vga": (640, 480),
    "144p": (256, 144),
    "240p": (426, 240),
    "360p": (640, 360),
    "480p": (854, 480),
    "540p": (960, 540),
    "576p": (1024, 576),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "1440p": (2560, 1440),
    "2160p": (3840, 2160),
    "4320p": (7680, 4320),
    "4k": (3840, 2160),
    "8k": (7680, 4320),
}
_OTHER_NAMES = {"fullhd": "1080p", "fhd": "1080p", "qhd": "1440p", "uhd": "4k", "4kuhd": "4k", "8kuhd": "8k"}
TIMES = "[x\N{MULTIPLICATION SIGN}]"
ONE_SIZE_ADVICE = 'state a size with both sides, and with fit="inside" or "outside" also a center_crop'
_LARGEST_TERM = 2**31 - 1  # of a ratio in a file


def parse_size(text: str) -> Size:
    """Parse a size such as "1920x1080" or "1080p". A side may be negative, to keep the shape."""
    side = r"(-?\d{1,9})\s*(?:px)?"
    if match := re.fullmatch(rf"{side}\s*(?:{TIMES}|[:,*]|by)\s*{side}", text.strip().lower()):
        return int(match[1]), int(match[2])
    if size := NAMED_SIZES.get(_OTHER_NAMES.get(name := bare_name(text), name)):
        return size
    raise PixmillError(f"a size is WIDTHxHEIGHT or a name, such as 1920x1080 or 1080p, not {text!r}")


def checked_size(size: Any) -> Size:
    if isinstance(size, str):
        return parse_size(size)
    try:
        width, height = size
        return operator.index(width), operator.index(height)
    except (TypeError, ValueError):
        raise PixmillError(f"size must be (width, height) in whole numbers, not {size!r}") from None


def keeping_shape(size: Size, shape: Size) -> Size:
    """Replace a side of -n by the multiple of n that brings the size nearest to the aspect ratio of `shape`."""
    width, height = size
    if width < 0 and height < 0:
        raise PixmillError(f"only one side of a size can follow from the other, not both of {width}x{height}")
    if width < 0:
        return _nearest_multiple(height * shape[0] / shape[1], -width), height
    if height < 0:
        return width, _nearest_multiple(width * shape[1] / shape[0], -height)
    return size


def _nearest_multiple(length: float, step: int) -> int:
    return max(int(length / step + 0.5), 1) * step


def checked_rate(rate: Any) -> Fraction:
    """Parse a frame rate: a number, or text such as "30000/1001" or "30fps". 29.97 and the like are the NTSC rates."""
    text = re.sub(r"\s*(fps|hz)$", "", str(rate).strip().lower())
    text = re.sub(r"\s*[:/]\s*", "/", text)
    if not re.fullmatch(r"[1-9]\d*,\d00", text):  # 1,000 may as well be a thousand
        text = text.replace(",", ".")
    if re.fullmatch(r"\d{1,9}(\.\d{1,20}|/0*[1-9]\d{0,8})?", text) and (value := Fraction(text)) >= Fraction(1, 10**6):
        ntsc = Fraction(round(value) * 1000, 1001)
        is_rounded = "." in text and value > 20 and abs(value - ntsc) < 0.005
        return ntsc if is_rounded else storable(value)
    raise PixmillError(f"a frame rate is a positive number or a ratio such as 30000/1001, not {rate!r}")


def storable(ratio: Fraction) -> Fraction:
    """Return the nearest ratio whose terms fit in the signed 32 bits that files have for them."""
    ratio = min(max(ratio, Fraction(1, _LARGEST_TERM)), Fraction(_LARGEST_TERM))
    return 1 / (1 / ratio).limit_denominator(_LARGEST_TERM) if ratio > 1 else ratio.limit_denominator(_LARGEST_TERM)
