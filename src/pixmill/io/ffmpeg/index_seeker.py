"""Seeks by the packet index, and decodes only what the wanted frames depend on."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

from pixmill.io.ffmpeg.bitstream import may_skip_non_reference_frames
from pixmill.io.ffmpeg.decoder import DecodedFrame, Decoder
from pixmill.io.ffmpeg.packet_index import PacketIndex
from pixmill.io.seekers import IndexMismatch, Seeker, Timing
from pixmill.model.raster import Raster

_INTRA = 1  # FFmpeg's number for an I-frame


class IndexSeeker(Seeker):
    """Finds frames by the packet index. It raises `IndexMismatch` if the decoder gives anything but what that says."""

    def __init__(self, index: PacketIndex, decoder: Decoder) -> None:
        self._index, self._decoder = index, decoder
        self._may_skip = may_skip_non_reference_frames(decoder.demuxer.codec, decoder.context.extradata or b"")
        self._run: _DecodeRun | None = None

    def close(self) -> None:
        self._index.close()

    def count(self) -> int:
        return self._index.frame_count()

    def has_frame(self, index: int) -> bool:
        return self._index.has_frame(index)

    def index_at(self, time: Fraction) -> int:
        return self._index.index_at(time // (self._decoder.time_base or 1))

    def key_frames(self) -> Sequence[int]:
        return self._index.key_frames()

    def timing(self, index: int) -> Timing:
        return self._decoder.timing(*self._index.pts_and_duration(index))

    def gop(self, index: int) -> int:
        return self._index.gop_of(index)

    # Frames are shown here in the order of their PTS. I is a key frame, and b a frame that no other refers to.
    #
    #     GOP      |---- 0 ----|------ 1 ------|------ 2 ------|
    #     frame     I  b  P  P  I  b  b  P  P   b  b  I  b  P
    #     index     0  1  2  3  4  5  6  7  8   9 10 11 12 13
    #                              ^ the frame that was decoded last
    #
    #     wanted    what happens
    #     7         It lies ahead in this GOP, so decoding goes on. Frame 6 is skipped unless it is wanted too.
    #     2, 4, 5   It lies behind, so the decoder seeks to the key frame of its GOP.
    #     12        A key frame lies between, so seeking there is quicker than decoding on.
    #     9, 10     GOP 2 is open: these leading frames refer to frame 8. They count as lying ahead in GOP 1.
    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        (pts, _), gop = self._index.pts_and_duration(index), self._starting_gop(index)
        if not self._decoder.has_seen_first_frame and gop > self._starting_gop(0):
            self.frame(0, [0, index])  # the first frame may state what no other does
        run, self._run = self._run, None  # an exception leaves it in an unknown state
        if run is None or not run.reaches_without_seeking(pts, gop):
            run = _DecodeRun(self._index, gop, self._decoder)
        place = bisect_right(wanted, index)
        following = wanted[place] if place < len(wanted) and self.has_frame(wanted[place]) else None
        is_needed = partial(self._is_needed, wanted)
        while (found := run.take(pts)) is None:
            if run.has_fed(pts) and following is not None and self._starting_gop(following) > run.gop:
                run.drain()  # a seek comes next, so further packets would only serve to push this frame out
            else:
                run.feed(is_needed)
        self._run = run
        return self._decoder.raster(found)

    def _starting_gop(self, index: int) -> int:
        """Return the GOP from whose key frame a frame must be decoded. For a leading frame, it is the one before."""
        gop = self._index.gop_of(index)
        is_leading = self._index.pts_and_duration(index)[0] < self._index.frames(gop).key_pts
        return max(gop - is_leading, 0)

    def _is_needed(self, wanted: Sequence[int], gop: int, pts: int) -> bool:
        """Whether a frame must come out of the decoder. Those past the request do, since the next may ask for them."""
        if not self._may_skip or wanted[-1] < self._index.first_index(gop):
            return True
        index = self._index.index_of(gop, pts)
        return index >= wanted[-1] or wanted[bisect_left(wanted, index)] == index


class _DecodeRun:
    """Decodes from the key frame of one GOP onwards, and checks each frame against the index.

    Attributes:
        gop: The number of the GOP that holds the next packet.
    """

    def __init__(self, index: PacketIndex, gop: int, decoder: Decoder) -> None:
        self._index, self._decoder, self._first_gop = index, decoder, gop
        frames = index.frames(gop)
        self._packets = decoder.seek(index.seek_point(gop))
        self.gop, self._packets_left = gop, index.packet_count(gop)
        # Containers also flag frames that are not key frames, so this one must prove to be an I-frame.
        self._unproven_key_pts = frames.key_pts if gop and frames.key_pts in frames.pts else None
        self._decoded = deque[DecodedFrame]()
        self._fed, self._skipped = set[int](), set[int]()  # the PTS of frames that will come out, and that may not
        self._last_pts: int | None = None
        self._is_drained = False

    def reaches_without_seeking(self, pts: int, gop: int) -> bool:
        """Whether decoding onwards reaches `pts`, at no more cost than seeking to the key frame of `gop`."""
        is_behind = (self._last_pts is not None and pts <= self._last_pts) or pts in self._skipped
        is_out_of_reach = self._is_drained and not self.has_fed(pts)
        return self._first_gop <= gop <= self.gop and not is_behind and not is_out_of_reach

    def has_fed(self, pts: int) -> bool:
        """Whether the decoder has been given that frame's packet, and is yet to give the frame."""
        return pts in self._fed

    def take(self, pts: int) -> DecodedFrame | None:
        """Return the frame with that PTS if it has been decoded, and drop those before it."""
        while self._decoded:
            decoded = self._decoded.popleft()
            found, picture = decoded.pts, decoded.picture
            if found is None or found > pts or (self._last_pts is not None and found <= self._last_pts):
                raise IndexMismatch
            self._last_pts = found
            self._fed.discard(found)
            if self._unproven_key_pts is not None:
                if found < self._unproven_key_pts:  # a leading frame, which lacks its references
                    continue
                if found > self._unproven_key_pts or not (picture.key_frame and picture.pict_type == _INTRA):
                    raise IndexMismatch
                self._unproven_key_pts = None
            if picture.is_corrupt:  # what conceals its errors depends on the frames that were decoded before
                raise IndexMismatch
            if found == pts:
                self._skipped = {each for each in self._skipped if each > pts}
                return decoded
        if self._is_drained:
            raise IndexMismatch
        return None

    def feed(self, is_needed: Callable[[int, int], bool]) -> None:
        """Decode the next packet. If `is_needed(gop, pts)` is false, the decoder skips it unless others refer to it."""
        if (packet := next(self._packets, None)) is None or not packet.size:
            self.drain()
            return
        if (pts := self._decoder.demuxer.pts_of(packet)) is None or not self._packets_left:
            raise IndexMismatch
        may_skip = not (packet.is_keyframe or is_needed(self.gop, pts))
        (self._skipped if may_skip else self._fed).add(pts)
        self._decoder.context.skip_frame = "NONREF" if may_skip else "DEFAULT"
        self._decode(packet)
        self._packets_left -= 1
        if not self._packets_left:
            self.gop += 1
            self._packets_left = self._index.packet_count(self.gop)

    def drain(self) -> None:
        """Make the decoder give the frames that it holds back. It takes no more packets afterwards."""
        self._decode(None)
        self._is_drained = True

    def _decode(self, packet: object) -> None:
        self._decoded += self._decoder.decode(packet)
        if self._decoder.lost_packets:
            raise IndexMismatch
