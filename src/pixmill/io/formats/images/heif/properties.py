"""Parses the boxes of a HEIF file that say what its samples mean. The decoders' bindings tell only part of that."""

import re
import struct
from fractions import Fraction
from io import BytesIO
from typing import Any

from pixmill.io.formats.images.guards import Unsupported
from pixmill.io.formats.images.heif.bitstreams import av1_codes, hevc_codes
from pixmill.io.formats.images.samples import coded_tags, parse_mastering
from pixmill.io.mp4_boxes import Box
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.colour.tags import HDR_TRANSFERS
from pixmill.model.metadata import Metadata

_ITEM_START_BYTES = 1024  # they hold any sequence header
_INHERITED_FROM_TILE = (b"av1C", b"hvcC", b"nclx")

Properties = dict[bytes, bytes]  # the bodies of boxes by their kinds, and those of `colr` by their types


def primary_properties(file: Box) -> Properties:
    """Collect the properties of the primary item. A grid takes the coding and the colours that it lacks from a tile."""
    primary = next((int.from_bytes(box.body[4:]) for box in file.all("meta/pitm")), None)
    tile = None
    for references in file.all("meta/iref"):
        layout = ">IHI" if references.body[0] else ">HHH"
        for derived, _, first in (struct.unpack_from(layout, box.body) for box in references.all("dimg")):
            tile = first if derived == primary else tile
    inherited = {kind: body for kind, body in _item_properties(file, tile).items() if kind in _INHERITED_FROM_TILE}
    properties = inherited | _item_properties(file, primary)
    return _with_bitstream_codes(properties, _item_data(file, primary if tile is None else tile, _ITEM_START_BYTES))


def _with_bitstream_codes(properties: Properties, data: bytes = b"") -> Properties:
    """Add the codes of the bitstream as if they were a `colr` box, where there is no such box."""
    codes = None
    if not properties.keys() & {b"nclx", b"prof", b"rICC"}:
        if b"av1C" in properties:
            codes = av1_codes(properties[b"av1C"][4:] + data)
        elif b"hvcC" in properties:
            codes = hevc_codes(properties[b"hvcC"])
    return properties | {b"nclx": struct.pack(">HH", *codes)} if codes else properties


def exif_of(file: Box) -> bytes | None:
    """Return the first EXIF item, without the offset that it starts with."""
    for listing in file.all("meta/iinf"):
        if match := re.search(rb"infe\x02...(..)\0\0Exif", listing.body, re.DOTALL):
            data = _item_data(file, int.from_bytes(match[1]), file.end)
            return data[4 + int.from_bytes(data[:4]) :] or None
    return None


def _item_data(file: Box, item: int | None, limit: int) -> bytes:
    """Read up to `limit` bytes of an item's first extent, which the `iloc` box locates."""
    for locations in file.all("meta/iloc"):
        version, fields = locations.body[0], BytesIO(locations.body[4:])

        def field(size: int, fields: BytesIO = fields) -> int:
            if len(content := fields.read(size)) < size:
                raise EOFError("its list of items ends too soon")
            return int.from_bytes(content)

        (offset_size, length_size), (base_size, index_size) = divmod(field(1), 16), divmod(field(1), 16)
        id_size, index_size = 4 if version == 2 else 2, index_size if version else 0
        for _ in range(field(id_size)):
            found, is_in_idat, _, base, extents = map(field, (id_size, 2 if version else 0, 2, base_size, 2))
            if found == item and extents:
                _, offset, length = map(field, (index_size, offset_size, length_size))
                start = base + offset + sum(box.start for box in file.all("meta/idat") if is_in_idat)
                return file.read_at(start, min(length or limit, limit))
            fields.read(extents * (index_size + offset_size + length_size))
    return b""


def _item_properties(file: Box, item: int | None) -> Properties:
    boxes, found = [box for listing in file.all("meta/iprp/ipco") for box in listing.children()], []
    for body in (box.body for box in file.all("meta/iprp/ipma")):
        id_bytes, index_bytes, position = 4 if body[0] else 2, 1 + (body[3] & 1), 8
        while position + id_bytes < len(body):
            start = position + id_bytes + 1
            end = start + body[start - 1] * index_bytes
            if int.from_bytes(body[position : start - 1]) == item:
                codes = (int.from_bytes(body[at : at + index_bytes]) for at in range(start, end, index_bytes))
                indices = (code % (1 << (8 * index_bytes - 1)) for code in codes)  # the top bit marks it as essential
                found += [boxes[index - 1] for index in indices if index]
            position = end
    return _by_kind(found)


def _tracks(file: Box, *handlers: bytes) -> list[Box]:
    return [
        track for track in file.all("moov/trak") if any(box.body[8:12] in handlers for box in track.all("mdia/hdlr"))
    ]


def track_properties(file: Box) -> Properties:
    """Collect the properties of the image sequence. They are empty if there is none."""
    tables = [table for track in _tracks(file, b"pict", b"vide") for table in track.all("mdia/minf/stbl/stsd")]
    entry = next((entry for table in tables for entry in table.children()), None)
    return _with_bitstream_codes(_by_kind(list(entry.children()))) if entry else {}


def has_alpha_track(file: Box) -> bool:
    return any(b"alpha" in track.body or b"auxid:1" in track.body for track in _tracks(file, b"auxv"))


def _by_kind(boxes: list[Box]) -> Properties:
    return dict((box.body[:4], box.body[4:]) if box.kind == b"colr" else (box.kind, box.body) for box in boxes)


def description(properties: Properties, profile: bytes | None, hints: Hints) -> tuple[dict[str, Any], Metadata]:
    """Return the tags and the metadata that properties state. An ICC profile overrules codes, unless they say HDR."""
    levels = struct.unpack(">HH", properties[b"clli"]) if b"clli" in properties else None
    mastering, tags = parse_mastering(properties.get(b"mdcv"), levels, (2, 0, 1)), dict[str, Any]()
    if b"nclx" in properties:
        primaries, transfer = struct.unpack_from(">HH", properties[b"nclx"])
        tags = coded_tags(primaries, transfer, mastering, hints.warn)
    if tags.get("transfer") in HDR_TRANSFERS:
        profile = None
    horizontal, vertical = struct.unpack(">II", properties.get(b"pasp", bytes(8)))
    aspect = Fraction(horizontal, vertical) if horizontal and vertical else None
    return {} if profile else tags, Metadata(aspect=aspect, icc_profile=profile or None, mastering=mastering)


def as_video(file: Box, hints: Hints) -> Source:
    """Read an image sequence as the video track that it is, by hiding the still pictures beside it from FFmpeg."""
    from pixmill.io.formats import containers

    if has_alpha_track(file):
        raise Unsupported("an image sequence with alpha")
    content = bytearray(file.body)
    content[8:12] = b"isom"
    for box in file.all("meta"):
        content[box.head + 4 : box.head + 8] = b"free"
    source: Source = containers.read(Input(BytesIO(content)), hints)
    return source
