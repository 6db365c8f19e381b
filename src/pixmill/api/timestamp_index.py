"""The timestamp index: finds the frames of a video by their times."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from math import ceil
from numbers import Rational, Real
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.io.clock import MonotonicTimes, rounding_error
from pixmill.io.seekers import IndexMismatch, Seeker

_DOUBLE_ERROR = Fraction(1, 10**9)  # seconds by which a float64 may miss the time that it stands for
_NO_LIMIT = 1e18  # seconds


class TimestampIndex:
    """Answers questions about times from the seeker of a file that has frames.

    A time that is asked for may have been rounded to a float, and a frame's to its file's time base. So a frame counts
    as starting at a time that misses its own by no more than those two errors.
    """

    def __init__(self, seeker: Seeker, name: str) -> None:
        self._seeker, self._name, self._start, self._end = seeker, name, seeker.time_of, seeker.end_of
        self._clock_error = rounding_error(seeker.timing(0).time_base)

    def index_at(self, time: Any) -> int:
        """Return the index of the frame on show at `time`. Where times go back, it is the first such frame."""
        seconds, error = _parse_time(time)
        for index in self._latest_started(seconds + error + self._clock_error):
            if index >= 0 and (self._seeker.is_followed(index) or seconds + error < self._end(index)):
                return index
        span = f"from {float(self._start(0)):g} to {float(self._end(self._seeker.count() - 1)):g}"
        raise PixmillError(f"{self._name} shows no frame at {float(time):g} seconds; its times run {span}")

    def between(self, start: Any, end: Any) -> Sequence[int]:
        """Return the indices of the frames that start from `start` up to but not including `end`. None is no limit."""
        limits = (
            _parse_time(-_NO_LIMIT if start is None else start),
            _parse_time(_NO_LIMIT if end is None else end),
        )
        low, high = (seconds - error - self._clock_error for seconds, error in limits)
        if self._seeker.is_indexed():
            return range(self._seeker.index_at(low) + 1, self._seeker.index_at(high) + 1)
        return [index for index in range(self._seeker.count()) if low < self._start(index) <= high]

    def at_rate(self, indices: Sequence[int], rate: Fraction) -> list[int]:
        """Play the frames `indices`, and return those that are on show at each period of `rate` from the first."""
        error = 2 * self._clock_error  # the first frame's time is rounded too

        def ticks(start: Fraction, end: Fraction) -> Iterator[Fraction]:
            return (start + error + step / rate for step in range(max(ceil((end - start - error) * rate), 1)))

        if self._is_indexed_run(indices):
            found = map(self._seeker.index_at, ticks(self._start(indices[0]), self._end(indices[-1])))
            return [min(index, indices[-1]) for index in found]
        starts, end = self._played(indices)
        return [indices[bisect_right(starts, time) - 1] for time in ticks(starts[0], end)]

    def duration(self) -> Fraction:
        """Return the seconds from the start of the first frame to the end of the last."""
        every = range(self._seeker.count())
        return (self._end(every[-1]) if self._is_indexed_run(every) else self._played(every)[1]) - self._start(0)

    def _is_indexed_run(self, indices: Sequence[int]) -> bool:
        """Whether frames are neighbours whose times rise, so that only the times that matter need be read."""
        return isinstance(indices, range) and indices.step == 1 and self._seeker.is_indexed()

    def _played(self, indices: Sequence[int]) -> tuple[list[Fraction], Fraction]:
        """Return when each frame would start if they were written to a file, and when the last would end."""
        times = MonotonicTimes()
        starts = [times.place(start := self._start(index), self._end(index) - start) for index in indices]
        return starts, times.end

    def _latest_started(self, time: Fraction) -> Iterator[int]:
        """Yield the index of the last frame that has started by `time`, or -1, for each run of rising times."""
        with suppress(IndexMismatch):  # the first run can be searched without counting all frames
            yield self._seeker.by_index().index_at(time)
        if not self._seeker.is_indexed():
            for run in self._rising_runs:
                yield run[started - 1] if (started := bisect_right(run, time, key=self._start)) else -1

    @cached_property
    def _rising_runs(self) -> list[range]:
        ends = [index + 1 for index in range(self._seeker.count()) if not self._seeker.is_followed(index)]
        return [range(start, end) for start, end in pairwise([0, *ends])]


def _parse_time(time: Any) -> tuple[Fraction, Fraction]:
    """Return a number of seconds exactly, and by how much its type may have rounded it."""
    if hasattr(time, "__array__"):
        time = np.asarray(time)[()]
    if isinstance(time, Rational):
        return Fraction(int(time.numerator), int(time.denominator)), _DOUBLE_ERROR
    if not isinstance(time, Real) or time != time:
        raise PixmillError(f"a time is a number of seconds, not {time!r}")
    seconds = min(max(float(time), -_NO_LIMIT), _NO_LIMIT)
    single = np.float32(seconds)
    # A float32 that has become a Python float is known by its surplus digits, as in 0.10000000149011612.
    was_single = isinstance(time, np.float32) or (float(single) == seconds and float(str(single)) != seconds)
    return Fraction(seconds), Fraction(2 * abs(float(np.spacing(single)))) if was_single else _DOUBLE_ERROR
