"""What every kind of file offers its reader."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.io.flow import Buffers
from pixmill.io.seekers import Memo, Seeker
from pixmill.io.streams import Input
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size

if TYPE_CHECKING:
    from pixmill.io.audio import Audio


class Hints(NamedTuple):
    """What the user says about a file."""

    format: str | None = None
    size: Size | None = None
    decoder: str = "auto"
    threads: int | None = None  # of a video's decoder
    warn: Callable[[str], None] = warnings.warn  # is told of damage and of guesses
    request: Request | None = None  # all that will be done with the picture, so that a `Draft` of it will do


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
    seeker: Callable[[Memo], Seeker] | None = None  # for use in place of `frames`, where the input is no pipe


def read_exactly(input: Input, size: int, buffers: Buffers, number: int) -> Array:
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
