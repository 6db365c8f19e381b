"""Any frame of an open file, by its index."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Self

from pixmill.errors import PixmillError
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster

Memo = dict[str, Any]  # what a seeker has learnt of its file: plain data, which outlives it


class Recounted(PixmillError):
    """Decoding has shown that a file has another number of frames than was thought. From now on, that one holds."""


class Timing(NamedTuple):
    """In seconds. None is unknown."""

    time: Fraction | None = None
    duration: Fraction | None = None

    @classmethod
    def of(cls, metadata: Metadata) -> Self:
        return cls(metadata.time, metadata.duration)


class Seeker:
    """Its frames are those that reading the file from its start gives, with the same metadata."""

    def count(self) -> int:
        raise NotImplementedError

    def timing(self, index: int) -> Timing:
        raise NotImplementedError

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        """`wanted` is the whole request, in rising order. What lies between its frames need not be decoded."""
        raise NotImplementedError

    def group(self, index: int) -> int:
        """A number that the frames from one key frame to the next share."""
        return index

    def first(self) -> Raster | None:
        """With no need to count the others."""
        return self.frame(0, [0]) if self.count() else None

    def is_direct(self) -> bool:
        """Whether it finds a frame sooner than decoding up to it would. The times then rise from frame to frame."""
        return True

    def close(self) -> None:
        pass


class EvenSeeker(Seeker):
    """For frames of one length, end to end. `frames` reads on from where the input stands, given that index."""

    def __init__(
        self,
        input: Input,
        start: int,
        length: int,
        count: int,
        frames: Callable[[int], Iterator[Raster]],
        rate: Fraction | None = None,
    ) -> None:
        self._input, self._start, self._length, self._count = input, start, length, count
        self._frames_from, self._rate, self._next = frames, rate, -1

    def count(self) -> int:
        return self._count

    def timing(self, index: int) -> Timing:
        return Timing(index / self._rate, 1 / self._rate) if self._rate else Timing()

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        if index != self._next:
            self._input.seek(self._start + index * self._length)
            self._frames = self._frames_from(index)
        self._next = -1  # should reading fail
        frame, self._next = next(self._frames), index + 1
        return frame
