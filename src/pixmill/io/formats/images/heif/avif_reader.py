"""Reads AVIF with libavif: through Pillow at 8 bits, and through imagecodecs beyond."""

import struct
from collections.abc import Iterator
from dataclasses import replace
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
    exif_of,
    has_alpha_track,
    primary_properties,
    track_properties,
)
from pixmill.io.formats.images.samples import samples_raster, samples_spec, scaled_to_type
from pixmill.io.formats.images.timing import MILLISECOND, Timeline
from pixmill.io.mp4_boxes import Box
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster

_IS_DEEP, _IS_TWELVE_BITS, _IS_GREY = 0x40, 0x20, 0x10  # in the third byte of av1C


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
    tags, metadata = description(properties, image.info.get("icc_profile"), hints)
    metadata = replace(metadata, orientation=orientation(image.info.get("exif")))  # Pillow's form of irot and imir
    metadata = replace(metadata, exif=exif_of(file), xmp=image.info.get("xmp"))
    rows, columns = _clean_aperture(properties, *image.size)
    rasters = (
        samples_raster(samples[rows, columns]).retagged(tags).with_metadata(metadata)
        for samples in (_eight_bit_frames(image) if bits == 8 else _deep_frames(content, image.n_frames, bits))
    )
    if image.n_frames > 1:
        return Source("AVIF image", _timed(rasters, image), image.n_frames)
    channels = len(image.mode) if bits == 8 else (1 if flags & _IS_GREY else 3) + (image.mode == "RGBA")
    spec = samples_spec(columns.stop - columns.start, rows.stop - rows.start, channels, bits)
    return Source("AVIF image", rasters, 1, header=Header(replace(spec, **tags), metadata))


def _without_exif(file: Box) -> bytes:
    """Rename a file's EXIF items, over whose flaws the decoders would refuse it. They skip an unknown item."""
    content = file.body
    for box in file.all("meta/iinf") + file.all("moov/trak/meta/iinf"):
        if b"Exif" in box.body:
            content = content[: box.start] + box.body.replace(b"Exif", b"skip") + content[box.end :]
    return content


def _timed(rasters: Iterator[Raster], image: Any) -> Iterator[Raster]:
    timeline = Timeline(None)
    for index, raster in enumerate(rasters):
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
    for each in samples if count > 1 else [samples]:
        yield scaled_to_type(each, bits)


def _clean_aperture(properties: Properties, width: int, height: int) -> tuple[slice, slice]:
    """Return the rows and the columns that the `clap` box leaves to show."""
    if b"clap" not in properties:
        return slice(0, height), slice(0, width)
    terms = struct.unpack(">4IiIiI", properties[b"clap"])
    shown_width, shown_height, right, down = map(Fraction, terms[::2], terms[1::2])
    return _centred(height, shown_height, down), _centred(width, shown_width, right)


def _centred(side: int, length: Fraction, offset: Fraction) -> slice:
    start = int((side - length) / 2 + offset)
    if start < 0 or not 1 <= length <= side - start:
        raise ValueError("its crop reaches beyond its picture")
    return slice(start, start + int(length))
