"""The bytes of a file, wherever they are: under a path, in memory, in a file object or behind fsspec."""

import errno
import mmap
import os
import pickle
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from io import BytesIO, FileIO
from typing import Any, Protocol
from weakref import WeakValueDictionary

from pixmill.errors import PixmillError
from pixmill.io.storage.file_objects import (
    allows_pread,
    check_is_readable_binary_file,
    path_behind,
    position_and_end,
    shared_position_lock,
    unwrapped,
)
from pixmill.io.storage.names import STANDARD_STREAM, is_url
from pixmill.io.storage.pipes import becomes_readable, widen_pipe
from pixmill.io.storage.remote import FsspecPath, RemoteFile, is_fsspec_path


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


SourceLike = str | os.PathLike[str] | bytes | bytearray | memoryview | Readable | FsspecPath

_LONGEST_PATH = 4096
_FILE_NAME = re.compile(rb"-|.*\.\w+")

# By a file object's ID, the source that moved its position last. Another source of it must not start from there.
_last_readers: "WeakValueDictionary[int, ByteSource]" = WeakValueDictionary()


def local_path(where: object) -> str | None:
    """Return the path that a source names on this machine, or None if it is another kind of source."""
    if isinstance(where, bytes):
        if not _could_be_path(where):
            return None
    elif not isinstance(where, str | os.PathLike) or is_fsspec_path(where):
        return None
    if is_url(path := os.fsdecode(where)):
        raise PixmillError(f"a string is always a local path; to read a URL, pass fsspec.open({path!r})")
    return path


def _could_be_path(content: bytes) -> bool:
    """Whether bytes name a file, and are not a file's contents. Every whole file has a zero or a line break."""
    if len(content) > _LONGEST_PATH or b"\0" in content:
        return False
    return _FILE_NAME.fullmatch(content) is not None or os.path.lexists(content)


