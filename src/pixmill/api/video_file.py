"""What a video and its clips share."""

from collections.abc import Mapping, Sequence
from typing import Any

from pixmill.errors import PixmillError
from pixmill.io.random_access import RandomAccessFile
from pixmill.io.seekers import FrameCountChanged, Seeker
from pixmill.model.raster import Raster
from pixmill.pipeline.reading import upright, with_stated_tags


class VideoFile:
    """The frames of a file as `read` gives them, by index. The first and the latest are kept."""

    def __init__(self, access: RandomAccessFile, tags: Mapping[str, Any]) -> None:
        self.access, self._tags = access, tags
        self._first: Raster | None = None
        self._latest: tuple[int, Raster] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return VideoFile, (self.access, self._tags)

    def count(self) -> int:
        with self.access.seeker() as seeker:
            if not (count := seeker.count()):
                raise PixmillError(f"{self.access.name} holds no frames")
            return count

    def first(self) -> Raster:
        if self._first is None:
            with self.access.seeker() as seeker:
                if (frame := seeker.first()) is None:
                    raise PixmillError(f"{self.access.name} holds no frames")
            self._first = upright(with_stated_tags(frame, self._tags))
        return self._first

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        with self.access.seeker() as seeker:
            if self._latest is None or self._latest[0] != index:
                self._latest = index, upright(with_stated_tags(self._decoded(seeker, index, wanted), self._tags))
            return self._latest[1]

    def _decoded(self, seeker: Seeker, index: int, wanted: Sequence[int]) -> Raster:
        try:
            if index < seeker.count():
                return seeker.frame(index, wanted)
        except FrameCountChanged as news:
            self.access.hints.warn(str(news))
            return self._decoded(seeker, index, wanted)
        raise PixmillError(f"{self.access.name} is damaged: it has no frame {index}, but only {seeker.count()} frames")

    def close(self) -> None:
        self.access.close()
        self._latest = None
