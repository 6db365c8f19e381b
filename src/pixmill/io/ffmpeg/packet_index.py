"""The packet index: which frames a video shows and when, worked out from its packets without decoding them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, count, islice, pairwise, takewhile
from typing import Any

from pixmill.io.ffmpeg.bitstream import (
    ONE_FRAME_A_PACKET,
    WITH_HIDDEN_FRAMES,
    ParameterSets,
    has_sticky_side_data,
    shows_a_frame,
)
from pixmill.io.ffmpeg.demuxer import START, Demuxer, SeekPoint
from pixmill.io.ffmpeg.stream_info import INTERLACED_ORDERS, has_several_edits, is_fragmented
from pixmill.io.seekers import IndexMismatch, SeekCache
from pixmill.record import record

_PARAMETER_SET_BYTES = 4096  # at the start of a packet, among which they are looked for
_MAX_UNDECODABLE_GOPS = 3  # at the start of a recording


@record
class Gop:
    """The packets from one key frame up to the next, in decoding order."""

    seek_point: SeekPoint  # of the first
    packet_count: int
    frame_count: int  # of those that are shown


@record
class GopFrames:
    """The frames that a GOP shows, in the order of their PTS. Only its packets tell these."""

    pts: tuple[int, ...]
    durations: tuple[int, ...]
    key_pts: int  # of the first packet. Frames before it are leading frames, which refer to the previous GOP
    starts_with_key_frame: bool
    is_reordered: bool
    stated_sets: frozenset[int]  # the types of the parameter sets in its first packet


class GopTable:
    """Holds what is known of a video's GOPs. It is plain data, so a fork or a pickle keeps it."""

    def __init__(self) -> None:
        self.gops: list[Gop] = []
        self.frames: dict[int, GopFrames] = {}  # by the numbers of the GOPs whose packets have been read
        self.first_indices = [0]  # of each GOP's first frame, and then the number of frames
        self.unread: SeekPoint | None = None  # the start of the next GOP, while there are more than `gops`
        self.first_changes: dict[int, int] = {}  # for each type of parameter set, the first GOP known to change it
        self.checked_gops = 0  # how many have had at least their first packet searched for such a change

    def count_frames(self) -> None:
        self.first_indices = [0, *accumulate(gop.frame_count for gop in self.gops)]


