"""Frames of a video whose packets do not foretell them. It is decoded once, and a checksum then vouches for each."""

import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from pixmill.errors import PixmillError
from pixmill.io.ffmpeg.decoder import Decoded, Decoder
from pixmill.io.ffmpeg.demuxer import START, Bookmark, Demuxer
from pixmill.io.seekers import Seeker, Timing
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster

_MOST_FALSE_STARTS = 3
_MOST_LEADING_FRAMES = 32


@dataclass
class Census:
    metadata: list[Metadata] = field(default_factory=list)
    checksums: list[int] = field(default_factory=list)
    starts: list[tuple[int, Bookmark]] = field(default_factory=lambda: [(0, START)])  # key frames, by their index
    false_starts: int = 0


def take_census(demuxer: Demuxer, decoder: Decoder) -> Census:
    census, packets = Census(), demuxer.packets_from(START)
    decoder.restart(demuxer)
    decoder.damaged = decoder.lost = 0
    decoder.context.copy_opaque = True
    for index, decoded in enumerate(decoder.all_of(_bookmarked(packets))):
        frame = decoder.frame(decoded)
        census.metadata.append(frame.metadata)
        census.checksums.append(_checksum(frame))
        if index and decoded.picture.key_frame and (bookmark := decoded.picture.opaque):
            census.starts.append((index, bookmark))
    return census


def _bookmarked(packets: Iterator[Any]) -> Iterator[Any]:
    for number, packet in enumerate(packets):
        if packet.is_keyframe:
            packet.opaque = Bookmark.of(packet, number)
        yield packet


def _checksum(frame: Raster) -> int:
    checksum = zlib.crc32(repr(frame.spec).encode())
    for plane in frame.packed_planes():
        checksum = zlib.crc32(plane, checksum)
    return checksum


class CheckingSeeker(Seeker):
    """Where decoding from a key frame gives other samples, it starts further back, and at last from the very start."""

    def __init__(self, census: Census, demuxer: Demuxer, decoder: Decoder) -> None:
        self._census, self._demuxer, self._decoder = census, demuxer, decoder
        self._run: Iterator[Decoded] = iter(())
        self._origin, self._next = 0, -1  # the indices of the run's first frame, and of its next

    def count(self) -> int:
        return len(self._census.metadata)

    def timing(self, index: int) -> Timing:
        return Timing.of(self._census.metadata[index])

    def group(self, index: int) -> int:
        return bisect_right(self._census.starts, index, key=lambda start: start[0]) - 1

    def is_direct(self) -> bool:
        return False

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        census = self._census
        while True:
            (start, bookmark), following, self._next = census.starts[self.group(index)], self._next, -1
            if not start <= following <= index:
                self._run, self._origin, following = self._decode_from(start, bookmark), start, start
            if decoded := next(islice(self._run, index - following, None), None):
                frame = self._decoder.frame(decoded)
                if not self._origin or _checksum(frame) == census.checksums[index]:
                    self._next = index + 1
                    return frame._replace(metadata=census.metadata[index])
            if not self._origin:
                raise PixmillError(f"{self._demuxer.input.name} is damaged: frame {index} cannot be decoded again")
            census.false_starts += 1
            is_hopeless = census.false_starts > _MOST_FALSE_STARTS
            census.starts = [each for each in census.starts if not each[0] or not (is_hopeless or each[0] == start)]

    def _decode_from(self, index: int, bookmark: Bookmark) -> Iterator[Decoded]:
        if index and not self._decoder.has_begun:  # the first frame may state what no other does
            next(self._decode_from(0, START), None)
        packets = self._demuxer.packets_from(bookmark)
        self._decoder.restart(self._demuxer)
        run = self._decoder.all_of(packets)
        for decoded in islice(run, _MOST_LEADING_FRAMES):
            if not index or decoded.picture.key_frame:
                yield decoded
                yield from run
