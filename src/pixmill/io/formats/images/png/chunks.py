"""Parses and builds the chunks of a PNG file."""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from pixmill.interop.icc import ruling_profile
from pixmill.io.formats.images.exif import EXIF_PREFIX, orientation
from pixmill.io.formats.images.samples import LUMINANCE_UNIT, coded_tags, parse_mastering
from pixmill.io.storage.byte_source import ByteSource
from pixmill.model.colour.spaces import chromaticities
from pixmill.model.colour.tags import UNSPECIFIED, h273_number
from pixmill.model.defaults import complete
from pixmill.model.metadata import Mastering, Metadata
from pixmill.model.raster import Raster
from pixmill.model.sizes import storable
from pixmill.model.spec import Spec
from pixmill.record import record

MAGIC = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6  # the colour types
IHDR = struct.Struct(">IIBB2xB")  # width, height, bit depth, colour type and interlace method
_UNIT = 100_000  # of gAMA and cHRM
_MAX_INFLATED = 1 << 25
_POWERS = {"linear": 1.0, "gamma18": 1.8, "gamma22": 2.2, "gamma26": 2.6, "gamma28": 2.8}
_EXIF_AS_TEXT, _XMP = b"Raw profile type exif\0", b"XML:com.adobe.xmp\0"


@record(eq=False)
class Chunk:
    """Where a chunk lies in its file. Its bytes are read only when they are asked for."""

    file: ByteSource
    kind: bytes
    start: int
    length: int  # of its body, as far as the file holds it

    @property
    def whole(self) -> bytes:
        """The chunk as it is stored: its length, its kind, its body and its CRC."""
        return self.file.read(self.start, self.length + 12)

    @property
    def body(self) -> bytes:
        return self.file.read(self.start + 8, self.length)

    @property
    def has_valid_crc(self) -> bool:
        whole = memoryview(self.whole)
        return zlib.crc32(whole[4:-4]).to_bytes(4) == whole[-4:]


def list_chunks(file: ByteSource) -> Iterator[Chunk]:
    start = len(MAGIC)
    while len(head := file.read(start, 8)) == 8 and head[4:] != b"IEND":
        length = min(int.from_bytes(head[:4]), (file.size or 0) - start - 8)
        yield Chunk(file, head[4:], start, length)
        start += length + 12


def chunk(kind: bytes, body: bytes | memoryview) -> bytes:
    """Build a chunk, with its length and its CRC."""
    return b"".join([len(body).to_bytes(4), kind, body, zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)])


def description(
    chunks: Iterable[Chunk], warn: Callable[[str], None], *, is_grey: bool
) -> tuple[dict[str, Any], Metadata]:
    """Return the tags and the metadata that the chunks state. Damaged chunks are skipped."""
    intact = [each for each in chunks if each.kind not in (b"IDAT", b"fdAT") and each.has_valid_crc]
    bodies = {each.kind: each.body for each in reversed(intact)}
    peak, average = (round(level / LUMINANCE_UNIT) for level in _numbers(bodies, b"cLLI", ">II") or (0, 0))
    mastering = parse_mastering(bodies.get(b"mDCV"), (peak, average) if peak else None, (0, 1, 2))
    tags, profile = _colour(bodies, mastering, warn, is_grey)
    aspect = None
    if (sizes := _numbers(bodies, b"pHYs", ">IIB")) and all(sizes[:2]) and not sizes[2]:  # a unit is for printing
        aspect = Fraction(*sizes[:2])
    exif, xmp = _exif_and_xmp(intact, bodies.get(b"eXIf"))
    return tags, Metadata(
        aspect=aspect, icc_profile=profile, orientation=orientation(exif, xmp), mastering=mastering, exif=exif, xmp=xmp
    )


def _numbers(bodies: Mapping[bytes, bytes], kind: bytes, layout: str) -> tuple[int, ...]:
    body = bodies.get(kind, b"")
    return struct.unpack(layout, body) if len(body) == struct.calcsize(layout) else ()


def _colour(
    bodies: Mapping[bytes, bytes], mastering: Mastering | None, warn: Callable[[str], None], is_grey: bool
) -> tuple[dict[str, Any], bytes | None]:
    """Return the colour tags and the ICC profile, from the first of cICP, iCCP, sRGB and gAMA with cHRM."""
    profile = _inflated(bodies.get(b"iCCP", b"").partition(b"\0")[2][1:]) or None
    if codes := _numbers(bodies, b"cICP", "4B"):
        tags = coded_tags(codes[0], codes[1], mastering, warn)
        is_like_a_guess = tags.get("primaries") == "bt709"  # which a profile would overrule
        return tags | {"range": "full" if codes[3] else "limited"}, None if is_like_a_guess else profile
    if profile or b"sRGB" in bodies:
        return {}, profile
    (exponent,) = _numbers(bodies, b"gAMA", ">I") or (0,)
    points = () if is_grey else _numbers(bodies, b"cHRM", ">8I")
    gamma = _UNIT / exponent if _UNIT / 100 <= exponent <= _UNIT * 100 else None
    return _calibration(gamma, points, is_grey) if gamma or points else ({}, None)


