"""Decodes a JPEG to its stored YCbCr planes with FFmpeg, which spares the upsampling and the conversion to RGB."""

import platform
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from pixmill.extras import optional
from pixmill.io.formats.images.jpeg.markers import DHT, DQT, Markers
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_of, resized

# By the sampling factors of the three components.
_SPECS = {
    bytes([luma, 0x11, 0x11]): Spec(name, 1, 1)
    for luma, name in ((0x11, "yuvj444p"), (0x21, "yuvj422p"), (0x22, "yuvj420p"), (0x12, "yuvj440p"))
}
# Xvid's inverse DCT skips empty rows, and is as close to libjpeg's as the default. It has SIMD code for x86 alone.
_IDCT = "xvid" if platform.machine().lower() in ("x86_64", "amd64") else "auto"
_MAX_PIXELS_KEPT = 1 << 22  # an idle decoder holds on to its last picture


class _Idle(threading.local):
    """The calling thread's last decoder. Making one takes a twentieth as long as decoding a small photo."""

    decoder: Any = None


_idle = _Idle()


def decode_planes(markers: Markers, scans: memoryview, rows: int) -> Raster | None:
    """Decode the first `rows` rows. The result is None for an unusual or a damaged file, and without PyAV."""
    stored = _SPECS.get(markers.sampling)
    if not stored or markers.is_lossless or markers.is_arithmetic or markers.colour_space != "YCbCr":
        return None
    if not (av := optional("av")):
        return None
    spec, scan = resized(stored, markers.width, rows), bytes(scans[4:11])
    may_reuse = markers.is_sequential and _defines_all_tables(markers.tables, markers.quantization_tables, scan)
    decoder, _idle.decoder = _idle.decoder, None
    if decoder is None or not may_reuse:
        decoder = av.CodecContext.create("mjpeg", "r")
        decoder.thread_count, decoder.options = 1, {"err_detect": "explode", "idct": _IDCT}
    try:
        (frame,) = decoder.decode(av.Packet(markers.stream(scans, rows)))
    except (av.FFmpegError, ValueError):
        return None
    if (frame.format.name[-4:], frame.width, frame.height) != (spec.format[-4:], spec.width, spec.height):
        return None
    if may_reuse and spec.width * spec.height <= _MAX_PIXELS_KEPT:
        _idle.decoder = decoder
    layouts = format_of(spec).planes
    arrays = [
        np.ndarray(layout.shape(spec.width, spec.height), np.uint8, plane, 0, (plane.line_size, 1))
        for plane, layout in zip(frame.planes, layouts, strict=True)
    ]
    return Raster(spec, Planes(arrays, layouts))


@lru_cache(maxsize=16)  # most files have the standard's Huffman tables, and one of a few qualities
def _defines_all_tables(segments: tuple[bytes, ...], quantization_tables: bytes, scan: bytes) -> bool:
    """Whether a scan has all three components, and every table for them. A used decoder would fill in earlier ones.

    `scan` is the number of components, and then each with the numbers of its two Huffman tables.
    """
    if len(scan) < 7 or scan[0] != 3:
        return False
    needed = {(DQT, number) for number in quantization_tables}
    needed |= {(DHT, number) for both in scan[2::2] for number in (both >> 4, 16 | both & 15)}
    for segment in segments:
        kind, position = segment[1], 4
        while position < len(segment) and kind in (DQT, DHT):
            number = segment[position]
            needed.discard((kind, number))
            position += 17 + sum(segment[position + 1 : position + 17]) if kind == DHT else 65 + 64 * (number >> 4)
    return not needed
