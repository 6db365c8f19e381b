"""Where samples lie in memory. A row of a plane is a run of identical units, each made of words."""

from functools import cached_property
from typing import Any

import numpy as np

from pixmill.record import record

ALPHA = 3  # components 0 to 2 are R, G, B or Y, U, V
COMPONENTS = range(4)
PALETTE_SIZE = 256


@record
class Plane:
    """The layout of one plane of a format, at any size."""

    word: int  # bytes in a word
    words: int  # words in a unit
    subsampling_x: int = 1  # pixels of the picture that a unit covers
    subsampling_y: int = 1  # rows of the picture that a row covers
    big_endian: bool = False
    is_float: bool = False
    is_truncated: bool = False  # a word is the upper half of a float32, as in bfloat16
    row_alignment: int = 1  # a row of a tightly packed frame is a multiple of this many bytes
    is_macropixel: bool = False  # a unit holds several samples of one component, as in yuyv422
    clears_spares: bool = False  # a last unit's samples beyond the picture are written as zeros
    is_palette: bool = False  # it has a row of one unit for each colour, whatever the picture's size

    @cached_property
    def unit(self) -> int:
        """The number of bytes in a unit."""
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
        """Return the plane's shape as an array of words. It has a third axis where a pixel has several."""
        rows, words = self.rows(height), self.units(width) * self.words
        if self.is_palette:
            return rows, words
        channels, rest = divmod(self.words, self.subsampling_x) if self.is_macropixel else (self.words, 0)
        return (rows, words // channels, channels) if channels > 1 and not rest else (rows, words)


@record
class BitPosition:
    """Where one sample lies within a unit: in which word, and how many bits up."""

    word: int
    shift: int


@record
class Field:
    """Where the samples of one component lie in a plane."""

    index: int  # of its plane in the frame
    plane: Plane
    positions: tuple[BitPosition, ...]  # left to right
    depth: int  # bits
    fraction: int = 0  # how many of those bits are a fraction of a code

    def __str__(self) -> str:
        kind = f"{'f' if self.plane.is_float else 'u'}{self.depth}{'be' if self.plane.big_endian else ''}"
        positions = ",".join(f"{at.word}<<{at.shift}" if at.shift else f"{at.word}" for at in self.positions)
        is_whole_unit = self.plane.words == 1 and self.positions == (BitPosition(0, 0),)
        return f"{kind} plane {self.index}" + ("" if is_whole_unit else f"[{positions}]")
