"""Reads and writes HEIC with libheif, which joins the tiles, and crops and turns the picture."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np

from pixmill.extras import require
from pixmill.io.formats.images.guards import check_size
from pixmill.io.formats.images.heif import avif_reader
from pixmill.io.formats.images.heif.properties import (
    Properties,
    as_video,
    description,
    primary_properties,
    track_properties,
)
from pixmill.io.formats.images.samples import (
    colour_codes,
    samples_of,
    samples_raster,
    samples_spec,
    scaled_to_type,
    storable_codes,
)
from pixmill.io.formats.images.sink import NO_LIMITS, ImageSink
from pixmill.io.mp4_boxes import Box
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Format
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, stated_tags

_SEQUENCES = (b"msf1", b"hevc", b"hevx", b"hevm", b"hevs")
_VIEWS_OF_ONE_PICTURE = ("ster", "altr")
_MODES = {"gray": "L", "rgb24": "RGB", "rgba": "RGBA", "rgb48le": "RGB;16", "rgba64le": "RGBA;16"}
_DEFAULT_QUALITY = 60


def read(input: Input, hints: Hints) -> Source:
    file = Box.root(input.source.read, input.size or 0)
    if any(brand in next(file.children()).body for brand in (b"avif", b"avis")):  # under a general brand
        return avif_reader.read(input, hints)
    content = file.body
    if content[8:12] in _SEQUENCES and track_properties(file):
        return as_video(file, hints)
    heif = require("pillow_heif", "reading HEIC").open_heif(content, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    groups = [group for group in heif.info.get("entity_groups", ()) if group["type"] in _VIEWS_OF_ONE_PICTURE]
    left_out = {heif.primary_index, *(index for group in groups for index in group["images"])}
    images = [heif[heif.primary_index], *(image for index, image in enumerate(heif) if index not in left_out)]
    for image in images:
        check_size(image.size[0], image.size[1], len(content))
    headers = [_header(image, file, hints) for image in images]
    return Source("HEIC image", _frames(images, headers), len(images), header=headers[0])


def _header(image: Any, file: Box, hints: Hints) -> Header:
    properties = primary_properties(file) if image.info["primary"] else _properties(image.info)
    tags, metadata = description(properties, image.info.get("icc_profile"), hints)
    metadata = replace(metadata, exif=image.info.get("exif"), xmp=image.info.get("xmp"))
    if image.premultiplied_alpha:
        tags["alpha"] = "premultiplied"
    if metadata.aspect and properties.get(b"irot", b"\0")[0] % 2:
        metadata = replace(metadata, aspect=1 / metadata.aspect)
    (width, height), channels = image.size, len(image.mode.partition(";")[0])
    return Header(replace(samples_spec(width, height, channels, image.info["bit_depth"]), **tags), metadata)


def _frames(images: list[Any], headers: list[Header]) -> Iterator[Raster]:
    for header in headers:
        image = images.pop(0)  # it keeps its samples for as long as it lives
        raster = samples_raster(scaled_to_type(np.array(image), image.info["bit_depth"]))
        yield raster.retagged(stated_tags(header.spec)).with_metadata(header.metadata)


def _properties(info: Mapping[str, Any]) -> Properties:
    """Rebuild the properties of a picture other than the primary one, as far as pillow-heif tells them."""
    codes = info.get("nclx_profile")
    return {b"nclx": struct.pack(">HH", codes["color_primaries"], codes["transfer_characteristics"])} if codes else {}


class HeicSink(ImageSink):
    """Writes HEIC. Samples of more than 8 bits are stored with 10."""

    kind = "HEIC"
    formats = tuple(_MODES)
    longest_side = 16_384

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return NO_LIMITS

    def holds_profile(self, format: Format) -> bool:
        return True

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        return storable_codes(spec)

    def encode(self, raster: Raster) -> bytes:
        heif, spec = require("pillow_heif", "writing HEIC"), complete(raster.spec)
        quality = self._encoding.quality or _DEFAULT_QUALITY
        options: dict[str, Any] = {"quality": -1, "chroma": 444} if quality == 100 else {"quality": quality}
        primaries, transfer, matrix = colour_codes(spec)
        options |= {"color_primaries": primaries, "transfer_characteristics": transfer}
        options |= {"matrix_coefficients": matrix, "full_range_flag": 1}
        if profile := self._profile(raster):
            options["icc_profile"] = profile
        if spec.transfer == "pq" and spec.peak:
            options["content_light_level"] = {
                "max_content_light_level": round(spec.peak),
                "max_pic_average_light_level": 0,
            }
        options |= self._exif_and_xmp(raster)
        size, content = (spec.width, spec.height), BytesIO()
        with self._explaining_errors(spec):
            heif.encode(_MODES[spec.format], size, samples_of(raster).tobytes(), content, **options)
        return content.getvalue()
