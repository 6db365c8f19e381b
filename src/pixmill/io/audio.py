"""A container's audio, passed on packet by packet without decoding."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import Any

from pixmill.errors import PixmillError
from pixmill.interop.pyav import as_fraction
from pixmill.io.clock import LEAST_DISCONTINUITY, Clock, MonotonicTimes
from pixmill.model.raster import Raster

_MOST_FRAMES_AHEAD = 100  # of their audio, in a stream
# In seconds:
_LONGEST_GAP = 10  # between the ends of a recording's audio and of its video
_MOST_LAG = Fraction(1, 20)  # of audio behind video, which nobody notices
_LEAST_STEP = Fraction(1, 1000)  # that every container can tell from none
_PREROLL = Fraction(2, 25)  # that a decoder needs to hear before its output is right


class Audio:
    """Packets come from an iterable of its own, or are offered by whoever reads the video."""

    def __init__(self, streams: Sequence[Any], packets: Iterable[Any] = ()) -> None:
        self.streams = streams
        self.codecs = [stream.codec_context.name if stream.codec_context else "unknown" for stream in streams]
        self.is_wanted = False  # else an offered packet would only pile up
        self._packets, self._waiting = iter(packets), deque[Any]()
        self._tracks = defaultdict[int, _Track](_Track)
        self._cut: tuple[MonotonicTimes, Fraction] | None = None
        self._drops_earlier, self._offered = False, Fraction(0)

    def offer(self, packet: Any) -> None:
        if self.is_wanted:
            self._waiting.append(packet)
            if packet.pts is not None:
                self._offered = packet.pts * (as_fraction(packet.time_base) or 0)

    def read_level_with(self, frames: Iterator[Raster]) -> None:
        """Read on in a video that is cut short, since its audio may lie later in the stream."""
        with suppress(PixmillError):  # what is wrong past the cut does not count
            if self.is_wanted and (frame := next(frames, None)) and (end := frame.metadata.time) is not None:
                for _ in islice(frames, _MOST_FRAMES_AHEAD):
                    if self._offered >= end:
                        return

    def cut_at(self, timeline: MonotonicTimes, start: Fraction, *, drops_earlier: bool) -> None:
        """The video's frames were put on `timeline`, and `start` on it has become their zero."""
        self._cut, self._drops_earlier = (timeline, start), drops_earlier

    def until(self, end: Fraction | None, clock: Clock, *, is_last: bool, hides_preroll: bool) -> Iterator[Any]:
        """The next packets that start before `end`, or all of them, stamped in step with the video's `clock`."""
        (timeline, start), origin = self._cut or (clock.times, Fraction(0)), clock.origin
        while self._waiting or self._fetch():
            packet = self._waiting[0]
            track, tick = self._tracks[packet.stream.index], as_fraction(packet.time_base) or Fraction(1)
            stamp = packet.dts if packet.pts is None else packet.pts
            own, duration = None if stamp is None else stamp * tick, (packet.duration or 0) * tick
            if packet.size:
                if not track.follow(own, timeline, may_wait=not is_last):
                    return
                if end is not None and track.time_for(own) - start - origin >= end:
                    return
            self._waiting.popleft()
            if not packet.size or (time := track.place(own, duration)) is None:
                continue
            if not self._drops_earlier or time >= start - _PREROLL * hides_preroll:
                packet.pts = packet.dts = round((time - start - origin) / tick)
                yield packet

    def _fetch(self) -> bool:
        if (packet := next(self._packets, None)) is not None:
            self._waiting.append(packet)
        return packet is not None


class _Track:
    """Times that always rise, for one stream."""

    def __init__(self) -> None:
        self._shift = self._end = Fraction(0)
        self._own: Fraction | None = None  # the last packet's time in its file
        self._soonest: Fraction | None = None  # that the next may start
        self._jumps, self._is_with_video = 0, False

    def follow(self, own: Fraction | None, timeline: MonotonicTimes, *, may_wait: bool) -> bool:
        """Where another recording starts, it moves as far as the video does. False while that is yet to be seen."""
        if own is None or self._own is None or self._own - own <= LEAST_DISCONTINUITY:
            return True
        seamless = self._end - own
        for number, shift in enumerate(timeline.offsets[self._jumps :], self._jumps + 1):
            if abs(shift - seamless) < _LONGEST_GAP:
                self._shift, self._jumps, self._is_with_video, self._own = shift, number, True, None
                return True
        if may_wait and timeline.end < self._end + _LONGEST_GAP:
            return False
        self._shift, self._is_with_video, self._own = seamless, False, None
        return True

    def time_for(self, own: Fraction | None) -> Fraction:
        if own is None or (self._soonest is not None and own + self._shift < self._soonest):
            return self._end
        return own + self._shift

    def place(self, own: Fraction | None, duration: Fraction) -> Fraction | None:
        """None for a packet that is dropped, since the recording before has more audio than video."""
        time, is_moving = self.time_for(own), own != self._own
        self._own = self._own if own is None else own
        if self._is_with_video and is_moving and own is not None and time - own - self._shift > _MOST_LAG:
            return None
        self._end = time + (duration or _LEAST_STEP)
        self._soonest = time + min(_LEAST_STEP, (self._end - time) / 2)
        return time
