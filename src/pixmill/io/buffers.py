"""Reuses the memory of frames, since fresh memory costs a page fault for each page."""

import weakref
from collections import deque

import numpy as np

from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.spec import Spec

_MAX_IDLE = 6


class BufferPool:
    """Lends buffers. Each comes back once the last view of it is gone."""

    def __init__(self) -> None:
        self._idle: deque[Array] = deque(maxlen=_MAX_IDLE)

    def take(self, size: int) -> Array:
        memory = self._idle.pop() if self._idle else None
        if memory is None or memory.size != size:
            memory = aligned_bytes(size)
        loan = np.frombuffer(memory.data, np.uint8)  # views keep this alive, but would skip a slice
        weakref.finalize(loan, self._idle.append, memory).atexit = False
        return loan

    def frame(self, spec: Spec) -> Raster:
        return Raster.from_buffer(spec, self.take(frame_bytes(spec)))
