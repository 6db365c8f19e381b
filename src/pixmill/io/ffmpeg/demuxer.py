"""Reads the packets of a container's video stream, from its start or from a seek point."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from functools import cached_property
from itertools import chain, islice
from typing import Any, Self

from pixmill.errors import PixmillError
from pixmill.interop.pyav import as_fraction
from pixmill.io.ffmpeg.container import check_length, demuxed, discard_other_streams, head_of, open_container
from pixmill.io.ffmpeg.stream_info import main_video_stream, may_have_pulldown, rate_without_pulldown
from pixmill.io.storage.input import Input
from pixmill.io.tracks import Tracks
from pixmill.record import record

_TRANSPORT_PACKET_SIZES = (188, 192, 204)
_SOUGHT_BY_POSITION = ("mpegts", "mpeg", "mpegvideo", "h264", "hevc", "m4v")  # they have no index, and times may jump
_MAX_READ_AHEAD = 200  # packets of all streams
_CADENCE_PACKETS = 20  # of the video, in whose timestamps pulldown is looked for


@record
class SeekPoint:
    """Identifies a video packet, so that a demuxer can find it again."""

    number: int  # of video packets before it
    position: int | None  # in the file
    size: int
    timestamp: int | None  # its PTS, or its DTS where that is all that is known

    @classmethod
    def of(cls, packet: Any, number: int) -> Self:
        return cls(number, packet.pos, packet.size, packet.dts if packet.pts is None else packet.pts)


START = SeekPoint(0, None, 0, None)


class Demuxer:
    """Reads the packets of an input's video stream. Several can share an input that is not a pipe.

    Attributes:
        container: PyAV's container, which `reopen` replaces.
        video: Its video stream, which `reopen` replaces too, and with it the stream's codec context.
        format: FFmpeg's name for the demuxer.
        codec: FFmpeg's name for the video's codec.
    """

    def __init__(self, input: Input, *, is_for_decoding: bool = True) -> None:
        self.input, self._is_for_decoding = input, is_for_decoding
        self._is_mp4 = input.seekable() and head_of(input)[4:8] == b"ftyp"
        self._resources = ExitStack()
        self.reopen()

    def reopen(self) -> None:
        """Open the container anew, at its start."""
        # FFmpeg decodes a few frames to learn how they are reordered, unless the tables of an MP4 show that.
        self._open(may_decode=not self._is_mp4)
        if self._is_mp4 and self._is_for_decoding and not self.video.codec_context.reorder_depth:
            self._open(may_decode=True)
        self._is_at_start, self._read_ahead = True, list[Any]()

    def rewind(self) -> None:
        if not self._is_at_start:
            self.reopen()

    def _open(self, *, may_decode: bool) -> None:
        self.close()
        with ExitStack() as resources:
            self.container = resources.enter_context(open_container(self.input, may_decode=may_decode))
            self.format: str = self.container.format.name
            self.video = main_video_stream(self.container)
            if self.video is None or self.video.codec_context is None:
                raise PixmillError(f"{self.input.name} holds no video{' that PyAV can decode' if self.video else ''}")
            self.codec: str = self.video.codec_context.codec.canonical_name
            self._check_is_whole()
            self._resources = resources.pop_all()

    def _check_is_whole(self) -> None:
        input = self.input
        if input.size is None:
            if "mp4" in self.format and self.video.codec_context.format is None:
                cause = "is an MP4 whose index comes last, and a pipe cannot go back from there"
                raise PixmillError(f"{input.name} {cause}")
        elif "mp4" in self.format:
            check_length(input, max((entry.pos + entry.size for entry in self.video.index_entries[-8:]), default=0))
        elif self.format == "mpegts" and all(input.size % size for size in _TRANSPORT_PACKET_SIZES):
            raise PixmillError(f"{input.name} is cut off within its last packet")

    def close(self) -> None:
        self._resources.close()

    @cached_property
    def frame_rate(self) -> Fraction | None:
        """The frames a second. It is first asked for before any packet is read.

        For film that is flagged to repeat fields (soft telecine), FFmpeg gives the rate of the display instead.
        """
        stated = as_fraction(self.video.guessed_rate or self.video.average_rate)
        if not may_have_pulldown(self.video):
            return stated
        if "mp4" in self.format:
            timestamps = [entry.timestamp for entry in self.video.index_entries[:_CADENCE_PACKETS]]
        else:
            timestamps = [packet.pts for packet in self._first_video_packets() if packet.pts is not None]
        return rate_without_pulldown(self.video, timestamps) or stated

    def _first_video_packets(self) -> list[Any]:
        """Read a few packets ahead. `packets` will still yield them."""
        found = []
        for packet in islice(demuxed(self.container, self.container.streams, self.input.name), _MAX_READ_AHEAD):
            if packet.size:
                self._read_ahead.append(packet)
                if packet.stream.index == self.video.index:
                    found.append(packet)
            if len(found) == _CADENCE_PACKETS:
                break
        return found

    def pts_of(self, packet: Any) -> int | None:
        """Return the PTS of the frame in a packet. AVI stores none, and there the DTS stands for it."""
        pts: int | None = packet.dts if self.format == "avi" else packet.pts
        return pts

    def packets(self, tracks: Tracks | None = None) -> Iterator[Any]:
        """Yield the video's packets from the present position on, and then an empty one, which drains a decoder.

        If `tracks` takes offers, it gets its packets on the way.
        """
        self._is_at_start = False
        is_partial, index = False, self.video.index
        streams = [self.video, *(tracks.streams if tracks and tracks.takes_offers else ())]
        indices = {stream.index for stream in streams}
        read_ahead, self._read_ahead = self._read_ahead, []
        discard_other_streams(self.container, indices)
        earlier = (packet for packet in read_ahead if packet.stream.index in indices)
        for packet in chain(earlier, demuxed(self.container, streams, self.input.name)):
            if packet.size:
                is_partial = packet.is_corrupt
            elif is_partial:
                raise PixmillError(f"{self.input.name} is cut off within its last packet")
            if packet.stream.index == index:
                yield packet
            elif tracks:
                tracks.offer(packet)

    def packets_from(self, point: SeekPoint) -> Iterator[Any]:
        """Return the packets from `point` on. If FFmpeg cannot seek there, the file is read from its start."""
        if self._is_at_start and not point.number:
            return self.packets()
        if packets := self._seek(point):
            return packets
        self.reopen()
        return islice(self.packets(), point.number, None)

    def _seek(self, point: SeekPoint) -> Iterator[Any] | None:
        """Seek, and read on to the very packet, since FFmpeg may land elsewhere. None means that it was missed."""
        is_by_position = self.format in _SOUGHT_BY_POSITION
        target = point.position if is_by_position else point.timestamp
        if point.position is None or target is None:
            return None
        import av

        with suppress(av.FFmpegError):
            self._read_ahead = []
            self.container.seek(target, stream=self.video, unsupported_byte_offset=is_by_position)
            for packet in (packets := self.packets()):
                if (packet.pos or 0) > point.position:
                    break
                has_its_time = is_by_position or point.timestamp in (packet.pts, packet.dts)
                if (packet.pos, packet.size) == (point.position, point.size) and has_its_time:
                    return chain([packet], packets)
        return None
