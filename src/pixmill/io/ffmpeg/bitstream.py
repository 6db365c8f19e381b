"""What seeking needs to know of each codec, and reads from the first bytes of its packets."""

from typing import Any

ONE_FRAME_A_PACKET = ("h264", "hevc", "av1", "mpeg1video", "mpeg2video", "ffv1")
WITH_HIDDEN_FRAMES = ("vp8", "vp9", "mpeg4")  # some of their packets show nothing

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
