"""What seeking needs to know of each codec, and reads from the first bytes of its packets."""

import re
from collections.abc import Container, Iterator
from typing import Any

from pixmill.record import record

ONE_FRAME_A_PACKET = ("h264", "hevc", "av1", "mpeg1video", "mpeg2video", "ffv1")
WITH_HIDDEN_FRAMES = ("vp8", "vp9", "mpeg4")  # some of their packets show nothing

_STICKY_SIDE_DATA = ("new_extradata", "palette")
_START_CODE = re.compile(b"\0\0\1")
_LONGEST_EMPTY_VOP = 19  # bytes, by FFmpeg's decoder of MPEG-4
_HEVC_VIDEO_PARAMETER_SET = b"\0\0\1\x40\1"


def shows_a_frame(packet: Any, codec: str) -> bool | None:
    """Whether decoding a packet gives a frame. None means that only the decoder can tell."""
    if codec not in WITH_HIDDEN_FRAMES:
        return True
    content = memoryview(packet)
    if codec == "vp8":
        return bool(content[0] & 0x10)
    if codec == "vp9":
        header = content[0] << (content[0] & 0x30 == 0x30)  # profile 3 has a further bit
        is_superframe, shows_old_frame, shows_new_frame = content[-1] & 0xE0 == 0xC0, header & 8, header & 2
        return bool(is_superframe or shows_old_frame or shows_new_frame)
    return len(content) > _LONGEST_EMPTY_VOP or None


def may_skip_non_reference_frames(codec: str, extradata: bytes) -> bool:
    """Whether nothing depends on the frames that FFmpeg takes for non-reference frames.

    In HEVC, frames of a higher temporal layer may refer to them, so there must be only one layer.
    """
    if codec != "hevc":
        return codec in ("h264", "mpeg1video", "mpeg2video", "mpeg4")
    if extradata.startswith(b"\1"):  # the record that MP4 and Matroska hold
        return len(extradata) > 21 and extradata[21] >> 3 & 7 == 1
    parameters = extradata.partition(_HEVC_VIDEO_PARAMETER_SET)[2]
    return len(parameters) > 1 and parameters[1] >> 1 & 7 == 0


def has_sticky_side_data(packet: Any) -> bool:
    """Whether the container has attached something to a packet that changes the decoder for good."""
    return any(map(packet.has_sidedata, _STICKY_SIDE_DATA))


@record
class _UnitTypes:
    """The types of a codec's NAL units, or its start codes, which are `byte >> shift & mask` of their first byte."""

    shift: int
    mask: int
    parameter_sets: frozenset[int]
    pictures: Container[int]


_MPEG_VIDEO = _UnitTypes(0, 0xFF, frozenset({0xB3}), (0,))  # the sequence header
_UNIT_TYPES = {
    "h264": _UnitTypes(0, 0x1F, frozenset({7, 8}), range(1, 6)),  # SPS and PPS
    "hevc": _UnitTypes(1, 0x3F, frozenset({32, 33, 34}), range(32)),  # VPS, SPS and PPS
    "mpeg1video": _MPEG_VIDEO,
    "mpeg2video": _MPEG_VIDEO,
    "mpeg4": _UnitTypes(0, 0xFF, frozenset({0x20}), (0xB6,)),  # the video object layer
}
_LENGTH_SIZE_OFFSETS = {"h264": 4, "hevc": 21}  # in the record that MP4 and Matroska hold as extradata


class ParameterSets:
    """Finds the parameter sets in a stream's packets.

    A decoder starts with those of the extradata, and keeps any that a packet brings, even through a seek.

    Attributes:
        types: The types of parameter set that the codec has. There are none if each key frame must state everything.
    """

    def __init__(self, codec: str, extradata: bytes | None) -> None:
        self._unit_types, self._extradata = _UNIT_TYPES.get(codec), extradata or b""
        self.types = self._unit_types.parameter_sets if self._unit_types else frozenset()
        offset = _LENGTH_SIZE_OFFSETS.get(codec, len(self._extradata))
        has_lengths = self._extradata.startswith(b"\1") and offset < len(self._extradata)
        self._length_size = (self._extradata[offset] & 3) + 1 if has_lengths else 0

    def stated_by(self, packet: Any) -> frozenset[int]:
        """Return the types of the parameter sets in a packet."""
        return frozenset(type for type, _ in self._sets(packet))

    def changed_by(self, packet: Any) -> frozenset[int]:
        """Return the types of those that differ from the extradata's. The first bytes of the packet will do."""
        return frozenset(type for type, unit in self._sets(packet) if unit not in self._extradata)

    def _sets(self, packet: Any) -> Iterator[tuple[int, bytes]]:
        """Yield the type and the content of each parameter set that comes before the packet's picture."""
        if not (types := self._unit_types):
            return
        content = memoryview(packet)
        for start in self._unit_starts(content):
            if (type := content[start] >> types.shift & types.mask) in types.pictures:
                return
            if type in types.parameter_sets:
                yield type, bytes(content[start : self._unit_end(content, start)]).rstrip(b"\0")

    def _unit_starts(self, content: memoryview) -> Iterator[int]:
        """Yield where each unit starts: after its length in MP4 and Matroska, and otherwise after a start code."""
        if not self._length_size:
            yield from (found.end() for found in _START_CODE.finditer(content, 0, len(content) - 1))
            return
        end = 0
        while (start := end + self._length_size) < len(content):
            yield start
            end = self._unit_end(content, start)

    def _unit_end(self, content: memoryview, start: int) -> int:
        if self._length_size:
            return start + int.from_bytes(content[start - self._length_size : start])
        return found.start() if (found := _START_CODE.search(content, start)) else len(content)
