"""Cuts a part out of a video, and changes its frame rate by dropping and repeating frames."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, count, islice, takewhile

from pixmill.errors import PixmillError
from pixmill.io.clock import MonotonicTimes, rounding_error
from pixmill.io.seekers import IndexMismatch, Seeker
from pixmill.io.sinks import USUAL_RATE
from pixmill.io.sources import Source
from pixmill.io.tracks import Tracks, Trim
from pixmill.model.raster import Raster
from pixmill.record import record

_MAX_FRAME_PERIOD = Fraction(1, 10)  # seconds; a frame that is shown for longer looks held, whatever the rate
_PLANNED_FRAMES = 8  # how many wanted frames a seeker is told of in advance


@record
class _Interval:
    """A frame, and the times between which it is on show."""

    frame: Raster
    start: Fraction
    end: Fraction
    is_last: bool = False


@record
class Excerpt:
    """The part of a video to keep, in seconds from its first frame, and the frame rate to give it."""

    start: Fraction | None = None
    end: Fraction | None = None
    rate: Fraction | None = None

    def seek(self, source: Source, seeker: Seeker, *, needs_neighbours: bool) -> Fraction | None:
        """Make the source skip the frames that `of` would drop, if its index allows that.

        With `needs_neighbours`, as for a deinterlacer, it keeps the frames on both sides of each that is wanted.
        Returns the time of the video's first frame, or None if the source is unchanged.
        """
        try:
            if not (indexed := seeker.by_index()).has_frame(0):
                return None
            zero = indexed.time_of(0)
        except IndexMismatch:
            return None
        start = zero + (self.start or 0)
        if self.rate and not needs_neighbours:
            frames = _decode_planned(indexed, _indices_at_rate(indexed, start, self.rate))
        else:
            frames = _decode_from(indexed, start, earlier=needs_neighbours)
        source.frames = _with_fallback(frames, source.frames)
        return zero

    def of(
        self, frames: Iterator[Raster], source: Source, zero: Fraction | None, tracks: Tracks | None
    ) -> Iterator[Raster]:
        """Yield the excerpt's frames with times from zero, and cut `tracks` to match. `zero` is what `seek` gave."""
        times = MonotonicTimes()
        intervals = _intervals(frames, times)
        first = next(intervals)
        zero = first.start if zero is None else zero
        start, end = zero + (self.start or 0), None if self.end is None else zero + self.end
        source.count, source.expected = None, self._expected(source.count or source.expected, first.frame.metadata.rate)
        intervals = chain([first], intervals)
        del first
        origin = None
        for interval in _at_rate(intervals, start, end, self.rate) if self.rate else _within(intervals, start, end):
            if origin is None:
                origin = interval.start
                if tracks:
                    tracks.trim = Trim(times, origin, end, drops_earlier=bool(self.start))
            frame = interval.frame.with_metadata(time=interval.start - origin, duration=interval.end - interval.start)
            yield frame.with_metadata(rate=self.rate, time_base=1 / self.rate) if self.rate else frame
        if origin is None:
            raise PixmillError(f"the start lies past the video's end, at {float(times.end - zero):g} seconds")

    def _expected(self, count: int | None, rate: Fraction | None) -> int | None:
        """Estimate how many frames the excerpt has, of a video with `count` frames at `rate`."""
        rate = rate or USUAL_RATE
        if not (ends := [end for end in (self.end, count and count / rate) if end]):
            return None
        return max(round((min(ends) - (self.start or 0)) * (self.rate or rate)), 1)


def _intervals(frames: Iterator[Raster], times: MonotonicTimes) -> Iterator[_Interval]:
    """Give each frame its interval. It lasts until the next starts, whatever duration its file states."""
    previous = None
    for frame in frames:
        duration = frame.metadata.duration or 1 / (frame.metadata.rate or USUAL_RATE)
        start = times.place(frame.metadata.time, duration)
        if previous:
            yield _Interval(previous.frame, previous.start, start)
        previous = _Interval(frame, start, start + duration, is_last=True)
    if previous:
        yield previous


def _within(intervals: Iterator[_Interval], start: Fraction, end: Fraction | None) -> Iterator[_Interval]:
    """Yield the intervals from `start` to `end`, cut to those times.

    The frame on show at `start` is left out if the next follows within a frame's period, so that the rate stays even.
    """
    for interval in intervals:
        metadata = interval.frame.metadata
        error, shortest = rounding_error(metadata.time_base), min(1 / (metadata.rate or USUAL_RATE), _MAX_FRAME_PERIOD)
        reaches_end = end is not None and interval.end >= end - error
        if interval.start < start - error:
            is_too_brief = interval.end - start < shortest and not (reaches_end or interval.is_last)
            if interval.end <= start + error or is_too_brief:
                continue
            interval = replace(interval, start=start)
        if end is not None and reaches_end:
            yield replace(interval, end=min(interval.end, max(end, interval.start + shortest)))
            return
        yield interval


def _at_rate(
    intervals: Iterator[_Interval], time: Fraction, end: Fraction | None, rate: Fraction
) -> Iterator[_Interval]:
    """Yield the frame on show at `time`, and at each period of `rate` after it."""
    for interval in intervals:
        error = 2 * rounding_error(interval.frame.metadata.time_base)  # the first frame's time is rounded too
        until = interval.end - error
        while time < until:
            yield _Interval(interval.frame, time, time := time + 1 / rate)
            if end is not None and time >= end:
                return


def _indices_at_rate(seeker: Seeker, start: Fraction, rate: Fraction) -> Iterator[int]:
    """Yield the index of each frame that `_at_rate` chooses, once. Past the video's end, that is only its last."""
    start += 2 * rounding_error(seeker.timing(0).time_base)
    previous = None
    for time in (start + step / rate for step in count()):
        index = seeker.index_at(time)
        if index != previous and (previous is None or time < seeker.end_of(index)):
            yield (previous := index)
        if not seeker.has_frame(index + 1):
            return


def _decode_planned(seeker: Seeker, indices: Iterator[int]) -> Iterator[Raster]:
    planned = deque(islice(indices, _PLANNED_FRAMES))
    while planned:
        yield _timed_frame(seeker, planned[0], planned)
        planned.popleft()
        planned.extend(islice(indices, 1))


def _decode_from(seeker: Seeker, start: Fraction, *, earlier: int) -> Iterator[Raster]:
    """Yield the frame on show at `start`, `earlier` frames before it, and all after it."""
    wanted = range(max(seeker.index_at(start) - earlier, 0), sys.maxsize)
    yield from (_timed_frame(seeker, index, wanted) for index in takewhile(seeker.has_frame, wanted))


def _timed_frame(seeker: Seeker, index: int, wanted: Sequence[int]) -> Raster:
    """Decode a frame with the time and the duration that it has among all frames, since its next may be skipped."""
    time = seeker.time_of(index)
    return seeker.frame(index, wanted).with_metadata(time=time, duration=seeker.end_of(index) - time)


def _with_fallback(frames: Iterator[Raster], every_frame: Iterator[Raster]) -> Iterator[Raster]:
    """Yield frames that are found by an index. If it fails, at damage or a discontinuity, go on with `every_frame`."""
    last = None
    try:
        for frame in frames:
            last = frame.metadata.time
            yield frame
    except IndexMismatch:
        if last is not None:
            next((each for each in every_frame if each.metadata.time is not None and each.metadata.time >= last), None)
        yield from every_frame
