"""The type of a NumPy array, its address, and aligned allocation."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixmill.errors import PixmillError

Array = NDArray[Any]
ALIGNMENT = 64

_pointer_at, _HEADER_BYTES = ctypes.c_void_p.from_address, object.__basicsize__


def address_of(array: Array) -> int:
    """Return `array.ctypes.data` several times faster. In NumPy's ABI the pointer follows the object's header."""
    return _pointer_at(id(array) + _HEADER_BYTES).value or 0


def aligned_bytes(size: int, *, zeroed: bool = False) -> Array:
    try:
        raw = (np.zeros if zeroed else np.empty)(size + ALIGNMENT, np.uint8)
    except MemoryError:
        raise PixmillError(f"not enough memory for {size} bytes") from None
    start = -address_of(raw) % ALIGNMENT
    return raw[start : start + size]
