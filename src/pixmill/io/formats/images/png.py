"""PNG, still or animated."""

from collections.abc import Iterator, Mapping
from typing import Any

from pixmill.extras import require
from pixmill.io.formats.images.apng import Animation, animation_in, painted
from pixmill.io.formats.images.png_chunks import MAGIC, Chunk, chunks_in, describing_chunks, description, storable_tags
from pixmill.io.formats.images.png_samples import Coding, decoded
from pixmill.io.formats.images.samples import EIGHT_BITS, samples_of
from pixmill.io.formats.images.sink import ImageSink, pillow_image, saved
from pixmill.io.formats.images.timing import Timeline
from pixmill.io.sources import Hints, Source
from pixmill.model.formats.catalogue import Format
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_BEYOND_PILLOW = ("ya16be", "rgb48be", "rgba64be")
_AFTER_HEADER = len(MAGIC) + 25


def read(content: bytes, hints: Hints) -> Source:
    chunks = list(chunks_in(content))
    coding = Coding.of(chunks)
    coding.check([each.whole for each in chunks if each.kind == b"IDAT"])
    animation = animation_in(chunks, coding)
    return Source("PNG image", _frames(chunks, coding, animation, hints), len(animation.patches) if animation else 1)


def _frames(chunks: list[Chunk], coding: Coding, animation: Animation | None, hints: Hints) -> Iterator[Raster]:
    tags, metadata = description(chunks, hints.warn, is_grey=coding.is_grey)
    if animation is None:
        raster = decoded(coding, [each.whole for each in chunks if each.kind == b"IDAT"])
        yield raster.retagged(tags)._replace(metadata=metadata._replace(indexed=raster.metadata.indexed))
        return
    timeline = Timeline(animation.plays, animation.tick)
    for patch, raster in zip(animation.patches, painted(animation.patches, coding), strict=True):
        yield timeline.next(raster.retagged(tags)._replace(metadata=metadata), patch.delay)


class PngSink(ImageSink):
    kind = "PNG"
    formats = (*EIGHT_BITS, "gray16le", *_BEYOND_PILLOW)
    holds_palette = True

    def holds_profile(self, format: Format) -> bool:
        return True

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        return storable_tags(spec) | {"aspect": True}

    def encoded(self, raster: Raster) -> bytes:
        if raster.spec.format in _BEYOND_PILLOW:
            codecs = require("imagecodecs", "writing a PNG of 16 bits with colour or alpha")
            content = bytes(codecs.png_encode(samples_of(raster)))
        else:
            content = saved(pillow_image(raster), "PNG")
        return b"".join([content[:_AFTER_HEADER], *describing_chunks(raster), content[_AFTER_HEADER:]])
