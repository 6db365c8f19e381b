"""What keeps a stream of frames moving: work done ahead on another thread, and memory that is used again."""

import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.spec import Spec

T = TypeVar("T")

_AHEAD = 2
_MOST_IDLE = 2 * _AHEAD + 2


def ahead(items: Iterator[T], interrupt: Callable[[], None] = lambda: None) -> Generator[T]:
    """The items, each made on another thread while the ones before it are in use. None of them may be None.

    Closing this waits for that thread, so it first calls `interrupt`, which must end any long wait within `items`.
    """
    if (first := next(items, None)) is None:
        return
    yield first  # whoever wants only one item starts no thread
    del first
    worker = ThreadPoolExecutor(1, "pixmill ahead")
    try:
        pending = deque(worker.submit(next, items, None) for _ in range(_AHEAD))
        while (item := pending.popleft().result()) is not None:
            pending.append(worker.submit(next, items, None))
            yield item
    finally:
        interrupt()
        worker.shutdown(cancel_futures=True)


class Buffers:
    """Fresh memory costs a fault for each page. A buffer comes back here once the last view of it is gone."""

    def __init__(self) -> None:
        self._idle: deque[Array] = deque(maxlen=_MOST_IDLE)

    def take(self, size: int) -> Array:
        memory = self._idle.pop() if self._idle else None
        if memory is None or memory.size != size:
            memory = aligned_bytes(size)
        loan = np.frombuffer(memory.data, np.uint8)  # views keep this alive, where a slice would pass them on
        weakref.finalize(loan, self._idle.append, memory).atexit = False
        return loan

    def frame(self, spec: Spec) -> Raster:
        return Raster.from_buffer(spec, self.take(frame_bytes(spec)))
