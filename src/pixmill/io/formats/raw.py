"""Reads and writes raw video, which is tightly packed frames and nothing else."""

from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from functools import partial
from itertools import count
from typing import BinaryIO

from pixmill.errors import PixmillError
from pixmill.io.buffers import BufferPool
from pixmill.io.seekers import FixedSizeSeeker
from pixmill.io.sinks import Encoding, Sink
from pixmill.io.sources import Hints, Source, read_exactly
from pixmill.io.storage.input import Input
from pixmill.io.storage.names import Destination, RawName, destination_path
from pixmill.io.storage.pipes import write_all
from pixmill.io.storage.staging import Staging
from pixmill.model.formats.catalogue import find_format
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_and_size


def read(input: Input, hints: Hints) -> Source:
    name = RawName.parse(input.file_name)
    if (size := hints.size or name.size) is None:
        raise PixmillError(f"{input.name} is raw video of unknown size: state it, or name it like a_1280x720_nv12.yuv")
    stated = hints.format or name.format
    spec = Spec(stated or name.usual_format or "yuv420p", *size)
    length = frame_bytes(spec)
    if input.size is not None and input.size % length:
        frames = f"{format_and_size(spec)} frames of {length} bytes"
        raise PixmillError(f"{input.name} has {input.size} bytes, which is no whole number of {frames}")
    known = None if input.size is None else input.size // length
    frames_from = partial(_frames, input, spec, length, name.rate)
    source = Source("raw video", frames_from(), known, () if stated else ("format",))
    source.seeker = lambda _: FixedSizeSeeker(input, 0, length, known or 0, frames_from, name.rate)
    return source


def _frames(input: Input, spec: Spec, length: int, rate: Fraction | None, first: int = 0) -> Iterator[Raster]:
    buffers = BufferPool()
    for index in count(first):
        if not input.peek(1):
            return
        frame = Raster.from_buffer(spec, read_exactly(input, length, buffers, index + 1))
        yield frame.with_metadata(Metadata(index / rate, 1 / rate, rate, duration=1 / rate)) if rate else frame


class RawSink(Sink):
    """Writes raw video, in the size and the format that the file's name states, if it does."""

    kind = "raw video"
    _file: BinaryIO | None = None

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        path = destination_path(where) or ""
        self._name = RawName.parse(f"{path}.{encoding.type}" if encoding.type else path)
        self.size = self._name.size

    def suitable_format(self, name: str, size: Size) -> str:
        usual = self._name.usual_format
        is_of_that_kind = usual is None or find_format(usual).family is find_format(name).family
        return self._name.format or (name if is_of_that_kind else str(usual))

    def write(self, frame: Raster) -> None:
        if self._file is None:
            self._file, spec = self._open(), frame.spec
            if self.size not in (None, (spec.width, spec.height)) or self._name.format not in (None, spec.format):
                self.warn(f"the output's name misleads: it holds {format_and_size(spec)}")
        write_all(self._file, frame.packed_planes())
