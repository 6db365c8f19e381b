"""Keeps a file ready to give any of its frames: to several threads, after a fork, and after a pickle."""

import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import accumulate, islice

from pixmill import forks
from pixmill.errors import PixmillError
from pixmill.io.formats.opening import open_source
from pixmill.io.seekers import SeekCache, Seeker, Timing
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import ByteSource, SourceLike, local_path
from pixmill.io.storage.input import numbered_paths
from pixmill.io.storage.names import STANDARD_STREAM, extension
from pixmill.model.raster import Raster

_ALWAYS_ONE_FRAME = ("jpg", "jpeg", "bmp")

# Decoding imports modules that log, and starts thread pools. The fork hooks of `logging` and `concurrent.futures`,
# which are imported by now, must not hold their locks while ours waits for a video.
forks.install_hook()

_Parts = ByteSource | list[ByteSource]  # one file, or numbered files


class RandomAccessFile:
    """Lends the seeker of a file to one thread at a time.

    What it has learnt of the file is plain data. The seeker is dropped before a fork and left out of a pickle, and is
    made anew when it is next needed.
    """

    def __init__(self, where: SourceLike, hints: Hints) -> None:
        if paths := numbered_paths(where):
            self.__setstate__((str(local_path(where)), list(map(ByteSource, paths)), hints, {}))
            return
        source = ByteSource(where)
        if not source.seekable() or local_path(where) == STANDARD_STREAM:
            source.close()
            advice = "use read, or save it to a file"
            raise PixmillError(f"{source.name} is a pipe, which cannot go back to a frame; {advice}")
        self.__setstate__((source.name, source, hints, {}))

    def __getstate__(self) -> tuple[str, _Parts, Hints, SeekCache]:
        return self.name, self._parts, self.hints, self._cache

    def __setstate__(self, state: tuple[str, _Parts, Hints, SeekCache]) -> None:
        self.name, self._parts, self.hints, self._cache = state
        self._handles, self._is_closed = ExitStack(), False
        self._seeker: Seeker | None = None
        self._release = weakref.finalize(self, _release, self._handles, self._parts)
        self._lock = forks.fork_safe_lock(forks.LockRank.VIDEO, before_fork=self._drop_seeker)

    @contextmanager
    def seeker(self) -> Iterator[Seeker]:
        with self._lock:
            if self._is_closed:
                raise PixmillError(f"{self.name} has been closed")
            if self._seeker is None:
                self._seeker = self._handles.enter_context(_open_seeker(self._parts, self.hints, self._cache))
            yield self._seeker

    def close(self) -> None:
        with self._lock:
            self._is_closed, self._seeker = True, None
            self._release()

    def _drop_seeker(self) -> None:
        """Close the decoder, for whose threads a forked child would wait for ever."""
        self._seeker = None
        self._handles.close()


def _release(handles: ExitStack, parts: _Parts) -> None:
    handles.close()
    if isinstance(parts, ByteSource):
        parts.close()


@contextmanager
def _open_seeker(parts: _Parts, hints: Hints, cache: SeekCache) -> Iterator[Seeker]:
    with ExitStack() as resources:
        if isinstance(parts, list):
            seeker: Seeker = _NumberedFilesSeeker(parts, hints, cache)
        elif make := resources.enter_context(open_source(parts, hints)).seeker:
            seeker = make(cache)
        else:
            resources.close()
            seeker = _ReplayingSeeker(lambda: open_source(parts, hints), cache)
        yield resources.enter_context(closing(seeker))


class _ReplayingSeeker(Seeker):
    """Finds frames by reading from the start, in a file that allows nothing else, such as an animation."""

    def __init__(self, open: Callable[[], AbstractContextManager[Source]], cache: SeekCache) -> None:
        self._open, self._cache, self._resources = open, cache, ExitStack()
        self._next: int | None = None

    def count(self) -> int:
        if "count" not in self._cache:
            with self._open() as source:
                self._cache["count"] = source.count or len(self._timings())
        return int(self._cache["count"])

    def timing(self, index: int) -> Timing:
        return self._timings()[index] if self.count() > 1 else Timing()  # a still has none

    def _timings(self) -> list[Timing]:
        if "timings" not in self._cache:
            with self._open() as source:
                self._cache["timings"] = [Timing.of(frame.metadata) for frame in source.frames]
        timings: list[Timing] = self._cache["timings"]
        return timings

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        following, self._next = self._next, None
        if following is None or following > index:
            self.close()
            self._source, following = self._resources.enter_context(self._open()), 0
        if (frame := next(islice(self._source.frames, index - following, None), None)) is None:
            raise PixmillError(f"{self._source.name} has fewer frames than it states")
        self._next = index + 1
        return frame

    def is_indexed(self) -> bool:
        return False

    def close(self) -> None:
        self._resources.close()


class _NumberedFilesSeeker(Seeker):
    """Finds frames in numbered files, each of which may hold several. One file is open at a time."""

    def __init__(self, parts: Sequence[ByteSource], hints: Hints, cache: SeekCache) -> None:
        self._parts, self._hints, self._cache, self._resources = parts, hints, cache, ExitStack()
        self._number: int | None = None

    def count(self) -> int:
        return self._first_indices()[-1]

    def timing(self, index: int) -> Timing:
        number, within = self._locate(index)
        return self._part(number).timing(within)

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        number, within = self._locate(index)
        return self._part(number).frame(within, [within])

    def first(self) -> Raster | None:
        return self._part(0).first()

    def is_indexed(self) -> bool:
        return False

    def close(self) -> None:
        self._number = None
        self._resources.close()

    def _first_indices(self) -> list[int]:
        if "first indices" not in self._cache:
            is_one = extension(self._parts[0].file_name) in _ALWAYS_ONE_FRAME
            counts = (1 if is_one else self._part(number).count() for number in range(len(self._parts)))
            self._cache["first indices"] = [0, *accumulate(counts)]
        firsts: list[int] = self._cache["first indices"]
        return firsts

    def _locate(self, index: int) -> tuple[int, int]:
        number = bisect_right(self._first_indices(), index) - 1
        return number, index - self._first_indices()[number]

    def _part(self, number: int) -> Seeker:
        if number != self._number:
            self.close()
            self._resources.callback(self._parts[number].close)
            opened = _open_seeker(self._parts[number], self._hints, self._cache.setdefault(f"part {number}", {}))
            self._open_part, self._number = self._resources.enter_context(opened), number
        return self._open_part
