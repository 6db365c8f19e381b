"""What a container and its codec say about a picture, beyond its samples and their colour."""

import re
import struct
from contextlib import suppress
from io import BytesIO
from typing import Any, NamedTuple

# FFmpeg's field orders.
INTERLACED, BOTTOM_FIRST = (2, 3, 4, 5), (3, 5)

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


class Margins(NamedTuple):
    """What is cropped away, in pixels."""

    top: int = 0
    bottom: int = 0
    left: int = 0
    right: int = 0


def orientation_of(display_matrix: bytes) -> int:
    if not display_matrix:
        return 1
    a, b, _, c, d = struct.unpack_from("5i", display_matrix)
    largest = max(map(abs, (a, b, c, d))) or 1
    return _ORIENTATIONS.get((round(a / largest), round(b / largest), round(c / largest), round(d / largest)), 1)


def has_alpha_stream(video: Any) -> bool:
    """WebM keeps alpha as the luma of a second video, whose packets ride on those of the first."""
    is_stated = any(name.lower() == "alpha_mode" and value != "0" for name, value in video.metadata.items())
    return is_stated and video.codec_context.codec.canonical_name in ("vp8", "vp9")


def margins_of(video: Any) -> Margins:
    """By MP4's clean aperture or Matroska's pixel crop. A codec's own cropping is done by its decoder."""
    if (stated := getattr(video.codec_context, "coded_side_data", None)) is not None:
        return Margins(*struct.unpack("<4I", stated.get("frame_cropping", bytes(16))))
    import av

    # PyAV 18 shows them nowhere but in a header that it writes.
    header = BytesIO()
    if "mp4" in video.container.format.name or "matroska" in video.container.format.name:
        with suppress(av.FFmpegError, ValueError), av.open(header, "w", "matroska") as copy:
            copy.add_stream_from_template(video, opaque=True)
            copy.start_encoding()
    if not (found := re.search(_PIXEL_CROPS, header.getvalue(), re.DOTALL)):
        return Margins()
    bottom, top, left = map(int.from_bytes, found.groups()[:3])
    return Margins(top, bottom, left, int.from_bytes(found[4][1 : 1 + (found[4][0] & 7)]))


class FieldOrder:
    """PyAV does not show which field of a frame comes first, but a filter can choose frames by that."""

    def __init__(self) -> None:
        self._graph: Any = None

    def is_bottom_first(self, picture: Any) -> bool:
        import av

        if self._graph is None:
            self._graph = graph = av.filter.Graph()
            graph.threads = 1
            graph.link_nodes(
                graph.add_buffer(template=picture),
                graph.add("select", "eq(interlace_type,BOTTOMFIRST)"),
                graph.add("buffersink"),
            ).configure()
        self._graph.vpush(picture)
        try:
            self._graph.vpull()
        except BlockingIOError:
            return False
        return True
