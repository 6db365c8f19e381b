"""Makes the next items of an iterator on another thread, while the earlier ones are in use."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_ITEMS_AHEAD = 2


def prefetched(items: Iterator[T], interrupt: Callable[[], None] = lambda: None) -> Generator[T]:
    """Yield the items, each made ahead of time on another thread. None of them may be None.

    Closing this waits for that thread, so it first calls `interrupt`, which must end any long wait within `items`.
    """
    if (first := next(items, None)) is None:
        return
    yield first  # whoever wants only one item starts no thread
    del first
    worker = ThreadPoolExecutor(1, "pixmill prefetch")
    try:
        pending = deque(worker.submit(next, items, None) for _ in range(_ITEMS_AHEAD))
        while (item := pending.popleft().result()) is not None:
            pending.append(worker.submit(next, items, None))
            yield item
    finally:
        interrupt()
        worker.shutdown(cancel_futures=True)
