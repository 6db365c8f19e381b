"""The interface through which `pixmill.open` gets any frame of a file by its index."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Self

from pixmill.io.sinks import USUAL_RATE
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.record import record

SeekCache = dict[str, Any]  # what seekers have learnt of one file: plain data, which survives a fork and a pickle


class IndexMismatch(Exception):
    """A file has no index of its frames, or the index does not tell which frames the decoder gives."""


@record
class Timing:
    """When a frame is shown and for how long, in seconds. None is unknown."""

    time: Fraction | None = None
    duration: Fraction | None = None
    time_base: Fraction | None = None  # to whose multiples the time has been rounded

    @classmethod
    def of(cls, metadata: Metadata) -> Self:
        return cls(metadata.time, metadata.duration, metadata.time_base)


class Seeker:
    """Gives the frames of an open file in any order. They and their metadata are those of reading it from its start."""

    def count(self) -> int:
        """Count the frames."""
        raise NotImplementedError

    def has_frame(self, index: int) -> bool:
        """Whether there is a frame with that index. That may be known without counting all."""
        return index < self.count()

    def timing(self, index: int) -> Timing:
        """Return a frame's time and duration."""
        raise NotImplementedError

    def time_of(self, index: int) -> Fraction:
        """Return when a frame starts. Frames without times follow one another, by default at 25 a second."""
        timing = self.timing(index)
        return index * (timing.duration or 1 / USUAL_RATE) if timing.time is None else timing.time

    def end_of(self, index: int) -> Fraction:
        """Return when a frame ends: when the next starts, or after its own duration if no later one follows."""
        if self.is_followed(index):
            return self.time_of(index + 1)
        return self.time_of(index) + (self.timing(index).duration or 1 / USUAL_RATE)

    def is_followed(self, index: int) -> bool:
        """Whether a frame has a next one that starts later."""
        return self.has_frame(index + 1) and self.time_of(index + 1) > self.time_of(index)

    def index_at(self, time: Fraction) -> int:
        """Return the index of the last frame that has started by `time`, or -1. The times must rise."""
        return bisect_right(range(self.count()), time, key=self.time_of) - 1

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        """Decode one frame. `wanted` has all indices of the request in rising order, so that others can be skipped."""
        raise NotImplementedError

    def first(self) -> Raster | None:
        """Decode the first frame, if there is one. That may be possible without counting the others."""
        return self.frame(0, [0]) if self.has_frame(0) else None

    def gop(self, index: int) -> int:
        """Return the number of the GOP that holds a frame."""
        return index

    def key_frames(self) -> Sequence[int]:
        """Return the indices of the key frames. Except in compressed video, all frames count as such."""
        return range(self.count())

    def is_indexed(self) -> bool:
        """Whether it can count and find frames without decoding them all. If so, their times rise."""
        return True

    def by_index(self) -> "Seeker":
        """Return a seeker that uses only the file's index, and reads no more of that than it must.

        This call, and any on that seeker, raises `IndexMismatch` where it would have to decode the whole file.
        """
        if not self.is_indexed():
            raise IndexMismatch
        return self

    def close(self) -> None:
        """Close what the seeker has opened itself."""


class FixedSizeSeeker(Seeker):
    """Seeks among frames of `length` bytes that lie end to end from the position `start`.

    `frames_from` takes a frame's index, and reads on from the input's position.
    """

    def __init__(
        self,
        input: Input,
        start: int,
        length: int,
        count: int,
        frames_from: Callable[[int], Iterator[Raster]],
        rate: Fraction | None = None,
    ) -> None:
        self._input, self._start, self._length, self._count = input, start, length, count
        self._frames_from, self._rate, self._next = frames_from, rate, -1

    def count(self) -> int:
        return self._count

    def timing(self, index: int) -> Timing:
        return Timing(index / self._rate, 1 / self._rate) if self._rate else Timing()

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        if index != self._next:
            self._input.seek(self._start + index * self._length)
            self._frames = self._frames_from(index)
        self._next = -1  # in case reading fails
        frame, self._next = next(self._frames), index + 1
        return frame
