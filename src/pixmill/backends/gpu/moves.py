"""The steps that only move or mask bytes. Unlike a stage, a move can start or end within a word."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from pixmill.backends.gpu.device import WORD
from pixmill.backends.gpu.launch import Launch, Region, padded, target_name
from pixmill.backends.gpu.shader import wgsl_file


class _FixedShader:
    """A step that is one launch of a shader from a file."""

    schedules = ()
    _file: str

    @property
    def target(self) -> str:
        return target_name()

    def listings(self) -> Iterator[str]:
        yield wgsl_file(self._file)


class Move(_FixedShader):
    """Fills a region with units from another, which are looked up in a `table` if one is given.

    `walk` is the offset of the first source unit, and the bytes to the next unit across and down.
    """

    _file = "moves"

    def __init__(
        self, source: Region, destination: Region, unit: int, walk: tuple[int, int, int], table: Region | None = None
    ) -> None:
        job = [
            destination.start,
            destination.stride,
            destination.rows,
            destination.row_bytes,
            unit,
            *walk,
            table.start if table else -1,
        ]
        memories = source.memory, (table or source).memory, destination.memory
        words = padded(destination.start % WORD + destination.row_bytes) // WORD
        self.launch = Launch(wgsl_file(self._file), np.array(job, np.int32), memories, (words, destination.rows))

    @classmethod
    def copy(cls, source: Region, destination: Region) -> Self:
        return cls(source, destination, 1, (source.start, 1, source.stride))

    @classmethod
    def mirror(cls, source: Region, destination: Region, unit: int) -> Self:
        return cls(source, destination, unit, (source.start + source.row_bytes - unit, -unit, source.stride))

    @classmethod
    def transpose(cls, source: Region, destination: Region, unit: int) -> Self:
        return cls(source, destination, unit, (source.start, source.stride, unit))

    @classmethod
    def look_up(cls, indices: Region, table: Region, destination: Region, unit: int) -> Self:
        return cls(indices, destination, unit, (indices.start, 1, indices.stride), table)


class Masking(_FixedShader):
    """Clears bits in each row of a region. `kept` is the mask for one row, which is a whole number of words."""

    _file = "mask"

    def __init__(self, region: Region, kept: bytes) -> None:
        words = np.frombuffer(kept, "<i4")
        job = np.array([region.start, region.stride, region.rows, len(words), *words], np.int32)
        self.launch = Launch(wgsl_file(self._file), job, [region.memory], (len(words), region.rows))
