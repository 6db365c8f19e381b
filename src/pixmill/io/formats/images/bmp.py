"""Reads and writes BMP with Pillow."""

import struct
from collections.abc import Iterator
from io import BytesIO

from PIL.BmpImagePlugin import BmpImageFile

from pixmill.interop.pillow import decoded_raster, decoded_spec, image_profile
from pixmill.io.formats.images.guards import check_size
from pixmill.io.formats.images.sink import ImageSink, encode_with_pillow, pillow_image
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster

_FILE_HEADER_BYTES = 14
_RUN_LENGTHS = (1, 2)  # the compressions that can skip any number of pixels
_WITH_PROFILE = struct.Struct("<I52x4s52xII4x")  # the header of version 5: its size, its colour space, its profile


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    image = BmpImageFile(BytesIO(content))
    check_size(*image.size, len(content), None if image.info.get("compression") in _RUN_LENGTHS else 8)
    image.info["icc_profile"] = _profile(content[_FILE_HEADER_BYTES:])
    header = Header(decoded_spec(image), Metadata(icc_profile=image_profile(image)))
    return Source("BMP image", _frames(image), 1, header=header)


def _profile(bitmap: bytes) -> bytes | None:
    size, space, start, length = _WITH_PROFILE.unpack(bitmap[: _WITH_PROFILE.size].ljust(_WITH_PROFILE.size))
    return bitmap[start : start + length] if size == _WITH_PROFILE.size and space == b"DEBM" else None


def _frames(image: BmpImageFile) -> Iterator[Raster]:
    yield decoded_raster(image)


class BmpSink(ImageSink):
    kind = "BMP"
    formats = ("gray", "rgb24")
    holds_palette = True

    def encode(self, raster: Raster) -> bytes:
        return encode_with_pillow(pillow_image(self._with_opaque_palette(raster)), "bmp")
