"""Stream info: what a container says about a video stream, where PyAV has no attribute for it."""

import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from io import BytesIO
from itertools import pairwise
from typing import Any

from pixmill.interop.pyav import as_fraction
from pixmill.io.mp4_boxes import Box
from pixmill.io.storage.byte_source import ByteSource

# FFmpeg's field orders, by their numbers.
INTERLACED_ORDERS, BOTTOM_FIRST_ORDERS = (2, 3, 4, 5), (3, 5)

# EXIF's number, by the signs of the top left four entries of a display matrix.
_ORIENTATIONS = {
    (-1, 0, 0, 1): 2,
    (-1, 0, 0, -1): 3,
    (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5,
    (0, 1, -1, 0): 6,
    (0, -1, -1, 0): 7,
    (0, -1, 1, 0): 8,
}
# Matroska's PixelCropBottom, Top, Left and Right.
_PIXEL_CROPS = b"".join(b"\x54%c[\x81-\x84](.{1,4}?)" % name for name in b"\xaa\xbb\xcc") + b"\x54\xdd([\x81-\x84].{4})"
# Matroska's copy of MP4's dvcC, dvvC or dvwC box.
_DOLBY_VISION_RECORD = rb"dv[cvw]C\x41\xed[\x85-\xfe](.{5})"
_NTSC_RATES = (Fraction(30000, 1001), Fraction(60000, 1001), 30, 60)
_MAX_REORDERED_FRAMES = 6


def main_video_stream(container: Any) -> Any:
    """Return the video stream that a player shows: the default one, and then the largest. None if there is none."""

    def rank(stream: Any) -> tuple[bool, bool, int]:
        flags, context = stream.disposition, stream.codec_context
        is_preview = flags & (type(flags).timed_thumbnails | type(flags).still_image)
        return not is_preview, bool(flags & type(flags).default), context.width * context.height if context else 0

    return max((stream for stream in container.streams.video if not is_cover(stream)), key=rank, default=None)


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & type(stream.disposition).attached_pic)


def may_have_pulldown(video: Any) -> bool:
    """Whether a stream's codec and stated rate are those of soft telecine."""
    return video.codec_context.codec.canonical_name in ("mpeg2video", "h264", "hevc") and bool(_ntsc_rate(video))


def _ntsc_rate(video: Any) -> Fraction | None:
    rates = map(as_fraction, (video.codec_context.framerate, video.guessed_rate))
    return next((rate for rate in rates if rate in _NTSC_RATES), None)


def rate_without_pulldown(video: Any, timestamps: Sequence[int]) -> Fraction | None:
    """Return the rate of film if the first frames last two and three fields in turn, and otherwise None."""
    rate, time_base = _ntsc_rate(video), as_fraction(video.time_base)
    if not (rate and time_base):
        return None
    field_rate = Fraction(60000, 1001) if rate.denominator == 1001 else Fraction(60)
    # Frames that are shown before the last of them may be yet to come.
    steps = [b - a for a, b in pairwise(sorted(timestamps)[:-_MAX_REORDERED_FRAMES])]
    fields = [round(float(step * time_base * field_rate) * 2) / 2 for step in steps]
    is_pulldown = set(fields) == {2, 3} and min(fields.count(2), fields.count(3)) >= len(fields) / 3
    return field_rate * 2 / 5 if is_pulldown else None


def incompatible_dolby_vision_profile(video: Any) -> int | None:
    """Return the profile of Dolby Vision if its base layer is not ordinary video, as with profile 5."""
    if video.codec_context.codec.canonical_name not in ("hevc", "av1"):
        return None
    profile = compatibility = 0
    if (side_data := getattr(video.codec_context, "coded_side_data", None)) is not None:
        profile, compatibility = struct.unpack_from("2xB4xB", side_data.get("dovi_conf", bytes(8)))
    elif found := re.search(_DOLBY_VISION_RECORD, _matroska_header(video), re.DOTALL):
        profile, compatibility = found[1][2] >> 1, found[1][4] >> 4
    return profile if profile in (5, 10, 20) and not compatibility else None


def orientation_of(display_matrix: bytes) -> int:
    """Return the EXIF orientation that is nearest to a display matrix."""
    if not display_matrix:
        return 1
    a, b, _, c, d = struct.unpack_from("5i", display_matrix)
    largest = max(map(abs, (a, b, c, d))) or 1
    return _ORIENTATIONS.get((round(a / largest), round(b / largest), round(c / largest), round(d / largest)), 1)


def has_alpha_stream(video: Any) -> bool:
    """Whether each packet carries alpha as the luma of a second video, as in WebM."""
    is_stated = any(name.lower() == "alpha_mode" and value != "0" for name, value in video.metadata.items())
    return is_stated and video.codec_context.codec.canonical_name in ("vp8", "vp9")


def _movie_box(mp4: ByteSource) -> Box | None:
    return next((box for box in Box.root(mp4.read, mp4.size or 0).children() if box.kind == b"moov"), None)


def is_fragmented(mp4: ByteSource) -> bool:
    return (movie := _movie_box(mp4)) is None or bool(movie.all("mvex"))


def has_several_edits(mp4: ByteSource) -> bool:
    """Whether a video track of an MP4 may show more than one part of its media."""
    movie = _movie_box(mp4)
    if movie is None or movie.all("cmov"):  # a compressed header hides its edit lists
        return True
    videos = [track for track in movie.all("trak") if any(b"vide" in box.body for box in track.all("mdia/hdlr"))]
    for body in (box.body for track in videos for box in track.all("edts/elst")):
        width = 8 if body.startswith(b"\1") else 4  # of an edit's duration and of its start, which is -1 for a pause
        if sum(start < 0x80 for start in body[8 + width :: 2 * width + 4]) > 1:
            return True
    return False


def container_crop(video: Any) -> tuple[int, ...]:
    """Return the pixels that MP4's clean aperture or Matroska's pixel crop cuts from the top, bottom, left and right.

    A codec's own cropping is not among them, since the decoder applies that.
    """
    if (side_data := getattr(video.codec_context, "coded_side_data", None)) is not None:
        return struct.unpack("<4I", side_data.get("frame_cropping", bytes(16)))
    if not (found := re.search(_PIXEL_CROPS, _matroska_header(video), re.DOTALL)):
        return 0, 0, 0, 0
    bottom, top, left = map(int.from_bytes, found.groups()[:3])
    return top, bottom, left, int.from_bytes(found[4][1 : 1 + (found[4][0] & 7)])


def _matroska_header(video: Any) -> bytes:
    """Write a header for a copy of the stream. That is the only place in which PyAV 18 shows a stream's side data."""
    import av

    header = BytesIO()
    with suppress(av.FFmpegError, ValueError), av.open(header, "w", "matroska") as copy:
        copy.add_stream_from_template(video, opaque=True)
        copy.start_encoding()
    return header.getvalue()
