"""NumPy's arrays, as the rest of the package names and allocates them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixmill.errors import PixmillError

Array = NDArray[Any]
ALIGNMENT = 64


def aligned_bytes(size: int, *, zeroed: bool = False) -> Array:
    try:
        raw = (np.zeros if zeroed else np.empty)(size + ALIGNMENT, np.uint8)
    except MemoryError:
        raise PixmillError(f"not enough memory for {size} bytes") from None
    start = -raw.ctypes.data % ALIGNMENT
    return raw[start : start + size]
