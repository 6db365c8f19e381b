"""Writes JPEG XL as sRGB."""

from collections.abc import Mapping
from typing import Any

from pixmill.extras import require
from pixmill.io.formats.images.jxl.reader import srgb_options
from pixmill.io.formats.images.samples import EIGHT_BITS, samples_of
from pixmill.io.formats.images.sink import ImageSink
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_DEFAULT_QUALITY = 90


class JxlSink(ImageSink):
    kind = "JPEG XL"
    formats = (*EIGHT_BITS, "gray16le", "ya16le", "rgb48le", "rgba64le")

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        is_deep = spec.format not in EIGHT_BITS
        return {"transfer": "linear"} if is_deep and not srgb_options(_codecs()) else {}

    def encode(self, raster: Raster) -> bytes:
        codecs, quality = _codecs(), self._encoding.quality or _DEFAULT_QUALITY
        with self._explaining_errors(raster.spec):
            return bytes(
                codecs.jpegxl_encode(samples_of(raster), quality, lossless=quality == 100, **srgb_options(codecs))
            )


def _codecs() -> Any:
    return require("imagecodecs", "writing JPEG XL")
