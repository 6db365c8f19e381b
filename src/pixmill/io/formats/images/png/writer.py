"""Writes PNG."""

from collections.abc import Mapping
from typing import Any

from pixmill.extras import require
from pixmill.io.formats.images.png.chunks import MAGIC, describing_chunks, storable_tags
from pixmill.io.formats.images.samples import EIGHT_BITS, samples_of
from pixmill.io.formats.images.sink import ImageSink, encode_with_pillow, pillow_image
from pixmill.model.formats.catalogue import Format
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_DEEP_COLOUR = ("ya16be", "rgb48be", "rgba64be")
_AFTER_HEADER = len(MAGIC) + 25


class PngSink(ImageSink):
    kind = "PNG"
    formats = (*EIGHT_BITS, "gray16le", *_DEEP_COLOUR)
    holds_palette = True

    def holds_profile(self, format: Format) -> bool:
        return True

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        return storable_tags(spec) | {"aspect": True}

    def encode(self, raster: Raster) -> bytes:
        if raster.spec.format in _DEEP_COLOUR:
            codecs = require("imagecodecs", "writing a PNG of 16 bits with colour or alpha")
            content = bytes(codecs.png_encode(samples_of(raster)))
        else:
            content = encode_with_pillow(pillow_image(raster), "PNG")
        return b"".join([content[:_AFTER_HEADER], *describing_chunks(raster), content[_AFTER_HEADER:]])
