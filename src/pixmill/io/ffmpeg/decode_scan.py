"""Seeks in a video that has no packet index. It is decoded once, and each frame is then known by its checksum."""

import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from pixmill.errors import PixmillError
from pixmill.io.ffmpeg.decoder import DecodedFrame, Decoder
from pixmill.io.ffmpeg.demuxer import START, SeekPoint
from pixmill.io.seekers import Seeker, Timing
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster

_MAX_BAD_SEEK_POINTS = 3  # after so many, no seek point is trusted
_MAX_LEADING_FRAMES = 32


class DecodeScan:
    """Decodes a whole video, and keeps what identifies each frame. It is plain data, so a fork or a pickle keeps it."""

    def __init__(self, decoder: Decoder) -> None:
        self.metadata: list[Metadata] = []
        self.checksums: list[int] = []
        self.key_frames: list[int] = []
        self.seek_points = {0: START}  # by the indices of key frames, in rising order
        self.bad_seek_points = 0
        packets = decoder.seek(START)
        decoder.context.copy_opaque = True
        for index, decoded in enumerate(decoder.decode_all(_with_seek_points(packets))):
            frame = decoder.raster(decoded)
            self.metadata.append(frame.metadata)
            self.checksums.append(_checksum(frame))
            if decoded.picture.key_frame:
                self.key_frames.append(index)
                if index and (point := decoded.picture.opaque):
                    self.seek_points[index] = point
        self.starts = list(self.seek_points)  # the indices of those that have not proved bad
        decoder.report_damage()

    def distrust(self, start: int) -> None:
        """Stop seeking to the key frame `start`, since decoding from there gave other samples."""
        self.bad_seek_points += 1
        self.starts = [0] if self.bad_seek_points > _MAX_BAD_SEEK_POINTS else [n for n in self.starts if n != start]


def _with_seek_points(packets: Iterator[Any]) -> Iterator[Any]:
    """Attach a seek point to each key frame's packet. The decoder passes it on to the frame."""
    for number, packet in enumerate(packets):
        if packet.is_keyframe:
            packet.opaque = SeekPoint.of(packet, number)
        yield packet


def _checksum(frame: Raster) -> int:
    checksum = zlib.crc32(repr(frame.spec).encode())
    for plane in frame.packed_planes():
        checksum = zlib.crc32(plane, checksum)
    return checksum


class ScanSeeker(Seeker):
    """Decodes from the key frame before a frame, and from an earlier one if the checksum is not that of the scan."""

    def __init__(self, scan: DecodeScan, decoder: Decoder) -> None:
        self._scan, self._decoder, self._name = scan, decoder, decoder.demuxer.input.name
        self._frames: Iterator[DecodedFrame] = iter(())
        self._start, self._next = 0, -1  # the indices of the first of those frames, and of the next

    def count(self) -> int:
        return len(self._scan.metadata)

    def timing(self, index: int) -> Timing:
        return Timing.of(self._metadata(index))

    def key_frames(self) -> Sequence[int]:
        return self._scan.key_frames

    def gop(self, index: int) -> int:
        return bisect_right(self._scan.starts, index) - 1

    def is_indexed(self) -> bool:
        return False

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        scan, metadata = self._scan, self._metadata(index)
        while True:
            start, following, self._next = scan.starts[self.gop(index)], self._next, -1
            if not start <= following <= index:
                self._frames, self._start, following = self._decode_from(start), start, start
            if decoded := next(islice(self._frames, index - following, None), None):
                frame = self._decoder.raster(decoded)
                if self._start == 0 or _checksum(frame) == scan.checksums[index]:
                    self._next = index + 1
                    return Raster(frame.spec, frame.planes, metadata)
            if self._start == 0:
                raise PixmillError(f"{self._name} is damaged: frame {index} cannot be decoded again")
            scan.distrust(self._start)

    def _metadata(self, index: int) -> Metadata:
        if index >= self.count():  # though the packet index had promised it
            raise PixmillError(f"{self._name} is damaged: it has no frame {index}, but only {self.count()} frames")
        return self._scan.metadata[index]

    def _decode_from(self, start: int) -> Iterator[DecodedFrame]:
        """Yield the frames from the key frame `start` on, without the leading frames that come out before it."""
        if start and not self._decoder.has_seen_first_frame:  # the first frame may state what no other does
            next(self._decode_from(0), None)
        frames = self._decoder.decode_all(self._decoder.seek(self._scan.seek_points[start]))
        for decoded in islice(frames, _MAX_LEADING_FRAMES):
            if start == 0 or decoded.picture.key_frame:
                yield decoded
                yield from frames
