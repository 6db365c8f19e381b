"""Still pictures and animations. Each kind's module is imported only when it is needed."""

from collections.abc import Iterator
from importlib import import_module

from pixmill.io.formats.images.guards import blaming
from pixmill.io.kinds import HEAD_BYTES, image_found
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    module = import_module(f"{__name__}.{image_found(content[:HEAD_BYTES])}")
    with blaming(input.name):
        source: Source = module.read(content, hints)
    source.frames = _blamed(source.frames, input.name)
    if reduced := source.reduced:
        source.reduced = lambda demand: _blamed(reduced(demand), input.name)
    return source


def _blamed(frames: Iterator[Raster], name: str) -> Iterator[Raster]:
    with blaming(name):
        yield from frames