def _calibration(gamma: float | None, numbers: tuple[int, ...], is_grey: bool) -> tuple[dict[str, Any], bytes | None]:
    """Express gAMA and cHRM as tags if some say the same, or else as an ICC profile."""
    from pixmill.io.formats.images.calibration import calibrated_colour

    points = np.roll(np.reshape(numbers, (4, 2)) / _UNIT, -1, 0) if numbers else chromaticities("bt709")  # white last
    return calibrated_colour(gamma or "srgb", points, is_grey=is_grey)


def _inflated(packed: bytes) -> bytes:
    """Decompress a zlib stream. The result is empty if it is damaged or too large."""
    with suppress(zlib.error):
        content = (inflater := zlib.decompressobj()).decompress(packed, _MAX_INFLATED)
        return content if inflater.eof else b""
    return b""


def _exif_and_xmp(chunks: list[Chunk], exif: bytes | None) -> tuple[bytes | None, bytes | None]:
    xmp = None
    for each in chunks:
        if each.kind == b"iTXt" and (body := each.body).startswith(_XMP):
            text = body[len(_XMP) + 2 :].split(b"\0", 2)[-1]
            xmp = _inflated(text) if body[len(_XMP) :].startswith(b"\1") else text
        elif each.kind in (b"tEXt", b"zTXt") and (body := each.body).startswith(_EXIF_AS_TEXT):
            text = body[len(_EXIF_AS_TEXT) :] if each.kind == b"tEXt" else _inflated(body[len(_EXIF_AS_TEXT) + 1 :])
            with suppress(ValueError):  # ImageMagick's form: a name, a length, and hexadecimal digits
                exif = exif or bytes.fromhex(b"".join(text.split()[2:]).decode())
    return exif or None, xmp or None


def storable_tags(spec: Spec) -> dict[str, Any]:
    """Return the tags of a complete spec that a PNG can state."""
    tags = {"primaries": spec.primaries, "transfer": spec.transfer}
    if _codes(spec):
        return tags | {"range": spec.range}
    return tags if spec.transfer in _POWERS and spec.primaries != "xyz" else {}


def _codes(spec: Spec) -> tuple[int, ...]:
    codes = h273_number("primaries", spec.primaries), h273_number("transfer", spec.transfer)
    return () if UNSPECIFIED in codes else codes


def describing_chunks(raster: Raster, exif: bytes | None = None, xmp: bytes | None = None) -> Iterator[bytes]:
    """Yield the chunks for a raster's colours and pixel aspect, and for EXIF and XMP."""
    spec, metadata = complete(raster.spec), raster.metadata
    is_everyday = spec.transfer in ("srgb", "bt709") and spec.primaries == "bt709"
    if spec.range != "full" or not (is_everyday or ruling_profile(raster)):
        yield from _colour_chunks(spec)
    if metadata.icc_profile:
        yield chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile))
    if metadata.aspect not in (None, 1):  # in the order that FFmpeg has them
        yield chunk(b"pHYs", struct.pack(">IIB", *storable(metadata.aspect or Fraction(1)).as_integer_ratio(), 0))
    if exif:
        yield chunk(b"eXIf", exif.removeprefix(EXIF_PREFIX))
    if xmp:
        yield chunk(b"iTXt", _XMP + bytes(4) + xmp)  # uncompressed, and in no language


def _colour_chunks(spec: Spec) -> Iterator[bytes]:
    if codes := _codes(spec):
        yield chunk(b"cICP", bytes((*codes, 0, spec.range == "full")))
    if spec.transfer == "pq" and spec.peak:
        yield chunk(b"cLLI", struct.pack(">II", round(spec.peak * LUMINANCE_UNIT), 0))
    if spec.transfer in _POWERS and storable_tags(spec):  # more programs know these than cICP
        points = np.roll(chromaticities(str(spec.primaries)), 1, 0).ravel()
        yield chunk(b"gAMA", round(_UNIT / _POWERS[spec.transfer]).to_bytes(4))
        yield chunk(b"cHRM", struct.pack(">8I", *(round(number * _UNIT) for number in points)))
