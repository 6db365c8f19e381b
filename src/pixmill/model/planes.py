"""Checked views of the memory behind a frame. Generated code trusts what passes through here."""

import operator
import struct
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product, starmap
from typing import Any, Protocol

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array, address_of, aligned_bytes
from pixmill.model.formats.layout import Plane

MAX_PLANES = 4
_ORIGIN = struct.Struct("2q")  # the address of a plane's first row, and its stride
_TABLES = [struct.Struct(f"{count}q{(2 * MAX_PLANES - count) * 8}x") for count in range(2 * MAX_PLANES + 1)]


class Memory(Protocol):
    """The planes of a frame, wherever they lie."""

    is_dense: bool  # a kernel can run on it as it is: it lies in this process, in rows of the format's own bytes

    def check_writable(self, source: "Memory") -> None:
        """Refuse to be filled from `source`, if that would go wrong."""


class Planes:
    """One array per plane, with what a back end needs to reach them."""

    __slots__ = ("_bounds", "_is_distinct", "_is_writable", "arrays", "is_dense", "layouts", "table")

    def __init__(self, arrays: Sequence[Array], layouts: Sequence[Plane], *, is_distinct: bool = False) -> None:
        self.arrays, self.layouts = tuple(arrays), layouts
        self._is_distinct = is_distinct  # it is known that no two samples share a byte
        self._is_writable = False  # that has been checked
        self._bounds: tuple[int, int] | None = None
        self.is_dense = True
        origins: list[int] = []
        for array, layout in zip(arrays, layouts, strict=True):
            is_run = array.flags.c_contiguous or (not layout.is_palette and array[0].flags.c_contiguous)
            if not is_run or array.dtype != layout.dtype:
                self.is_dense = False
            origins += address_of(array), array.strides[0]
        self.table = origins_table(origins)

    def views(self) -> tuple[Array, ...]:
        """Return new views of the arrays, so that a caller who reshapes one cannot outdate the checks on ours."""
        return tuple(array.view() for array in self.arrays)

    def dense(self) -> "Planes":
        """Return these planes if they are dense, or else a dense copy."""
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

    def check_writable(self, source: Memory, *, is_distinct: bool = False) -> None:
        if not self._is_writable:  # the views are our own, so this cannot change
            if not all(array.flags.writeable for array in self.arrays):
                raise PixmillError("out is read-only")
            if not (is_distinct or self._is_distinct) and self._overlaps_itself():
                raise PixmillError("the planes or rows of out overlap one another")
            self._is_writable = True
        if isinstance(source, Planes):
            ours, theirs = self._bounds or self._find_bounds(), source._bounds or source._find_bounds()
            if ours[0] < theirs[1] and theirs[0] < ours[1] and self._overlaps(source):
                raise PixmillError("out overlaps the source frame")

    def _empty_like(self) -> "Planes":
        pairs = zip(self.arrays, self.layouts, strict=True)
        return Planes([aligned_bytes(a.nbytes).view(p.dtype).reshape(a.shape) for a, p in pairs], self.layouts)

    def byte_rows(self, index: int) -> Array:
        """Return a dense plane as rows of bytes. A palette is one row."""
        array = self.arrays[index]
        return array.reshape(1 if self.layouts[index].is_palette else len(array), -1).view(np.uint8)

    def origin(self, index: int) -> tuple[int, int]:
        """Return the address and the stride of a plane."""
        return _ORIGIN.unpack_from(self.table, index * _ORIGIN.size)

    def _overlaps(self, other: "Planes") -> bool:
        return any(starmap(_share_memory, product(self.arrays, other.arrays)))

    def _find_bounds(self) -> tuple[int, int]:
        starts, stops = [], []
        for array in self.arrays:
            start = stop = address_of(array)
            for size, stride in zip(array.shape, array.strides, strict=True):
                start, stop = (start + (size - 1) * stride, stop) if stride < 0 else (start, stop + (size - 1) * stride)
            starts.append(start)
            stops.append(stop + array.itemsize)
        self._bounds = min(starts), max(stops)
        return self._bounds

    def _overlaps_itself(self) -> bool:
        """Whether two samples share a byte, so that writing one would change the other."""
        pairs = ((a, b) for index, a in enumerate(self.arrays) for b in self.arrays[:index])
        return any(map(_repeats_itself, self.arrays)) or any(_share_memory(a, b) for a, b in pairs)


class PlaneBatch:
    """One array for each plane, whose first axis counts the pictures."""

    def __init__(self, arrays: Sequence[Array], layouts: Sequence[Plane]) -> None:
        self.arrays, self.layouts = arrays, layouts

    @classmethod
    def of_one(cls, planes: Planes) -> "PlaneBatch":
        batch = cls([array[None] for array in planes.arrays], planes.layouts)
        batch.first = planes
        return batch

    def __len__(self) -> int:
        return len(self.arrays[0])

    @cached_property
    def first(self) -> Planes:
        return self[0]

    def __getitem__(self, index: int) -> Planes:
        return Planes([array[index] for array in self.arrays], self.layouts)

    @property
    def whole(self) -> Planes:
        """The memory of all the pictures, for checking what it overlaps."""
        return Planes(self.arrays, self.layouts)

    def check_writable(self, source: Planes) -> None:
        """Refuse to be filled from `source` if the arrays are read-only, or overlap it or one another."""
        if len(self):
            self.whole.check_writable(source)


def origins_table(origins: Sequence[int]) -> bytes:
    """Pack the address and the stride of each of a frame's planes, as compiled code reads them."""
    return _TABLES[len(origins)].pack(*origins)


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


def checked_view(given: Any, layout: Plane, width: int, height: int) -> Array:
    """Return a view of `given` in the plane's own shape, with any strides and byte order.

    An error's message starts with a verb, for the caller to put the plane's name before it.
    """
    try:
        array = np.asarray(given)
    except (TypeError, ValueError) as error:
        raise PixmillError(f"is not an array: {error}") from None
    if array.dtype.kind != layout.dtype.kind or array.itemsize != layout.word:
        raise PixmillError(f"has dtype {array.dtype}, but needs {layout.dtype.name}")
    shape = layout.shape(width, height)
    if array.shape == shape:
        return array.view()
    words = layout.units(width) * layout.words
    if array.shape in ((shape[0], words), (shape[0], words, 1)):
        return array.reshape(shape)
    if array.shape == (shape[0], layout.packed_stride(width) // layout.word):
        return array[:, :words].reshape(shape)
    raise PixmillError(f"has shape {array.shape}, but needs {shape}")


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
    """Return views of the planes within one buffer. Without offsets, each plane follows the one before."""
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
