"""The packets of a container, from its start or from a key frame."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any, NamedTuple, Self

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.io.audio import Audio
from pixmill.io.streams import STANDARD, Input

_TRANSPORT_PACKETS = (188, 192, 204)  # bytes
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_SOUGHT_BY_POSITION = ("mpegts", "mpeg", "mpegvideo", "h264", "hevc", "m4v")  # they have no index, and times may jump


class Bookmark(NamedTuple):
    """What it takes to find a packet of the video again."""

    number: int
    position: int | None
    size: int
    stamp: int | None

    @classmethod
    def of(cls, packet: Any, number: int) -> Self:
        return cls(number, packet.pos, packet.size, packet.dts if packet.pts is None else packet.pts)


START = Bookmark(0, None, 0, None)


class Demuxer:
    """Of the first video stream. Several can share an input that is no pipe."""

    def __init__(self, input: Input, *, is_for_decoding: bool = True) -> None:
        self.input, self._is_for_decoding = input, is_for_decoding
        self._is_mp4 = input.seekable() and _head(input)[4:8] == b"ftyp"
        self._start()

    def _start(self) -> None:
        """FFmpeg learns about a stream by decoding its first frames. An MP4 that shows their reordering says all."""
        self._open(may_decode=not self._is_mp4)
        if self._is_mp4 and self._is_for_decoding and not self.video.codec_context.reorder_depth:
            self.close()
            self._open(may_decode=True)
        self._is_at_start = True

    def _open(self, *, may_decode: bool) -> None:
        self.container = container = open_container(self.input, may_decode=may_decode)
        self.format: str = container.format.name
        try:
            videos = [s for s in container.streams.video if not s.disposition & type(s.disposition).attached_pic]
            if not videos or videos[0].codec_context is None:
                raise PixmillError(f"{self.input.name} holds no video{' that PyAV can decode' if videos else ''}")
            self.video = videos[0]
            self.codec: str = self.video.codec_context.codec.canonical_name
            self._check_ending()
        except BaseException:
            container.close()
            raise

    def close(self) -> None:
        self.container.close()

    def packets(self, audio: Audio | None = None) -> Iterator[Any]:
        """From where it stands. The last is empty, and drains a decoder."""
        is_partial, index, self._is_at_start = False, self.video.index, False
        for packet in demuxed(self.container, [self.video, *(audio.streams if audio else ())], self.input.name):
            if packet.size:
                is_partial = packet.is_corrupt
            elif is_partial:
                raise PixmillError(f"{self.input.name} is cut off within its last packet")
            if packet.stream.index == index:
                yield packet
            elif audio:
                audio.offer(packet)

    def packets_from(self, bookmark: Bookmark) -> Iterator[Any]:
        """Where seeking fails, the file is opened anew, with another `video`, and its packets are counted."""
        if self._is_at_start and not bookmark.number:
            return self.packets()
        if packets := self._seek(bookmark):
            return packets
        self.close()
        self._start()
        return islice(self.packets(), bookmark.number, None)

    def _seek(self, bookmark: Bookmark) -> Iterator[Any] | None:
        """FFmpeg's seeks are vague, so the packet is known by more than its time."""
        if bookmark.position is None:
            return None
        is_by_position = self.format in _SOUGHT_BY_POSITION
        if (target := bookmark.position if is_by_position else bookmark.stamp) is None:
            return None
        import av

        with suppress(av.FFmpegError):
            self.container.seek(target, stream=self.video, unsupported_byte_offset=is_by_position)
            for packet in (packets := self.packets()):
                if (packet.pos or 0) > bookmark.position:
                    break
                is_in_time = is_by_position or bookmark.stamp in (packet.pts, packet.dts)
                if (packet.pos, packet.size) == (bookmark.position, bookmark.size) and is_in_time:
                    return chain([packet], packets)
        return None

    def _check_ending(self) -> None:
        input = self.input
        if input.size is None:
            if "mp4" in self.format and self.video.codec_context.format is None:
                cause = "is an MP4 whose index comes last, and a pipe cannot go back from there"
                raise PixmillError(f"{input.name} {cause}")
        elif "mp4" in self.format:
            _check_length(input, max((entry.pos + entry.size for entry in self.video.index_entries[-8:]), default=0))
        elif self.format == "mpegts" and all(input.size % size for size in _TRANSPORT_PACKETS):
            raise PixmillError(f"{input.name} is cut off within its last packet")


def open_container(input: Input, *, may_decode: bool = True) -> Any:
    av = require("av", f"{input.name} is not Y4M, raw video, an image or an array, and reading it")
    _check_length(input, _declared_length(_head(input)))
    leniency = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}  # later ones need no telling
    is_named = input.size is not None and input.path not in (None, STANDARD)
    options = {"protocol_whitelist": "file"}  # a playlist may name other files, but never reaches the network
    if not may_decode:
        options["codec_whitelist"] = "none"
    try:
        return av.open(f"file:{input.path}" if is_named else _Reader(input), "r", container_options=options, **leniency)
    except _Ended as carrier:
        raise carrier.args[0] from None
    except av.FFmpegError as error:
        raise PixmillError(f"{input.name} is cut off, damaged, or no video at all: {error.strerror}") from None


def demuxed(container: Any, streams: Sequence[Any], name: str) -> Iterator[Any]:
    with _blaming(name):
        yield from container.demux(*streams)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    import av

    try:
        yield
    except _Ended as carrier:
        raise carrier.args[0] from None
    except av.FFmpegError as error:
        raise PixmillError(f"{name} is cut off or damaged: {error.strerror}") from None


class _Ended(Exception):
    """Carries Ctrl-C through PyAV."""


class _Reader:
    """An input as PyAV calls it, with its own position. A damaged file may ask for any, and that must not raise."""

    def __init__(self, input: Input) -> None:
        self.name, self.seekable, self._input, self._position = input.name, input.seekable, input, 0

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        try:
            if self.seekable():
                self._input.seek(self._position)
            content = self._input.read(size)
        except (KeyboardInterrupt, SystemExit) as ending:  # which PyAV would print and drop
            raise _Ended(ending) from None
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int) -> int:
        try:
            is_relative = whence == os.SEEK_CUR
            self._position = self._input.seek(offset + self._position * is_relative, 0 if is_relative else whence)
        except (OSError, ValueError, OverflowError):
            return -1
        return self._position


def _head(input: Input) -> bytes:
    if input.seekable():
        input.seek(0)
    return input.peek(128)


def _declared_length(head: bytes) -> int:
    """What an AVI or a Matroska file says of its own length, or 0. FFmpeg takes their early end for a proper one."""
    if head.startswith(b"RIFF") and head[4:8] != b"\xff" * 4:
        return int.from_bytes(head[4:8], "little")
    before, _, rest = head.partition(_MATROSKA_SEGMENT)
    if head.startswith(b"\x1a\x45\xdf\xa3") and rest:
        length = 9 - rest[0].bit_length()  # of the number, which is all ones where a stream left it open
        ones = (1 << 7 * length) - 1
        if (size := int.from_bytes(rest[:length]) & ones) != ones:
            return len(before) + len(_MATROSKA_SEGMENT) + length + size
    return 0


def _check_length(input: Input, declared: int) -> None:
    if input.size is not None and input.size < declared:
        raise PixmillError(f"{input.name} is cut off: it has {input.size} of its {declared} bytes")
