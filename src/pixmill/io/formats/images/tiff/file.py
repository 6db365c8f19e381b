"""A source's bytes as the file object that tifffile and Pillow read."""

import os
from functools import cached_property
from io import RawIOBase
from typing import Any

from pixmill.io.storage.byte_source import ByteSource


class TiffBytes:
    """The bytes of a TIFF file, which are read only as far as they are needed."""

    def __init__(self, source: ByteSource) -> None:
        self.source, self.read_at, self.length = source, source.read, source.size or 0

    @cached_property
    def content(self) -> bytes:
        """The whole file, which is how Pillow hands it to libtiff."""
        return self.read_at(0, self.length)


class FileView(RawIOBase):
    """A file object with a position of its own. Its first bytes seem to be `head`, if that is given."""

    def __init__(self, file: TiffBytes, head: bytes = b"") -> None:
        self._file, self._head, self._position = file, head, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (position := (0, self._position, self._file.length)[whence] + offset) < 0:
            raise ValueError("an offset is negative")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        start, content = self._position, self._file.read_at(self._position, self._file.length if size < 0 else size)
        self._position += len(content)
        head = self._head[start : self._position]
        return head + content[len(head) :] if head else content

    def readinto(self, memory: Any) -> int:
        view, filled = memoryview(memory).cast("B"), 0
        while filled < len(view) and (count := self._file.source.read_into(self._position + filled, view[filled:])):
            filled += count
        self._position += filled
        return filled

    def getvalue(self) -> bytes:
        return self._file.content
