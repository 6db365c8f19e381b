"""Feeds VP8 from files to our own decoder, and chooses between that decoder and the libraries'."""

import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from importlib.util import find_spec
from itertools import chain, islice
from typing import Any

from pixmill.errors import PixmillError
from pixmill.frame import raster_of
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import SPEC_TAGS
from pixmill.record import record

# From these lengths on, a file repays the time that our decoder takes to start, and to be compiled.
_BYTES_TO_REPAY_START = 6 << 20
_BYTES_TO_REPAY_COMPILING = 800 << 20

_IVF_HEADER = struct.Struct("<4s2xH4s4xII8x")  # signature, its own length, codec, ticks in a number of seconds
_IVF_PACKET = struct.Struct("<Iq")  # length, time
_RIFF_HEADER_BYTES, _CHUNK_HEADER_BYTES = 12, 8
_PIECE_BYTES = 1 << 20


@record
class _IvfPacket:
    """A packet of an IVF file, with the attributes that we use of PyAV's packets."""

    content: bytes
    pts: int
    time_base: Fraction | None
    duration: int | None = None

    def __bytes__(self) -> bytes:
        return self.content


def uses_own_decoder(hints: Hints, input: Input) -> bool:
    """Whether our decoder, and not FFmpeg's, is to decode a VP8 video. The frames are the same either way."""
    if hints.decoder != "auto":
        return hints.decoder == "pixmill"
    if (input.size or 0) < _BYTES_TO_REPAY_START or not _can_run():
        return False
    from pixmill.vp8.compiled import is_compiled

    return (input.size or 0) >= _BYTES_TO_REPAY_COMPILING or is_compiled()


def _can_run() -> bool:
    try:
        from pixmill.vp8.compiled import check_installed

        check_installed()
    except (ImportError, PixmillError):
        return False
    return True


def decode(
    packets: Iterator[Any], decode_with_ffmpeg: Callable[[Any], Iterator[Raster]], name: str
) -> Iterator[Raster]:
    """Decode PyAV's packets with our decoder.

    FFmpeg decodes the first one too, since PyAV shows some of a container's tags only on a frame.
    """
    packets = (packet for packet in packets if packet.size)
    if (first := next(packets, None)) is None:
        return
    reference = next(decode_with_ffmpeg(first), None)
    tags = {tag: getattr(reference.spec, tag) for tag in SPEC_TAGS} if reference else {}
    for frame in _frames(chain([first], packets), reference.metadata if reference else Metadata(), name):
        yield frame.retagged(tags)


def _frames(packets: Iterable[Any], metadata: Metadata, name: str) -> Iterator[Raster]:
    """Decode packets, and give each frame `metadata` with its own time and duration."""
    from pixmill.vp8 import Decoder
    from pixmill.vp8.packet import shows_a_frame

    shown: deque[Any] = deque()  # the decoder reads ahead
    unreadable: PixmillError | None = None

    def contents() -> Iterator[bytes]:
        nonlocal unreadable
        try:
            for packet in packets:
                if shows_a_frame(content := bytes(packet)):
                    shown.append(packet)
                yield content
        except PixmillError as error:  # which names the file already
            unreadable = error

    frames, usual_duration = Decoder().decode_all(contents()), 1 / metadata.rate if metadata.rate else None
    try:
        for frame in frames:
            packet = shown.popleft()
            tick = packet.time_base and Fraction(packet.time_base.numerator, packet.time_base.denominator)
            time = packet.pts * tick if tick and packet.pts is not None else None
            duration = packet.duration * tick if tick and (packet.duration or 0) > 0 else usual_duration
            yield raster_of(frame).with_metadata(metadata, time=time, time_base=tick, duration=duration)
    except PixmillError as error:
        raise PixmillError(f"{name}: {error}") from None
    if unreadable:
        raise unreadable


def needs_own_reader(input: Input, hints: Hints) -> bool:
    """Whether the input is VP8 in IVF that we must demux ourselves, because PyAV is not installed."""
    head = input.peek(_IVF_HEADER.size)
    is_ivf = len(head) == _IVF_HEADER.size and (head[:4], head[8:12]) == (b"DKIF", b"VP80")
    return is_ivf and not find_spec("av") and (hints.decoder == "pixmill" or (hints.decoder == "auto" and _can_run()))


def read_ivf(input: Input) -> Source:
    """Open VP8 in an IVF file without PyAV."""
    _, length, _, ticks, seconds = _IVF_HEADER.unpack(input.read(_IVF_HEADER.size))
    input.read(max(length - _IVF_HEADER.size, 0))
    tick = Fraction(seconds, ticks) if ticks and seconds else None
    packets = _ivf_packets(input, tick)
    start = list(islice(packets, 2))
    interval = start[1].pts - start[0].pts if len(start) == 2 else 1
    metadata = Metadata(rate=1 / (interval * tick) if tick and interval > 0 else None)
    return Source("vp8 in On2 IVF", _frames(chain(start, packets), metadata, input.name))


def _ivf_packets(input: Input, tick: Fraction | None) -> Iterator[_IvfPacket]:
    while head := input.read(_IVF_PACKET.size):
        length, time = _IVF_PACKET.unpack(head.ljust(_IVF_PACKET.size, b"\xff"))
        content = bytearray()
        # In pieces, so that a false length costs no memory.
        while piece := input.read(min(length - len(content), _PIECE_BYTES)):
            content += piece
        if len(head) < _IVF_PACKET.size or len(content) < length:
            raise PixmillError(f"{input.name} is cut off within its last packet")
        yield _IvfPacket(bytes(content), time, tick)


def decoded_still(content: bytes) -> Raster | None:
    """Decode a WebP file that Pillow has checked. Return None if it is lossless, is animated or has alpha."""
    position = _RIFF_HEADER_BYTES
    while (kind := content[position : position + 4]) not in (b"", b"ALPH", b"ANIM", b"VP8L"):
        start = position + _CHUNK_HEADER_BYTES
        length = int.from_bytes(content[position + 4 : start], "little")
        if kind == b"VP8 ":
            from pixmill.vp8 import Decoder

            frame = Decoder().decode(content[start : start + length])
            tags = {"chroma_location": "center", "transfer": "srgb", "primaries": "bt709"}
            return raster_of(frame).retagged(tags) if frame else None
        position = start + length + length % 2
    return None
