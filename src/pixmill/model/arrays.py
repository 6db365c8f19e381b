"""NumPy's arrays, as the rest of the package names and allocates them."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixmill.errors import PixmillError

Array = NDArray[Any]
ALIGNMENT = 64

_pointer_at, _HEADER_BYTES = ctypes.c_void_p.from_address, object.__basicsize__


def address_of(array: Array) -> int:
    """`array.ctypes.data`, several times as quickly: NumPy's ABI has it right after the object's header."""
    return _pointer_at(id(array) + _HEADER_BYTES).value or 0


def aligned_bytes(size: int, *, zeroed: bool = False) -> Array:
    try:
        raw = (np.zeros if zeroed else np.empty)(size + ALIGNMENT, np.uint8)
    except MemoryError:
        raise PixmillError(f"not enough memory for {size} bytes") from None
    start = -address_of(raw) % ALIGNMENT
    return raw[start : start + size]
