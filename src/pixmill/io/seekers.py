"""The interface through which `pixmill.open` gets any frame of a file by its index."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Self

from pixmill.errors import PixmillError
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.record import record

SeekCache = dict[str, Any]  # what seekers have learnt of one file: plain data, which survives a fork and a pickle


class FrameCountChanged(PixmillError):
    """Decoding has shown that a file has another number of frames than its index said. The new number now holds."""


@record
class Timing:
    """When a frame is shown and for how long, in seconds. None is unknown."""

    time: Fraction | None = None
    duration: Fraction | None = None

    @classmethod
    def of(cls, metadata: Metadata) -> Self:
        return cls(metadata.time, metadata.duration)


class Seeker:
    """Gives the frames of an open file in any order. They and their metadata are those of reading it from its start."""

    def count(self) -> int:
        """Count the frames."""
        raise NotImplementedError

    def timing(self, index: int) -> Timing:
        """Return a frame's time and duration."""
        raise NotImplementedError

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        """Decode one frame. `wanted` has all indices of the request in rising order, so that others can be skipped."""
        raise NotImplementedError

    def first(self) -> Raster | None:
        """Decode the first frame, if there is one. That may be possible without counting the others."""
        return self.frame(0, [0]) if self.count() else None

    def gop(self, index: int) -> int:
        """Return the number of the GOP that holds a frame."""
        return index

    def is_indexed(self) -> bool:
        """Whether it can count and find frames without decoding them all. If so, their times rise."""
        return True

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
