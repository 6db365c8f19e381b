"""Reads AVIF with libavif: through Pillow at 8 bits, and through imagecodecs beyond."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from io import BytesIO
from typing import Any

import numpy as np
from PIL import AvifImagePlugin

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.interop.pillow import decoded_raster
from pixmill.io.formats.images.exif import orientation
from pixmill.io.formats.images.guards import check_size
from pixmill.io.formats.images.heif.properties import (
    Properties,
    as_video,
    description,
    has_alpha_track,
    primary_properties,
    track_properties,
)
from pixmill.io.formats.images.samples import samples_raster, scaled_to_type
from pixmill.io.formats.images.timing import MILLISECOND, Timeline
from pixmill.io.mp4_boxes import Box
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster

_IS_DEEP, _IS_TWELVE_BITS = 0x40, 0x20  # in the third byte of av1C


def check_support() -> None:
    if not AvifImagePlugin.SUPPORTED:
        raise PixmillError("this build of Pillow has no AVIF; install one of its wheels")


def read(input: Input, hints: Hints) -> Source:
    check_support()
    file = Box.root(input.source.read, input.size or 0)
    content = _without_exif(file)
    image = AvifImagePlugin.AvifImageFile(BytesIO(content))
    check_size(*image.size, len(content))
    item, track = primary_properties(file), track_properties(file)
    properties = track if track and (content[8:12] != b"avif" or not item) else item
    if b"nclx" in item:  # a track may leave its sequence header to its first sample, which is that item
        properties = {b"nclx": item[b"nclx"]} | properties
    flags = properties.get(b"av1C", bytes(3))[2]
    bits = 8 if not flags & _IS_DEEP else 12 if flags & _IS_TWELVE_BITS else 10
    if bits > 8 and image.n_frames > 1 and not has_alpha_track(file):  # so that they come one by one
        return as_video(file, hints)
    return Source("AVIF image", _frames(image, content, bits, properties, hints), image.n_frames)


def _without_exif(file: Box) -> bytes:
    """Rename a file's EXIF items, over whose flaws the decoders would refuse it. They skip an unknown item."""
    content = file.body
    for box in file.all("meta/iinf") + file.all("moov/trak/meta/iinf"):
        if b"Exif" in box.body:
            content = content[: box.start] + box.body.replace(b"Exif", b"skip") + content[box.end :]
    return content


def _frames(image: Any, content: bytes, bits: int, properties: Properties, hints: Hints) -> Iterator[Raster]:
    tags, metadata = description(properties, image.info.get("icc_profile"), hints)
    metadata = metadata._replace(orientation=orientation(image.info.get("exif")))  # Pillow's form of irot and imir
    region, timeline = _clean_aperture(properties, *image.size), Timeline(None)
    for index, samples in enumerate(
        _eight_bit_frames(image) if bits == 8 else _deep_frames(content, image.n_frames, bits)
    ):
        raster = samples_raster(samples[region]).retagged(tags).with_metadata(metadata)
        if image.n_frames == 1:
            yield raster
        else:
            image.seek(index)
            image.load()  # only then does Pillow tell the duration
            yield timeline.next(raster, image.info["duration"] * MILLISECOND)


def _eight_bit_frames(image: Any) -> Iterator[Array]:
    for index in range(image.n_frames):
        image.seek(index)
        yield decoded_raster(image if image.n_frames == 1 else image.copy()).planes.arrays[0]


def _deep_frames(content: bytes, count: int, bits: int) -> Iterator[Array]:
    # All at once: asked for one frame of several, imagecodecs writes past its buffer.
    samples = require("imagecodecs", f"reading an AVIF of {bits} bits").avif_decode(content)
    if samples.dtype != np.uint16:
        raise ValueError(f"it claims {bits} bits, and has 8")
    return (scaled_to_type(each, bits) for each in (samples if count > 1 else [samples]))


def _clean_aperture(properties: Properties, width: int, height: int) -> tuple[slice, slice]:
    """Return the rows and the columns that the `clap` box leaves to show."""
    if b"clap" not in properties:
        return slice(None), slice(None)
    terms = struct.unpack(">4IiIiI", properties[b"clap"])
    shown_width, shown_height, right, down = map(Fraction, terms[::2], terms[1::2])
    return _centred(height, shown_height, down), _centred(width, shown_width, right)


def _centred(side: int, length: Fraction, offset: Fraction) -> slice:
    start = int((side - length) / 2 + offset)
    if start < 0 or not 1 <= length <= side - start:
        raise ValueError("its crop reaches beyond its picture")
    return slice(start, start + int(length))
