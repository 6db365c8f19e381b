"""Which frames of a video are on show when."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from fractions import Fraction
from numbers import Rational, Real
from typing import Any

from pixmill.api.video_file import VideoFile
from pixmill.errors import PixmillError
from pixmill.io.clock import MonotonicTimes
from pixmill.io.sinks import USUAL_RATE

_ROUNDING = Fraction(1, 10**9)  # seconds by which a float may miss the time that it stands for


class TimestampIndex:
    """Frames without times follow one another at their rate, or at 25 a second, as they would be written."""

    def __init__(self, file: VideoFile) -> None:
        self._access, self._all = file.access, range(file.count())
        with self._access.seeker() as seeker:
            self._is_rising = seeker.is_indexed()

    def at(self, time: Any) -> int:
        moment = _seconds(time, _ROUNDING)
        if self._is_rising:
            candidates: Sequence[int] = self._all[: bisect_right(self._all, moment, key=self._start)][-1:]
        else:
            candidates = self._all
        for index in candidates:
            if self._start(index) <= moment < self._end(index):
                return index
        span = f"from {float(self._start(0)):g} to {float(self._end(self._all[-1])):g}"
        raise PixmillError(f"{self._access.name} shows no frame at {float(time):g} seconds; its times run {span}")

    def between(self, start: Any, end: Any) -> Sequence[int]:
        low = float("-inf") if start is None else _seconds(start, -_ROUNDING)
        high = float("inf") if end is None else _seconds(end, -_ROUNDING)
        if self._is_rising:
            return range(*(bisect_left(self._all, limit, key=self._start) for limit in (low, high)))
        return [index for index in self._all if low <= self._start(index) < high]

    def duration(self) -> Fraction:
        if self._is_rising:
            return self._end(self._all[-1]) - self._start(0)
        timeline = MonotonicTimes()
        for index in self._all:
            timeline.place(*self._timing(index))
        return timeline.end - self._start(0)

    def _start(self, index: int) -> Fraction:
        return self._timing(index)[0]

    def _end(self, index: int) -> Fraction:
        start, duration = self._timing(index)
        following = self._start(index + 1) if index + 1 in self._all else start
        return following if following > start else start + duration

    def _timing(self, index: int) -> tuple[Fraction, Fraction]:
        with self._access.seeker() as seeker:
            timing = seeker.timing(index)
        duration = timing.duration or 1 / USUAL_RATE
        return index * duration if timing.time is None else timing.time, duration


def _seconds(time: Any, slack: Fraction) -> Fraction | float:
    if isinstance(time, Rational):
        return Fraction(int(time.numerator), int(time.denominator))
    if not isinstance(time, Real) or time != time:
        raise PixmillError(f"a time is a number of seconds, not {time!r}")
    return float(time) if abs(float(time)) == float("inf") else Fraction(str(time)) + slack