class ByteSource:
    """Reads a file at any position, without moving a position that the user or another process shares.

    It opens the file when it is first read, and again after `close`, a fork or a pickle. Where that is impossible, it
    raises an error. A file object's bytes start at the position that it had, and it is never closed.

    Attributes:
        name: What messages call the file.
        file_name: The name whose extension tells the kind of file, or "".
        path: The absolute path, if the user named a regular file on this machine.
        size: The length in bytes, or None for a pipe, which can only be read in order.
        is_local: Whether small, scattered reads are cheap.
    """

    def __init__(self, where: SourceLike) -> None:
        self.name, self.file_name, self.is_local = "the input", "", True
        self.path: str | None = None
        self.size: int | None = None
        self._start, self._process = 0, os.getpid()
        self._memory: bytes | mmap.mmap | None = None
        self._open: Callable[[], Any] | None = None  # makes a file object of our own, in any process
        self._file: Any = None
        self._owns_file = False
        self._left_at: int | None = None  # the position in which we last left the user's file object
        if (path := local_path(where)) is not None:
            self._init_from_path(path)
        elif isinstance(where, bytes | bytearray | memoryview):
            self._memory = bytes(where)
            self.size = len(self._memory)
        elif is_fsspec_path(where):
            self._init_from_fsspec(where)
        else:
            self._init_from_file_object(where)

    def _init_from_path(self, path: str) -> None:
        if path == STANDARD_STREAM:
            self._init_from_file_object(FileIO(0, closefd=False))
            self._owns_file = True
            widen_pipe(0)
            return
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        self.name = self.file_name = path
        if stat.S_ISREG(status.st_mode):
            self.path, self.size = _absolute(path), status.st_size
        self._open = partial(FileIO, self.path or path)

    def _init_from_fsspec(self, where: FsspecPath) -> None:
        self._open, self.is_local = RemoteFile.opener(where), False
        self._file, self._owns_file = self._open(), True
        self.name, self.file_name, self.size = self._file.name, self._file.file_name, self._file.size

    def _init_from_file_object(self, file: Any) -> None:
        check_is_readable_binary_file(file)
        file = unwrapped(file)
        with shared_position_lock:
            if extent := position_and_end(file):
                other, (position, end) = _last_readers.get(id(file)), extent
                self._start = other._start if other and other._left_at == position else position
                self.size = max(end - self._start, 0)
        if type(file) is BytesIO:
            self._memory = file.getvalue()  # which shares the memory until the user writes to it
        elif isinstance(file, mmap.mmap):
            self._memory = file
        else:
            self._file, self.is_local = file, allows_pread(file)
            if extent and (path := path_behind(file)):
                self._open = partial(FileIO, _absolute(path))
            elif extent and hasattr(file, "fs") and hasattr(file, "path"):
                self._open = RemoteFile.opener(file)

    def seekable(self) -> bool:
        return self.size is not None

    def read(self, position: int, count: int) -> bytes:
        """Return the `count` bytes at `position` of a seekable source, or as many as there are before its end."""
        assert self.size is not None
        start, count = self._start + position, max(min(count, self.size - position), 0)
        if self._memory is not None:
            return self._memory[start : start + count]
        parts = []
        while count and (part := self._read_some(start, count)):
            parts.append(part)
            start, count = start + len(part), count - len(part)
        return b"".join(parts)

    def read_into(self, position: int, memory: memoryview) -> int:
        """Copy some of the bytes at `position` of a seekable source to `memory`, and count them. 0 is the end."""
        assert self.size is not None
        start, memory = self._start + min(position, self.size), memory[: max(self.size - position, 0)]
        if self._memory is not None:
            content: bytes | memoryview = memoryview(self._memory)[start : start + len(memory)]
        elif allows_pread(file := self._opened()):
            return os.preadv(file.fileno(), [memory], start)
        else:
            content = self.read(position, len(memory))
        memory[: len(content)] = content
        return len(content)

    def read_pipe_into(self, memory: memoryview, is_cancelled: Callable[[], bool]) -> int:
        """Wait for the next bytes of a pipe, copy them to `memory` and count them. 0 is the end."""
        file = self._opened()
        while not is_cancelled():
            if self._owns_file and type(file) is FileIO and not becomes_readable(file):
                continue
            if hasattr(file, "readinto"):
                with suppress(NotImplementedError):  # it only inherits the method
                    return int(file.readinto(memory) or 0)
            content = file.read(len(memory)) or b""
            memory[: len(content)] = content
            return len(content)
        return 0

    def _read_some(self, start: int, count: int) -> bytes:
        if allows_pread(file := self._opened()):
            return os.pread(file.fileno(), count, start)
        if isinstance(file, RemoteFile):
            return file.read_at(start, count)
        with shared_position_lock:
            file.seek(start)
            content = bytes(file.read(count) or b"")
            self._left_at, _last_readers[id(file)] = start + len(content), self
        return content

    def _opened(self) -> Any:
        """Return a file object that this process can read without disturbing any other."""
        if self._process != os.getpid():
            self._leave_parents_file()
        if self._file is None and self._open:
            self._file, self._owns_file = self.open_again(), True
        if self._file is None or getattr(self._file, "closed", False) is True:
            raise PixmillError(f"{self.name} has been closed")
        return self._file

    def open_again(self) -> Any:
        """Open a new file object, for the caller to close. For a source with a `path`, it is a `FileIO`."""
        assert self._open
        file = self._open()
        length = file.size if isinstance(file, RemoteFile) else os.fstat(file.fileno()).st_size
        if self.size is None:
            widen_pipe(file.fileno())
        elif length != self._start + self.size:
            file.close()
            raise PixmillError(f"{self.name} has changed since it was opened")
        return file

    def _leave_parents_file(self) -> None:
        """Drop a file object that was inherited through a fork, unless it is read without using its position."""
        if self.size is None:
            raise PixmillError(f"{self.name} is a pipe that the parent process reads; a forked child cannot share it")
        if self._file is not None and not allows_pread(self._file):
            if self._open is None:
                raise PixmillError(self._cannot_share("may share its position with the parent of this forked process"))
            self._file = None
        self._process = os.getpid()

    def _cannot_share(self, problem: str) -> str:
        kind = type(self._memory if self._file is None else self._file).__name__
        advice = "open it in each process, or pass a path, bytes or an fsspec file"
        return f"{self.name} is a {kind}, which {problem}; {advice}"

    def close(self) -> None:
        """Close the file if we opened it. Otherwise put its position back, unless the user has moved it since."""
        if (file := self._file) is None or (self._process != os.getpid() and not isinstance(file, FileIO)):
            return
        if self._owns_file:
            self._file = None
            file.close()
        elif self._left_at is not None:
            with shared_position_lock, suppress(OSError, ValueError):
                if file.tell() == self._left_at:
                    file.seek(self._start)
                self._left_at = None

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_file": None if self._open else self._file, "_owns_file": False, "_left_at": None}
        if not isinstance(self._memory, bytes):
            try:
                pickle.dumps((state["_file"], self._open, self._memory))
            except (TypeError, AttributeError, pickle.PicklingError) as error:
                raise PixmillError(self._cannot_share("cannot be pickled")) from error
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _process=os.getpid())


def _absolute(path: str) -> str:
    """Make a path absolute. Unlike `os.path.abspath`, keep each "..", whose meaning depends on symbolic links."""
    return path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
