"""Seeks in compressed video: by the packet index while that holds, and otherwise by a decode scan."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from pixmill.io.ffmpeg.decode_scan import DecodeScan, ScanSeeker
from pixmill.io.ffmpeg.decoder import Decoder
from pixmill.io.ffmpeg.demuxer import START, Demuxer
from pixmill.io.ffmpeg.index_seeker import IndexSeeker
from pixmill.io.ffmpeg.packet_index import IndexMismatch, PacketIndex
from pixmill.io.seekers import FrameCountChanged, SeekCache, Seeker, Timing
from pixmill.io.sources import Hints
from pixmill.model.raster import Raster

T = TypeVar("T")


class ContainerSeeker(Seeker):
    """Passes each call to an `IndexSeeker`, and after its first `IndexMismatch` to a `ScanSeeker`.

    Attributes:
        counters: Those of the decoder that both use.
    """

    def __init__(self, demuxer: Demuxer, hints: Hints, cache: SeekCache) -> None:
        self._demuxer, self._cache, self._decoder = demuxer, cache, Decoder(demuxer, hints)
        self._seeker: Seeker | None = None
        self.counters = self._decoder.counters

    def count(self) -> int:
        return self._chosen().count()

    def timing(self, index: int) -> Timing:
        return self._call(lambda seeker: seeker.timing(index))

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        return self._call(lambda seeker: seeker.frame(index, wanted))

    def gop(self, index: int) -> int:
        return self._chosen().gop(index)

    def first(self) -> Raster | None:
        if self._seeker:
            return super().first()
        decoder = self._decoder
        return next(map(decoder.raster, decoder.decode_all(decoder.seek(START))), None)

    def is_indexed(self) -> bool:
        if self._seeker is None and "mismatch" not in self._cache:
            try:
                self._seeker = IndexSeeker(PacketIndex(self._demuxer, self._cache), self._decoder)
            except IndexMismatch:
                self._cache["mismatch"] = True
        return "mismatch" not in self._cache

    def close(self) -> None:
        if self._seeker:
            self._seeker.close()
        self._seeker = None

    def _call(self, method: Callable[[Seeker], T]) -> T:
        with suppress(IndexMismatch):
            return method(self._chosen())
        promised, self._cache["mismatch"] = self.count(), True
        self.close()
        if (count := self.count()) != promised:
            name = self._demuxer.input.name
            raise FrameCountChanged(f"{name} has {count} frames, where its packets promised {promised}")
        return method(self._chosen())

    def _chosen(self) -> Seeker:
        self.is_indexed()
        if self._seeker is None:
            if "scan" not in self._cache:
                self._cache["scan"] = DecodeScan(self._decoder)
            self._seeker = ScanSeeker(self._cache["scan"], self._decoder)
        return self._seeker
