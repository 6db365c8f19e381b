"""The packets of a container, from its start or from a key frame."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain, islice
from typing import Any, NamedTuple, Self

from pixmill.errors import PixmillError
from pixmill.io.audio import Audio
from pixmill.io.ffmpeg.container import check_length, demuxed, head_of, open_container
from pixmill.io.storage.input import Input

_TRANSPORT_PACKETS = (188, 192, 204)  # bytes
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
        self._is_mp4 = input.seekable() and head_of(input)[4:8] == b"ftyp"
        self._start()

    def _start(self) -> None:
        """FFmpeg learns about a stream by decoding its first frames. An MP4 that shows their reordering says all."""
        self._open(may_decode=not self._is_mp4)
        if self._is_mp4 and self._is_for_decoding and not self.video.codec_context.reorder_depth:
            self.close()
            self._open(may_decode=True)
        self._is_at_start = True

    def _open(self, *, may_decode: bool) -> None:
        with ExitStack() as resources:
            self.container = resources.enter_context(open_container(self.input, may_decode=may_decode))
            self.format: str = self.container.format.name
            videos = [s for s in self.container.streams.video if not s.disposition & type(s.disposition).attached_pic]
            if not videos or videos[0].codec_context is None:
                raise PixmillError(f"{self.input.name} holds no video{' that PyAV can decode' if videos else ''}")
            self.video = videos[0]
            self.codec: str = self.video.codec_context.codec.canonical_name
            self._check_ending()
            self._resources = resources.pop_all()

    def close(self) -> None:
        self._resources.close()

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
            check_length(input, max((entry.pos + entry.size for entry in self.video.index_entries[-8:]), default=0))
        elif self.format == "mpegts" and all(input.size % size for size in _TRANSPORT_PACKETS):
            raise PixmillError(f"{input.name} is cut off within its last packet")
