"""The files that output is written to."""

import ctypes
import sys
from io import FileIO
from typing import Any

_EXT4 = 0xEF53
_KEEP_SIZE = 1
_WORTHWHILE_BYTES = 128 << 10


class OutputFile(FileIO):
    """Its errors name it, as the user knows it. A descriptor that it is given stays open."""

    def __init__(self, where: str | int, mode: str, known_as: str) -> None:
        self._known_as = known_as
        super().__init__(where, mode, closefd=isinstance(where, str))

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except OSError as error:
            error.filename = self._known_as
            raise

    def close(self) -> None:
        try:
            super().close()
        except OSError as error:  # a network's file system may not notice a full disk any sooner
            error.filename = self._known_as
            raise


class ReservingFile(OutputFile):
    """A new file. On ext4, a large write costs far less once its blocks are allocated in one go.

    Other systems are left alone: there, allocating can cost a round trip or turn off compression.
    """

    def __init__(self, path: str, known_as: str) -> None:
        super().__init__(path, "x", known_as)
        self._allocate = None
        if sys.platform == "linux" and ctypes.sizeof(ctypes.c_long) == 8:
            library, status = ctypes.CDLL(None), (ctypes.c_long * 32)()
            if library.fstatfs(self.fileno(), status) == 0 and status[0] == _EXT4:
                self._allocate = library.fallocate

    def write(self, content: Any, /) -> int:
        if self._allocate and len(content) >= _WORTHWHILE_BYTES:  # if this fails, the write says why
            self._allocate(self.fileno(), _KEEP_SIZE, ctypes.c_long(self.tell()), ctypes.c_long(len(content)))
        return super().write(content)
