"""A JPEG's YCbCr planes as they are stored, down to the last row that a conversion shows. FFmpeg decodes them.

All that is unusual or damaged gives None here, and is left to Pillow to read or to refuse.
"""

import platform
import re
import struct
import sys
import threading
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from pixmill.engine.framing import Presentation
from pixmill.engine.requests import Request
from pixmill.io.formats.images.exif import orientation
from pixmill.io.formats.images.jpeg_draft import reduction_for, wants_exact_pixels
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.metadata import Draft, Metadata
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_of, resized

_UNIT_ROWS = 16  # of the tallest unit that is coded at once
_MOST_PIXELS, _MOST_PIXELS_PER_BYTE = 1 << 26, 256  # larger claims get Pillow's checks
# By the sampling factors of the three components.
_SPECS = {
    bytes([luma, 0x11, 0x11]): Spec(name, 1, 1)
    for luma, name in ((0x11, "yuvj444p"), (0x21, "yuvj422p"), (0x22, "yuvj420p"), (0x12, "yuvj440p"))
}
_SEGMENT = re.compile(b"\xff+([\xc0-\xfe])(..)", re.DOTALL)
_START_OF_IMAGE, _END_OF_IMAGE = b"\xff\xd8", b"\xff\xd9"
_FRAMES, _TABLES, _START_OF_SCAN = b"\xc0\xc1\xc2", b"\xc4\xdb\xdd", b"\xda"  # the frames that Huffman's codes hold
_PROGRESSIVE, _HUFFMAN, _QUANTIZATION = b"\xc2", 0xC4, 0xDB
_FRAME = struct.Struct(">BHHB")  # its depth, height, width and components
_EXIF, _XMP, _PROFILE, _ADOBE = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"Adobe"
# Xvid's inverse DCT skips empty rows, and is as close to libjpeg's as the default. It has SIMD code for x86 alone.
_IDCT = "xvid" if platform.machine().lower() in ("x86_64", "amd64") else "auto"
_MOST_PIXELS_KEPT = 1 << 22  # by a decoder that waits for the next file, with its last picture


class _Waiting(threading.local):
    """The calling thread's last decoder. A new one takes a twentieth as long as decoding a small photo does."""

    decoder: Any = None


_waiting = _Waiting()


class _Header(NamedTuple):
    tables: list[bytes]  # whole segments
    frame: bytes  # likewise
    notes: list[bytes]  # the contents of the applications' segments
    scan: int  # where the first starts

    def note(self, start: bytes) -> bytes | None:
        return next((note for note in self.notes if note.startswith(start)), None)

    @property
    def profile(self) -> bytes | None:
        parts = sorted(note[len(_PROFILE) :] for note in self.notes if note.startswith(_PROFILE))
        return b"".join(part[2:] for part in parts) if parts and parts[0][1:2] == bytes([len(parts) % 256]) else None


def stored_planes(content: bytes, request: Request) -> Raster | None:
    if wants_exact_pixels(request) or not (header := _header(content)) or not (whole := _spec(header, len(content))):
        return None
    exif, xmp = header.note(_EXIF), header.note(_XMP)
    upright = orientation(exif, xmp) if exif or xmp else 1
    placement = request.placement(whole, Presentation(upright))
    if reduction_for(placement, request) > 1:
        return None
    if not (placement.is_resized or (request.format and find_format(request.format).family is Family.YUV)):
        return None
    rows = placement.shown[1].pixels.stop
    spec = resized(whole, whole.width, min(rows + -rows % _UNIT_ROWS, whole.height))
    if (end := content.rfind(_END_OF_IMAGE, header.scan)) < 0:
        return None
    # Only what decoding needs, since FFmpeg acts on some comments.
    frame, scans = header.frame, memoryview(content)[header.scan : end + len(_END_OF_IMAGE)]
    stream = b"".join([_START_OF_IMAGE, *header.tables, frame[:5], spec.height.to_bytes(2), frame[7:], scans])
    planes = _decoded(stream, spec, may_reuse=_is_self_contained(header, content))
    draft = Draft("rgb24", whole.width, whole.height, 1)
    metadata = Metadata(orientation=upright, icc_profile=header.profile, draft=draft)
    return Raster(spec, planes, metadata) if planes else None


def _header(content: bytes) -> _Header | None:
    position, tables, frames, notes = len(_START_OF_IMAGE), [], [], list[bytes]()
    while content.startswith(_START_OF_IMAGE) and (match := _SEGMENT.match(content, position)):
        marker, start = match[1], match.start(1) - 1
        position = start + 2 + int.from_bytes(match[2])
        if marker in _TABLES:
            tables.append(content[start:position])
        elif marker in _FRAMES:
            frames.append(content[start:position])
        elif marker == _START_OF_SCAN:
            return _Header(tables, frames[0], notes, start) if len(frames) == 1 else None
        elif marker >= b"\xe0":
            notes.append(content[start + 4 : position])
        else:
            break
    return None


def _spec(header: _Header, length: int) -> Spec | None:
    """Of a picture that is YCbCr by the rules of libjpeg."""
    components, adobe = header.frame[4 + _FRAME.size :], header.note(_ADOBE)
    if len(components) != 9 or components[::3] == b"RGB" or (adobe and adobe[11:12] != b"\1"):
        return None
    (depth, height, width, count), stored = _FRAME.unpack_from(header.frame, 4), _SPECS.get(components[1::3])
    return (
        resized(stored, width, height)
        if stored
        and (depth, count) == (8, 3)
        and 0 < width * height <= min(_MOST_PIXELS, length * _MOST_PIXELS_PER_BYTE)
        else None
    )


def _is_self_contained(header: _Header, content: bytes) -> bool:
    """Whether it has one scan, and every table that this needs. A used decoder remembers those of other files."""
    scan = content[header.scan + 4 : header.scan + 11]  # its components: how many, and each with its two tables
    if header.frame[1:2] == _PROGRESSIVE or len(scan) < 7 or scan[0] != 3:
        return False
    needed = {(_QUANTIZATION, number) for number in header.frame[12::3]}
    needed |= {(_HUFFMAN, number) for both in scan[2::2] for number in (both >> 4, 16 | both & 15)}
    for segment in header.tables:
        kind, position = segment[1], 4
        while position < len(segment) and kind in (_QUANTIZATION, _HUFFMAN):
            number = segment[position]
            needed.discard((kind, number))
            position += 17 + sum(segment[position + 1 : position + 17]) if kind == _HUFFMAN else 65 + 64 * (number >> 4)
    return not needed


def _decoded(stream: bytes, spec: Spec, *, may_reuse: bool) -> Planes | None:
    try:
        av = sys.modules.get("av") or import_module("av")
    except ImportError:
        return None
    decoder, _waiting.decoder = _waiting.decoder, None
    if decoder is None or not may_reuse:
        decoder = av.CodecContext.create("mjpeg", "r")
        decoder.thread_count, decoder.options = 1, {"err_detect": "explode", "idct": _IDCT}
    try:
        (frame,) = decoder.decode(av.Packet(stream))
    except (av.FFmpegError, ValueError):
        return None
    if (frame.format.name[-4:], frame.width, frame.height) != (spec.format[-4:], spec.width, spec.height):
        return None
    if may_reuse and spec.width * spec.height <= _MOST_PIXELS_KEPT:
        _waiting.decoder = decoder
    layouts = format_of(spec).planes
    arrays = [
        np.ndarray(layout.shape(spec.width, spec.height), np.uint8, plane, 0, (plane.line_size, 1))
        for plane, layout in zip(frame.planes, layouts, strict=True)
    ]
    return Planes(arrays, layouts)
