"""Writes JPEG with Pillow."""

from pixmill.io.formats.images.sink import ImageSink, encode_with_pillow, pillow_image
from pixmill.model.formats.catalogue import Format
from pixmill.model.raster import Raster

_DEFAULT_QUALITY = 90


class JpegSink(ImageSink):
    kind = "JPEG"
    formats = ("gray", "rgb24")
    longest_side = 65_500

    def holds_profile(self, format: Format) -> bool:
        return True

    def encode(self, raster: Raster) -> bytes:
        quality = self._encoding.quality or _DEFAULT_QUALITY
        return encode_with_pillow(pillow_image(raster), "jpeg", quality=quality, icc_profile=self._profile(raster))
