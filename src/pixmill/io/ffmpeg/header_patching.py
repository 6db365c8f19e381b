"""Header patching: adds to a finished file what FFmpeg would put in its header, but PyAV cannot pass on."""

import os
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

from pixmill.io.mp4_boxes import Box
from pixmill.model.metadata import Mastering
from pixmill.model.sizes import Size

MATROSKA_PADDING = " " * 200  # after the name of a track, it reserves the bytes that a patch takes

_SEGMENT, _TRACKS, _TRACK, _NAME, _VIDEO, _COLOUR, _VOID = 0x18538067, 0x1654AE6B, 0xAE, 0x536E, 0xE0, 0x55B0, 0xEC
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT, _AS_A_RATIO = 0x54B0, 0x54BA, 0x54B2, 3
_MAX_CLL, _MAX_FALL, _MASTERING = 0x55BC, 0x55BD, 0x55D0  # the last is followed by the numbers of its ten values
_LONGEST_HEADER = 1 << 20

_MP4_HANDLER = "VideoHandler"


def patch_matroska(file: BinaryIO, size: Size, aspect: Fraction, mastering: Mastering | None, *, is_webm: bool) -> None:
    """Add a pixel aspect and mastering data to the first track, which has `MATROSKA_PADDING` and no checksum."""
    head, start = file.read(_LONGEST_HEADER), 0
    for wanted in _SEGMENT, _TRACKS, _TRACK:
        start, end = next((first, last) for name, first, last in _elements(head, start) if name == wanted)
    track = _children(head[start:end])
    video = _children(track[_VIDEO])
    if aspect != 1:
        shown = size[0] * aspect
        width, height = (round(shown), size[1]) if is_webm else (shown / size[1]).as_integer_ratio()
        unit = 0 if is_webm else _AS_A_RATIO  # WebM knows only pixels
        video |= _integers({_DISPLAY_WIDTH: max(width, 1), _DISPLAY_HEIGHT: height, _DISPLAY_UNIT: unit})
    if mastering:
        video[_COLOUR] = video.get(_COLOUR, b"") + _matroska_mastering(mastering)
    if name := track.pop(_NAME).removesuffix(MATROSKA_PADDING.encode()):
        track[_NAME] = name
    content = _joined(track | {_VIDEO: _joined(video)})
    file.seek(start - len(head), os.SEEK_CUR)
    file.write(content + _joined({_VOID: bytes(end - start - len(content) - 3)}))


def _matroska_mastering(mastering: Mastering) -> bytes:
    values = dict(enumerate(mastering.chromaticities or (), _MASTERING + 1))
    values |= dict(enumerate(reversed(mastering.luminances or ()), _MASTERING + 9))
    display = _joined({name: struct.pack(">d", value) for name, value in values.items()})
    levels = _integers(dict(zip((_MAX_CLL, _MAX_FALL), mastering.light_levels or (), strict=False)))
    return _joined(levels | ({_MASTERING: display} if display else {}))


def _elements(content: bytes, position: int = 0) -> Iterator[tuple[int, int, int]]:
    """Yield the ID of each EBML element from `position` on, and where its content starts and ends."""
    while position < len(content):
        middle = position + 9 - content[position].bit_length()
        start = middle + 9 - content[middle].bit_length()
        end = start + int.from_bytes(content[middle:start]) % (1 << 7 * (start - middle))
        yield int.from_bytes(content[position:middle]), start, end
        position = end


def _children(content: bytes) -> dict[int, bytes]:
    return {name: content[start:end] for name, start, end in _elements(content) if name != _VOID}


def _integers(values: dict[int, int]) -> dict[int, bytes]:
    return {name: value.to_bytes(4) for name, value in values.items()}


def _joined(elements: dict[int, bytes]) -> bytes:
    """Encode EBML elements, given their contents by their IDs."""
    parts: list[bytes] = []
    for name, content in elements.items():
        digits = 2 if name == _VOID else (len(content) + 1).bit_length() // 7 + 1  # of its length
        parts += name.to_bytes((name.bit_length() + 7) // 8), (1 << 7 * digits | len(content)).to_bytes(digits), content
    return b"".join(parts)


def padded_mp4_handler(mastering: Mastering) -> str:
    """Return a name for a track's handler that reserves the bytes which `patch_mp4` takes."""
    return _MP4_HANDLER + " " * len(_mp4_mastering(mastering))


def patch_mp4(file: BinaryIO, mastering: Mastering) -> None:
    """Add mastering data to the first track's sample entry. Its handler's name shrinks as much, so no sample moves."""
    origin, boxes = file.tell(), _mp4_mastering(mastering)

    def read_at(position: int, count: int) -> bytes:
        file.seek(origin + position)
        return file.read(count)

    media = Box.root(read_at, file.seek(0, os.SEEK_END) - origin).all("moov/trak/mdia")[0]
    handler, *parents = (media.all(path)[0] for path in ("hdlr", "minf", "minf/stbl", "minf/stbl/stsd"))
    entry = next(parents[-1].children())
    content = bytearray(read_at(handler.head, entry.end - handler.head))
    for box in handler, *parents, entry:
        growth = -len(boxes) if box is handler else len(boxes)
        struct.pack_into(">I", content, box.head - handler.head, box.end - box.head + growth)
    name = content.index(_MP4_HANDLER.encode())
    if content[name - 1]:  # QuickTime puts a string's length before it
        content[name - 1] = len(_MP4_HANDLER)
    del content[name + len(_MP4_HANDLER) : name + len(_MP4_HANDLER) + len(boxes)]
    file.seek(origin + handler.head)
    file.write(content + boxes)


def _mp4_mastering(mastering: Mastering) -> bytes:
    boxes = b""
    if units := mastering.in_stored_units():
        red_x, red_y, *green_and_blue, white_x, white_y, darkest, brightest = units
        values = *green_and_blue, red_x, red_y, white_x, white_y, brightest, darkest
        boxes += struct.pack(">I4s8H2I", 32, b"mdcv", *values)
    if mastering.light_levels:
        boxes += struct.pack(">I4s2H", 12, b"clli", *(min(level, 0xFFFF) for level in mastering.light_levels))
    return boxes