class PacketIndex:
    """Maps between the indices of frames, their PTS and their GOPs. It raises `IndexMismatch` where it cannot.

    The sample table of an MP4 lists the GOPs, and the packets of one are read only when its PTS are needed. Any other
    container is read in order, as far as it has been asked about. Both use a second demuxer, the index demuxer,
    since a seek flushes the decoder.
    """

    def __init__(self, demuxer: Demuxer, cache: SeekCache) -> None:
        self._input, self._sets = demuxer.input, ParameterSets(demuxer.codec, demuxer.video.codec_context.extradata)
        self._index_demuxer: Demuxer | None = None
        self._unread: tuple[Any, Iterator[Any]] | None = None  # the next GOP's first packet, and all after it
        if "gops" not in cache:
            try:
                self._build(demuxer)
            except BaseException:
                self.close()
                raise
            cache["gops"] = self._table
        self._table: GopTable = cache["gops"]

    def close(self) -> None:
        if self._index_demuxer:
            self._index_demuxer.close()

    def frame_count(self) -> int:
        """Count the frames, for which all GOPs must be known."""
        while self._read_next_gop():
            pass
        return self._table.first_indices[-1]

    def has_frame(self, index: int) -> bool:
        while index >= self._table.first_indices[-1]:
            if not self._read_next_gop():
                return False
        return True

    def _has_gop(self, number: int) -> bool:
        while number >= len(self._table.gops):
            if not self._read_next_gop():
                return False
        return True

    def _gop_numbers(self) -> Iterator[int]:
        return takewhile(self._has_gop, count())

    def packet_count(self, number: int) -> int:
        """Count the packets of a GOP. Past the last GOP, there are none."""
        return self._table.gops[number].packet_count if self._has_gop(number) else 0

    def seek_point(self, number: int) -> SeekPoint:
        """Return where decoding a GOP starts. It must not rely on parameter sets that an earlier GOP has brought."""
        table, needed = self._table, self._sets.types - self.frames(number).stated_sets
        # MP4 forbids that, but files that were joined do it. Checking costs a small read for each GOP.
        while needed and table.checked_gops < number and self._input.source.is_local:
            point = table.gops[table.checked_gops].seek_point
            if table.checked_gops not in table.frames and point.position is not None:
                head = self._input.source.read(point.position, min(point.size, _PARAMETER_SET_BYTES))
                self._note_changes(head, table.checked_gops)
            table.checked_gops += 1
        if any(table.first_changes.get(type, number) < number for type in needed):
            raise IndexMismatch
        return table.gops[number].seek_point

    def _note_changes(self, packet: Any, number: int) -> None:
        changes = self._table.first_changes
        for type in self._sets.changed_by(packet):
            changes[type] = min(changes.get(type, number), number)

    def gop_of(self, index: int) -> int:
        """Return the number of the GOP that holds a frame."""
        if not self.has_frame(index):
            raise IndexMismatch
        return bisect_right(self._table.first_indices, index) - 1

    def first_index(self, number: int) -> int:
        """Return the index of a GOP's first frame."""
        return self._table.first_indices[number]

    def frames(self, number: int) -> GopFrames:
        """Return a GOP's frames, and read its packets if that has not been done."""
        table = self._table
        if number not in table.frames:
            gop = table.gops[number]
            packets = islice(self._packets(gop.seek_point), gop.packet_count)
            found, frames = self._parse(packets, number, gop.seek_point.number)
            if (found.packet_count, found.frame_count) != (gop.packet_count, gop.frame_count):
                raise IndexMismatch
            table.gops[number], table.frames[number] = found, frames
        return table.frames[number]

    def pts_and_duration(self, index: int) -> tuple[int, int]:
        frames = self.frames(number := self.gop_of(index))
        place = index - self.first_index(number)
        return frames.pts[place], frames.durations[place]

    def index_of(self, number: int, pts: int) -> int:
        """Return the index of the frame with that PTS in a GOP."""
        return self.first_index(number) + bisect_left(self.frames(number).pts, pts)

    def index_at(self, pts: int) -> int:
        """Return the index of the last frame whose PTS is at most `pts`, or -1."""
        table = self._table
        while table.unread and (table.unread.timestamp or 0) <= pts:
            self._read_next_gop()
        # A seek point may have only a DTS, so this guess can be a few frames off. It spares reading the other GOPs.
        number = max(bisect_right(table.gops, pts, key=lambda gop: gop.seek_point.timestamp or 0) - 1, 0)
        index = self.first_index(number) + bisect_right(self.frames(number).pts, pts) - 1
        while index >= 0 and self.pts_and_duration(index)[0] > pts:
            index -= 1
        while self.has_frame(index + 1) and self.pts_and_duration(index + 1)[0] <= pts:
            index += 1
        return index

    def key_frames(self) -> list[int]:
        """Return the indices of the key frames that are shown."""
        gops = ((number, self.frames(number)) for number in self._gop_numbers())
        return [
            self.index_of(n, gop.key_pts) for n, gop in gops if gop.starts_with_key_frame and gop.key_pts in gop.pts
        ]

    @property
    def _demuxer(self) -> Demuxer:
        self._index_demuxer = self._index_demuxer or Demuxer(self._input, is_for_decoding=False)
        return self._index_demuxer

    def _packets(self, point: SeekPoint) -> Iterator[Any]:
        self._unread = None
        return (packet for packet in self._demuxer.packets_from(point) if packet.size)

    def _build(self, demuxer: Demuxer) -> None:
        """Check that the stream can have an index, and make a table with at least its first GOP."""
        context, codec = demuxer.video.codec_context, demuxer.codec
        is_known_codec = context.codec.intra_only or codec in (*ONE_FRAME_A_PACKET, *WITH_HIDDEN_FRAMES)
        may_hold_single_fields = codec == "h264" and int(context.field_order) in INTERLACED_ORDERS
        lacks_pts = demuxer.format == "avi" and context.reorder_depth
        if not is_known_codec or may_hold_single_fields or lacks_pts:
            raise IndexMismatch
        # Where an edit list joins two parts, FFmpeg repeats packets and feeds the decoder frames that lack references.
        if "mp4" in demuxer.format and has_several_edits(self._input.source):
            raise IndexMismatch
        self._table = table = GopTable()
        table.gops = self._gops_in_sample_table()
        table.count_frames()
        if not table.gops:
            table.unread = START
            self._read_next_gop()
        self._drop_undecodable_frames()
        # Some muxers store the DTS as the PTS.
        if context.reorder_depth and not any(self.frames(number).is_reordered for number in self._gop_numbers()):
            raise IndexMismatch

    def _gops_in_sample_table(self) -> list[Gop]:
        """List the GOPs of an MP4. There are none unless its table has every packet, as that of fragments need not."""
        if "mp4" not in self._demuxer.format or self._demuxer.codec in WITH_HIDDEN_FRAMES:
            return []
        entries, gops = list(self._demuxer.video.index_entries), []
        starts = [number for number, entry in enumerate(entries) if entry.is_keyframe or not number]
        for start, end in pairwise([*starts, len(entries)]):
            point = SeekPoint(start, entries[start].pos, entries[start].size, entries[start].timestamp)
            gops.append(Gop(point, end - start, sum(not entry.is_discard for entry in entries[start:end])))
        if not (gops and is_fragmented(self._input.source)):
            return gops
        found = sum(1 for _ in islice(self._packets(gops[-1].seek_point), gops[-1].packet_count + 1))
        return gops if found == gops[-1].packet_count else []

    def _read_next_gop(self) -> bool:
        """Add one more GOP to the table, if it does not have them all."""
        table, following = self._table, None
        if (point := table.unread) is None:
            return False
        key, packets = self._unread or (next(rest := self._packets(point), None), rest)
        self._unread = None  # an exception leaves the demuxer in an unknown place

        def up_to_next_key_frame() -> Iterator[Any]:
            nonlocal following
            yield key
            while (following := next(packets, None)) is not None and not following.is_keyframe:
                yield following

        gop, frames = self._parse(() if key is None else up_to_next_key_frame(), len(table.gops), point.number)
        known = table.first_indices[-1]
        if known and frames.pts and frames.pts[0] <= self.pts_and_duration(known - 1)[0]:  # the times go back
            raise IndexMismatch
        table.frames[len(table.gops)] = frames
        table.gops.append(gop)
        table.first_indices.append(known + gop.frame_count)
        table.unread = None if following is None else SeekPoint.of(following, point.number + gop.packet_count)
        self._unread = following, packets
        return True

    def _parse(self, packets: Iterable[Any], number: int, first_number: int) -> tuple[Gop, GopFrames]:
        """Describe the GOP `number`, which consists of `packets` and has `first_number` packets before it."""
        demuxer, first, packet_count = self._demuxer, None, 0
        durations: dict[int, int] = {}  # by PTS, in decoding order
        for packet_count, packet in enumerate(packets, 1):
            pts = demuxer.pts_of(packet)
            is_shown = not packet.is_discard and shows_a_frame(packet, demuxer.codec)
            changes_decoder = first_number + packet_count > 1 and has_sticky_side_data(packet)
            is_repeated = is_shown and pts in durations
            if pts is None or is_shown is None or packet.is_corrupt or changes_decoder or is_repeated:
                raise IndexMismatch
            self._note_changes(packet, number)
            if first is None:
                first, key_pts = packet, pts
            if is_shown:
                durations[pts] = packet.duration or 0
        if first is None:
            raise IndexMismatch
        shown = tuple(sorted(durations))
        frames = GopFrames(
            pts=shown,
            durations=tuple(durations[pts] for pts in shown),
            key_pts=key_pts,
            starts_with_key_frame=first.is_keyframe,
            is_reordered=shown != tuple(durations),
            stated_sets=self._sets.stated_by(first),
        )
        return Gop(SeekPoint.of(first, first_number), packet_count, len(shown)), frames

    def _drop_undecodable_frames(self) -> None:
        """Leave out the first frames of a recording if they refer to others from before its start."""
        table, first = self._table, self.frames(0)
        if first.starts_with_key_frame and not (first.pts and first.pts[0] < first.key_pts):
            return
        gops = [table.gops[number] for number in islice(self._gop_numbers(), _MAX_UNDECODABLE_GOPS)]
        earliest = self._first_decoded_pts(gops)
        for number, gop in enumerate(gops):
            frames = self.frames(number)
            dropped = bisect_left(frames.pts, earliest)
            table.frames[number] = replace(frames, pts=frames.pts[dropped:], durations=frames.durations[dropped:])
            table.gops[number] = replace(gop, frame_count=gop.frame_count - dropped)
        table.count_frames()

    def _first_decoded_pts(self, gops: list[Gop]) -> int:
        import av

        for packet in islice(self._packets(gops[0].seek_point), sum(gop.packet_count for gop in gops)):
            with suppress(av.FFmpegError):
                for picture in self._demuxer.video.codec_context.decode(packet):
                    if picture.pts is not None:
                        return int(picture.pts)
        raise IndexMismatch
