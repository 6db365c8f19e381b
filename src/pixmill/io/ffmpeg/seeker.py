"""Any frame of a compressed video: by foresight where that holds, and else by a census."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from pixmill.io.ffmpeg.census import CheckingSeeker, take_census
from pixmill.io.ffmpeg.decoder import Decoder
from pixmill.io.ffmpeg.demuxer import START, Demuxer
from pixmill.io.ffmpeg.foresight import ForeseeingSeeker
from pixmill.io.ffmpeg.groups import Groups, Unforeseen
from pixmill.io.seekers import Memo, Recounted, Seeker, Timing
from pixmill.io.sources import Hints
from pixmill.model.raster import Raster

T = TypeVar("T")


class ContainerSeeker(Seeker):
    def __init__(self, demuxer: Demuxer, hints: Hints, memo: Memo) -> None:
        self._demuxer, self._hints, self._memo = demuxer, hints, memo
        self._decoder = Decoder(demuxer, hints)
        self._scouting: Demuxer | None = None
        self._chosen: Seeker | None = None

    def count(self) -> int:
        return self._seeker().count()

    def timing(self, index: int) -> Timing:
        return self._ask(lambda seeker: seeker.timing(index))

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        return self._ask(lambda seeker: seeker.frame(index, wanted))

    def group(self, index: int) -> int:
        return self._seeker().group(index)

    def first(self) -> Raster | None:
        if self._chosen:
            return super().first()
        packets = self._demuxer.packets_from(START)
        self._decoder.restart(self._demuxer)
        return next(map(self._decoder.frame, self._decoder.all_of(packets)), None)

    def is_direct(self) -> bool:
        return self._groups() is not None

    def close(self) -> None:
        if self._scouting:
            self._scouting.close()
        self._scouting = self._chosen = None

    def _ask(self, question: Callable[[Seeker], T]) -> T:
        with suppress(Unforeseen):
            return question(self._seeker())
        foretold, self._memo["groups"], self._chosen = self.count(), None, None
        if (count := self.count()) != foretold:
            raise Recounted(f"{self._demuxer.input.name} has {count} frames, where its packets promised {foretold}")
        return question(self._seeker())

    def _seeker(self) -> Seeker:
        if self._chosen is None:
            if groups := self._groups():
                self._chosen = ForeseeingSeeker(groups, self._demuxer, self._decoder, self._scout)
            else:
                if "census" not in self._memo:
                    self._memo["census"] = take_census(self._demuxer, self._decoder)
                    self._decoder.tell_damage()
                self._chosen = CheckingSeeker(self._memo["census"], self._demuxer, self._decoder)
        return self._chosen

    def _groups(self) -> Groups | None:
        if "groups" not in self._memo:
            try:
                self._memo["groups"] = Groups(self._scout(), self._demuxer.video.codec_context)
            except Unforeseen:
                self._memo["groups"] = None
        groups: Groups | None = self._memo["groups"]
        return groups

    def _scout(self) -> Demuxer:
        """Looking ahead with the decoder's own demuxer would reset the decoder."""
        self._scouting = self._scouting or Demuxer(self._demuxer.input, is_for_decoding=False)
        return self._scouting
