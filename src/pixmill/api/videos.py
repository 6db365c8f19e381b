"""Any frames of a video, by index or by time."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Self, SupportsIndex, Unpack, overload

from pixmill.api.options import DecoderName
from pixmill.api.timestamp_index import TimestampIndex
from pixmill.api.video_file import VideoFile
from pixmill.errors import PixmillError
from pixmill.frame import Frame, frame_of
from pixmill.io.random_access import RandomAccessFile
from pixmill.io.storage.byte_source import SourceLike
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Spec, Tags, checked_tags
from pixmill.pipeline.reading import check_hints, make_hints

Seconds = float | Fraction

_MOST_HELD_BYTES = 256 << 20  # of frames that are decoded before their turn


def open(
    path: SourceLike,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    decoder: DecoderName | str = "auto",
    threads: int | None = None,
    **tags: Unpack[Tags],
) -> "Video":
    """A video as a sequence of the frames that `read` gives. Only what is asked for is decoded.

    Args:
        path: A path, numbered files such as "f%04d.png", or a binary file that can seek.
        format: The pixel format of raw video, where its name does not say.
        size: The (width, height) of raw video, likewise.
        decoder: Who decodes VP8, as for `read`.
        threads: How many decode compressed video. The default is one for each processor.
        tags: Those of `Spec`, in place of the file's own.
    """
    hints = make_hints(format, size, decoder, None if threads is None else checked_count("threads", threads))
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

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, place: SupportsIndex) -> Frame: ...
    @overload
    def __getitem__(self, place: slice) -> "Clip": ...
    def __getitem__(self, place: SupportsIndex | slice) -> "Frame | Clip":
        if isinstance(place, slice):
            return Clip(self._file, self._indices[place])
        index = _index_at(self._indices, place)
        return _copy(self._file.frame(index, [index]))

    def take(self, places: Iterable[SupportsIndex]) -> "Clip":
        """The frames at `places`, in that order. A place may repeat, and a negative one counts from the end."""
        indices = self._indices
        return Clip(self._file, [_index_at(indices, place) for place in places])

    def sample(self, count: int) -> "Clip":
        """`count` frames, evenly spread from the first to the last. They repeat if need be; just one is the middle."""
        last, steps = len(self) - 1, checked_count("the number of frames", count) - 1
        if last < 0:
            raise PixmillError("there are no frames to sample")
        return self.take([(2 * last * n + steps) // (2 * steps) for n in range(steps + 1)] if steps else [last // 2])

    def between(self, start: Seconds | None = None, end: Seconds | None = None) -> "Clip":
        """The frames whose own times, in seconds, are from `start` up to but not including `end`."""
        found = TimestampIndex(self._file).between(start, end)
        if self._chosen is None:
            return Clip(self._file, found)
        members = found if isinstance(found, range) else set(found)
        return Clip(self._file, [index for index in self._chosen if index in members])

    def __iter__(self) -> Iterator[Frame]:
        indices = self._indices
        if isinstance(indices, range) and indices.step > 0:
            yield from (_copy(self._file.frame(index, indices)) for index in indices)
            return
        is_rising = all(map(operator.le, indices, indices[1:]))
        step = len(indices) or 1 if is_rising else _MOST_HELD_BYTES // frame_bytes(self._file.first().spec) + 1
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
        """Each frame with its place. Its samples are the decoder's own, and must not be written to."""
        indices = self._indices
        wanted = sorted(set(indices))
        for place in sorted(range(len(indices)), key=indices.__getitem__):
            yield place, self._file.frame(indices[place], wanted)

    def _split(self, most: int, *, at_key_frames: bool) -> list[Sequence[int]]:
        """The indices of its frames, in parts. A group that is not split need not be decoded twice."""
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
        """What the first frame holds."""
        return self._file.first().spec

    @property
    def rate(self) -> Fraction | None:
        """Frames a second, if the file says."""
        return self._file.first().metadata.rate

    @cached_property
    def duration(self) -> Fraction:
        """The seconds from the start of the first frame to the end of the last."""
        return TimestampIndex(self._file).duration()

    def at(self, time: Seconds) -> Frame:
        """The frame on show at `time`, in seconds and by the frames' own times."""
        return self[TimestampIndex(self._file).at(time)]

    def close(self) -> None:
        """Frames that it has given stay valid, but its clips do not."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _index_at(indices: Sequence[int], place: SupportsIndex) -> int:
    try:
        return indices[operator.index(place)]
    except IndexError:
        raise IndexError(f"there is no frame {place} among {len(indices)}") from None
    except TypeError:
        hint = "use take for several frames, and at for a time"
        raise TypeError(f"a frame's place is a whole number, not {type(place).__name__}; {hint}") from None


def checked_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, SupportsIndex) or operator.index(value) < 1:
        raise PixmillError(f"{name} must be a positive whole number, not {value!r}")
    return operator.index(value)


def _copy(frame: Raster) -> Frame:
    """The decoder still refers to its frames, so drawing on one would spoil the next."""
    spec, planes, metadata = frame
    return frame_of(Raster(spec, Raster.empty(spec).planes.copy_from(planes), metadata))
