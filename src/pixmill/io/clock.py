"""The timestamps of a video that is being written."""

from fractions import Fraction

from pixmill.model.raster import Raster

LEAST_JUMP = Fraction(1, 10)  # seconds; a smaller step back is taken for jitter, and not for another recording


class Timeline:
    """Times that always rise. Where the frames' own repeat, go back or are missing, the video carries on."""

    def __init__(self) -> None:
        self.end = self._shift = Fraction(0)
        self.jumps: list[Fraction] = []  # what is added to the frames' times after each step back
        self._last: Fraction | None = None

    def place(self, time: Fraction | None, duration: Fraction) -> Fraction:
        placed = self.end if time is None else time + self._shift
        if self._last is not None and placed <= self._last:
            self._shift += self.end - placed
            if self._last - placed > LEAST_JUMP:
                self.jumps.append(self._shift)
            placed = self.end
        self._last, self.end = placed, placed + duration
        return placed


class Clock:
    """Stamps frames in whole ticks."""

    def __init__(self, rate: Fraction, tick: Fraction, *, follows_frames: bool) -> None:
        self.period, self.tick, self._follows_frames = 1 / rate, tick, follows_frames
        self.timeline, self.origin = Timeline(), Fraction(0)
        self.duration = self.period  # of the last frame
        self._last: int | None = None

    @property
    def end(self) -> Fraction:
        return self.timeline.end - self.origin

    def start_at(self, time: Fraction) -> None:
        """Let that time of the frames and of the audio become zero."""
        self.origin = self.timeline.end = time

    def stamp(self, frame: Raster) -> int:
        time, duration = (frame.metadata.time, frame.metadata.duration) if self._follows_frames else (None, None)
        self.duration = duration or self.period
        ticks = round((self.timeline.place(time, self.duration) - self.origin) / self.tick)
        self._last = ticks if self._last is None else max(ticks, self._last + 1)
        return self._last
