"""Gives the frames of a video that is being written timestamps that always rise."""

from fractions import Fraction

from pixmill.model.raster import Raster

MIN_DISCONTINUITY = Fraction(1, 10)  # seconds; a smaller step back is jitter, and not the start of another recording
_COARSEST_ROUNDING_TIME_BASE = Fraction(1, 600)  # QuickTime's; a coarser one counts whole frames


def rounding_error(time_base: Fraction | None) -> Fraction:
    """Return how far a frame's time may have been moved to fit its time base, as Matroska's is to a millisecond."""
    return time_base / 2 if time_base and time_base <= _COARSEST_ROUNDING_TIME_BASE else Fraction(0)


class MonotonicTimes:
    """Makes the times of frames rise. Where they repeat, go back or are missing, a frame follows the one before.

    Attributes:
        end: When the latest frame ends.
        offset: What is now added to the frames' own times.
        offsets: What that was after each discontinuity.
    """

    def __init__(self) -> None:
        self.end = self.offset = Fraction(0)
        self.offsets: list[Fraction] = []
        self._last: Fraction | None = None

    def place(self, time: Fraction | None, duration: Fraction) -> Fraction:
        """Return when the next frame starts, given its own time."""
        placed = self.end if time is None else time + self.offset
        if self._last is not None and placed <= self._last:
            self.offset += self.end - placed
            if self._last - placed > MIN_DISCONTINUITY:
                self.offsets.append(self.offset)
            placed = self.end
        self._last, self.end = placed, placed + duration
        return placed


class Clock:
    """Gives each frame a PTS in `time_base`: by its own time if `follows_frames`, and otherwise evenly at `rate`.

    Attributes:
        origin: The time of the frames that becomes PTS 0.
        duration: That of the latest frame.
    """

    def __init__(self, rate: Fraction, time_base: Fraction, *, follows_frames: bool) -> None:
        self.period, self.time_base, self._follows_frames = 1 / rate, time_base, follows_frames
        self.times, self.origin, self.duration = MonotonicTimes(), Fraction(0), self.period
        self._last_pts: int | None = None

    @property
    def end(self) -> Fraction:
        """The time in the output at which the latest frame ends."""
        return self.times.end - self.origin

    def start_at(self, time: Fraction) -> None:
        """Make that time of the frames, and of the other tracks, the output's zero."""
        self.origin = self.times.end = time

    def next_pts(self, frame: Raster) -> int:
        time, duration = (frame.metadata.time, frame.metadata.duration) if self._follows_frames else (None, None)
        self.duration = duration or self.period
        pts = round((self.times.place(time, self.duration) - self.origin) / self.time_base)
        self._last_pts = pts if self._last_pts is None else max(pts, self._last_pts + 1)
        return self._last_pts
