"""Runs consecutive sweeps of a wavefront on workers that keep going while the caller is back in Python."""

import atexit
from collections.abc import Sequence
from weakref import WeakSet

from pixmill import forks
from pixmill.runtime import pool
from pixmill.runtime.wavefront import Queue, Sweep


class BackgroundExecutor:
    """Runs a queue of sweeps on up to `threads` threads, of which the caller's is one while it waits."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._running: tuple[Queue, pool.Task, object] | None = None
        # In a child, no thread would finish a row that a worker had begun.
        self._lock = forks.fork_safe_lock(forks.LockRank.BACKGROUND_WORK, before_fork=self.stop)
        _executors.add(self)

    def finish_oldest(self, sweeps: Sequence[Sweep], memory: object) -> int:
        """Run `sweeps` until the first has ended, and return its failure code or 0.

        The workers go on with the others until those end, or until the next call. `memory` holds all that the sweeps
        touch, and is kept alive for as long.
        """
        queue = Queue(sweeps)
        with self._lock:
            self.stop()
            task = pool.Task(queue.work, queue.address, self._threads)
            self._running = queue, task, memory
            task.start()
            task.run_here()
        return sweeps[0].failure

    def stop(self) -> None:
        """Stop the workers, and wait for them to finish their current rows."""
        with self._lock:
            if self._running:
                queue, task, _ = self._running
                queue.stop()
                task.join()
                self._running = None

    __del__ = stop


_executors: WeakSet[BackgroundExecutor] = WeakSet()


@atexit.register
def _stop_all() -> None:
    for executor in list(_executors):
        executor.stop()
