"""What a container holds besides its video: audio, subtitles, chapters and attachments, timed to match the output."""

from collections import defaultdict, deque
from collections.abc import Container, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import Any

from pixmill.errors import PixmillError
from pixmill.interop.pyav import as_fraction
from pixmill.io.clock import MIN_DISCONTINUITY, Clock, MonotonicTimes
from pixmill.model.raster import Raster
from pixmill.record import record

_MAX_FRAMES_AHEAD = 100  # of their audio, in a pipe
# In seconds:
_LONGEST_GAP = 10  # between the ends of a recording's audio and of its video
_MAX_INTERLEAVING = 2  # by which one track's packets may come before another's
_MAX_LAG = Fraction(1, 20)  # of audio behind video, which nobody notices
_MIN_STEP = Fraction(1, 1000)  # that every container can tell from none
_PREROLL = Fraction(2, 25)  # that an audio decoder needs before its output is right


@record
class Trim:
    """The part of the source that an excerpt keeps, by the times that `times` gave its frames."""

    times: MonotonicTimes
    start: Fraction = Fraction(0)  # which has become the frames' zero
    end: Fraction | None = None
    drops_earlier: bool = False


class Tracks:
    """Describes the other contents of a container, and hands out the packets of its audio and subtitles.

    Without a `video`, it has only the audio.

    Attributes:
        streams: PyAV's audio and subtitle streams.
        uncopied: Words for each stream that is never copied.
        packets: The packets of `streams`, if a demuxer of its own reads them.
        takes_offers: Whether the video's demuxer passes them to `offer` instead, as it must in a pipe.
        trim: The excerpt that the frames come from, if any.
    """

    def __init__(self, container: Any, video: Any = None) -> None:
        others = [stream for stream in container.streams if stream.type == "audio" or (video and stream is not video)]
        self.streams = [stream for stream in others if stream.type in ("audio", "subtitle")]
        self.audio_codecs = [codec_of(stream) for stream in container.streams.audio]
        self.attachments = [stream for stream in others if stream.type == "attachment"]
        self.uncopied = [track_name(each) for each in others if each.type == "video" or _is_data_track(each)]
        self.chapters: list[dict[str, Any]] = container.chapters() if video else []
        self.video_tags: dict[str, str] = dict(video.metadata) if video else {}
        self.video_disposition: int = video.disposition if video else 0
        self.packets: Iterator[Any] = iter(())
        self.takes_offers = False
        self.trim: Trim | None = None
        self._waiting, self._latest_offer = deque[Any](), Fraction(0)
        self._audio_times = defaultdict[int, _AudioTimes](_AudioTimes)
        self._subtitle_starts = defaultdict[int, Fraction](Fraction)

    def drop_audio(self) -> None:
        self.streams = [stream for stream in self.streams if stream.type != "audio"]

    def offer(self, packet: Any) -> None:
        if packet.size:
            self._waiting.append(packet)
        if packet.pts is not None and packet.stream.type == "audio":
            self._latest_offer = packet.pts * (as_fraction(packet.time_base) or 0)

    def catch_up(self, frames: Iterator[Raster]) -> None:
        """Read on in a piped video that is cut short, since the audio for its last frames may come later."""
        if not (self.takes_offers and any(stream.type == "audio" for stream in self.streams)):
            return
        with suppress(PixmillError):  # what is wrong past the cut does not count
            if (frame := next(frames, None)) and (end := frame.metadata.time) is not None:
                for _ in islice(frames, _MAX_FRAMES_AHEAD):
                    if self._latest_offer >= end:
                        return

    def chapters_until(self, end: Fraction | None, clock: Clock) -> Iterator[dict[str, Any]]:
        """Yield the chapters, as PyAV describes them, cut to the output's times. They end by `end`, if it is known."""
        for chapter in self.chapters:
            time_base = as_fraction(chapter["time_base"]) or _MIN_STEP
            start, stop = self._in_output(chapter["start"] * time_base, chapter["end"] * time_base, clock)
            if start < (stop := stop if end is None else min(stop, end)):
                yield chapter | {"start": round(start / time_base), "end": round(stop / time_base)}

    def _in_output(self, start: Fraction, stop: Fraction, clock: Clock) -> tuple[Fraction, Fraction]:
        """Convert an interval of the source's time to the output's, and cut it to the excerpt."""
        trim = self.trim or Trim(clock.times)
        zero, stop = trim.start + clock.origin, stop if trim.end is None else min(stop, trim.end)
        return max(start - zero, Fraction(0)), stop - zero

    def packets_until(
        self, end: Fraction | None, clock: Clock, *, is_last: bool, with_preroll: Container[int]
    ) -> Iterator[Any]:
        """Yield the next packets that start before `end` in the output, or all, with the output's timestamps.

        The audio streams whose indices are in `with_preroll` also get a few packets from before the start of a cut.
        """
        trim, is_past_end = self.trim or Trim(clock.times), False
        zero = trim.start + clock.origin
        while (packet := self._peek(ignores_damage=is_past_end)) is not None:
            index, time_base = packet.stream.index, as_fraction(packet.time_base) or Fraction(1)
            timestamp = packet.dts if packet.pts is None else packet.pts
            own, duration = None if timestamp is None else timestamp * time_base, (packet.duration or 0) * time_base
            audio = self._audio_times[index] if packet.stream.type == "audio" else None
            if audio and not audio.follow(own, trim.times, may_wait=not is_last):
                return
            time = audio.time_for(own) if audio else (own or 0) + trim.times.offset
            if end is not None and time - zero >= end:
                if not is_last or time - zero >= end + _MAX_INTERLEAVING:
                    return
                self._waiting.popleft()  # another track may still have earlier packets
                is_past_end = True
                continue
            self._waiting.popleft()
            if audio:
                earliest = trim.start - _PREROLL * (index in with_preroll)
                if audio.accept(own, duration) and not (trim.drops_earlier and time < earliest):
                    packet.pts = packet.dts = round((time - zero) / time_base)
                    yield packet
                continue
            start, stop = self._in_output(time, time + duration, clock)
            start = max(start, self._subtitle_starts[index])  # a muxer refuses times that go back
            if start < stop or (start == stop and not duration):  # a bitmap lasts until the next
                packet.pts = packet.dts = round(start / time_base)
                packet.duration, self._subtitle_starts[index] = round((stop - start) / time_base), start
                yield packet

    def _peek(self, *, ignores_damage: bool) -> Any:
        """Return the first waiting packet, or None at the end. It is read if need be, and stays in the queue."""
        try:
            if not self._waiting:
                self._waiting.extend(islice((packet for packet in self.packets if packet.size), 1))
        except PixmillError:
            if not ignores_damage:
                raise
        return self._waiting[0] if self._waiting else None


