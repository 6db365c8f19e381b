"""JPEG, which Pillow codes."""

import re
from collections.abc import Iterator
from io import BytesIO

from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pixmill.engine.requests import Request
from pixmill.interop.pillow import decoded_raster
from pixmill.io.formats.images.exif import orientation
from pixmill.io.formats.images.guards import Unsupported, check_claim
from pixmill.io.formats.images.jpeg_draft import draft
from pixmill.io.formats.images.jpeg_planes import stored_planes
from pixmill.io.formats.images.sink import ImageSink, pillow_image, saved
from pixmill.io.sources import Hints, Source
from pixmill.model.formats.catalogue import Format
from pixmill.model.raster import Raster

_USUAL_QUALITY = 90
_PIXELS_PER_BYTE = 1024  # in Huffman's codes a block takes a bit at least
_MARKER = re.compile(b"\xff[\xc0-\xfe]")
_HUFFMAN, _ARITHMETIC, _HIERARCHICAL = b"\xc0\xc1\xc2\xc3", b"\xc9\xca", b"\xc5\xc6\xc7\xcd\xce\xcf\xde"
_EXOTIC = dict.fromkeys(_HIERARCHICAL, "hierarchical coding") | {0xCB: "lossless arithmetic coding", 0xF7: "JPEG-LS"}


class _Jpeg(JpegImageFile):
    """Its first picture. The further ones of a camera's file are previews, gain maps and depth maps."""

    def getexif(self) -> Image.Exif:
        """Pillow would look into it for a resolution, and warn of any damage."""
        return Image.Exif()


def read(content: bytes, hints: Hints) -> Source:
    if hints.request and (planes := stored_planes(content, hints.request)):
        return Source("JPEG image", iter([planes]), 1)
    process = _process(content)
    if process in _EXOTIC:
        raise Unsupported(_EXOTIC[process])
    image = _Jpeg(BytesIO(content))
    check_claim(*image.size, len(content), None if process in _ARITHMETIC else _PIXELS_PER_BYTE)
    return Source("JPEG image", _frames(image, hints.request), 1)


def _process(content: bytes) -> int:
    """The marker of its frame header, which says how it is coded."""
    position = 2
    while match := _MARKER.search(content, position):
        marker, position = match[0][1], match.end()
        if marker in _HUFFMAN + _ARITHMETIC or marker in _EXOTIC:
            return marker
        position += int.from_bytes(content[position : position + 2])
    return 0


def _frames(image: JpegImageFile, request: Request | None) -> Iterator[Raster]:
    turn = orientation(image.info.get("exif"), image.info.get("xmp"))
    raster = draft(image, turn, request) if request else decoded_raster(image)
    yield raster._replace(metadata=raster.metadata._replace(orientation=turn))


class JpegSink(ImageSink):
    kind = "JPEG"
    formats = ("gray", "rgb24")
    longest_side = 65_500

    def holds_profile(self, format: Format) -> bool:
        return True

    def encoded(self, raster: Raster) -> bytes:
        quality = self._encoding.quality or _USUAL_QUALITY
        return saved(pillow_image(raster), "JPEG", quality=quality, icc_profile=self._profile(raster))
