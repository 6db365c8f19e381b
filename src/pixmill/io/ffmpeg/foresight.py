"""Frames of a video whose packets foretell them. Only what a frame needs is decoded."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from pixmill.io.ffmpeg.decoder import Decoded, Decoder
from pixmill.io.ffmpeg.demuxer import Demuxer
from pixmill.io.ffmpeg.groups import Group, Groups, Shown, Unforeseen, stamp_of
from pixmill.io.seekers import Seeker, Timing
from pixmill.model.raster import Raster

_INTRA = 1  # FFmpeg's type of picture
_HEVC_PARAMETER_SET = b"\0\0\1\x40\1"


class ForeseeingSeeker(Seeker):
    """It checks what the decoder gives against what was foretold, and raises `Unforeseen` rather than be wrong."""

    def __init__(self, groups: Groups, demuxer: Demuxer, decoder: Decoder, scout: Callable[[], Demuxer]) -> None:
        self._groups, self._demuxer, self._decoder, self._scout = groups, demuxer, decoder, scout
        self._may_skip = _may_skip_frames(demuxer)
        self._run: _Run | None = None

    def count(self) -> int:
        return self._groups.firsts[-1]

    def timing(self, index: int) -> Timing:
        stamp, duration = self._shown(index)
        return Timing(self._decoder.seconds(stamp), self._decoder.duration(duration))

    def group(self, index: int) -> int:
        return self._groups.holding(index)

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        stamp, start = self._shown(index).stamp, self._start_for(index)
        if start > self._start_for(0) and not self._decoder.has_begun:
            self.frame(0, [0, index])  # the first frame may state what no other does
        run, self._run = self._run, None  # which an interrupt would leave in an unknown state
        if run is None or not run.leads_to(stamp, start):
            run = _Run(self._groups, start, self._read(start), self._demuxer, self._decoder)
        following = wanted[place] if (place := bisect_left(wanted, index + 1)) < len(wanted) else None
        while (found := run.take(stamp)) is None:
            if run.has_fed(stamp) and following is not None and self._start_for(following) > run.group:
                run.drain()  # sooner than push the frame out with others that nobody wants
            else:
                run.feed(lambda group, other: other != stamp and self._is_needless(group, other, wanted))
        self._run = run
        return self._decoder.frame(found)

    def _is_needless(self, group: int, stamp: int, wanted: Sequence[int]) -> bool:
        """Frames past the request are kept, since the next may well ask for them."""
        if not self._may_skip or wanted[-1] < self._groups.firsts[group]:
            return False
        self._read(group)
        index = self._groups.index_of(group, stamp)
        return index < wanted[-1] and wanted[bisect_left(wanted, index)] != index

    def _read(self, number: int) -> Group:
        group = self._groups.groups[number]
        return self._groups.read(self._scout(), number) if group.shown is None else group

    def _shown(self, index: int) -> Shown:
        number = self._groups.holding(index)
        return (self._read(number).shown or [])[index - self._groups.firsts[number]]

    def _start_for(self, index: int) -> int:
        """In an open group, the frames that are shown before the key frame refer to the group before."""
        number = self._groups.holding(index)
        return max(number - (self._shown(index).stamp < self._read(number).key_stamp), 0)


class _Run:
    """Decoding from one key frame onwards."""

    def __init__(self, groups: Groups, number: int, start: Group, demuxer: Demuxer, decoder: Decoder) -> None:
        self._packets = demuxer.packets_from(start.bookmark)
        decoder.restart(demuxer)
        decoder.damaged = decoder.lost = 0
        self._groups, self._format, self._decoder = groups.groups, demuxer.format, decoder
        self._start, self.group, self._left = number, number, start.packets  # `group` has the next packet
        is_key_shown = any(each.stamp == start.key_stamp for each in start.shown or ())
        self._key = start.key_stamp if number and is_key_shown else None  # until it has proved to be one
        self._ready, self._fed, self._skipped = deque[Decoded](), set[int](), set[int]()
        self._last: int | None = None
        self._is_drained = False

    def leads_to(self, stamp: int, start: int) -> bool:
        """And no later than a seek to the group `start` would."""
        is_behind = (self._last is not None and stamp <= self._last) or stamp in self._skipped
        is_ahead = start > self.group or (self._is_drained and not self.has_fed(stamp))
        return start >= self._start and not is_behind and not is_ahead

    def has_fed(self, stamp: int) -> bool:
        return stamp in self._fed

    def take(self, stamp: int) -> Decoded | None:
        """That frame, if the decoder has given it. Those before it are dropped."""
        while self._ready:
            decoded = self._ready.popleft()
            if (
                decoded.stamp is None
                or decoded.stamp > stamp
                or (self._last is not None and decoded.stamp <= self._last)
            ):
                raise Unforeseen
            self._last = decoded.stamp
            self._fed.discard(decoded.stamp)
            if self._key is not None:
                if decoded.stamp < self._key:
                    continue
                if decoded.stamp > self._key or not (decoded.picture.key_frame and decoded.picture.pict_type == _INTRA):
                    raise Unforeseen
                self._key = None
            if decoded.picture.is_corrupt:
                raise Unforeseen
            if decoded.stamp == stamp:
                self._skipped = {each for each in self._skipped if each > stamp}
                return decoded
        if self._is_drained:
            raise Unforeseen
        return None

    def feed(self, is_needless: Callable[[int, int], bool]) -> None:
        """One packet. Of a needless frame, the decoder finds out whether others refer to it."""
        if (packet := next(self._packets, None)) is None or not packet.size:
            self.drain()
            return
        if (stamp := stamp_of(packet, self._format)) is None or self.group == len(self._groups):
            raise Unforeseen
        may_skip = not packet.is_keyframe and is_needless(self.group, stamp)
        (self._skipped if may_skip else self._fed).add(stamp)
        self._decoder.context.skip_frame = "NONREF" if may_skip else "DEFAULT"
        self._decode(packet)
        self._left -= 1
        if not self._left:
            self.group += 1
            self._left = self._groups[self.group].packets if self.group < len(self._groups) else 0

    def drain(self) -> None:
        self._decode(None)
        self._is_drained = True

    def _decode(self, packet: Any) -> None:
        self._ready += self._decoder.decode(packet)
        if self._decoder.lost:
            raise Unforeseen


def _may_skip_frames(demuxer: Demuxer) -> bool:
    """Whether what FFmpeg takes for a frame that nothing refers to is one. In HEVC, a higher temporal layer may."""
    if demuxer.codec != "hevc":
        return demuxer.codec in ("h264", "mpeg1video", "mpeg2video", "mpeg4")
    setup: bytes = demuxer.video.codec_context.extradata or b""
    if setup.startswith(b"\1"):  # as MP4 and Matroska hold it
        return len(setup) > 21 and setup[21] >> 3 & 7 == 1
    parameters = setup.partition(_HEVC_PARAMETER_SET)[2]
    return len(parameters) > 1 and parameters[1] >> 1 & 7 == 0
