"""Reads PNG, still or animated."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pixmill.io.formats.images.png.animation import Animation, compose_frames, parse_animation
from pixmill.io.formats.images.png.chunks import Chunk, description, list_chunks
from pixmill.io.formats.images.png.decoding import Coding, decoded
from pixmill.io.formats.images.timing import Timeline
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    chunks = list(list_chunks(input.source))
    coding, data = Coding.of(chunks), [each for each in chunks if each.kind == b"IDAT"]
    coding.check(data)
    tags, metadata = description(chunks, hints.warn, is_grey=coding.is_grey)
    if animation := parse_animation(chunks, coding):
        return Source("PNG image", _animation(animation, coding, tags, metadata), len(animation.frames))
    header = Header(replace(coding.spec, **tags), metadata)
    return Source("PNG image", _still(data, coding, tags, metadata), 1, header=header)


def _still(data: list[Chunk], coding: Coding, tags: dict[str, Any], metadata: Metadata) -> Iterator[Raster]:
    raster = decoded(coding, data)
    yield raster.retagged(tags).with_metadata(metadata, indexed=raster.metadata.indexed)


def _animation(animation: Animation, coding: Coding, tags: dict[str, Any], metadata: Metadata) -> Iterator[Raster]:
    timeline = Timeline(animation.plays, animation.tick)
    for frame, raster in zip(animation.frames, compose_frames(animation.frames, coding), strict=True):
        yield timeline.next(raster.retagged(tags).with_metadata(metadata), frame.delay)
