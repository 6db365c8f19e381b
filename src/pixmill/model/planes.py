"""Checked views of the memory behind a frame. Generated code trusts what passes through here."""

import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.formats.layout import Plane

MAX_PLANES = 4
_ORIGIN = struct.Struct("2q")  # the address of a plane's first row, and its stride


class Memory(Protocol):
    """The planes of a frame, wherever they lie."""

    is_dense: bool

    def check_writable(self, source: "Memory") -> None:
        """Refuse to be filled from `source`, if that would go wrong."""


class Planes:
    """One array per plane, with what a back end needs to reach them."""

    __slots__ = ("_is_distinct", "arrays", "is_dense", "layouts", "spans", "start", "stop", "table")

    def __init__(self, arrays: Sequence[Array], layouts: Sequence[Plane], *, is_distinct: bool = False) -> None:
        self.arrays, self.layouts = tuple(arrays), layouts
        self._is_distinct = is_distinct  # no two samples share a byte; checked when first written
        # Each row is one run of bytes in the format's own byte order.
        self.is_dense = all(
            a.dtype == p.dtype and (a if p.is_palette else a[0]).flags.c_contiguous
            for a, p in zip(arrays, layouts, strict=True)
        )
        self.spans: list[tuple[int, int]] = []
        table = [0] * (2 * MAX_PLANES)
        for index, array in enumerate(arrays):
            address = array.ctypes.data
            reaches = [(size - 1) * stride for size, stride in zip(array.shape, array.strides, strict=True)]
            backwards = sum(reach for reach in reaches if reach < 0)
            self.spans.append((address + backwards, address + sum(reaches) - backwards + array.itemsize))
            table[2 * index : 2 * index + 2] = address, array.strides[0]
        self.start, self.stop = min(self.spans, default=(0, 0))[0], max((stop for _, stop in self.spans), default=0)
        self.table = struct.pack(f"{len(table)}q", *table)  # the address and the stride of each plane

    def views(self) -> tuple[Array, ...]:
        """For others to hold: reshaping one in place cannot outdate the checks made on ours."""
        return tuple(array.view() for array in self.arrays)

    def dense(self) -> "Planes":
        """These, or a dense copy."""
        return self if self.is_dense else self._empty_like().copy_from(self)

    def fill(self, write: Callable[["Planes"], None]) -> None:
        """Let `write` fill these planes, by way of dense ones if need be."""
        write(dense := self if self.is_dense else self._empty_like())
        if dense is not self:
            self.copy_from(dense)

    def copy_from(self, other: "Planes") -> "Planes":
        for ours, theirs in zip(self.arrays, other.arrays, strict=True):
            ours[...] = theirs
        return self

    def check_writable(self, source: Memory) -> None:
        for array in self.arrays:
            if not array.flags.writeable:
                raise PixmillError("out is read-only")
        if not self._is_distinct and self._overlaps_itself():
            raise PixmillError("the planes or rows of out overlap one another")
        self._is_distinct = True
        if isinstance(source, Planes) and self._overlaps(source):
            raise PixmillError("out overlaps the source frame")

    def _empty_like(self) -> "Planes":
        pairs = zip(self.arrays, self.layouts, strict=True)
        return Planes([aligned_bytes(a.nbytes).view(p.dtype).reshape(a.shape) for a, p in pairs], self.layouts)

    def byte_rows(self, index: int) -> Array:
        """A dense plane as rows of bytes. A palette is one row."""
        array = self.arrays[index]
        return array.reshape(1 if self.layouts[index].is_palette else len(array), -1).view(np.uint8)

    def origin(self, index: int) -> tuple[int, int]:
        """The address and the stride of a plane."""
        return _ORIGIN.unpack_from(self.table, index * _ORIGIN.size)

    def _overlaps(self, other: "Planes") -> bool:
        if self.stop <= other.start or other.stop <= self.start:
            return False
        for ours, (start, stop) in zip(self.arrays, self.spans, strict=True):
            for theirs, (other_start, other_stop) in zip(other.arrays, other.spans, strict=True):
                if start < other_stop and other_start < stop and _share_memory(ours, theirs):
                    return True
        return False

    def _overlaps_itself(self) -> bool:
        """Whether two samples share a byte, so that writing one would change the other."""
        pairs = ((a, b) for index, a in enumerate(self.arrays) for b in self.arrays[:index])
        return any(map(_repeats_itself, self.arrays)) or any(_share_memory(a, b) for a, b in pairs)


class Cut(NamedTuple):
    """A part of one plane of one of several frames."""

    frame: int
    plane: int
    rows: int
    row_bytes: int
    first_row: int = 0
    row_step: int = 1
    first_byte: int = 0

    def skipping(self, rows: int, row_bytes: int = 0) -> "Cut":
        """From further down and further right. It keeps its size."""
        return self._replace(first_row=self.first_row + rows * self.row_step, first_byte=self.first_byte + row_bytes)


