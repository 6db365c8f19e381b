"""The open file that a video and its clips share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pixmill.api.timestamp_index import TimestampIndex
from pixmill.errors import PixmillError
from pixmill.io.random_access import RandomAccessFile
from pixmill.io.seekers import Seeker
from pixmill.model.raster import Raster
from pixmill.pipeline.reading import oriented, with_stated_tags


class VideoFile:
    """Gives the frames of a file by their indices, as `read` gives them. It keeps the first and the latest."""

    def __init__(self, access: RandomAccessFile, tags: Mapping[str, Any]) -> None:
        self.access, self._tags = access, tags
        self._first: Raster | None = None
        self._latest: tuple[int, Raster] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return VideoFile, (self.access, self._tags)

    @contextmanager
    def seeker(self) -> Iterator[Seeker]:
        """Borrow the file's seeker, and raise if it has no frames."""
        with self.access.seeker() as seeker:
            if not seeker.has_frame(0):
                raise self._no_frames()
            yield seeker

    @contextmanager
    def timestamps(self) -> Iterator[TimestampIndex]:
        with self.seeker() as seeker:
            yield TimestampIndex(seeker, self.access.name)

    def count(self) -> int:
        with self.seeker() as seeker:
            return seeker.count()

    def has_frame(self, index: int) -> bool:
        """Whether the file has that frame. A first one is taken for granted, since it is an error to have none."""
        with self.access.seeker() as seeker:
            return index == 0 or seeker.has_frame(index)

    def first(self) -> Raster:
        if self._first is None:
            with self.access.seeker() as seeker:
                if (frame := seeker.first()) is None:
                    raise self._no_frames()
            self._first = self._as_read(frame)
        return self._first

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        """Decode one frame of a request. `wanted` has all of the request's indices, in rising order."""
        with self.access.seeker() as seeker:
            if index == wanted[-1] == 0:
                return self.first()
            if self._latest is None or self._latest[0] != index:
                if not seeker.has_frame(index):
                    raise PixmillError(f"{self.access.name} has no frame {index}, but only {self.count()} frames")
                self._latest = index, self._as_read(seeker.frame(index, wanted))
            return self._latest[1]

    def close(self) -> None:
        self.access.close()
        self._latest = None

    def _as_read(self, stored: Raster) -> Raster:
        return oriented(with_stated_tags(stored, self._tags), upright=self.access.hints.upright)

    def _no_frames(self) -> PixmillError:
        return PixmillError(f"{self.access.name} holds no frames")
