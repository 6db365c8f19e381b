"""Pixel formats, built from the rows of the table when first named."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum
from functools import cache, cached_property

from pixmill.errors import look_up
from pixmill.model.formats.layout import ALPHA, COMPONENTS, BitPosition, Field, Plane
from pixmill.model.formats.table import ALIASES, SECTIONS, UNLISTED, FormatRow
from pixmill.record import record


class Family(Enum):
    GRAY = "gray"
    RGB = "rgb"
    YUV = "yuv"
    XYZ = "xyz"


@record
class Format:
    """A pixel format: its planes, and where each component's samples lie in them."""

    name: str
    family: Family
    planes: tuple[Plane, ...]
    fields: tuple[Field | None, ...]  # by component
    chroma: tuple[int, int]  # pixels per chroma sample: horizontal, vertical
    is_jpeg: bool  # a `yuvj` format: full range, and JPEG's matrix and siting unless others are stated
    is_inverted: bool = False  # zero is white
    mosaic: str | None = None  # for a Bayer format, the colours of its 2x2 tile, row by row

    @cached_property
    def has_alpha(self) -> bool:
        return self.fields[ALPHA] is not None

    @cached_property
    def is_subsampled(self) -> bool:
        return self.chroma != (1, 1)

    @cached_property
    def has_palette(self) -> bool:
        return self.planes[-1].is_palette

    @cached_property
    def is_writable(self) -> bool:
        return not (self.has_palette or self.mosaic)

    def bits_of_first(self, pixels: int) -> bytes:
        """Return a mask over one unit of the first plane, with ones in the samples of its first `pixels` pixels."""
        plane = self.planes[0]
        words = [0] * plane.words
        for field in filter(None, self.fields):
            for position in field.positions[: -(-pixels * len(field.positions) // plane.subsampling_x)]:
                words[position.word] |= (1 << field.depth) - 1 << position.shift
        return b"".join(word.to_bytes(plane.word, "big" if plane.big_endian else "little") for word in words)

    def __hash__(self) -> int:
        return hash(self.name)


_COMPONENT_OF = {"a": ALPHA} | {letter: c for letters in ("rgb", "yuv", "XYZ") for c, letter in enumerate(letters)}
_FAMILY_OF = {"r": Family.RGB, "u": Family.YUV, "X": Family.XYZ}

Word = list[tuple[str, int]]  # letters and depths, from the top down


def formats() -> list[str]:
    """Return the names of all pixel formats."""
    return [name for name, row in _rows().items() if row not in UNLISTED]


def find_format(name: object) -> Format:
    """Return the format for a name or an alias, in any letter case. A name without a byte order is little-endian."""
    return _build(look_up("pixel format", name, _names()))


def series(row: FormatRow) -> Iterator[tuple[str, FormatRow]]:
    """Yield the name of each format that a row stands for, with a row for it alone, whose name has no byte order."""
    for depth in row.depths or (8,):
        name, layout = (text.replace("#", str(depth)).replace("~", str(16 - depth)) for text in (row.name, row.layout))
        has_orders = _word_bytes(_parse(layout.split()[0])) > 1 and not row.is_little_endian
        for order in ("le", "be") if has_orders else ("",):
            yield name + order, replace(row, name=name, layout=layout, depths=())


@cache
def _rows() -> dict[str, FormatRow]:
    return {name: single for rows in (*SECTIONS.values(), UNLISTED) for row in rows for name, single in series(row)}


@cache
def _names() -> dict[str, str]:
    names = {name: name for name in _rows()}
    for name, row in _rows().items():
        for spelling in row.name, *ALIASES.get(row.name, "").split():
            names[spelling + name.removeprefix(row.name)] = name
            names.setdefault(spelling, name)
    return names


@cache
def _build(name: str) -> Format:
    row = _rows()[name]
    planes: list[Plane] = []
    fields: dict[int, Field] = {}
    for index, text in enumerate(row.layout.split("|")):
        words = [_parse(word) for word in text.split()]
        positions, depths = _place_samples(words, is_low_first=row.is_low_first)
        first = min(positions, default=0)
        samples = len(positions.get(first, [None]))
        horizontal, vertical = row.chroma if first in (1, 2) else (1, 1)
        plane = Plane(
            word=_word_bytes(words[0]),
            words=len(words),
            subsampling_x=horizontal * samples,
            subsampling_y=vertical,
            big_endian=name == f"{row.name}be",
            is_float=row.is_float,
            is_truncated=row.is_truncated,
            row_alignment=row.row_alignment,
            clears_spares=row.clears_spares,
            is_macropixel=samples > 1,
            is_palette=index > 0 and not fields,
        )
        planes.append(plane)
        fields |= {c: Field(index, plane, tuple(positions[c]), depths[c]) for c in positions}
    if row.mosaic:
        fields = dict.fromkeys(range(ALPHA), fields[0])
    family = next((family for letter, family in _FAMILY_OF.items() if letter in row.layout), Family.GRAY)
    by_component = tuple(map(fields.get, COMPONENTS))
    return Format(name, family, tuple(planes), by_component, row.chroma, row.is_jpeg, row.is_inverted, row.mosaic)


def _parse(word: str) -> Word:
    return [(letter, int(depth or 8)) for letter, depth in re.findall(r"(\D)(\d*)", word)]


def _word_bytes(word: Word) -> int:
    return -(-sum(depth for _, depth in word) // 8)


def _place_samples(words: list[Word], *, is_low_first: bool) -> tuple[dict[int, list[BitPosition]], dict[int, int]]:
    """Return the positions and the depth of each component's samples within a unit."""
    positions, depths = defaultdict(list), {}
    for index, word in enumerate(words):
        shifts = [sum(depth for _, depth in word[after:]) for after in range(1, len(word) + 1)]
        for (letter, depth), shift in list(zip(word, shifts, strict=True))[:: -1 if is_low_first else 1]:
            if letter != "x":
                positions[_COMPONENT_OF[letter]].append(BitPosition(index, shift))
                depths[_COMPONENT_OF[letter]] = depth
    return positions, depths
