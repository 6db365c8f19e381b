"""Reads what little Pixmill needs of EXIF and XMP, and brings them up to date for a new picture.

Only the entries that are needed are parsed, so damage elsewhere does no harm.
"""

import re
import struct
from contextlib import suppress

from pixmill.model.sizes import Size

EXIF_PREFIX = b"Exif\0\0"

_ORIENTATION, _MAKER_NOTE, _INTEROPERABILITY_INDEX = 0x0112, 0x927C, 1
_EXIF_DIRECTORY, _GPS_DIRECTORY, _INTEROPERABILITY_DIRECTORY = 0x8769, 0x8825, 0xA005
_WIDTHS, _HEIGHTS = (0x0100, 0xA002), (0x0101, 0xA003)
# Where the old picture's strips, previews and subject lay, and which colour space it was in.
_STALE = (0x0111, 0x0117, 0x014A, 0x0201, 0x0202, 0x9214, 0xA214, _INTEROPERABILITY_DIRECTORY)
_ENTRY_BYTES = 12
_SHORT, _LONG = 3, 4
_INTEGERS = {1: "B", _SHORT: "H", _LONG: "I", 8: "h", 9: "i", 13: "I"}  # by TIFF's numbers for types
_TYPE_BYTES = (0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4)
_DAMAGE = (struct.error, LookupError)

# The orientation, the size, thumbnails, and links to the gain maps, depth maps and videos that follow a picture.
_STALE_XMP = (
    rb"tiff:(?:Orientation|ImageWidth|ImageLength)|exif:Pixel[XY]Dimension|(?:xmp|xap):Thumbnails"
    rb"|xmpNote:HasExtendedXMP|Container:Directory|(?:hdrgm|GImage|GDepth):\w+|GCamera:(?:MotionPhoto|MicroVideo)\w*"
)


class _Exif:
    """An EXIF block, which is a TIFF file without a picture. Whatever is damaged raises one of `_DAMAGE`."""

    def __init__(self, content: bytes) -> None:
        while content.startswith(EXIF_PREFIX):
            content = content.removeprefix(EXIF_PREFIX)
        self.content, self.order = content, {b"II": "<", b"MM": ">"}[content[:2]]
        self.root = self.number("I", 4)

    def number(self, layout: str, position: int) -> int:
        return int(struct.unpack_from(self.order + layout, self.content, position)[0])

    def entries(self, directory: int) -> range:
        """Return the positions of a directory's entries."""
        return range(directory + 2, directory + 2 + self.number("H", directory) * _ENTRY_BYTES, _ENTRY_BYTES)

    def find(self, directory: int, tag: int) -> int:
        for entry in self.entries(directory):
            if self.number("H", entry) == tag:
                return entry
        raise KeyError(tag)

    def integer(self, entry: int) -> int:
        return self.number(_INTEGERS[self.number("H", entry + 2)], entry + 8)

    def value(self, entry: int) -> slice:
        """Return where an entry's value lies, which is within the entry if it has up to four bytes."""
        length = _TYPE_BYTES[self.number("H", entry + 2)] * self.number("I", entry + 4)
        start = self.number("I", entry + 8) if length > 4 else entry + 8
        if start + length > len(self.content):
            raise IndexError("a value lies beyond the end")
        return slice(start, start + length)


def orientation(exif: bytes | None, xmp: bytes | None = None) -> int:
    """Return the orientation as EXIF numbers it. It is 1, for upright, if it cannot be read."""
    found = None
    if exif:
        with suppress(*_DAMAGE):
            found = (block := _Exif(exif)).integer(block.find(block.root, _ORIENTATION))
    if found is None and xmp and (match := re.search(rb"""tiff:Orientation(?:=["']|>)(\d)""", xmp)):
        found = int(match[1])
    return found if found is not None and 1 <= found <= 8 else 1


def says_adobe_rgb(exif: bytes) -> bool:
    """Whether a camera has marked its picture as Adobe RGB, which by the DCF standard takes no ICC profile."""
    if b"R03\0" in exif:
        with suppress(*_DAMAGE):
            directory = (block := _Exif(exif)).root
            for tag in _EXIF_DIRECTORY, _INTEROPERABILITY_DIRECTORY:
                directory = block.integer(block.find(directory, tag))
            return block.content[block.value(block.find(directory, _INTEROPERABILITY_INDEX))] == b"R03\0"
    return False


def updated_exif(exif: bytes, size: Size) -> bytes | None:
    """Rewrite EXIF for an upright picture of `size`, without a thumbnail. The result is None if it is damaged.

    What is kept stays at its position, since the offsets in a maker's notes depend on that. All else becomes zeros.
    """
    with suppress(*_DAMAGE):
        block, kept = _Exif(exif), dict[int, memoryview | bytes]()
        _keep_directory(block, block.root, size, kept, (_EXIF_DIRECTORY, _GPS_DIRECTORY))
        if sum(map(len, kept.values())) > 2 * len(exif):  # values that overlap could take very long to copy
            return None
        result = bytearray(max(start + len(part) for start, part in kept.items()))
        for start, part in (kept | {0: block.content[:8]}).items():
            result[start : start + len(part)] = part
        return bytes(result)
    return None


def _keep_directory(
    block: _Exif, start: int, size: Size, kept: dict[int, memoryview | bytes], below: tuple[int, ...]
) -> None:
    """Put a directory, its values and the directories with the tags in `below` into `kept`, by their positions."""
    entries = dict[int, bytes]()
    numbers = {_ORIENTATION: 1, **dict.fromkeys(_WIDTHS, size[0]), **dict.fromkeys(_HEIGHTS, size[1])}
    for entry in block.entries(start):
        with suppress(*_DAMAGE):
            if (tag := block.number("H", entry)) in numbers:
                layout, kind = ("HHIH2x", _SHORT) if tag == _ORIENTATION else ("HHII", _LONG)
                entries[tag] = struct.pack(block.order + layout, tag, kind, 1, numbers[tag])
                continue
            place = block.value(entry)
            is_preview = tag == _MAKER_NOTE and block.content.find(b"\xff\xd8\xff", place.start, place.stop) >= 0
            if tag in _STALE or tag in entries or is_preview:
                continue
            if tag in below:
                _keep_directory(block, block.integer(entry), size, kept, ())
            elif place.stop - place.start > 4:
                kept[place.start] = memoryview(block.content)[place]
            entries[tag] = block.content[entry : entry + _ENTRY_BYTES]
    kept[start] = struct.pack(block.order + "H", len(entries)) + b"".join(entries.values()) + bytes(4)


def updated_xmp(xmp: bytes) -> bytes:
    """Remove from XMP, as attributes or as elements, the properties that held only for the old file."""
    xmp = re.sub(rb"""\s(?:%b)\s*=\s*(?:"[^"<]*"|'[^'<]*')""" % _STALE_XMP, b"", xmp)
    return re.sub(rb"<(%b)\b(?:[^<>]*/>|.*?(?:</\1\s*>|\Z))" % _STALE_XMP, b"", xmp, flags=re.DOTALL)
