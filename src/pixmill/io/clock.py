"""The timestamps of a video that is being written."""

from fractions import Fraction

from pixmill.frame import Frame


class Clock:
    """Timestamps that always rise. Where the frames' own times repeat, go back or are missing, the video carries on."""

    def __init__(self, rate: Fraction, tick: Fraction, *, follows_frames: bool) -> None:
        self.period, self.tick, self._follows_frames = 1 / rate, tick, follows_frames
        self.end = self.origin = self._shift = Fraction(0)
        self._last: int | None = None

    def start_at(self, time: Fraction) -> None:
        """Let that time of the frames and of the audio become zero."""
        self.origin, self._shift = time, -time

    def stamp(self, frame: Frame) -> int:
        time = self.end if frame.time is None or not self._follows_frames else frame.time + self._shift
        if self._last is not None and time <= self.end - self.period:
            self._shift, time = self._shift + self.end - time, self.end
        self.end, ticks = time + self.period, round(time / self.tick)
        self._last = ticks if self._last is None else max(ticks, self._last + 1)
        return self._last
