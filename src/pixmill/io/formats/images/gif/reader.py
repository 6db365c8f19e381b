"""Reads GIF with Pillow."""

import struct
from collections.abc import Iterator
from io import BytesIO

from PIL.GifImagePlugin import GifImageFile

from pixmill.interop.pillow import decoded_raster, decoded_spec
from pixmill.io.formats.images.guards import check_size
from pixmill.io.formats.images.timing import Timeline, delay_in_browsers
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import NO_METADATA
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    width, height = struct.unpack_from("<HH", content, 6)
    check_size(width or 1, height or 1, len(content))
    image = GifImageFile(BytesIO(content))
    header = Header(decoded_spec(image), NO_METADATA) if image.n_frames == 1 else None
    return Source("GIF image", _frames(image, len(content)), image.n_frames, header=header)


def _frames(image: GifImageFile, length: int) -> Iterator[Raster]:
    repeats = image.info.get("loop")
    timeline = Timeline(1 if repeats is None else repeats and repeats + 1)
    for index in range(image.n_frames):
        image.seek(index)
        check_size(*image.size, length)  # a frame may reach beyond the canvas, which then grows
        if image.n_frames == 1:
            yield decoded_raster(image)
        else:  # the next frame is painted over this one
            yield timeline.next(decoded_raster(image.copy()), delay_in_browsers(image.info.get("duration", 0)))
