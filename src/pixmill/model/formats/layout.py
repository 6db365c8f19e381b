"""Where samples lie in memory. A row of a plane is a run of identical units, each made of words."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pixmill.record import record

ALPHA = 3  # components 0 to 2 are R, G, B or Y, U, V
COMPONENTS = range(4)
PALETTE_SIZE = 256


@record
class Plane:
    word: int  # bytes in a word
    words: int  # words in a unit
    subsampling_x: int = 1  # pixels of the picture that a unit covers
    subsampling_y: int = 1  # rows of the picture that a row covers
    big_endian: bool = False
    is_float: bool = False
    is_truncated: bool = False  # a float is the upper half of a single one, as in bfloat16
    row_alignment: int = 1  # bytes, in a tightly packed frame
    is_macropixel: bool = False  # a unit holds several samples of one component, as in yuyv422
    clears_spares: bool = False  # a last unit's samples beyond the picture are written as zeros
    is_palette: bool = False  # it has a row of one unit for each colour, whatever the picture's size

    @cached_property
    def unit(self) -> int:
        """Bytes in a unit."""
        return self.word * self.words

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(f"{'>' if self.big_endian else '<'}{'f' if self.is_float else 'u'}{self.word}")

    def units(self, width: int) -> int:
        return 1 if self.is_palette else -(-width // self.subsampling_x)

    def rows(self, height: int) -> int:
        return PALETTE_SIZE if self.is_palette else -(-height // self.subsampling_y)

    def row_bytes(self, width: int) -> int:
        return self.units(width) * self.unit

    def packed_stride(self, width: int) -> int:
        return -(-self.row_bytes(width) // self.row_alignment) * self.row_alignment

    def shape(self, width: int, height: int) -> tuple[int, ...]:
        """The plane as an array of words, with a last axis where a pixel or a chroma sample has several."""
        rows, words = self.rows(height), self.units(width) * self.words
        if self.is_palette:
            return rows, words
        channels, rest = divmod(self.words, self.subsampling_x) if self.is_macropixel else (self.words, 0)
        return (rows, words // channels, channels) if channels > 1 and not rest else (rows, words)


class BitPosition(NamedTuple):
    """One sample within a unit."""

    word: int
    shift: int


@record
class Field:
    """The samples of one component."""

    index: int  # of its plane in the frame
    plane: Plane
    positions: tuple[BitPosition, ...]  # left to right
    depth: int  # bits
    fraction: int = 0  # how many of them lie below a whole code

    def __str__(self) -> str:
        kind = f"{'f' if self.plane.is_float else 'u'}{self.depth}{'be' if self.plane.big_endian else ''}"
        positions = ",".join(f"{word}<<{shift}" if shift else f"{word}" for word, shift in self.positions)
        return f"{kind} plane {self.index}" + ("" if self.plane.words == 1 and positions == "0" else f"[{positions}]")
