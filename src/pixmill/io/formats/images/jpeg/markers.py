"""The marker segments that come before a JPEG's first scan (ITU-T T.81, annex B).

Only this module parses them. A decoder gets a stream that is rebuilt from them, so it cannot read another size or
coding than the one that was checked.
"""

import re
import struct

from pixmill.io.formats.images.exif import EXIF_PREFIX
from pixmill.io.formats.images.guards import Unsupported
from pixmill.record import record

SOI, EOI = b"\xff\xd8", b"\xff\xd9"
DHT, DQT = 0xC4, 0xDB

_SOS, _APP0, _APP1, _APP2, _APP14 = 0xDA, 0xE0, 0xE1, 0xE2, 0xEE
_TABLES = frozenset((DHT, DQT, 0xCC, 0xDD))  # with arithmetic conditioning and the restart interval
_SEQUENTIAL, _PROGRESSIVE, _LOSSLESS, _ARITHMETIC = (0xC0, 0xC1), 0xC2, 0xC3, (0xC9, 0xCA)
_FRAMES = frozenset((*_SEQUENTIAL, _PROGRESSIVE, _LOSSLESS, *_ARITHMETIC))
_UNSUPPORTED = {
    **dict.fromkeys(b"\xc5\xc6\xc7\xcd\xce\xcf\xde", "hierarchical coding"),
    0xCB: "lossless arithmetic coding",
    0xF7: "JPEG-LS",
}
_WITH_LENGTH = frozenset((*range(0xC0, 0xD0), *range(0xDA, 0xFF)))
_MARKER = re.compile(b"\xff[%b]" % re.escape(bytes(_WITH_LENGTH)))
_SAMPLING_FACTORS = frozenset(across << 4 | down for across in range(1, 5) for down in range(1, 5))
_SEGMENT = struct.Struct(">BBH")  # 0xFF, a marker and a length
_FRAME = struct.Struct(">4xBHHB")  # precision, height, width and the number of components
_ICC, _XMP = b"ICC_PROFILE\0", b"http://ns.adobe.com/xap/1.0/\0"  # how their segments start


@record(eq=False)
class Markers:
    """What a JPEG's header says. Segments are kept whole, with their marker and their length."""

    width: int
    height: int
    frame: bytes  # the SOF segment
    sampling: bytes  # each component's horizontal and vertical sampling factors, in the high and the low four bits
    tables: tuple[bytes, ...]
    applications: dict[int, list[bytes]]  # the APPn and COM segments, by their markers
    scan: int  # the offset of the first SOS segment

    @property
    def is_sequential(self) -> bool:
        """Whether it is baseline or extended sequential, with Huffman codes."""
        return self.frame[1] in _SEQUENTIAL

    @property
    def is_lossless(self) -> bool:
        return self.frame[1] == _LOSSLESS

    @property
    def is_arithmetic(self) -> bool:
        return self.frame[1] in _ARITHMETIC

    @property
    def quantization_tables(self) -> bytes:
        """The number of each component's quantization table."""
        return self.frame[_FRAME.size + 2 :: 3]

    @property
    def mcu_size(self) -> tuple[int, int]:
        """The width and the height of a minimum coded unit, in pixels."""
        return 8 * (max(self.sampling) >> 4), 8 * max([each & 15 for each in self.sampling])

    @property
    def colour_space(self) -> str:
        """What the components hold, by libjpeg's rules and in Pillow's spelling."""
        names, adobe = self.frame[_FRAME.size :: 3], self._payloads(_APP14, b"Adobe")
        transform = adobe[-1][6] if adobe and len(adobe[-1]) > 6 else None
        if len(names) != 3:
            return "L" if len(names) == 1 else "YCbCrK" if transform else "CMYK"
        is_rgb = names == b"RGB" or self.is_lossless if transform is None else transform == 0
        return "RGB" if is_rgb and not self._payloads(_APP0, b"JFIF\0") else "YCbCr"

    @property
    def has_metadata(self) -> bool:
        """Whether it has a segment of the kinds that hold EXIF, XMP or an ICC profile."""
        return _APP1 in self.applications or _APP2 in self.applications

    @property
    def exif(self) -> bytes | None:
        return b"".join(self._payloads(_APP1, EXIF_PREFIX)) or None

    @property
    def xmp(self) -> bytes | None:
        return next(iter(self._payloads(_APP1, _XMP)), None)

    @property
    def icc_profile(self) -> bytes | None:
        """The profile, joined from its numbered parts, unless one of them is missing."""
        parts = sorted(self._payloads(_APP2, _ICC))
        return b"".join(part[2:] for part in parts) if parts and parts[0][1:2] == bytes([len(parts) % 256]) else None

    def _payloads(self, marker: int, identifier: bytes) -> list[bytes]:
        segments = self.applications.get(marker, ())
        return [each[4 + len(identifier) :] for each in segments if each.startswith(identifier, 4)]

    def stream(self, scans: memoryview, rows: int) -> bytes:
        """Build a JPEG of only the first `rows` rows, with nothing but what decoding needs.

        Comments are left out too, since FFmpeg acts on some. A decoder skips the rest of each scan.
        """
        return b"".join([SOI, self.frame[:5], rows.to_bytes(2), self.frame[7:], *self.tables, scans])


def parse_markers(content: bytes) -> Markers:
    """Parse the start of a JPEG. Stray bytes between segments are skipped, as libjpeg skips them."""
    position, frames, tables = len(SOI), [], []
    applications: dict[int, list[bytes]] = {}
    last = len(content) - _SEGMENT.size
    while position <= last:
        prefix, marker, length = _SEGMENT.unpack_from(content, start := position)
        position += 2 + (length or 2)
        if prefix != 0xFF or marker not in _WITH_LENGTH:
            position = match.start() if (match := _MARKER.search(content, start)) else len(content)
        elif marker in _TABLES:
            tables.append(content[start:position])
        elif marker in _FRAMES:
            frames.append(content[start:position])
        elif marker == _SOS:
            width, height = _checked_size(frames)
            return Markers(
                width, height, frames[0], frames[0][_FRAME.size + 1 :: 3], tuple(tables), applications, start
            )
        elif marker in _UNSUPPORTED:
            raise Unsupported(_UNSUPPORTED[marker])
        elif marker >= _APP0:
            applications.setdefault(marker, []).append(content[start:position])
    raise EOFError("its header has no end")


def _checked_size(frames: list[bytes]) -> tuple[int, int]:
    if len(frames) != 1:
        raise ValueError(f"it has {len(frames)} frame headers")
    precision, height, width, components = _FRAME.unpack_from(frames[0])
    if precision != 8:
        raise Unsupported(f"{precision}-bit samples")
    factors = frames[0][_FRAME.size + 1 :: 3]
    if len(frames[0]) != _FRAME.size + 3 * components or not _SAMPLING_FACTORS.issuperset(factors):
        raise ValueError("its frame header is not valid")
    if components not in (1, 3, 4):
        raise Unsupported(f"{components} components")
    return width, height