def codec_of(stream: Any) -> str:
    return str(stream.codec_context.name) if stream.codec_context else "unknown"


def track_name(stream: Any) -> str:
    """Name a stream for a warning, as in "subtitle track 2 (dvdsub)"."""
    if stream.disposition & type(stream.disposition).attached_pic:
        return "cover art"
    if stream.type == "data":
        return "the timecode" if "timecode" in stream.metadata else f"data track {stream.index}"
    return f"{stream.type} track {stream.index} ({codec_of(stream)})"


def _is_data_track(stream: Any) -> bool:
    """Whether it is a data stream, other than that of an MP4's chapters, which FFmpeg reads and then discards."""
    return bool(stream.type == "data" and stream.discard != type(stream.discard).all)


class _AudioTimes:
    """Makes the times of one audio stream rise, in step with the video's across discontinuities."""

    def __init__(self) -> None:
        self._offset = self._end = Fraction(0)
        self._own: Fraction | None = None  # the last packet's time in its file
        self._soonest: Fraction | None = None  # that the next may start
        self._discontinuities, self._is_with_video = 0, False

    def follow(self, own: Fraction | None, video: MonotonicTimes, *, may_wait: bool) -> bool:
        """Take the video's new offset where the times go back. Return False if the video is yet to get there."""
        if own is None or self._own is None or self._own - own <= MIN_DISCONTINUITY:
            return True
        seamless = self._end - own
        for number, offset in enumerate(video.offsets[self._discontinuities :], self._discontinuities + 1):
            if abs(offset - seamless) < _LONGEST_GAP:
                self._offset, self._discontinuities, self._is_with_video, self._own = offset, number, True, None
                return True
        if may_wait and video.end < self._end + _LONGEST_GAP:
            return False
        self._offset, self._is_with_video, self._own = seamless, False, None
        return True

    def time_for(self, own: Fraction | None) -> Fraction:
        """Return when the next packet would start, given its own time."""
        if own is None or (self._soonest is not None and own + self._offset < self._soonest):
            return self._end
        return own + self._offset

    def accept(self, own: Fraction | None, duration: Fraction) -> bool:
        """Take the next packet, or refuse it because the recording before had more audio than video."""
        time, is_moving = self.time_for(own), own != self._own
        self._own = self._own if own is None else own
        if self._is_with_video and is_moving and own is not None and time - own - self._offset > _MAX_LAG:
            return False
        self._end = time + (duration or _MIN_STEP)
        self._soonest = time + min(_MIN_STEP, (self._end - time) / 2)
        return True
