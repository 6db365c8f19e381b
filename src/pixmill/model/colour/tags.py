"""The names and H.273 numbers of the colour tags, and the parser of colours as users write them."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

from pixmill.errors import PixmillError, bare_name, look_up

# Where a chroma sample lies between the first (0) and the last (1) pixel that it covers: horizontal, vertical.
CHROMA_SITES = {
    "left": (Fraction(0), Fraction(1, 2)),
    "center": (Fraction(1, 2), Fraction(1, 2)),
    "topleft": (Fraction(0), Fraction(0)),
    "top": (Fraction(1, 2), Fraction(0)),
    "bottomleft": (Fraction(0), Fraction(1)),
    "bottom": (Fraction(1, 2), Fraction(1)),
}

HDR_TRANSFERS = ("pq", "hlg")
BRIGHTEST = 10_000  # cd/m²
UNSPECIFIED = 2  # in H.273

# Each tag's values, with their other spellings. H.273 numbers come first, and the first is the one written.
_SPELLINGS = {
    "matrix": {
        "rgb": "0 gbr identity",
        "bt709": "1 709",
        "fcc": "4",
        "bt601": "6 5 bt470bg smpte170m 601",
        "smpte240m": "7 240m",
        "ycgco": "8 ycocg",
        "bt2020": "9 bt2020nc bt2020_ncl 2020",
        "bt2020c": "10 bt2020_cl",
        "smpte2085": "11",
        "chroma-derived-nc": "12",
        "chroma-derived-c": "13",
        "ictcp": "14",
    },
    "range": {
        "limited": "tv mpeg video legal narrow studio limited-range tv-range video-range",
        "full": "pc jpeg full-range pc-range",
    },
    "chroma_location": dict.fromkeys(CHROMA_SITES, ""),
    "transfer": {
        "bt709": "1 6 14 15 709 bt1886 bt601 smpte170m bt2020 bt2020-10 bt2020-12 gamma24",
        "gamma22": "4 bt470m",
        "gamma28": "5 bt470bg",
        "smpte240m": "7 240m",
        "linear": "8",
        "log100": "9 log",
        "log316": "10 log_sqrt",
        "xvycc": "11 iec61966-2-4",
        "bt1361e": "12 bt1361 bt1361_ecg",
        "srgb": "13 iec61966-2-1",
        "pq": "16 smpte2084 smptest2084 st2084",
        "smpte428": "17 smpte428_1",
        "hlg": "18 arib-std-b67 hybrid-log-gamma",
        "gamma18": "",
        "gamma26": "",
    },
    "primaries": {
        "bt709": "1 709 srgb",
        "bt470m": "4",
        "bt470bg": "5",
        "smpte170m": "6 170m",
        "smpte240m": "7 240m",
        "film": "8",
        "bt2020": "9 2020 bt2100",
        "smpte428": "10 smpte428_1",
        "dci-p3": "11 smpte431",
        "display-p3": "12 smpte432 p3-d65 p3",
        "ebu3213": "22 jedec-p22",
        "xyz": "",
    },
    "alpha": {"straight": "", "premultiplied": ""},
}
_NAMES = {
    tag: {spelling: name for name, others in values.items() for spelling in (name, *others.split())}
    for tag, values in _SPELLINGS.items()
}
_NUMBERED = ("matrix", "transfer", "primaries")
TAGS = (*_SPELLINGS, "peak")


def canonical(tag: str, value: object) -> Any:
    """Return Pixmill's name for any spelling of a colour tag's value, or None if the value means "unspecified"."""
    if value is None:
        return None
    if tag == "peak":
        return checked_peak(tag, value)
    if type(value) is str and value in _NAMES[tag]:
        return _NAMES[tag][value]
    text = str(int(value) if isinstance(value, Integral) and not isinstance(value, bool) else value).strip().lower()
    if text in ("unknown", "unspecified") or (tag in _NUMBERED and text == str(UNSPECIFIED)):
        return None
    if tag in _NUMBERED and re.fullmatch(r"-?\d+", text) and text not in _NAMES[tag]:
        raise PixmillError(f"unknown {tag} code {text}; the names are {', '.join(_SPELLINGS[tag])}")
    return look_up(tag.replace("_", " "), text if text in _NAMES[tag] else value, _NAMES[tag])


def h273_number(tag: str, name: str | None) -> int:
    """Return the H.273 code of a canonical matrix, transfer or primaries. FFmpeg's enums use the same codes."""
    spellings = _SPELLINGS[tag][name].split() if name else []
    return int(spellings[0]) if spellings else UNSPECIFIED


def checked_peak(name: str, value: Any) -> float:
    try:
        peak = float(value)
    except (TypeError, ValueError, OverflowError):
        peak = math.nan
    if isinstance(value, bool) or not 1 <= peak <= BRIGHTEST:
        raise PixmillError(f"{name} must be a luminance from 1 to {BRIGHTEST} cd/m², not {value!r}")
    return peak


Colour = tuple[Fraction, Fraction, Fraction, Fraction]  # red, green, blue and straight alpha, from 0 to 1


def parse_colour(value: Any, name: str = "colour") -> Colour:
    """Parse a CSS name, [#]rrggbb[aa], a grey, or three or four numbers. Ints run to 255, and floats to 1."""
    levels: Sequence[Any]
    try:
        given = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(given, str):
            levels = _named_levels(given)
        else:
            levels = [given] * 3 if isinstance(given, Real) else [*given]
    except (TypeError, ValueError):
        levels = []
    if len(levels) not in (3, 4) or isinstance(value, bool) or not all(isinstance(level, Real) for level in levels):
        raise PixmillError(f"{name} must be a colour's name, '#rrggbb', one number or three, not {value!r}")
    top = 255 if all(isinstance(level, Integral) for level in levels) else 1
    if not all(0 <= level <= top for level in levels):
        raise PixmillError(f"{name} takes whole numbers from 0 to 255 or floats from 0 to 1, not {value!r}")
    return _colour(top, *map(float, levels))


@lru_cache(maxsize=64)
def _colour(top: int, *levels: float) -> Colour:
    red, green, blue, alpha, *_ = (Fraction(str(level)) / top for level in (*levels, top))
    return red, green, blue, alpha


def _named_levels(text: str) -> tuple[int, ...]:
    from PIL import ImageColor

    if digits := re.fullmatch(r"(?:0x)?([0-9a-f]{6}(?:[0-9a-f]{2})?)", plain := text.strip().lower()):
        return tuple(bytes.fromhex(digits[1]))
    word = plain if "(" in plain else bare_name(plain)
    return (0, 0, 0, 0) if word == "transparent" else ImageColor.getrgb(word)
