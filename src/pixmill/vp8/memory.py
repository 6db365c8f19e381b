"""Allocates all memory that the decoder's compiled code touches, apart from constant tables.

A fault on a fresh page can take as long as decoding into it. So large arrays lie in huge pages, and are pooled.
"""

import math
import mmap
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from pixmill.model.arrays import Array, aligned_bytes

_HUGE_PAGE = 2 << 20
_MAX_SPARE_BYTES = 96 << 20  # about what two threads need at 1080p
_MAX_SPARE_ARRAYS = 32

_spare: dict[int, Array] = {}  # the pool: by address, the oldest first; any thread may add one at any moment


def zeros(dtype: Any, *shape: int) -> Array:
    return np.ndarray(shape, dtype, _zeroed_bytes(math.prod(shape) * np.dtype(dtype).itemsize))


def recycled_bytes(size: int, *, is_read_only: bool = False) -> tuple[Array, int]:
    """Return uninitialised bytes and their address. They go back to the pool when the last view of them is freed."""
    for address, memory in reversed(_spare.copy().items()):
        if memory.size == size and _spare.pop(address, None) is not None:
            break
    else:
        memory = _zeroed_bytes(size)
        address = memory.ctypes.data
    lent = np.frombuffer(memory.data.toreadonly() if is_read_only else memory.data, np.uint8)
    weakref.finalize(lent, _return_to_pool, address, memory).atexit = False
    return lent, address


def _return_to_pool(address: int, memory: Array) -> None:
    """Add `memory` to the pool, and evict the oldest arrays that then exceed its bounds."""
    total = memory.size
    for count, (other_address, other) in enumerate(reversed(_spare.copy().items()), 2):
        if (total := total + other.size) > _MAX_SPARE_BYTES or count > _MAX_SPARE_ARRAYS:
            _spare.pop(other_address, None)
    _spare[address] = memory


def _zeroed_bytes(size: int) -> Array:
    if size >= _HUGE_PAGE // 2 and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            mapping = mmap.mmap(-1, (-(-size // _HUGE_PAGE) + 1) * _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
            mapping.madvise(mmap.MADV_HUGEPAGE)
            memory = np.frombuffer(mapping, np.uint8)
            return memory[-memory.ctypes.data % _HUGE_PAGE :][:size]
    return aligned_bytes(size, zeroed=True)
