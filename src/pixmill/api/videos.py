"""Opens a video as a sequence, whose frames are selected by index or by time."""

import operator
import sys
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import takewhile
from typing import Any, Self, SupportsIndex, Unpack, cast, overload

import numpy as np
from numpy.typing import NDArray

from pixmill.api.options import DecoderName
from pixmill.api.video_file import VideoFile
from pixmill.errors import PixmillError
from pixmill.frame import Frame, frame_of
from pixmill.io.random_access import RandomAccessFile
from pixmill.io.storage.byte_source import SourceLike
from pixmill.model.options import checked_count
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.sizes import SizeLike, checked_rate
from pixmill.model.spec import Spec, Tags, checked_tags
from pixmill.pipeline.reading import check_hints, make_hints

Seconds = float | Fraction

_MAX_HELD_BYTES = 256 << 20  # of frames that are decoded before their turn


def open(
    path: SourceLike,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    decoder: DecoderName | str = "auto",
    threads: int | None = None,
    upright: bool = True,
    **tags: Unpack[Tags],
) -> "Video":
    """Open a video as a sequence of the frames that `read` gives. Only what is asked for is decoded.

    Args:
        path: Any source that `read` takes, except a pipe.
        format: The pixel format of raw video, where its name does not say.
        size: The (width, height) of raw video, likewise.
        decoder: Which decoder to use for VP8, as for `read`.
        threads: How many threads decode compressed video. The default is one for each processor.
        upright: Whether the file's orientation is applied. Otherwise it is ignored.
        tags: Tags of `Spec` to use in place of the file's own.
    """
    threads = None if threads is None else checked_count("threads", threads)
    hints = make_hints(format, size, decoder, threads, upright=upright)
    file = VideoFile(access := RandomAccessFile(path, hints), checked_tags(tags))
    try:
        with access.seeker():  # so that a bad file is refused here
            if hints.format or hints.size:
                check_hints(access.name, hints, file.first().spec)
    except BaseException:
        access.close()
        raise
    return Video(file)


