"""Bytes from a file or a pipe, and bytes to one."""

import os
import select
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from io import RawIOBase
from typing import Any, BinaryIO, Self, cast

from pixmill.errors import PixmillError

Where = str | os.PathLike[str] | BinaryIO
STANDARD = "-"  # standard input or output

_PIPE_BYTES = 1 << 20
_POLL_SECONDS = 0.1


def path_of(where: Any) -> str | None:
    """None for an open file."""
    if isinstance(where, str | bytes | os.PathLike):
        return os.fsdecode(where)
    if not (hasattr(where, "read") or hasattr(where, "write")) or hasattr(where, "encoding"):
        raise PixmillError(f"expected a path or a binary file, not {type(where).__name__}")
    return None


def widen_pipe(descriptor: int) -> None:
    """A frame then passes in a few system calls, rather than in dozens."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def write_all(file: BinaryIO, parts: Iterable[bytes | memoryview]) -> None:
    for part in parts:
        rest = memoryview(part)
        while rest:
            if (written := file.write(rest)) is not None:
                rest = rest[written:]
            elif isinstance(file, RawIOBase):  # a pipe that does not block is full
                select.select([], [file], [])
            else:
                break


def can_rewrite(file: BinaryIO) -> bool:
    """Whether it can go back and write over what it has."""
    return file.seekable() and "a" not in str(getattr(file, "mode", ""))


class Input:
    """A file or a pipe that can be looked into before it is read. Large reads go straight to the caller's memory."""

    def __init__(self, where: Where) -> None:
        self.path = path = path_of(where)
        self.name = "the input" if path in (None, STANDARD) else str(path)
        self._ahead, self._is_cancelled, self._may_wait = b"", False, False
        self._file = cast(Any, where)
        if path is None:
            is_seekable = self._file.seekable()
        else:
            self._file = open(0 if path == STANDARD else path, "rb", buffering=0, closefd=path != STANDARD)  # noqa: SIM115
            is_seekable = stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
            if not is_seekable:
                widen_pipe(self._file.fileno())
                self._may_wait = os.name == "posix"
        self._start = self._file.tell() if is_seekable else 0
        self.size: int | None = None  # unknown for a pipe
        if is_seekable:
            self.size = self._file.seek(0, os.SEEK_END) - self._start
            self.seek(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.path is not None:
            self._file.close()

    def cancel(self) -> None:
        """From now on it seems to have ended, also to a thread that is waiting on it."""
        self._is_cancelled = True

    def _read_some(self, memory: memoryview) -> int:
        while not self._is_cancelled:
            if not self._may_wait or _is_ready(self._file):
                return int(self._file.readinto(memory) or 0)
        return 0

    def fill(self, memory: memoryview) -> int:
        """How many bytes it got: fewer than fit only at the end."""
        filled = min(len(self._ahead), len(memory))
        memory[:filled], self._ahead = self._ahead[:filled], self._ahead[filled:]
        while filled < len(memory) and (count := self._read_some(memory[filled:])):
            filled += count
        return filled

    def read(self, size: int) -> bytes:
        memory = memoryview(bytearray(size))
        return bytes(memory[: self.fill(memory)])

    def read_rest(self) -> bytes:
        if self.size is None or self.path in (None, STANDARD):
            return b"".join(iter(lambda: self.read(_PIPE_BYTES), b""))
        self.seek(self.tell())  # to read again what was looked into, rather than copy all to join the two
        return bytes(self._file.readall())

    def peek(self, size: int) -> bytes:
        head = self.read(size)
        self._ahead = head + self._ahead
        return head

    def readline(self, limit: int) -> bytes:
        """Without its newline where it is cut off or longer than `limit`."""
        memory = memoryview(bytearray(256))
        while b"\n" not in self._ahead and len(self._ahead) < limit and (count := self._read_some(memory)):
            self._ahead += memory[:count]
        return self.read(self._ahead.find(b"\n", 0, limit) + 1 or min(len(self._ahead), limit))

    def seekable(self) -> bool:
        return self.size is not None

    def tell(self) -> int:
        return int(self._file.tell() - self._start - len(self._ahead))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = (0, self.tell(), self.size or 0)[whence]
        self._file.seek(self._start + origin + offset)
        self._ahead = b""
        return origin + offset

    def left(self) -> int | None:
        """The bytes still to come, if that is known."""
        return None if self.size is None else self.size - self.tell()


def _is_ready(file: BinaryIO) -> bool:
    try:
        return bool(select.select([file], [], [], _POLL_SECONDS)[0])
    except ValueError:  # its descriptor is too large to watch
        return True
