"""What every kind of file offers its reader."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from pixmill.errors import PixmillError
from pixmill.io.buffers import BufferPool
from pixmill.io.seekers import SeekCache, Seeker
from pixmill.io.storage.input import Input
from pixmill.model.arrays import Array
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec
from pixmill.record import record

if TYPE_CHECKING:
    from pixmill.io.audio import Audio


class Hints(NamedTuple):
    """What the user says about a file."""

    format: str | None = None
    size: Size | None = None
    decoder: str = "auto"
    threads: int | None = None  # of a video's decoder
    warn: Callable[[str], None] = warnings.warn  # is told of damage and of guesses


@record
class Header:
    """What a file's header says of its first frame, as that is stored."""

    spec: Spec
    metadata: Metadata


@record
class Demand:
    """What one conversion needs of a stored picture, so that a reader can skip the rest of its work."""

    right: int  # no column from this one on is needed
    bottom: int  # no row from this one on is needed
    shrink: float = 1  # the result has at most one pixel for this many, along either axis
    takes_ycbcr: bool = False  # the stored planes will do in place of RGB


@dataclass
class Source:
    kind: str  # in words
    frames: Iterator[Raster]  # as they are stored; their metadata says which way is up
    count: int | None = None  # of frames, where it is known beforehand
    guesses: tuple[str, ...] = ()  # what the file leaves open, other than tags: "format"
    audio: "Audio | None" = None
    close: Callable[[], None] = lambda: None
    name: str = "the input"
    is_piped: bool = False
    interrupt: Callable[[], None] = lambda: None  # ends a wait for more input, from another thread
    expected: int | None = None  # about how many frames there are, where `count` is unknown
    seeker: Callable[[SeekCache], Seeker] | None = None  # for use in place of `frames`, where the input is no pipe
    header: Header | None = None
    reduced: Callable[[Demand], Iterator[Raster]] | None = (
        None  # for use in place of `frames`; each has a `ReducedDecode`
    )


def read_exactly(input: Input, size: int, buffers: BufferPool, number: int) -> Array:
    """The bytes of frame `number`. A file's length is checked first, so that a wild header costs no memory."""
    check_left(input, size, number)
    memory = buffers.take(size)
    if (found := input.fill(memory.data)) < size:
        raise _cut_off(input, number, found, size)
    return memory


def check_left(input: Input, size: int, number: int) -> None:
    if (found := input.left()) is not None and found < size:
        raise _cut_off(input, number, found, size)


def _cut_off(input: Input, number: int, found: int, size: int) -> PixmillError:
    return PixmillError(f"{input.name} is cut off: frame {number} has {found} of its {size} bytes")
