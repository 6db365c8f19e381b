"""Reads colour lookup tables from .cube files, in Adobe's form and in DaVinci Resolve's."""

import codecs
import os
import stat
from dataclasses import field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.record import record

_LARGEST_SIZE = {1: 65_536, 3: 129}  # by dimensions
_LARGEST_FILE = 1 << 28
_LARGEST_NUMBER = 1e9
_NARROWEST_DOMAIN = 1e-9
_KEYWORDS = {  # and how many numbers follow each
    "LUT_1D_SIZE": 1,
    "LUT_3D_SIZE": 1,
    "DOMAIN_MIN": 3,
    "DOMAIN_MAX": 3,
    "LUT_1D_INPUT_RANGE": 2,
    "LUT_3D_INPUT_RANGE": 2,
}
_VIDEO_RANGE_FLAGS = ("LUT_IN_VIDEO_RANGE", "LUT_OUT_VIDEO_RANGE")


@record
class Lut:
    """A 1D or 3D lookup table of RGB samples, whose inputs run in equal steps from `low` to `high`."""

    dimensions: int
    size: int
    low: tuple[Fraction, ...]
    high: tuple[Fraction, ...]
    data: bytes = field(repr=False)

    @property
    def samples(self) -> Array:
        """The samples as an array with one RGB row each. In a 3D table, red changes fastest."""
        return np.frombuffer(self.data).reshape(-1, 3)

    def __str__(self) -> str:
        return f"{'x'.join([str(self.size)] * self.dimensions)} samples"


def read_cube(path: Any) -> tuple[Lut, ...]:
    """Read the tables of a .cube file, in the order in which they apply."""
    if not isinstance(path, str | os.PathLike):
        raise PixmillError(f"lut must be the path of a .cube file, not {type(path).__name__}")
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode) or status.st_size > _LARGEST_FILE:
            raise PixmillError(f"it is not an ordinary file of at most {_LARGEST_FILE >> 20} MiB")
        return _read(
            os.fspath(path), (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
        )
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise PixmillError(f"cannot use the LUT {os.fspath(path)!r}: {cause}") from None


@lru_cache(maxsize=8)
def _read(path: str, version: tuple[int, ...]) -> tuple[Lut, ...]:
    """Read a file once for each `version` of it, since a call may name it for every frame."""
    with open(path, "rb") as file:
        return parse_cube(file.read())


def parse_cube(content: bytes) -> tuple[Lut, ...]:
    header, rows = _split(_decoded(content))
    sizes = {dimensions: _size(header, dimensions) for dimensions in (1, 3) if f"LUT_{dimensions}D_SIZE" in header}
    if not sizes:
        raise PixmillError("it has no LUT_1D_SIZE or LUT_3D_SIZE")
    if len(rows) != (expected := sum(size**dimensions for dimensions, size in sizes.items())):
        raise PixmillError(f"its size calls for {expected} rows of numbers, but it has {len(rows)}")
    samples, luts = np.array(rows), list[Lut]()
    for dimensions, size in sizes.items():
        own, samples = np.split(samples, [size**dimensions])
        luts.append(Lut(dimensions, size, *_domain(header, dimensions, is_first=not luts), own.tobytes()))
    return tuple(luts)


def _decoded(content: bytes) -> str:
    """Decode a file by its byte order mark. A wrong guess is harmless, as only titles and comments go beyond ASCII."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((name for mark, name in marks.items() if content.startswith(mark)), "utf-8-sig")
    return content.decode(encoding, "replace").rstrip("\x1a")


def _split(text: str) -> tuple[dict[str, list[float]], list[list[float]]]:
    """Split a file into its header, which has the numbers after each keyword, and its rows of samples."""
    header: dict[str, list[float]] = {}
    rows = []
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words or (keyword := words[0].upper()) == "TITLE":
            continue
        if keyword in header:
            raise PixmillError(f"line {number} repeats {keyword}")
        if keyword in _VIDEO_RANGE_FLAGS:
            raise PixmillError(f"line {number} has {keyword}; export the LUT for full-range data instead")
        if keyword in _KEYWORDS:
            header[keyword] = _numbers(words[1:], _KEYWORDS[keyword], number, line)
        else:
            rows.append(_numbers(words, 3, number, line))
    return header, rows


def _numbers(words: list[str], count: int, number: int, line: str) -> list[float]:
    try:
        values = [value for value in map(float, words) if abs(value) <= _LARGEST_NUMBER]
    except ValueError:
        values = []
    if not len(values) == len(words) == count:
        wanted = f"{count} finite numbers, with spaces between them and decimal points" if count > 1 else "a number"
        raise PixmillError(f"line {number} should have {wanted}, but is {line.strip()[:60]!r}")
    return values


def _size(header: dict[str, list[float]], dimensions: int) -> int:
    keyword, largest = f"LUT_{dimensions}D_SIZE", _LARGEST_SIZE[dimensions]
    (size,) = header[keyword]
    if not (size.is_integer() and 2 <= size <= largest):
        raise PixmillError(f"{keyword} must be a whole number from 2 to {largest}, not {size:g}")
    return int(size)


def _domain(
    header: dict[str, list[float]], dimensions: int, *, is_first: bool
) -> tuple[tuple[Fraction, ...], tuple[Fraction, ...]]:
    low, high = ([end] * 3 for end in header.get(f"LUT_{dimensions}D_INPUT_RANGE", [0.0, 1.0]))
    if is_first:
        low, high = header.get("DOMAIN_MIN", low), header.get("DOMAIN_MAX", high)
    if any(end - start < _NARROWEST_DOMAIN for start, end in zip(low, high, strict=True)):
        raise PixmillError(f"its domain's maximum must exceed its minimum, but it runs from {low} to {high}")
    return tuple(Fraction(str(end)) for end in low), tuple(Fraction(str(end)) for end in high)
