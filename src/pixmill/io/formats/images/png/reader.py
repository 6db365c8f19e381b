"""Reads PNG, still or animated."""

from collections.abc import Iterator

from pixmill.io.formats.images.png.animation import Animation, compose_frames, parse_animation
from pixmill.io.formats.images.png.chunks import Chunk, description, list_chunks
from pixmill.io.formats.images.png.decoding import Coding, decoded
from pixmill.io.formats.images.timing import Timeline
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    chunks = list(list_chunks(content))
    coding = Coding.of(chunks)
    coding.check([each.whole for each in chunks if each.kind == b"IDAT"])
    animation = parse_animation(chunks, coding)
    return Source("PNG image", _frames(chunks, coding, animation, hints), len(animation.frames) if animation else 1)


def _frames(chunks: list[Chunk], coding: Coding, animation: Animation | None, hints: Hints) -> Iterator[Raster]:
    tags, metadata = description(chunks, hints.warn, is_grey=coding.is_grey)
    if animation is None:
        raster = decoded(coding, [each.whole for each in chunks if each.kind == b"IDAT"])
        yield raster.retagged(tags).with_metadata(metadata, indexed=raster.metadata.indexed)
        return
    timeline = Timeline(animation.plays, animation.tick)
    for frame, raster in zip(animation.frames, compose_frames(animation.frames, coding), strict=True):
        yield timeline.next(raster.retagged(tags).with_metadata(metadata), frame.delay)
