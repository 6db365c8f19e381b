"""Where a file's bytes lie, in a form that can be opened again and again."""

import os
import stat
from io import BufferedReader, FileIO, RawIOBase
from typing import Any, BinaryIO, cast

from pixmill.errors import PixmillError
from pixmill.io.streams import STANDARD, Where, path_of


class Origin:
    """A path, which outlasts a change of folder, or a binary file from its present position on."""

    def __init__(self, where: Where) -> None:
        path = path_of(where)
        if path is None and (file := cast(BinaryIO, where)).seekable():
            self.path, self._file, self._start = None, file, file.tell()
        elif path not in (None, STANDARD) and not _is_stream(status := os.stat(str(path))):
            self.path, self._absolute, self._size = path, os.path.abspath(str(path)), status.st_size
        else:
            name = "the input" if path in (None, STANDARD) else path
            raise PixmillError(f"{name} is a pipe, which cannot go back to a frame; use read, or save it to a file")

    def anew(self) -> Where:
        if self.path is None:
            return cast(BinaryIO, _View(self._file, self._start))
        if os.stat(self._absolute).st_size != self._size:
            raise PixmillError(f"{self.path} has changed since it was opened")
        return self._absolute


def _is_stream(status: os.stat_result) -> bool:
    return not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode))


class _View(RawIOBase):
    """A binary file with a position of its own. That of a descriptor is shared even with forked processes."""

    def __init__(self, file: BinaryIO, position: int) -> None:
        self._file, self._position = file, position
        self._is_plain = hasattr(os, "pread") and isinstance(file.raw if type(file) is BufferedReader else file, FileIO)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += self._file.seek(0, os.SEEK_END)
        elif whence == os.SEEK_CUR:
            offset += self._position
        if offset < 0:
            raise ValueError("a position cannot be negative")
        self._position = offset
        return offset

    def readinto(self, memory: Any) -> int:
        if self._is_plain:
            content = os.pread(self._file.fileno(), len(memory), self._position)
        else:
            self._file.seek(self._position)
            content = self._file.read(len(memory))
        memory[: len(content)] = content
        self._position += len(content)
        return len(content)
