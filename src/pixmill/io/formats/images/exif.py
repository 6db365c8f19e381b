"""Reads the orientation from EXIF or XMP. Nothing else is parsed, so damage elsewhere does no harm."""

import re
import struct
from contextlib import suppress

_ORIENTATION = 0x0112
_ENTRY_BYTES = 12
_INTEGERS = {1: "B", 3: "H", 4: "I", 8: "h", 9: "i"}  # by TIFF's numbers for types


def orientation(exif: bytes | None, xmp: bytes | None = None) -> int:
    """Return the orientation as EXIF numbers it. It is 1, for upright, if it cannot be read."""
    found = _in_exif(exif) if exif else None
    if found is None and xmp and (match := re.search(rb'tiff:Orientation(?:="|>)(\d)', xmp)):
        found = int(match[1])
    return found if found is not None and 1 <= found <= 8 else 1


def _in_exif(exif: bytes) -> int | None:
    while exif.startswith(b"Exif\0\0"):
        exif = exif[6:]
    with suppress(struct.error, KeyError):
        order = {b"II": "<", b"MM": ">"}[exif[:2]]
        (start,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, start)
        for place in range(start + 2, start + 2 + count * _ENTRY_BYTES, _ENTRY_BYTES):
            tag, kind = struct.unpack_from(order + "HH", exif, place)
            if tag == _ORIENTATION:
                return int(struct.unpack_from(order + _INTEGERS[kind], exif, place + 8)[0])
    return None
