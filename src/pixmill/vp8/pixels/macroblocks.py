"""The frame and its macroblocks, as generated code sees them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pixmill.codegen.ir import I8, I64, POINTER, Function, Value, concatenate, integer
from pixmill.record import record
from pixmill.vp8.pixels.vectors import part
from pixmill.vp8.records import CURRENT, FRAME, MACROBLOCK, SUBBLOCKS_BYTES


@record
class TypedStruct:
    """A struct in generated code, laid out by a NumPy dtype. Its numbers are read as 64-bit integers."""

    dtype: np.dtype[Any]
    pointer: Value

    def address(self, name: str, index: Value | int = 0) -> Value:
        assert self.dtype.fields
        return self.pointer + self.dtype.fields[name][1] + index * self.dtype[name].base.itemsize

    def get(self, name: str, index: Value | int = 0) -> Value:
        field = self.dtype[name].base
        value = self.address(name, index).load(integer(8 * field.itemsize))
        return value if field.itemsize == 8 else value.cast("sext" if field.kind == "i" else "zext", I64)

    def follow(self, name: str, index: Value | int = 0) -> Value:
        return self.address(name, index).load(POINTER)


class MacroblockRow:
    """The arguments of a phase of the wavefront, and the addresses of the row that they select."""

    def __init__(self, f: Function) -> None:
        job, _, self.y, self.start, self.stop = f.arguments
        self.f, self.frame = f, TypedStruct(FRAME, job)
        self.columns, self.rows = self.frame.get("columns"), self.frame.get("rows")
        self.stride = self.frame.get("stride")
        self.chroma_stride = self.stride >> 1
        self.planes = [self.frame.get("planes", index) for index in range(3)]
        self.u_to_v = self.planes[2] - self.planes[1]
        picture = self.frame.follow("pictures", CURRENT)
        self.luma = picture + (self.planes[0] + self.y * 16 * self.stride)
        self.chroma = picture + (self.planes[1] + self.y * 8 * self.chroma_stride)
        first = (self.y + 1) * (self.columns + 1) + 1
        self.macroblocks = self.frame.follow("macroblocks") + first * MACROBLOCK.itemsize
        self.subblocks = self.frame.follow("subblocks") + first * SUBBLOCKS_BYTES

    @contextmanager
    def each_macroblock(self) -> Iterator["Macroblock"]:
        with self.f.loop(self.start, self.stop) as x:
            yield Macroblock(self, x)


class Macroblock:
    """The addresses of one macroblock's fields and pixels."""

    def __init__(self, row: MacroblockRow, x: Value) -> None:
        self.f, self.row, self.x = row.f, row, x
        self.fields = TypedStruct(MACROBLOCK, row.macroblocks + x * MACROBLOCK.itemsize)
        self.subblocks = row.subblocks + x * SUBBLOCKS_BYTES
        self._luma, self._chroma = row.luma + x * 16, row.chroma + x * 8

    def luma(self, line: Value | int = 0) -> Value:
        return self._luma + self.row.stride * line

    def chroma(self, plane: int, line: Value | int = 0) -> Value:
        """Return the address of a line of U (plane 0) or V (plane 1)."""
        return (self._chroma + self.row.u_to_v if plane else self._chroma) + self.row.chroma_stride * line


def load_pair(first: Value, second: Value) -> Value:
    """Load eight pixels from each of two addresses into one vector."""
    return concatenate([first.load(I8 * 8), second.load(I8 * 8)])


def store_pair(first: Value, second: Value, pixels: Value) -> None:
    first.store(part(pixels, 0, 8))
    second.store(part(pixels, 8, 8))


def lines(pointer: Value, stride: Value, count: int) -> Iterator[Value]:
    """Yield the addresses of `count` consecutive lines."""
    for _ in range(count):
        yield pointer
        pointer += stride
