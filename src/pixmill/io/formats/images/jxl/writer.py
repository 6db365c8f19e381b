"""Writes JPEG XL as sRGB."""

from collections.abc import Mapping
from typing import Any

from pixmill.extras import require
from pixmill.io.formats.images.exif import EXIF_PREFIX
from pixmill.io.formats.images.jxl.reader import srgb_options
from pixmill.io.formats.images.samples import EIGHT_BITS, samples_of
from pixmill.io.formats.images.sink import NO_LIMITS, ImageSink
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_DEFAULT_QUALITY = 90
_BOXES = {"exif": (b"Exif", bytes(4)), "xmp": (b"xml ", b"")}  # their kinds, and what they start with


class JxlSink(ImageSink):
    kind = "JPEG XL"
    formats = (*EIGHT_BITS, "gray16le", "ya16le", "rgb48le", "rgba64le")

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return NO_LIMITS

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        is_deep = spec.format not in EIGHT_BITS
        return {"transfer": "linear"} if is_deep and not srgb_options(_codecs()) else {}

    def encode(self, raster: Raster) -> bytes:
        codecs, quality = _codecs(), self._encoding.quality or _DEFAULT_QUALITY
        kept = self._exif_and_xmp(raster)
        with self._explaining_errors(raster.spec):
            options = {"lossless": quality == 100, "usecontainer": bool(kept), **srgb_options(codecs)}
            content = bytes(codecs.jpegxl_encode(samples_of(raster), quality, **options))
        return content + b"".join(_box(*_BOXES[name], body.removeprefix(EXIF_PREFIX)) for name, body in kept.items())


def _box(kind: bytes, preamble: bytes, body: bytes) -> bytes:
    return (8 + len(preamble) + len(body)).to_bytes(4) + kind + preamble + body


def _codecs() -> Any:
    return require("imagecodecs", "writing JPEG XL")
