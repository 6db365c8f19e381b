"""Writes JPEG with Pillow."""

from collections.abc import Mapping

from pixmill.io.formats.images.sink import ImageSink, encode_with_pillow, pillow_image
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec

_DEFAULT_QUALITY = 90


class JpegSink(ImageSink):
    kind = "JPEG"
    formats = ("gray", "rgb24", "rgb0")
    longest_side = 65_500

    def suitable_format(self, name: str, size: Size) -> str:
        """Have colours that must be converted anyway laid out as Pillow holds them, which spares it a copy."""
        nearest = nearest_format(name, ("gray", "rgb24"))
        return nearest if nearest in ("gray", name) else "rgb0"

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return {"exif": 65_533, "xmp": 65_504}  # what is left of one segment

    def holds_profile(self, format: Format) -> bool:
        return True

    def encode(self, raster: Raster) -> bytes:
        quality = self._encoding.quality or _DEFAULT_QUALITY
        stored = {"icc_profile": self._profile(raster), **self._exif_and_xmp(raster)}
        return encode_with_pillow(pillow_image(raster), "jpeg", quality=quality, **stored)
