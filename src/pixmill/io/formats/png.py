"""The chunks of a PNG file that describe its samples, whichever library codes those."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from pixmill.errors import PixmillError
from pixmill.model.colour.tags import UNSPECIFIED, canonical, h273_number
from pixmill.model.metadata import Metadata
from pixmill.model.sizes import storable
from pixmill.model.spec import Spec

MAGIC = b"\x89PNG\r\n\x1a\n"
_AFTER_HEADER = 33
_OURS = (b"cICP", b"iCCP", b"pHYs", b"gAMA", b"cHRM", b"sRGB")


def _chunks(content: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The kind, the start and the end of each chunk before the samples."""
    start = len(MAGIC)
    while start + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, start)
        if kind == b"IDAT":
            return
        yield kind, start, (start := start + 12 + length)


def is_deep_colour(content: bytes) -> bool:
    """Whether it has several channels of 16 bits."""
    return content[24:25] == b"\x10" and content[25:26] != b"\0"


def read_tags(content: bytes) -> dict[str, Any]:
    tags = {}
    for kind, start, end in _chunks(content):
        if kind == b"cICP" and len(body := content[start + 8 : end - 4]) == 4:
            with suppress(PixmillError):
                tags = {"primaries": canonical("primaries", body[0]), "transfer": canonical("transfer", body[1])}
                tags["range"] = "full" if body[3] else "limited"
    return tags


def read_aspect(info: dict[Any, Any]) -> Fraction | None:
    """From what Pillow found in pHYs. With a unit, that is about printing instead."""
    horizontal, vertical = info.get("aspect", (0, 0))
    return Fraction(horizontal, vertical) if horizontal and vertical else None


def storable_tags(spec: Spec) -> dict[str, Any]:
    """Of a complete spec."""
    tags = {"primaries": spec.primaries, "transfer": spec.transfer}
    if any(h273_number(tag, value) == UNSPECIFIED for tag, value in tags.items()):
        return {}
    return tags | {"range": spec.range}


def described(content: bytes, spec: Spec, metadata: Metadata) -> bytes:
    """The file with chunks that describe a complete spec, in place of any that its encoder wrote."""
    ours = b""
    is_everyday = spec.transfer in ("srgb", "bt709") and spec.primaries == "bt709" and spec.range == "full"
    if storable_tags(spec) and not is_everyday:
        numbers = h273_number("primaries", spec.primaries), h273_number("transfer", spec.transfer)
        ours += _chunk(b"cICP", bytes((*numbers, 0, spec.range == "full")))
    if metadata.icc_profile:
        ours += _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile))
    if metadata.aspect not in (None, 1):  # in the order that FFmpeg has them
        ours += _chunk(b"pHYs", struct.pack(">IIB", *storable(metadata.aspect or Fraction(1)).as_integer_ratio(), 0))
    chunks = list(_chunks(content))
    theirs = b"".join(content[start:end] for kind, start, end in chunks[1:] if kind not in _OURS)
    return content[:_AFTER_HEADER] + ours + theirs + content[chunks[-1][2] :]


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
