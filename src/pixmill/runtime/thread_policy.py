"""Decides whether a job runs on one thread or on the pool.

A sleeping worker is slow to wake, and the system often starts it on the caller's own core, so an isolated short job
finishes sooner on one thread. And when other programs compete for the cores, one descheduled worker delays the whole
job. So once threads have cost more time than they saved, the policy backs off to one thread for a while.
"""

from collections.abc import Callable
from time import perf_counter
from typing import ClassVar

_LONG_JOB = 4e-3  # seconds on one thread
_SHORT_PAUSE = 2e-4  # seconds between jobs; about as long as an idle worker stays awake
_MIN_SINGLE_RUNS = 2  # timings of a short job on one thread, before it gets more; the first includes warming up
_MAX_SAVED = 2e-2  # seconds saved by threads that are remembered, to offset a later stall
_MAX_LOST = 2e-3  # seconds that threads may lose before the policy backs off
_BACKOFF_FACTOR, _MAX_BACKOFF = 20, 0.5  # it backs off for this multiple of the time lost, and at most so many seconds


class ThreadPolicy:
    """Times one kind of job, and chooses its number of threads. `seconds` estimates its time on one thread."""

    _last_finished: ClassVar[float] = float("-inf")  # of any job, since all share the workers

    def __init__(self, seconds: float) -> None:
        self._seconds, self._single_runs = seconds, 0
        self._saved, self._backoff_until = 0.0, float("-inf")

    def run(self, job: Callable[[int], object], max_threads: int) -> None:
        """Call `job(threads)`, with `max_threads` if the job is long or closely follows another, and else with one."""
        start = perf_counter()
        is_back_to_back = start - ThreadPolicy._last_finished < _SHORT_PAUSE and self._single_runs >= _MIN_SINGLE_RUNS
        threads = max_threads if (self._seconds > _LONG_JOB or is_back_to_back) and start >= self._backoff_until else 1
        job(threads)
        ThreadPolicy._last_finished = end = perf_counter()
        if threads == 1:
            self._seconds, self._single_runs = end - start, self._single_runs + 1
            return
        if self._single_runs:  # otherwise the time on one thread is only an estimate
            self._saved = min(self._saved + self._seconds - (end - start), _MAX_SAVED)
        if self._saved < -_MAX_LOST:
            self._saved, self._backoff_until = 0.0, end + min(-self._saved * _BACKOFF_FACTOR, _MAX_BACKOFF)
        # Late workers make a threaded job look long, so only a run on one thread may raise the estimate.
        self._seconds = min((end - start) * threads, self._seconds)
