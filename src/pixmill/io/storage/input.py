"""Reads a source in order, with a look ahead."""

import os
from typing import Self

from pixmill.errors import PixmillError
from pixmill.io.storage.byte_source import ByteSource, SourceLike, local_path
from pixmill.io.storage.names import Numbered
from pixmill.io.storage.pipes import PIPE_BYTES


def numbered_paths(where: object) -> list[str] | None:
    """Return the files that a name such as frame%04d.png stands for, or None if the source is no such name."""
    if not ((path := local_path(where)) and (numbered := Numbered.parse(path))):
        return None
    if not (paths := numbered.existing()):
        raise PixmillError(f"no file matches {path}")
    return paths


class Input:
    """A position in a file or a pipe, whose next bytes can be looked at before they are read.

    Large reads go straight to the caller's memory. Its `with` block closes the source, unless it was given one that
    was already a `ByteSource`. The other attributes are those of that `source`.
    """

    def __init__(self, where: SourceLike | ByteSource) -> None:
        self.source = source = where if isinstance(where, ByteSource) else ByteSource(where)
        self.name, self.file_name, self.path, self.size = source.name, source.file_name, source.path, source.size
        self._owns_source, self._is_cancelled = source is not where, False
        self._peeked = b""
        self._position = 0  # of the first byte after the peeked ones

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owns_source:
            self.source.close()

    def cancel(self) -> None:
        """Make the input seem to have ended, also to a thread that is waiting on it."""
        self._is_cancelled = True

    def _read_some(self, memory: memoryview) -> int:
        if self.size is None:
            count = self.source.read_pipe_into(memory, lambda: self._is_cancelled)
        else:
            count = 0 if self._is_cancelled else self.source.read_into(self._position, memory)
        self._position += count
        return count

    def fill(self, memory: memoryview) -> int:
        """Read into `memory` and count the bytes, which are fewer than fit only at the end."""
        filled = min(len(self._peeked), len(memory))
        memory[:filled], self._peeked = self._peeked[:filled], self._peeked[filled:]
        while filled < len(memory) and (count := self._read_some(memory[filled:])):
            filled += count
        return filled

    def read(self, size: int) -> bytes:
        """Read `size` bytes, or fewer at the end."""
        if self.size is None or self._is_cancelled:
            memory = memoryview(bytearray(size))
            return bytes(memory[: self.fill(memory)])
        content = self.source.read(start := self.tell(), size)
        self._position, self._peeked = start + len(content), b""
        return content

    def read_rest(self) -> bytes:
        if (left := self.left()) is None:
            return b"".join(iter(lambda: self.read(PIPE_BYTES), b""))
        return self.read(left)

    def peek(self, size: int) -> bytes:
        """Return the next `size` bytes, or fewer at the end, which are still to be read afterwards."""
        if self.size is not None and not self._is_cancelled:
            return self.source.read(self.tell(), size)
        head = self.read(size)
        self._peeked = head + self._peeked
        return head

    def readline(self, limit: int) -> bytes:
        """Read a line. It has no newline if it is cut off or longer than `limit`."""
        memory = memoryview(bytearray(256))
        while b"\n" not in self._peeked and len(self._peeked) < limit and (count := self._read_some(memory)):
            self._peeked += memory[:count]
        return self.read(self._peeked.find(b"\n", 0, limit) + 1 or min(len(self._peeked), limit))

    def seekable(self) -> bool:
        return self.size is not None

    def tell(self) -> int:
        return self._position - len(self._peeked)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = (0, self.tell(), self.size or 0)[whence] + offset
        if self.size is None or position < 0:
            raise OSError(f"cannot seek to byte {position} of {self.name}")
        self._position, self._peeked = position, b""
        return position

    def left(self) -> int | None:
        """Return the number of bytes still to come, if that is known."""
        return None if self.size is None else self.size - self.tell()
