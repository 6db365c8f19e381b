"""When a job is worth waking the pool for.

A sleeping worker is slow to turn up, and the system often starts it on the caller's own core. A short job that comes
on its own is over sooner without it. And where other programs want the cores, a worker that loses its own holds up
everyone; so once sharing has cost time, jobs run alone for a while.
"""

from collections.abc import Callable
from time import perf_counter
from typing import ClassVar

_LONG_JOB = 4e-3  # seconds on one thread
_SHORT_PAUSE = 2e-4  # about as long as a worker stays awake
_TIMED_ALONE = 2  # short jobs, before any is shared; the first is slow for other reasons
_MOST_CREDIT = 2e-2  # seconds that sharing has saved, which excuse a later stall
_MOST_DEBT = 2e-3
_REST_PER_DEBT, _LONGEST_REST = 20, 0.5


class Pace:
    """Follows one kind of job, which is expected to take `seconds` on one thread."""

    _last_finished: ClassVar[float] = float("-inf")  # of any job, since all share the workers

    def __init__(self, seconds: float) -> None:
        self._seconds, self._timed_alone = seconds, 0
        self._saved, self._rests_until = 0.0, float("-inf")

    def run(self, job: Callable[[int], object], most_threads: int) -> None:
        """Call `job(threads)`, with `most_threads` if the job is long or follows another closely, else with one."""
        start = perf_counter()
        is_in_a_run = start - Pace._last_finished < _SHORT_PAUSE and self._timed_alone >= _TIMED_ALONE
        threads = most_threads if (self._seconds > _LONG_JOB or is_in_a_run) and start >= self._rests_until else 1
        job(threads)
        Pace._last_finished = end = perf_counter()
        if threads == 1:
            self._seconds, self._timed_alone = end - start, self._timed_alone + 1
            return
        if self._timed_alone:  # or else the time alone is only a guess
            self._saved = min(self._saved + self._seconds - (end - start), _MOST_CREDIT)
        if self._saved < -_MOST_DEBT:
            self._saved, self._rests_until = 0.0, end + min(-self._saved * _REST_PER_DEBT, _LONGEST_REST)
        # Workers that gave no help make a shared job look long, so only a job run alone can raise the estimate.
        self._seconds = min((end - start) * threads, self._seconds)
