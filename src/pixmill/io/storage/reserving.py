"""Allocates a large write's blocks in one call beforehand, which makes it far cheaper on ext4."""

import ctypes
import sys
from io import FileIO
from typing import Any

_EXT4 = 0xEF53
_KEEP_SIZE = 1
_WORTHWHILE_BYTES = 128 << 10


class ReservingFile(FileIO):
    """A new file that preallocates on ext4.

    On other file systems, that can cost a round trip to a server or turn off compression.
    """

    def __init__(self, path: str) -> None:
        super().__init__(path, "x")
        self._allocate = None
        if sys.platform == "linux" and ctypes.sizeof(ctypes.c_long) == 8:
            library, status = ctypes.CDLL(None), (ctypes.c_long * 32)()
            if library.fstatfs(self.fileno(), status) == 0 and status[0] == _EXT4:
                self._allocate = library.fallocate

    def write(self, content: Any, /) -> int:
        if self._allocate and len(content) >= _WORTHWHILE_BYTES:  # if this fails, the write says why
            self._allocate(self.fileno(), _KEEP_SIZE, ctypes.c_long(self.tell()), ctypes.c_long(len(content)))
        return super().write(content)
