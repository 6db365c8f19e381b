"""Stream info: what a container says about a video stream, where PyAV has no attribute for it."""

import re
import struct
from contextlib import suppress
from io import BytesIO
from typing import Any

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


def has_several_edits(mp4: ByteSource) -> bool:
    """Whether a video track of an MP4 may show more than one part of its media."""
    movie = next((box for box in Box.root(mp4.read, mp4.size or 0).children() if box.kind == b"moov"), None)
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
