"""A part of a video, and a video at another frame rate."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import NamedTuple

from pixmill.errors import PixmillError
from pixmill.io.audio import Audio
from pixmill.io.clock import MonotonicTimes
from pixmill.io.seekers import FrameCountChanged, Seeker
from pixmill.io.sinks import USUAL_RATE
from pixmill.io.sources import Source
from pixmill.model.raster import Raster

_COARSEST_TICK = Fraction(1, 1000)  # a clock that is coarser counts frames, and has not been rounded


class Excerpt(NamedTuple):
    """Times are in seconds from the video's first frame."""

    start: Fraction | None = None
    end: Fraction | None = None
    rate: Fraction | None = None  # reached by dropping and repeating frames

    def seek(self, source: Source, seeker: Seeker) -> Fraction | None:
        """If that is quicker, skip the source to the frame on show at the start, and give its first frame's time."""
        if not (seeker.is_indexed() and seeker.count()):
            return None
        zero = _time_of(seeker, 0)
        source.frames = _frames_from(seeker, zero + (self.start or 0))
        return zero

    def of(
        self, frames: Iterator[Raster], source: Source, zero: Fraction | None, audio: Audio | None
    ) -> Iterator[Raster]:
        """It starts at time zero, and the audio is cut to match. `zero` is what `seek` gave."""
        timeline = MonotonicTimes()
        showings: Iterator[_Showing] = (_Showing.on(timeline, frame) for frame in frames)
        first = next(showings)
        zero = first.time if zero is None else zero
        start, end = zero + (self.start or 0), None if self.end is None else zero + self.end
        source.count, source.expected = None, self._expected(source.count or source.expected, first.frame.metadata.rate)
        showings = chain([first], showings)
        del first
        origin = None
        chosen = _at_rate(showings, start, end, self.rate) if self.rate else _within(showings, start, end)
        for frame, time, duration in chosen:
            if origin is None:
                origin = time
                if audio:
                    audio.cut_at(timeline, origin, drops_earlier=bool(self.start))
            metadata = replace(frame.metadata, time=time - origin, duration=duration)
            if self.rate:
                metadata = replace(metadata, rate=self.rate, time_base=1 / self.rate)
            yield frame._replace(metadata=metadata)
        if origin is None:
            if timeline.end > start:
                raise PixmillError("no frame starts between the start and the end")
            raise PixmillError(f"the start lies past the video's end, at {float(timeline.end - zero):g} seconds")

    def _expected(self, count: int | None, rate: Fraction | None) -> int | None:
        """About how many frames it has, of a video with so many at that rate."""
        rate = rate or USUAL_RATE
        if not (ends := [end for end in (self.end, count and count / rate) if end]):
            return None
        return max(round((min(ends) - (self.start or 0)) * (self.rate or rate)), 1)


def _time_of(seeker: Seeker, index: int) -> Fraction:
    time = seeker.timing(index).time
    return index / USUAL_RATE if time is None else time


def _frames_from(seeker: Seeker, time: Fraction) -> Iterator[Raster]:
    """From the one on show at `time`. Damage may change their number on the way, and then their times still hold."""
    has_begun = False
    while True:
        every = range(seeker.count())
        wanted = every[max(bisect_right(every, time, key=partial(_time_of, seeker)) - (not has_begun), 0) :]
        for index in wanted:
            try:
                frame = seeker.frame(index, wanted)
            except FrameCountChanged:
                break
            time, has_begun = _time_of(seeker, index), True
            yield frame.with_metadata(time=time)
        else:
            return


class _Showing(NamedTuple):
    frame: Raster
    time: Fraction
    duration: Fraction

    @classmethod
    def on(cls, timeline: MonotonicTimes, frame: Raster) -> "_Showing":
        duration = frame.metadata.duration or 1 / (frame.metadata.rate or USUAL_RATE)
        return cls(frame, timeline.place(frame.metadata.time, duration), duration)

    @property
    def slack(self) -> Fraction:
        """How far rounding may have moved its time."""
        tick = self.frame.metadata.time_base or Fraction(0)
        return tick if tick <= _COARSEST_TICK else Fraction(0)


def _within(showings: Iterator[_Showing], start: Fraction, end: Fraction | None) -> Iterator[_Showing]:
    for showing in showings:
        frame, time, duration = showing
        if end is not None and time >= end:
            return
        if time >= start:
            longest = duration if end is None else max(end - time, 1 / (frame.metadata.rate or USUAL_RATE))
            yield showing._replace(duration=min(duration, longest))


def _at_rate(showings: Iterator[_Showing], time: Fraction, end: Fraction | None, rate: Fraction) -> Iterator[_Showing]:
    """The frame on show at each tick from `time` on."""
    shown: _Showing | None = next(showings)
    while shown and (end is None or time < end):
        following = next(showings, None)
        until = (following.time if following else shown.time + shown.duration) - shown.slack
        while time < until and (end is None or time < end):
            yield _Showing(shown.frame, time, 1 / rate)
            time += 1 / rate
        shown = following
