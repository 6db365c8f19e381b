"""Runs sweeps that follow one another, with workers that carry on while the caller is away."""

import atexit
import os
import threading
from collections.abc import Sequence
from weakref import WeakSet

from pixmill.runtime import pool
from pixmill.runtime.wavefront import Queue, Sweep


class Relay:
    def __init__(self, threads: int) -> None:
        self._threads, self._lock = threads, threading.RLock()
        self._running: tuple[Queue, pool.Task, object] | None = None
        _relays.add(self)

    def finish_oldest(self, sweeps: Sequence[Sweep], memory: object) -> int:
        """Returns 0 or the first sweep's failure. The others go on until they end, or until the next call.

        `memory` holds all that the sweeps touch, and is kept for as long.
        """
        queue = Queue(sweeps)
        with self._lock:
            self.stop()
            task = pool.Task(queue.work, queue.address, self._threads)
            self._running = queue, task, memory
            task.start()
            task.take_part()
        return sweeps[0].failure

    def stop(self) -> None:
        """Wait for the workers to end the rows that they are in."""
        with self._lock:
            if self._running:
                queue, task, _ = self._running
                queue.stop()
                task.join()
                self._running = None

    __del__ = stop


_relays: WeakSet[Relay] = WeakSet()


@atexit.register
def _stop_all() -> None:
    for relay in list(_relays):
        relay.stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_all)  # in the child, nobody would end a row that a worker had begun
