"""The planes that hold a picture between two steps."""

import threading
from itertools import accumulate

import numpy as np

from pixmill.backends.plan import PlaneSizes
from pixmill.model.arrays import ALIGNMENT, Array, aligned_bytes
from pixmill.model.formats.layout import Plane
from pixmill.model.planes import Planes
from pixmill.record import record

ROW_MULTIPLE = 8  # a kernel may use further rows up to a multiple of this, and a cache line to either side of a row
_MAX_KEPT = 1 << 27  # bytes
_BYTES = [Plane(word=1, words=1)]


class _Arena(threading.local):
    """Memory that all of a thread's conversions share, since fresh memory costs a fault for every page."""

    memory: Array = np.empty(0, np.uint8)
    sizes: PlaneSizes = ()
    planes: tuple[Planes, ...] = ()


_arena = _Arena()


@record
class ScratchLayout:
    """The places of some planes in one aligned run of bytes."""

    starts: list[int]
    strides: list[int]
    length: int


def scratch_layout(sizes: PlaneSizes) -> ScratchLayout:
    # An odd number of cache lines spreads a column over the cache's sets.
    strides = [((-(-row_bytes // ALIGNMENT) + 1) | 1) * ALIGNMENT for _, row_bytes in sizes]
    lengths = ((rows + -rows % ROW_MULTIPLE) * stride for (rows, _), stride in zip(sizes, strides, strict=True))
    *starts, end = accumulate(lengths, initial=ALIGNMENT)
    return ScratchLayout(starts, strides, end)


def scratch_planes(sizes: PlaneSizes) -> tuple[Planes, ...]:
    """Return scratch planes of these sizes, which stay valid until this thread calls it again."""
    if sizes == _arena.sizes:
        return _arena.planes
    layout = scratch_layout(sizes)
    memory = _arena.memory if layout.length <= _arena.memory.size else aligned_bytes(layout.length)
    planes = tuple(
        Planes([np.ndarray(size, np.uint8, memory, start, (stride, 1))], _BYTES)
        for size, start, stride in zip(sizes, layout.starts, layout.strides, strict=True)
    )
    if layout.length <= _MAX_KEPT:
        _arena.memory, _arena.sizes, _arena.planes = memory, sizes, planes
    return planes
