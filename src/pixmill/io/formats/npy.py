"""Reads and writes NumPy's .npy files a frame at a time. Several pictures lie along the first axis."""

import math
import warnings
from collections.abc import Iterator, Mapping
from io import BytesIO
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from pixmill.errors import PixmillError
from pixmill.interop.arrays import PLAIN_FORMATS, array_raster, as_array, is_batch, plain_format, stack_planes
from pixmill.io.buffers import BufferPool
from pixmill.io.seekers import FixedSizeSeeker
from pixmill.io.sinks import AS_IMAGES_ARE, Sink
from pixmill.io.sources import Hints, Source, read_exactly
from pixmill.io.storage.input import Input
from pixmill.io.storage.pipes import can_rewrite, write_all
from pixmill.model.arrays import Array
from pixmill.model.formats.catalogue import Family, Format
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec

_LONGEST_HEADER = 4096
_MAX_CHANNELS = 4


def read(input: Input, hints: Hints) -> Source:
    shape, is_fortran, dtype = _read_header(input)
    is_grey_stack = len(shape) == 3 and shape[2] > _MAX_CHANNELS and hints.format is None
    if not (is_grey_stack or is_batch(shape, hints.format)):
        shape = (1, *shape)
    if len(shape) not in (3, 4) or min(shape) < 1 or dtype.kind not in "buif":
        raise PixmillError(f"{input.name} holds no pictures, but an array of {dtype} whose axes do not suit")
    size = math.prod(shape[1:]) * dtype.itemsize
    if size * shape[0] > 2**62:
        raise PixmillError(f"{input.name} claims an array of shape {shape}, which is too large")

    def frames_from(first: int) -> Iterator[Raster]:
        for array in map(as_array, _arrays(input, shape, dtype, is_fortran, first)):
            yield array_raster(array, hints.format or plain_format(array), hints.size)

    source = Source("NumPy array", frames_from(0), shape[0])
    if input.seekable() and not is_fortran:
        start = input.tell()
        source.seeker = lambda _: FixedSizeSeeker(input, start, size, shape[0], frames_from)
    return source


def _read_header(input: Input) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    head = BytesIO(input.peek(_LONGEST_HEADER))
    try:
        with warnings.catch_warnings(action="ignore"):  # the header is a Python literal, and may be a dubious one
            header = (npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0)(head)
    except (ValueError, TypeError, LookupError, SyntaxError, TokenError, RecursionError, MemoryError):
        raise PixmillError(f"{input.name} is cut off or damaged: its .npy header cannot be read") from None
    input.read(head.tell())
    return header


def _arrays(
    input: Input, shape: tuple[int, ...], dtype: np.dtype[Any], is_fortran: bool, first: int
) -> Iterator[Array]:
    buffers, size = BufferPool(), math.prod(shape[1:]) * dtype.itemsize
    if is_fortran:  # its frames are interleaved
        yield from read_exactly(input, size * shape[0], buffers, 1).view(dtype).reshape(shape, order="F")
        return
    for index in range(first, shape[0]):
        yield read_exactly(input, size, buffers, index + 1).view(dtype).reshape(shape[1:])


class NpySink(Sink):
    """Writes an array. A video's frames get a first axis, and one still picture does not."""

    kind = "a NumPy array"
    _file: BinaryIO | None = None
    _count = 0

    def suitable_format(self, name: str, size: Size) -> str:
        return nearest_format(name, PLAIN_FORMATS)

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        return {} if format.family is Family.YUV else AS_IMAGES_ARE

    def write(self, frame: Raster) -> None:
        array = np.ascontiguousarray(stack_planes(frame))
        if self._file is None:
            self._file, self._is_video = self._open(), frame.metadata.rate is not None
            if not can_rewrite(self._file):
                raise PixmillError("a .npy file cannot be written to a pipe, because its header counts its frames")
            self._start, self._shape, self._dtype = self._file.tell(), array.shape, array.dtype
            write_all(self._file, [self._header(self._shape)])
        write_all(self._file, [array.astype(self._dtype, copy=False).reshape(-1).view(np.uint8).data])
        self._count += 1

    def finish(self, *, is_cut_short: bool) -> None:
        if self._file and (self._is_video or self._count > 1):
            would_be_channels = len(self._shape) == 2 and self._shape[1] <= _MAX_CHANNELS
            end = self._file.tell()
            self._file.seek(self._start)
            write_all(self._file, [self._header((self._count, *self._shape, *[1] * would_be_channels))])
            self._file.seek(end)

    def _header(self, shape: tuple[int, ...]) -> bytes:
        """Build a header of a fixed length, so that it can be rewritten once the frames are counted."""
        text = f"{{'descr': '{self._dtype.str}', 'fortran_order': False, 'shape': {shape}}}".ljust(117) + "\n"
        return npy.magic(1, 0) + len(text).to_bytes(2, "little") + text.encode()
