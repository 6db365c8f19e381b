"""What the reader of every kind of file takes and gives."""

import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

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
    from pixmill.io.tracks import Tracks


@record
class Hints:
    """The options of reading that the user states."""

    format: str | None = None
    size: Size | None = None
    decoder: str = "auto"
    threads: int | None = None  # of a video's decoder
    deinterlace: bool = False
    upright: bool = True  # apply each frame's orientation, rather than drop it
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


class Source:
    """An open file, as its reader offers it. The reader sets whichever further attributes it knows.

    Attributes:
        kind: The kind of file, in words.
        frames: The frames as they are stored. Their metadata says which way is up.
        count: The number of frames, if it is known without decoding them.
        guesses: What the file leaves open, other than tags. So far that can only be "format".
        header: What the header says of the first frame.
        tracks: What a container holds besides the video.
        close: Releases what the reader holds.
        seeker: Makes a seeker, for use in place of `frames` where the input is no pipe.
        reduced: Gives frames that each have a `ReducedDecode`, for use in place of `frames`.
        expected: About how many frames there are, where `count` is unknown.
        name: What messages call the file.
        input: What it reads, unless that is numbered files.
    """

    expected: int | None = None
    name = "the input"
    input: Input | None = None

    def __init__(
        self,
        kind: str,
        frames: Iterator[Raster],
        count: int | None = None,
        guesses: tuple[str, ...] = (),
        *,
        header: Header | None = None,
        tracks: "Tracks | None" = None,
        close: Callable[[], None] = lambda: None,
        seeker: Callable[[SeekCache], Seeker] | None = None,
        reduced: Callable[[Demand], Iterator[Raster]] | None = None,
    ) -> None:
        self.kind, self.frames, self.count, self.guesses, self.header = kind, frames, count, guesses, header
        self.tracks, self.close, self.seeker, self.reduced = tracks, close, seeker, reduced

    @property
    def is_piped(self) -> bool:
        """Whether the input can only be read in order."""
        return self.input is not None and self.input.size is None

    def interrupt(self) -> None:
        """End a wait for more input, from another thread."""
        if self.input:
            self.input.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.close()
        finally:
            if self.input:
                self.input.close()


def read_exactly(input: Input, size: int, buffers: BufferPool, number: int) -> Array:
    """Read the bytes of frame `number`. A file's length is checked first, so that a false header costs no memory."""
    check_left(input, size, number)
    memory = buffers.take(size)
    if (found := input.fill(memory.data)) < size:
        raise _cut_off(input, number, found, size)
    return memory


def check_left(input: Input, size: int, number: int) -> None:
    """Refuse a file that ends before the `size` bytes of frame `number` do."""
    if (found := input.left()) is not None and found < size:
        raise _cut_off(input, number, found, size)


def _cut_off(input: Input, number: int, found: int, size: int) -> PixmillError:
    return PixmillError(f"{input.name} is cut off: frame {number} has {found} of its {size} bytes")
