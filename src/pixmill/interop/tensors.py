"""Allocates or checks the tensor that `to_tensor` returns, and views each of its pictures as planes."""

import math
import sys
import threading
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.interop.arrays import as_array
from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.planes import PlaneBatch, Planes
from pixmill.model.sizes import ONE_SIZE_ADVICE, Size
from pixmill.model.spec import Spec, format_of

# The pixel formats of each dtype, in HWC and in CHW layout.
_FORMATS = {
    "float32": ("rgbf32le", "gbrpf32le"),
    "float16": ("rgbf16le", "gbrpf16le"),
    "bfloat16": ("rgbbf16le", "gbrpbf16le"),
    "uint8": ("rgb24", "gbrp"),
}
_CHUNK_BYTES = 1 << 25  # large enough for malloc to return a freed chunk to the system


def channels_last(image: Any) -> Array:
    """View a CHW array as HWC."""
    if (array := as_array(image)).ndim == 3 and len(array) not in (1, 3, 4):
        raise PixmillError(f"an array of shape {array.shape} is not 1xHxW, 3xHxW or 4xHxW")
    return array.transpose(1, 2, 0) if array.ndim == 3 else array


class Tensor:
    """The result of `to_tensor`, for one picture or a batch.

    Its memory is the caller's `out`, or is allocated once the first picture's size is known. A batch of unknown length
    is collected in chunks, which `finish` joins.
    """

    array: Array

    def __init__(self, is_planar: bool, dtype: Any, out: Any) -> None:
        given, self._given_dtype = (None, "") if out is None else _array_and_dtype(out)
        self._is_planar, self._given = is_planar, given
        self._dtype = self._given_dtype or "float32" if dtype is None else _dtype_name(dtype)
        if self._dtype not in _FORMATS:
            raise PixmillError(f"a tensor is float32, float16, bfloat16 or uint8, not {self._dtype}")
        self.format, self.is_real = _FORMATS[self._dtype][is_planar], self._dtype != "uint8"
        self.size: Size | None = None
        if given is not None and given.ndim >= 3:
            self.size = (given.shape[-1], given.shape[-2]) if is_planar else (given.shape[-2], given.shape[-3])
        self._count: int | None = None
        self._chunks: list[Array] = []  # a batch of known length is a single chunk

    def expect(self, count: int | None) -> None:
        """Make this a batch of `count` pictures. With None, its length is that of `out`, or else unknown."""
        self._count = len(self._given) if count is None and self._given is not None and self._given.ndim else count
        self._lock = threading.Lock()

    def planes(self, index: int | None, spec: Spec, source: Planes) -> Planes:
        """Return the planes to write picture `index` of the batch into, or with None those of the only picture."""
        shape = (3, spec.height, spec.width) if self._is_planar else (spec.height, spec.width, 3)
        if index is None:
            self.array = slot = self._allocated(shape)
        else:
            slot = self._slot(index, shape)
        layouts = format_of(spec).planes
        if self._dtype == "bfloat16":
            slot = slot.view(layouts[0].dtype)
        planes = Planes([slot[1], slot[2], slot[0]] if self._is_planar else [slot], layouts)
        if self._given is not None:
            planes.check_writable(source, is_distinct=slot.flags.c_contiguous)
        return planes

    def rows(self, count: int, spec: Spec, source: Planes) -> PlaneBatch:
        """Return the planes of a whole batch of `count` pictures at once."""
        shape = (3, spec.height, spec.width) if self._is_planar else (spec.height, spec.width, 3)
        self.array, layouts = self._allocated((count, *shape)), format_of(spec).planes
        array = self.array.view(layouts[0].dtype) if self._dtype == "bfloat16" else self.array
        batch = PlaneBatch([array[:, 1], array[:, 2], array[:, 0]] if self._is_planar else [array], layouts)
        if self._given is not None:
            batch.check_writable(source)
        return batch

    def finish(self, count: int) -> None:
        """Set `array` to the whole batch, now that it is known to hold `count` pictures."""
        if not count:
            raise PixmillError("there are no pictures to convert")
        if self._count is not None:
            self.array = self._chunks[0]
            self._check_shape(self.array, (count, *self.array.shape[1:]))
            return
        # Memory use does not double: pages are committed only when written, and each chunk is freed once copied.
        self.array, rows = self._allocated((count, *self._chunks[0].shape[1:])), len(self._chunks[0])
        for start in range(0, count, rows):
            self.array[start : start + rows] = self._chunks.pop(0)[: count - start]

    def _slot(self, index: int, shape: tuple[int, ...]) -> Array:
        if self._count is not None and index >= self._count:
            raise PixmillError(f"there are more pictures than the {self._count} that were expected")
        with self._lock:
            if self._chunks and self._chunks[0].shape[1:] != shape:
                raise PixmillError(f"the pictures differ in size; {ONE_SIZE_ADVICE}")
            rows = self._count or _CHUNK_BYTES // (shape[0] * shape[1] * shape[2]) + 1
            while len(self._chunks) <= index // rows:
                self._chunks.append(self._allocated((rows, *shape)))
        slot: Array = self._chunks[index // rows][index % rows]
        return slot

    def _allocated(self, shape: tuple[int, ...]) -> Array:
        if self._given is not None:
            self._check_shape(self._given, shape)
            return self._given
        dtype = np.dtype(require("ml_dtypes", "bfloat16").bfloat16 if self._dtype == "bfloat16" else self._dtype)
        try:
            return np.ndarray(shape, dtype, aligned_bytes(math.prod(shape) * dtype.itemsize))
        except PixmillError:
            raise PixmillError(f"not enough memory for a tensor of shape {shape}") from None

    def _check_shape(self, array: Array, shape: tuple[int, ...]) -> None:
        if array.shape != shape or self._given_dtype not in ("", self._dtype):
            found = f"{self._given_dtype or self._dtype} of shape {array.shape}"
            raise PixmillError(f"out is {found}, but needs {self._dtype} of shape {shape}")


def _array_and_dtype(out: Any) -> tuple[Array, str]:
    """View `out` as an array, and name its dtype. NumPy refuses another library's bfloat16, but takes it as int16."""
    if not isinstance(out, np.ndarray) and _dtype_name(getattr(out, "dtype", "")) == "bfloat16":
        library = sys.modules.get(type(out.dtype).__module__.partition(".")[0])
        if hasattr(out, "view") and library and hasattr(library, "int16"):
            return as_array(out.view(library.int16), may_convert=False), "bfloat16"
    array = as_array(out, may_convert=False)
    return array, array.dtype.name


def _dtype_name(dtype: Any) -> str:
    try:
        return str(np.dtype(dtype).name)
    except TypeError:  # another library's, such as torch.float16
        return str(dtype).rpartition(".")[2]
