"""Compressed video, which PyAV takes out of its container and decodes."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.frame import Frame, frame_of, metadata_of, retagged, with_metadata
from pixmill.interop.pyav import as_fraction, from_av, side_data
from pixmill.io.audio import Audio
from pixmill.io.formats import vp8
from pixmill.io.sources import Hints, Source
from pixmill.io.streams import STANDARD, Input, Where

# FFmpeg's field orders.
_INTERLACED, _BOTTOM_FIRST = (2, 3, 4, 5), (3, 5)
# EXIF's number, by the signs of the top left four entries of a display matrix.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}
_TRANSPORT_PACKETS = (188, 192, 204)  # bytes
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"


def read(input: Input, hints: Hints) -> Source:
    if vp8.needs_own_reader(input, hints):
        return vp8.read_ivf(input)
    container = _open(input)
    try:
        videos = [s for s in container.streams.video if not s.disposition & type(s.disposition).attached_pic]
        if not videos or videos[0].codec_context is None:
            raise PixmillError(f"{input.name} holds no video{' that PyAV can decode' if videos else ''}")
        video, audio = videos[0], Audio(container.streams.audio) if container.streams.audio else None
        _check_ending(input, container.format.name, video)
    except BaseException:
        container.close()
        raise
    codec, packets = video.codec_context.codec.canonical_name, _packets(container, video, audio, input.name)
    if codec == "vp8" and vp8.is_chosen(hints, input):
        frames = vp8.decoded(packets, lambda first: _decoded(video, iter([first, None]), input.name), input.name)
    else:
        frames = _decoded(video, packets, input.name)
    kind = f"{codec} in {container.format.long_name}"
    return Source(kind, _described(frames, video), video.frames or None, audio=audio, close=container.close)


@contextmanager
def open_audio(where: Where) -> Iterator[Audio | None]:
    with Input(where) as input, _open(input) as container:
        streams = container.streams.audio
        yield Audio(streams, _demuxed(container, streams, input.name)) if streams else None


def _open(input: Input) -> Any:
    av = require("av", f"{input.name} is not Y4M, raw video, an image or an array, and reading it")
    _check_length(input, _declared_length(input.peek(128)))
    leniency = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}  # later ones need no telling
    is_named = input.size is not None and input.path not in (None, STANDARD)
    try:
        # A playlist may name other files, but never reaches the network.
        source = f"file:{input.path}" if is_named else _Reader(input)
        return av.open(source, "r", container_options={"protocol_whitelist": "file"}, **leniency)
    except _Ended as carrier:
        raise carrier.args[0] from None
    except av.FFmpegError as error:
        raise PixmillError(f"{input.name} is cut off, damaged, or no video at all: {error.strerror}") from None


class _Ended(Exception):
    """Carries Ctrl-C through PyAV."""


class _Reader:
    """An input as PyAV calls it. A damaged file may ask for any position, and that must not raise."""

    def __init__(self, input: Input) -> None:
        self.name, self._input = input.name, input
        self.tell, self.seekable = input.tell, input.seekable

    def read(self, size: int) -> bytes:
        try:
            return self._input.read(size)
        except (KeyboardInterrupt, SystemExit) as ending:  # which PyAV would print and drop
            raise _Ended(ending) from None

    def seek(self, offset: int, whence: int) -> int:
        try:
            return self._input.seek(offset, whence)
        except (OSError, ValueError, OverflowError):
            return -1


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


def _check_ending(input: Input, format: str, video: Any) -> None:
    if input.size is None:
        if "mp4" in format and video.codec_context.format is None:
            raise PixmillError(f"{input.name} is an MP4 whose index comes last, and a pipe cannot go back from there")
    elif "mp4" in format:
        _check_length(input, max((entry.pos + entry.size for entry in video.index_entries[-8:]), default=0))
    elif format == "mpegts" and all(input.size % size for size in _TRANSPORT_PACKETS):
        raise PixmillError(f"{input.name} is cut off within its last packet")


def _check_length(input: Input, declared: int) -> None:
    if input.size is not None and input.size < declared:
        raise PixmillError(f"{input.name} is cut off: it has {input.size} of its {declared} bytes")


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    import av

    try:
        yield
    except _Ended as carrier:
        raise carrier.args[0] from None
    except av.FFmpegError as error:
        raise PixmillError(f"{name} is cut off or damaged: {error.strerror}") from None


def _demuxed(container: Any, streams: Any, name: str) -> Iterator[Any]:
    with _blaming(name):
        yield from container.demux(*streams)


def _packets(container: Any, video: Any, audio: Audio | None, name: str) -> Iterator[Any]:
    """The video's. The last is empty, and drains a decoder."""
    is_partial = False
    for packet in _demuxed(container, [video, *(audio.streams if audio else ())], name):
        if packet.size:
            is_partial = packet.is_corrupt
        elif is_partial:
            raise PixmillError(f"{name} is cut off within its last packet")
        if packet.stream.index == video.index:
            yield packet
        elif audio:
            audio.offer(packet)


def _decoded(video: Any, packets: Iterator[Any], name: str) -> Iterator[Frame]:
    video.codec_context.thread_type = "AUTO"
    orientation, is_in_decoding_order = None, video.container.format.name == "avi"  # it has no other times
    with _blaming(name):
        for packet in packets:
            for decoded in video.decode(packet):
                decoded.pts = decoded.dts if is_in_decoding_order else decoded.best_effort_timestamp
                frame, orientation = frame_of(from_av(decoded)), orientation or _orientation(decoded)
                yield with_metadata(frame, metadata_of(frame)._replace(orientation=orientation))


def _orientation(decoded: Any) -> int:
    if not (matrix := side_data(decoded, "DISPLAYMATRIX")):
        return 1
    a, b, _, c, d = struct.unpack_from("5i", matrix)
    largest = max(map(abs, (a, b, c, d))) or 1
    return _ORIENTATIONS.get((round(a / largest), round(b / largest), round(c / largest), round(d / largest)), 1)


def _described(frames: Iterator[Frame], video: Any) -> Iterator[Frame]:
    """With what only the stream knows."""
    rate, peak = as_fraction(video.guessed_rate) or as_fraction(video.average_rate), None
    for frame in frames:
        order = int(video.codec_context.field_order)
        peak = frame.spec.peak or peak  # which only key frames may state
        if peak != frame.spec.peak or (order in _INTERLACED and not frame.spec.interlaced):
            frame = retagged(frame, {"peak": peak, "interlaced": order in _INTERLACED or None})
        aspect, is_bottom_first = as_fraction(video.sample_aspect_ratio), order in _BOTTOM_FIRST
        yield with_metadata(
            frame, metadata_of(frame)._replace(rate=rate, aspect=aspect, is_bottom_first=is_bottom_first)
        )