class Parts(Planes):
    """Parts of dense planes, for a back end to run on: they have a table and rows of bytes, and nothing else."""

    __slots__ = ("_cuts", "_frames")

    def __init__(self, frames: Sequence[Planes], cuts: Sequence[Cut]) -> None:
        self._frames, self._cuts, table = frames, cuts, b""
        for cut in cuts:
            address, stride = frames[cut.frame].origin(cut.plane)
            table += _ORIGIN.pack(address + cut.first_row * stride + cut.first_byte, stride * cut.row_step)
        self.table = table.ljust(MAX_PLANES * _ORIGIN.size, b"\0")

    def byte_rows(self, index: int) -> Array:
        cut = self._cuts[index]
        rows = self._frames[cut.frame].byte_rows(cut.plane)[cut.first_row :: cut.row_step]
        return rows[: cut.rows, cut.first_byte : cut.first_byte + cut.row_bytes]


def _share_memory(a: Array, b: Array) -> bool:
    try:
        return bool(np.shares_memory(a, b, max_work=100_000))  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


def _repeats_itself(array: Array) -> bool:
    reach = array.itemsize
    for stride, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and stride < reach:
            return True
        reach += stride * (size - 1)
    return False


def checked_view(given: Any, layout: Plane, width: int, height: int, what: str) -> Array:
    """A view of `given` in the plane's own shape. Its strides and its byte order may be anything."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError) as error:
        raise PixmillError(f"{what} is not an array: {error}") from None
    if array.dtype.kind != layout.dtype.kind or array.itemsize != layout.word:
        raise PixmillError(f"{what} has dtype {array.dtype}, but needs {layout.dtype.name}")
    shape = layout.shape(width, height)
    if array.shape == shape:
        return array.view()
    words = layout.units(width) * layout.words
    if array.shape in ((shape[0], words), (shape[0], words, 1)):
        return array.reshape(shape)
    if array.shape == (shape[0], layout.packed_stride(width) // layout.word):
        return array[:, :words].reshape(shape)
    raise PixmillError(f"{what} has shape {array.shape}, but needs {shape}")


def packed_size(layouts: Sequence[Plane], width: int, height: int) -> int:
    return sum(plane.packed_stride(width) * plane.rows(height) for plane in layouts)


def carve(
    buffer: Any,
    layouts: Sequence[Plane],
    width: int,
    height: int,
    strides: Sequence[int] | int | None = None,
    offsets: Sequence[int] | int | None = None,
) -> list[Array]:
    """Views of the planes within one buffer. Without offsets, each plane follows the one before."""
    memory = _as_bytes(buffer)
    steps = _per_plane("strides", strides, len(layouts)) or [plane.packed_stride(width) for plane in layouts]
    starts = _per_plane("offsets", offsets, len(layouts))
    arrays, following = [], 0
    for index, (plane, stride) in enumerate(zip(layouts, steps, strict=True)):
        rows, row_bytes = plane.rows(height), plane.row_bytes(width)
        if abs(stride) < row_bytes:
            raise PixmillError(f"stride {stride} of plane {index} is less than its row of {row_bytes} bytes")
        backwards = min(stride, 0) * (rows - 1)
        start = starts[index] if starts else following - backwards
        if start + backwards < 0:
            raise PixmillError(f"offset {start} puts plane {index} before the start of the buffer")
        end = start + max(stride, 0) * (rows - 1) + row_bytes
        if end > memory.size:
            needed = end if strides is not None or starts else packed_size(layouts, width, height)
            raise PixmillError(f"the buffer is too small: it has {memory.size} bytes, but needs {needed}")
        shape = plane.shape(width, height)
        inner = (plane.word,) if len(shape) == 2 else (plane.word * shape[2], plane.word)
        arrays.append(np.ndarray(shape, plane.dtype, memory, start, (stride if rows > 1 else row_bytes, *inner)))
        following += abs(stride) * rows
    return arrays


def _as_bytes(buffer: Any) -> Array:
    try:
        return np.frombuffer(buffer, np.uint8)
    except (TypeError, ValueError, BufferError) as error:
        raise PixmillError(f"the buffer must be one contiguous run of bytes: {error}") from None


def _per_plane(name: str, values: Any, count: int) -> list[int] | None:
    if values is None:
        return None
    try:
        numbers = [operator.index(value) for value in (values if np.ndim(values) else [values])]
    except (TypeError, ValueError):
        raise PixmillError(f"{name} must be whole numbers of bytes, not {values!r}") from None
    if len(numbers) != count:
        raise PixmillError(f"{name} has {len(numbers)} entries, but the format has {count} planes")
    return numbers
