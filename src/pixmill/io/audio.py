"""A container's audio, passed on packet by packet without decoding."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from pixmill.interop.pyav import as_fraction


class Audio:
    """Packets come from an iterable of its own, or are offered by whoever reads the video."""

    def __init__(self, streams: Sequence[Any], packets: Iterable[Any] = ()) -> None:
        self.streams = streams
        self.codecs = [stream.codec_context.name if stream.codec_context else "unknown" for stream in streams]
        self.is_wanted = False  # else an offered packet would only pile up
        self._packets, self._waiting = iter(packets), deque[Any]()

    def offer(self, packet: Any) -> None:
        if self.is_wanted:
            self._waiting.append(packet)

    def until(self, time: Fraction | None) -> Iterator[Any]:
        """The next packets that start before a time; all of them for None."""
        while self._waiting or self._fetch():
            packet = self._waiting[0]
            if time is not None and (packet.pts or 0) * (as_fraction(packet.time_base) or 0) >= time:
                return
            self._waiting.popleft()
            if packet.size:
                yield packet

    def _fetch(self) -> bool:
        if (packet := next(self._packets, None)) is not None:
            self._waiting.append(packet)
        return packet is not None