class Clip(Sequence[Frame]):
    """Some frames of a video that `pixmill.open` gave, which are decoded when they are used.

    Args:
        file: Private.
        indices: Private.
    """

    __module__ = "pixmill"

    def __init__(self, file: VideoFile, indices: Sequence[int] | None = None) -> None:
        self._file, self._chosen = file, indices

    @property
    def _indices(self) -> Sequence[int]:
        return range(self._file.count()) if self._chosen is None else self._chosen

    def _indices_for(self, places: Sequence[int]) -> Sequence[int]:
        """Return enough of its indices to look up `places`. Counting all of a video's may mean reading the file."""
        if self._chosen is None and places and min(places) >= 0 and self._file.has_frame(max(places)):
            return range(max(places) + 1)
        return self._indices

    def __len__(self) -> int:
        return len(self._indices)

    @property
    def indices(self) -> NDArray[np.int64]:
        """The number of each frame in the video."""
        return np.array(self._indices, np.int64)

    @property
    def times(self) -> NDArray[np.float64]:
        """The time at which each frame starts, in seconds."""
        with self._file.seeker() as seeker:
            return np.array([seeker.time_of(index) for index in self._indices], np.float64)

    @overload
    def __getitem__(self, place: SupportsIndex) -> Frame: ...
    @overload
    def __getitem__(self, place: slice) -> "Clip": ...
    def __getitem__(self, place: SupportsIndex | slice) -> "Frame | Clip":
        if isinstance(place, slice):
            is_bounded = place.stop is not None and (place.step is None or place.step > 0)
            return Clip(self._file, self._indices_for([place.start or 0, place.stop - 1] if is_bounded else [])[place])
        (index,) = self.take([place])._indices
        return _copy(self._file.frame(index, [index]))

    def take(self, places: Iterable[SupportsIndex]) -> "Clip":
        """Select the frames at `places`, in that order. A place may repeat, and a negative one counts from the end."""
        numbers = list(map(_checked_place, places))
        indices = self._indices_for(numbers)
        if outside := [number for number in numbers if not -len(indices) <= number < len(indices)]:
            raise IndexError(f"there is no frame {outside[0]} among {len(indices)}")
        return Clip(self._file, [indices[number] for number in numbers])

    def sample(self, count: int | None = None, *, fps: float | Fraction | str | None = None) -> "Clip":
        """Select a number of frames, or frames at a rate. They repeat where there are too few.

        Args:
            count: How many, evenly spread from the first to the last. Just one is the middle frame.
            fps: How many a second, from the first frame on. Each is the frame on show at its time.
        """
        if (count is None) == (fps is None):
            raise PixmillError("sample takes either a number of frames or fps")
        if (last := len(self) - 1) < 0:
            raise PixmillError("there are no frames to sample")
        if fps is not None:
            with self._file.timestamps() as timestamps:
                return Clip(self._file, timestamps.at_rate(self._indices, checked_rate(fps)))
        steps = checked_count("the number of frames", count) - 1
        return self.take([(2 * last * n + steps) // (2 * steps) for n in range(steps + 1)] if steps else [last // 2])

    def between(self, start: Seconds | None = None, end: Seconds | None = None) -> "Clip":
        """Select the frames whose own times, in seconds, are from `start` up to but not including `end`."""
        with self._file.timestamps() as timestamps:
            found = timestamps.between(start, end)
        if self._chosen is None:
            return Clip(self._file, found)
        members = found if isinstance(found, range) else set(found)
        return Clip(self._file, [index for index in self._chosen if index in members])

    def __iter__(self) -> Iterator[Frame]:
        if self._chosen is None:
            every = range(sys.maxsize)
            yield from (_copy(self._file.frame(index, every)) for index in takewhile(self._file.has_frame, every))
            return
        indices = self._chosen
        is_rising = all(map(operator.le, indices, indices[1:]))
        step = max(len(indices), 1) if is_rising else _MAX_HELD_BYTES // frame_bytes(self._file.first().spec) + 1
        for start in range(0, len(indices), step):
            held, turn = {}, 0
            for place, frame in self[start : start + step]._in_decoding_order():
                held[place] = frame
                while turn in held:
                    yield _copy(held.pop(turn))
                    turn += 1

    def __reversed__(self) -> Iterator[Frame]:
        return iter(self[::-1])

    def _in_decoding_order(self) -> Iterator[tuple[int, Raster]]:
        """Yield each frame with its place, in the file's order. The samples are the decoder's, so do not write them."""
        indices = self._indices
        wanted = sorted(set(indices))
        for place in sorted(range(len(indices)), key=indices.__getitem__):
            yield place, self._file.frame(indices[place], wanted)

    def _split(self, most: int, *, at_key_frames: bool) -> list[Sequence[int]]:
        """Split its indices into parts of at most `most`. A GOP that stays in one part is not decoded twice."""
        indices, parts, start = self._indices, [], 0
        with self._file.access.seeker() as seeker:
            while start < len(indices):
                ends = range(start + most, start, -1) if at_key_frames and start + most < len(indices) else ()
                keys = (end for end in ends if seeker.gop(indices[end]) != seeker.gop(indices[end - 1]))
                parts.append(indices[start : next(keys, start + most)])
                start += len(parts[-1])
        return parts

    def __repr__(self) -> str:
        count = "" if self._chosen is None else f"{len(self._chosen)} frames of "
        return f"<{type(self).__name__} of {count}{self._file.access.name}>"


class Video(Clip):
    """All frames of a file, as `pixmill.open` gives them. It is safe to share between threads, to fork and to pickle.

    Args:
        file: Private.
        indices: Private.
    """

    __module__ = "pixmill"

    @property
    def spec(self) -> Spec:
        """The format, the size and the tags of the first frame."""
        return self._file.first().spec

    @property
    def rate(self) -> Fraction | None:
        """The number of frames a second, if the file says."""
        return self._file.first().metadata.rate

    @cached_property
    def duration(self) -> Fraction:
        """The seconds from the start of the first frame to the end of the last."""
        with self._file.timestamps() as timestamps:
            return timestamps.duration()

    @property
    def keyframes(self) -> NDArray[np.int64]:
        """The indices of the key frames, which are the quickest to decode."""
        with self._file.seeker() as seeker:
            return np.array(seeker.key_frames(), np.int64)

    @overload
    def at(self, time: Seconds) -> Frame: ...
    @overload
    def at(self, time: Iterable[Seconds]) -> Clip: ...
    def at(self, time: Seconds | Iterable[Seconds]) -> Frame | Clip:
        """Return the frame on show at `time`, in seconds and by the frames' own times. Several times give a clip."""
        is_scalar = isinstance(time, str | bytes) or getattr(time, "ndim", None) == 0
        is_several = isinstance(time, Iterable) and not is_scalar
        with self._file.timestamps() as timestamps:
            clip = Clip(self._file, list(map(timestamps.index_at, cast(Any, time if is_several else [time]))))
        return clip if is_several else clip[0]

    def close(self) -> None:
        """Close the file. Frames that it has given stay valid, but its clips do not."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _checked_place(place: SupportsIndex) -> int:
    try:
        return operator.index(place)
    except TypeError:
        hint = "use take for several frames, and at for a time"
        raise TypeError(f"a frame's place is a whole number, not {type(place).__name__}; {hint}") from None


def _copy(frame: Raster) -> Frame:
    """Copy a frame for the user. The decoder still refers to its own, so drawing on that would spoil the next."""
    return frame_of(frame.copy())
