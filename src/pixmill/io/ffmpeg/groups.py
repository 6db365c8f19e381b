"""Which frames a video will show, and when, foretold from its packets without decoding them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby, islice, pairwise
from typing import Any, NamedTuple

from pixmill.io.ffmpeg.demuxer import START, Bookmark, Demuxer
from pixmill.io.ffmpeg.facts import INTERLACED

_ONE_FRAME_A_PACKET = ("h264", "hevc", "av1", "mpeg1video", "mpeg2video", "ffv1")
_SOME_PACKETS_SHOW_NOTHING = ("vp8", "vp9", "mpeg4")
_LONGEST_EMPTY_VOP = 19  # bytes, by FFmpeg's decoder of MPEG-4
_LASTING_SIDE_DATA = ("new_extradata", "palette")  # a seek would pass it by


class Unforeseen(Exception):
    """The packets do not tell what the decoder gives."""


class Shown(NamedTuple):
    """A frame, in ticks."""

    stamp: int
    duration: int


@dataclass(slots=True)
class Group:
    """The packets from one key frame to the next."""

    bookmark: Bookmark
    packets: int = 0
    frames: int = 0
    # Known once the packets have been read:
    shown: list[Shown] | None = None  # in the order of time
    key_stamp: int = 0
    starts_with_key: bool = True
    is_reordered: bool = False


class Groups:
    """An MP4's index gives the groups, and one's packets are read when it is needed. Other files are read through.

    It holds only plain data. `scout` is a demuxer that nothing decodes from.
    """

    def __init__(self, scout: Demuxer, context: Any) -> None:
        """`context` is the stream's decoder, for what it knows beforehand."""
        is_foreseeable = context.codec.intra_only or scout.codec in (*_ONE_FRAME_A_PACKET, *_SOME_PACKETS_SHOW_NOTHING)
        may_be_fields = scout.codec == "h264" and int(context.field_order) in INTERLACED
        if not is_foreseeable or may_be_fields or (scout.format == "avi" and context.reorder_depth):
            raise Unforeseen
        self.groups = _indexed(scout) or _read_through(scout)
        self._drop_what_cannot_be_decoded(scout)
        self.firsts = [0, *accumulate(group.frames for group in self.groups)]  # the index of each one's first frame
        # Some writers state the times of decoding as those of showing.
        if context.reorder_depth and not any(self.read(scout, n).is_reordered for n in range(len(self.groups))):
            raise Unforeseen

    def _drop_what_cannot_be_decoded(self, scout: Demuxer) -> None:
        """A recording may start anywhere, and then its first frames refer to others that are missing."""
        first = self.read(scout, 0)
        if first.starts_with_key and not (first.shown and first.shown[0].stamp < first.key_stamp):
            return
        import av

        earliest = None
        for packet in islice(_packets_from(scout, first.bookmark), sum(group.packets for group in self.groups[:3])):
            try:
                earliest = next((picture.pts for picture in scout.video.codec_context.decode(packet)), None)
            except av.FFmpegError:
                continue
            if earliest is not None:
                break
        if earliest is None:
            raise Unforeseen
        for number in range(min(len(self.groups), 3)):
            group = self.read(scout, number)
            group.shown = [each for each in group.shown or () if each.stamp >= earliest]
            group.frames = len(group.shown)

    def read(self, scout: Demuxer, number: int) -> Group:
        if (group := self.groups[number]).shown is None:
            found = _group_of(islice(_packets_from(scout, group.bookmark), group.packets), group.bookmark.number, scout)
            if (found.packets, found.frames) != (group.packets, group.frames):
                raise Unforeseen
            self.groups[number] = group = found
        return group

    def holding(self, index: int) -> int:
        """The number of a frame's group."""
        return bisect_right(self.firsts, index) - 1

    def index_of(self, number: int, stamp: int) -> int:
        """Of a frame in a group that has been read."""
        return self.firsts[number] + bisect_left(self.groups[number].shown or (), (stamp,))


def stamp_of(packet: Any, format: str) -> int | None:
    stamp: int | None = packet.dts if format == "avi" else packet.pts
    return stamp


def _packets_from(scout: Demuxer, bookmark: Bookmark) -> Iterator[Any]:
    return (packet for packet in scout.packets_from(bookmark) if packet.size)


def _indexed(scout: Demuxer) -> list[Group]:
    """Empty unless the index lists every packet, which that of a fragmented MP4 need not."""
    groups: list[Group] = []
    if "mp4" not in scout.format or scout.codec in _SOME_PACKETS_SHOW_NOTHING:
        return groups
    for number, entry in enumerate(scout.video.index_entries):
        if entry.is_keyframe or not groups:
            groups.append(group := Group(Bookmark(number, entry.pos, entry.size, entry.timestamp)))
        group.packets += 1
        group.frames += not entry.is_discard
    if groups and sum(1 for _ in islice(_packets_from(scout, group.bookmark), group.packets + 1)) == group.packets:
        return groups
    return []


def _read_through(scout: Demuxer) -> list[Group]:
    groups, number, keys = [], 0, 0

    def keys_so_far(packet: Any) -> int:
        nonlocal keys
        keys += bool(packet.is_keyframe)
        return keys

    for _, packets in groupby(_packets_from(scout, START), keys_so_far):
        groups.append(_group_of(packets, number, scout))
        number += groups[-1].packets
    if not groups or any(a.stamp >= b.stamp for a, b in pairwise(s for group in groups for s in group.shown or ())):
        raise Unforeseen
    return groups


def _group_of(packets: Iterable[Any], number: int, scout: Demuxer) -> Group:
    group, shown = None, []
    for packet in packets:
        changes_decoder = (number or group) and any(map(packet.has_sidedata, _LASTING_SIDE_DATA))
        if (stamp := stamp_of(packet, scout.format)) is None or packet.is_corrupt or changes_decoder:
            raise Unforeseen
        group = group or Group(Bookmark.of(packet, number), key_stamp=stamp, starts_with_key=packet.is_keyframe)
        group.packets += 1
        if not packet.is_discard and _shows_a_frame(packet, scout.codec):
            shown.append(Shown(stamp, packet.duration or 0))
    if group is None or len({each.stamp for each in shown}) < len(shown):
        raise Unforeseen
    group.shown, group.frames = sorted(shown), len(shown)
    group.is_reordered = group.shown != shown
    return group


def _shows_a_frame(packet: Any, codec: str) -> bool:
    if codec not in _SOME_PACKETS_SHOW_NOTHING:
        return True
    content = memoryview(packet)
    if codec == "vp8":
        return bool(content[0] & 0x10)
    if codec == "vp9":
        header = content[0] << (content[0] & 0x30 == 0x30)  # profile 3 has a further bit
        is_superframe, shows_old_frame, shows_new_frame = content[-1] & 0xE0 == 0xC0, header & 8, header & 2
        return bool(is_superframe or shows_old_frame or shows_new_frame)
    if len(content) <= _LONGEST_EMPTY_VOP:
        raise Unforeseen
    return True
