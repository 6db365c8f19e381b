"""Parses file names: URLs, the size and the format of raw video, and patterns for numbered files."""

import os
import re
from contextlib import suppress
from fractions import Fraction
from typing import BinaryIO, Self

from pixmill.errors import PixmillError
from pixmill.model.formats.catalogue import find_format
from pixmill.model.sizes import NAMED_SIZES, TIMES, Size, checked_rate
from pixmill.record import record

Destination = str | os.PathLike[str] | BinaryIO
STANDARD_STREAM = "-"  # the name of standard input or output

_RAW_EXTENSIONS = {"yuv": "yuv420p", "raw": None, "bin": None, "rgb": "rgb24", "bgr": "bgr24", "y": "gray"}
_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")
_NUMBER = re.compile(r"%(0\d{1,2})?d")
# As in 100%done.png: a bare %d between a number and the rest of a word is a percentage.
_PERCENTAGE = re.compile(r"(?<=\d)%d(?=[^\W\d_])")


def is_url(name: str) -> bool:
    return _URL.match(name) is not None and not os.path.exists(name)


def destination_path(where: object) -> str | None:
    """Return the path that an output names, or None if it is an open file."""
    if isinstance(where, str | bytes | os.PathLike):
        if is_url(path := os.fsdecode(where)):
            raise PixmillError(f"cannot write to {path}: an output is a local path or an open binary file")
        return path
    if not hasattr(where, "write") or hasattr(where, "encoding"):
        raise PixmillError(f"expected a path or a binary file, not {type(where).__name__}")
    return None


def extension(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def is_raw_extension(extension: str) -> bool:
    return extension in _RAW_EXTENSIONS or _format_named(extension) is not None


@record
class RawName:
    """What the name of a raw video says about it. None stands for what it does not say."""

    size: Size | None = None
    format: str | None = None
    rate: Fraction | None = None
    usual_format: str | None = None  # for its extension

    @classmethod
    def parse(cls, path: str) -> Self:
        """Parse a name such as city_1280x720_30fps_nv12.yuv, foreman_cif.yuv or park_1080p_10bit_422.yuv."""
        stem, suffix = os.path.splitext(os.path.basename(path).lower())[0], extension(path)
        words = re.findall(r"[^\W_]+", stem)
        sizes = [NAMED_SIZES[word] for word in re.findall(r"\d+p(?=\d*\b)|\w+", " ".join(words)) if word in NAMED_SIZES]
        sizes += [(int(w), int(h)) for w, h in re.findall(rf"(?<!\d)(\d{{1,9}}){TIMES}(\d{{1,9}})(?!\d)", stem)]
        rates = re.findall(r"(?<![\d.])([1-9]\d{0,3}(?:\.\d{1,3})?)(?:fps|hz)", stem)
        # A word counts only beside a size: gray.yuv may well be a picture of something grey.
        formats = [format for word in (*(words if sizes else ()), suffix) if (format := _format_named(word))]
        return cls(
            sizes[-1] if sizes else None,
            formats[-1] if formats else _planar_format(words) if sizes else None,
            checked_rate(rates[-1]) if rates else None,
            _RAW_EXTENSIONS.get(suffix),
        )


def _format_named(word: str) -> str | None:
    if len(word) > 3 and word.isascii():
        with suppress(PixmillError):
            return find_format(word).name
    return None


def _planar_format(words: list[str]) -> str | None:
    chroma = [match[1] for word in words if (match := re.fullmatch(r"(?:yuv|p)?(420|422|444)p?", word))]
    depths = [match[1] for word in words if (match := re.fullmatch(r"(10|12|16)b(?:its?)?", word))]
    if not (chroma or depths):
        return None
    return f"yuv{chroma[-1] if chroma else 420}p{f'{depths[-1]}le' if depths else ''}"


class PlainName(str):
    """A name that stands for one file even if it holds a %d, because a program made it and not the user."""


@record
class Numbered:
    """A pattern for the names of numbered files, such as frame%04d.png."""

    before: str
    digits: int
    after: str

    @classmethod
    def parse(cls, path: str) -> Self | None:
        if "%" not in path:
            return None
        places = list(_NUMBER.finditer(path, len(os.path.dirname(path))))
        if len(places) != 1 or isinstance(path, PlainName) or os.path.exists(path):
            return None
        if _PERCENTAGE.match(path, places[0].start()):
            return None
        return cls(path[: places[0].start()], int(places[0][1] or 1), path[places[0].end() :])

    def path(self, number: int) -> str:
        return f"{self.before}{number:0{self.digits}}{self.after}"

    def existing(self) -> list[str]:
        """List the files that match, in the order of their numbers."""
        folder, before = os.path.split(self.before)
        pattern = re.compile(f"{re.escape(before)}([0-9]+){re.escape(self.after)}")
        found = (match[1] for name in os.listdir(folder or ".") if (match := pattern.fullmatch(name)))
        return [self.path(n) for n in sorted(int(text) for text in found if text == f"{int(text):0{self.digits}}")]
