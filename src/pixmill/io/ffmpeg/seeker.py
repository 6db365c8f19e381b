"""Seeks in compressed video: by the packet index while that holds, and otherwise by a decode scan."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import TypeVar

from pixmill.io.ffmpeg.decode_scan import DecodeScan, ScanSeeker
from pixmill.io.ffmpeg.decoder import Decoder
from pixmill.io.ffmpeg.demuxer import START, Demuxer
from pixmill.io.ffmpeg.index_seeker import IndexSeeker
from pixmill.io.ffmpeg.packet_index import PacketIndex
from pixmill.io.seekers import IndexMismatch, SeekCache, Seeker, Timing
from pixmill.io.sources import Hints
from pixmill.model.raster import Raster

T = TypeVar("T")


class ContainerSeeker(Seeker):
    """Passes each call to an `IndexSeeker`, and after its first `IndexMismatch` to a `ScanSeeker`.

    Attributes:
        counters: Those of the decoder that both use.
    """

    def __init__(self, demuxer: Demuxer, hints: Hints, cache: SeekCache) -> None:
        self._demuxer, self._warn, self._cache = demuxer, hints.warn, cache
        self._decoder = Decoder(demuxer, hints)
        self._index_seeker: IndexSeeker | None = None
        self._scan_seeker: ScanSeeker | None = None
        self.counters = self._decoder.counters

    def count(self) -> int:
        return self._call(lambda seeker: seeker.count())

    def has_frame(self, index: int) -> bool:
        return self._call(lambda seeker: seeker.has_frame(index))

    def timing(self, index: int) -> Timing:
        return self._call(lambda seeker: seeker.timing(index))

    def index_at(self, time: Fraction) -> int:
        return self._call(lambda seeker: seeker.index_at(time))

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        return self._call(lambda seeker: seeker.frame(index, wanted))

    def gop(self, index: int) -> int:
        return self._call(lambda seeker: seeker.gop(index))

    def key_frames(self) -> Sequence[int]:
        return self._call(lambda seeker: seeker.key_frames())

    def first(self) -> Raster | None:
        if self._index_seeker or self._scan_seeker:
            return super().first()
        decoder = self._decoder
        frame = next(map(decoder.raster, decoder.decode_all(decoder.seek(START))), None)
        decoder.report_damage()
        return frame

    def by_index(self) -> Seeker:
        if "mismatch" in self._cache:
            raise IndexMismatch
        if self._index_seeker is None:
            try:
                self._index_seeker = IndexSeeker(PacketIndex(self._demuxer, self._cache), self._decoder)
            except IndexMismatch:
                self._cache["mismatch"] = True
                raise
        return self._index_seeker

    def is_indexed(self) -> bool:
        try:
            self.by_index().count()
        except IndexMismatch:
            return False
        return True

    def close(self) -> None:
        if self._index_seeker:
            self._index_seeker.close()
        self._index_seeker = self._scan_seeker = None

    def _call(self, method: Callable[[Seeker], T]) -> T:
        if self._scan_seeker is None:
            with suppress(IndexMismatch):
                return method(self.by_index())
            self._scan_seeker = self._scan()
        return method(self._scan_seeker)

    def _scan(self) -> ScanSeeker:
        """Give up the packet index for a decode scan, and warn if that finds another number of frames."""
        promised = self.by_index().count() if self.is_indexed() else None
        self._cache["mismatch"] = True
        self.close()
        if "scan" not in self._cache:
            self._cache["scan"] = DecodeScan(self._decoder)
        seeker = ScanSeeker(self._cache["scan"], self._decoder)
        if promised not in (None, seeker.count()):
            self._warn(f"{self._demuxer.input.name} has {seeker.count()} frames, where its packets promised {promised}")
        return seeker
