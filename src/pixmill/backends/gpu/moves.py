"""The steps that only move units. Unlike a stage, they can write a region that starts or ends within a word."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from pixmill.backends.gpu.device import WORD
from pixmill.backends.gpu.launch import Launch, Region, padded, target_name
from pixmill.backends.gpu.shader import wgsl_file


class Move:
    schedules = ()

    def __init__(
        self, source: Region, destination: Region, unit: int, walk: tuple[int, int, int], table: Region | None = None
    ) -> None:
        """`walk` is the `origin`, `horizontal` and `vertical` of the shader's job."""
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
        self.launch = Launch(wgsl_file("moves"), np.array(job, np.int32), memories, (words, destination.rows))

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

    @property
    def target(self) -> str:
        return target_name()

    def listings(self) -> Iterator[str]:
        yield wgsl_file("moves")


class Masking:
    """`kept` has the bits that stay in a row, which is whole words."""

    schedules = ()

    def __init__(self, region: Region, kept: bytes) -> None:
        words = np.frombuffer(kept, "<i4")
        job = np.array([region.start, region.stride, region.rows, len(words), *words], np.int32)
        self.launch = Launch(wgsl_file("mask"), job, [region.memory], (len(words), region.rows))

    @property
    def target(self) -> str:
        return target_name()

    def listings(self) -> Iterator[str]:
        yield wgsl_file("mask")
