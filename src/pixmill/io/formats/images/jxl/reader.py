"""Reads JPEG XL, as a bare codestream or in its container."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np

from pixmill.extras import require
from pixmill.io.formats.images.calibration import calibrated_colour
from pixmill.io.formats.images.guards import Unsupported, check_size
from pixmill.io.formats.images.jxl.header import JxlHeader, parse_header
from pixmill.io.formats.images.samples import coded_tags, samples_raster, samples_spec, scaled_to_type
from pixmill.io.mp4_boxes import Box
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.arrays import Array
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import stated_tags

_CODESTREAM = b"\xff\x0a"
_LONGEST_HEADER = 2048
_LONGEST_METADATA = 1 << 22
_SRGB = 13


def read(input: Input, hints: Hints) -> Source:
    codecs, is_bare = require("imagecodecs", "reading JPEG XL"), input.peek(2) == _CODESTREAM
    file = Box.root(input.source.read, 0 if is_bare else input.size or 0)
    stated = parse_header(input.peek(_LONGEST_HEADER) if is_bare else _start_of_codestream(file))
    check_size(stated.width, stated.height, input.size or 0)
    if stated.colour.has_profile and file.all("jbrd"):  # a recompressed JPEG, whose profile only that can give
        from pixmill.io.formats.images.jpeg import reader

        source = reader.read(Input(BytesIO(codecs.jpegxl_decode_jpeg(input.read_rest()))), hints)
        source.kind = "JPEG XL image"
        return source
    if stated.bits > 16 and not stated.is_float:
        raise Unsupported(f"{stated.bits}-bit samples")
    if stated.is_animation:
        hints.warn(f"{input.name} is an animation, of which only the first frame is read")
    options = srgb_options(codecs) if stated.colour.has_profile and stated.is_xyb else {}
    tags, profile = ({}, None) if options else _colour(stated, hints, input.name)
    channels = (1 if stated.colour.is_grey else 3) + bool(stated.alpha)
    spec = samples_spec(stated.width, stated.height, channels, stated.bits, is_float=stated.is_float)
    tags |= {"alpha": stated.alpha} if stated.alpha == "premultiplied" else {}
    exif = _box_content(codecs, file, b"Exif")
    metadata = Metadata(
        orientation=stated.orientation,
        icc_profile=profile,
        exif=exif and exif[4 + int.from_bytes(exif[:4]) :],  # it starts with an offset
        xmp=_box_content(codecs, file, b"xml "),
    )
    header = Header(replace(spec, **tags), metadata)
    decode = partial(codecs.jpegxl_decode, index=0, keeporientation=True, **options)
    return Source("JPEG XL image", _frames(decode, input, stated, header), 1, header=header)


def srgb_options(codecs: Any) -> dict[str, int]:
    """Return the arguments that have imagecodecs code sRGB, if its version has any.

    Without them it calls samples of 16 bits linear, and decodes a lossy picture with an ICC profile to linear light.
    """
    return {"transfer": _SRGB} if hasattr(codecs.JPEGXL, "TRANSFER_FUNCTION") else {}


def _start_of_codestream(file: Box) -> bytes:
    """Read the start of the codestream, which is in one `jxlc` box or in `jxlp` boxes that each begin with a number."""
    content = b""
    for box in file.children():
        if box.kind in (b"jxlc", b"jxlp") and len(content) < _LONGEST_HEADER:
            start = box.start + 4 * (box.kind == b"jxlp")
            content += file.read_at(start, min(box.end - start, _LONGEST_HEADER))
    return content


def _box_content(codecs: Any, file: Box, kind: bytes) -> bytes | None:
    """Read the first box of a kind, which may be compressed inside a `brob` box. A damaged one is skipped."""
    for box in file.children():
        if box.kind == kind:
            return box.body
        if box.kind == b"brob" and file.read_at(box.start, 4) == kind:
            with suppress(RuntimeError):
                return bytes(codecs.brotli_decode(box.body[4:], out=_LONGEST_METADATA))
    return None


def _colour(stated: JxlHeader, hints: Hints, name: str) -> tuple[dict[str, Any], bytes | None]:
    """Return the tags or the profile of the samples that libjxl gives."""
    colour = stated.colour
    if colour.has_profile and stated.is_xyb:
        return {"transfer": "linear", "primaries": "bt709"}, None
    if colour.has_profile:
        hints.warn(f"{name} has an ICC profile that cannot be read, so it is taken for sRGB")
        return {}, None
    transfer = colour.gamma or coded_tags(1, colour.transfer, None, hints.warn).get("transfer") or "srgb"
    return calibrated_colour(transfer, np.array(colour.points), is_grey=colour.is_grey)


def _frames(decode: Callable[[bytes], Array], input: Input, stated: JxlHeader, header: Header) -> Iterator[Raster]:
    samples = decode(input.read_rest()).reshape(stated.height, stated.width, -1)
    raster = samples_raster(samples if stated.is_float else scaled_to_type(samples, stated.bits))
    yield raster.retagged(stated_tags(header.spec)).with_metadata(header.metadata)
