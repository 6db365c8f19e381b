"""Converts between an animation's delays and a video's timestamps."""

from fractions import Fraction

from pixmill.io.sinks import USUAL_RATE
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster

MILLISECOND = Fraction(1, 1000)
LONGEST_IGNORED_DELAY = 10  # milliseconds
_FOR_NO_DELAY = Fraction(1, 10)  # as in browsers


def delay_in_browsers(milliseconds: int) -> Fraction:
    """Return the seconds that a frame of a GIF or a WebP is shown for. Writers mean no delay by 10 ms or less."""
    return milliseconds * MILLISECOND if milliseconds > LONGEST_IGNORED_DELAY else _FOR_NO_DELAY


class Timeline:
    """Gives timestamps to the frames of an animation that is being read."""

    def __init__(self, plays: int | None, tick: Fraction = MILLISECOND) -> None:
        self._plays, self._tick, self._time = plays, tick, Fraction(0)
        self._rate: Fraction | None = None

    def next(self, raster: Raster, delay: Fraction) -> Raster:
        """Give the next frame its timestamp, and its delay as its duration."""
        time, duration = self._time, delay or _FOR_NO_DELAY
        self._time, self._rate = time + duration, self._rate or 1 / duration
        return raster.with_metadata(
            time=time, time_base=self._tick, rate=self._rate, duration=duration, plays=self._plays, indexed=None
        )


class DelayCounter:
    """Computes the delays of an animation that is being written, so that their rounding errors do not add up."""

    def __init__(self, tick: Fraction, rate: Fraction | None) -> None:
        """Count in units of `tick` seconds. A `rate` overrides the frames' own timestamps."""
        self._tick, self._rate, self._end, self._ticks = tick, rate, Fraction(0), 0

    def until(self, shown: Metadata, following: Metadata | None) -> int:
        """Return the delay in ticks, at least one, from a frame to the next or to the end."""
        self._end += self._duration(shown, following)
        delay = max(round(self._end / self._tick) - self._ticks, 1)
        self._ticks += delay
        return delay

    def _duration(self, shown: Metadata, following: Metadata | None) -> Fraction:
        if self._rate:
            return 1 / self._rate
        if following and following.time is not None and shown.time is not None and following.time > shown.time:
            return following.time - shown.time
        return shown.duration or 1 / (shown.rate or USUAL_RATE)
