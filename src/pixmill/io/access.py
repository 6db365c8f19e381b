"""A file that stays ready to give any of its frames: to several threads, after a fork, and in a pickle."""

import os
import threading
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import accumulate, islice

from pixmill.errors import PixmillError
from pixmill.io.formats.opening import open_source
from pixmill.io.names import Numbered, extension
from pixmill.io.origins import Origin
from pixmill.io.seekers import Memo, Seeker, Timing
from pixmill.io.sources import Hints, Source
from pixmill.io.streams import Where, path_of
from pixmill.model.raster import Raster

_ALWAYS_ONE_FRAME = ("jpg", "jpeg", "bmp")


class Access:
    """What it has learnt of the file is plain data. The handles can be dropped at any time, and are opened anew."""

    def __init__(self, where: Where, hints: Hints) -> None:
        numbered = Numbered.parse(path := path_of(where) or "")
        if numbered and not (paths := numbered.existing()):
            raise PixmillError(f"no file matches {path}")
        self.name = path or "the input"
        self.__setstate__((self.name, list(map(Origin, paths)) if numbered else Origin(where), hints, {}))

    def __getstate__(self) -> tuple[str, Origin | list[Origin], Hints, Memo]:
        return self.name, self._origin, self.hints, self._memo

    def __setstate__(self, state: tuple[str, Origin | list[Origin], Hints, Memo]) -> None:
        self.name, self._origin, self.hints, self._memo = state
        self._lock, self._handles, self._is_closed = threading.RLock(), ExitStack(), False
        self._seeker: Seeker | None = None
        weakref.finalize(self, self._handles.close)
        _alive.add(self)

    @contextmanager
    def seeker(self) -> Iterator[Seeker]:
        """For one thread at a time."""
        with self._lock:
            if self._is_closed:
                raise PixmillError(f"{self.name} has been closed")
            if self._seeker is None:
                self._seeker = self._handles.enter_context(_open_seeker(self._origin, self.hints, self._memo))
            yield self._seeker

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._drop_handles()

    def _drop_handles(self) -> None:
        self._seeker = None
        self._handles.close()


_alive = weakref.WeakSet[Access]()
_forking = threading.local()


def _before_fork() -> None:
    """A child would share the position in the file, and wait for ever on a decoder's threads, which it lacks."""
    _forking.locks = ExitStack()
    for access in sorted(_alive, key=id):
        _forking.locks.enter_context(access._lock)
        access._drop_handles()


def _after_fork() -> None:
    _forking.locks.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)


@contextmanager
def _open_seeker(origin: Origin | list[Origin], hints: Hints, memo: Memo) -> Iterator[Seeker]:
    with ExitStack() as resources:
        if isinstance(origin, list):
            seeker: Seeker = _JoiningSeeker(origin, hints, memo)
        elif make := resources.enter_context(open_source(origin.anew(), hints)).seeker:
            seeker = make(memo)
        else:
            resources.close()
            seeker = _ReplayingSeeker(lambda: open_source(origin.anew(), hints), memo)
        yield resources.enter_context(closing(seeker))


class _ReplayingSeeker(Seeker):
    """For a file that can only be read from its start, such as an animation."""

    def __init__(self, open: Callable[[], AbstractContextManager[Source]], memo: Memo) -> None:
        self._open, self._memo, self._resources = open, memo, ExitStack()
        self._next: int | None = None

    def count(self) -> int:
        if "count" not in self._memo:
            with self._open() as source:
                self._memo["count"] = source.count or len(self._timings())
        return int(self._memo["count"])

    def timing(self, index: int) -> Timing:
        return self._timings()[index] if self.count() > 1 else Timing()  # a still has none

    def _timings(self) -> list[Timing]:
        if "timings" not in self._memo:
            with self._open() as source:
                self._memo["timings"] = [Timing.of(frame.metadata) for frame in source.frames]
        timings: list[Timing] = self._memo["timings"]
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

    def is_direct(self) -> bool:
        return False

    def close(self) -> None:
        self._resources.close()


class _JoiningSeeker(Seeker):
    """For numbered files, each of which may hold several frames. One is open at a time."""

    def __init__(self, parts: Sequence[Origin], hints: Hints, memo: Memo) -> None:
        self._parts, self._hints, self._memo, self._resources = parts, hints, memo, ExitStack()
        self._number: int | None = None

    def count(self) -> int:
        return self._firsts()[-1]

    def timing(self, index: int) -> Timing:
        number, within = self._locate(index)
        return self._part(number).timing(within)

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        number, within = self._locate(index)
        return self._part(number).frame(within, [within])

    def first(self) -> Raster | None:
        return self._part(0).first()

    def is_direct(self) -> bool:
        return False

    def close(self) -> None:
        self._number = None
        self._resources.close()

    def _firsts(self) -> list[int]:
        if "firsts" not in self._memo:
            is_one = extension(self._parts[0].path or "") in _ALWAYS_ONE_FRAME
            counts = (1 if is_one else self._part(number).count() for number in range(len(self._parts)))
            self._memo["firsts"] = [0, *accumulate(counts)]
        firsts: list[int] = self._memo["firsts"]
        return firsts

    def _locate(self, index: int) -> tuple[int, int]:
        number = bisect_right(self._firsts(), index) - 1
        return number, index - self._firsts()[number]

    def _part(self, number: int) -> Seeker:
        if number != self._number:
            self.close()
            opened = _open_seeker(self._parts[number], self._hints, self._memo.setdefault(f"part {number}", {}))
            self._open_part, self._number = self._resources.enter_context(opened), number
        return self._open_part
