"""Files on fsspec's file systems, read in blocks that suit both seeking and reading straight through.

fsspec is imported only when the command is given a URL. In Python, the user passes one of its objects.
"""

import errno
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, Protocol, TypeGuard

from pixmill import forks
from pixmill.extras import require
from pixmill.io.storage.file_objects import shared_position_lock
from pixmill.io.storage.names import is_url

_SMALLEST_BLOCK = 32 << 10
_LARGEST_BLOCK = 8 << 20
_MAX_CACHED_BYTES = 3 * _LARGEST_BLOCK


class FsspecPath(Protocol):
    """An `OpenFile` of fsspec's, or a `UPath`."""

    @property
    def fs(self) -> Any: ...
    @property
    def path(self) -> str: ...


def is_fsspec_path(where: object) -> TypeGuard[FsspecPath]:
    """Whether an object names a file through fsspec. A `UPath` on this machine is an ordinary path."""
    if isinstance(where, os.PathLike) and getattr(where, "protocol", "") in ("", "file", "local"):
        return False
    return not hasattr(where, "read") and hasattr(where, "path") and hasattr(where, "fs")


def path_or_url(name: str) -> str | FsspecPath:
    """Return the source that an argument of the command names."""
    if not is_url(name):
        return name
    fsspec = require("fsspec", "reading a URL")
    with _reporting(name):
        file: FsspecPath = fsspec.open(name, expand=False)
    return file


def without_query(path: str) -> str:
    """Return a URL up to its query, which is no part of the file's name and may hold a secret."""
    return path.partition("?")[0] if "://" in path else path


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    """Turn the errors of a file system's libraries into an `OSError` that names the file."""
    try:
        yield
    except FileNotFoundError as error:  # over HTTP this stands for every failure, and its cause says which
        cause = f" ({error.__cause__})" if error.__cause__ and not isinstance(error.__cause__, KeyError) else ""
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT) + cause, name) from error
    except (PermissionError, MemoryError):
        raise
    except Exception as error:
        raise OSError(f"cannot read {name}: {error or type(error).__name__}") from error


class RemoteFile:
    """An open file with a cache of the latest blocks.

    The first block after a seek is small, and blocks grow by half while they are read in order. fsspec's own
    read-ahead would fetch many megabytes for each seek.
    """

    def __init__(self, file_system: Any, path: str, compression: str | None) -> None:
        if forks.may_be_forked_child():
            file_system = _own_copy(file_system, id(file_system), os.getpid())
        self._file_system, self._path, self._compression = file_system, path, compression
        # Files that are read by requests are independent. The members of an archive share one position.
        is_independent = file_system.async_impl
        self._lock = forks.fork_safe_lock(forks.LockRank.FILE_OBJECT) if is_independent else shared_position_lock
        self._blocks: deque[tuple[int, bytes]] = deque()  # by their positions, the newest first
        location = without_query(path)
        self.name: str = file_system.unstrip_protocol(location)
        self.file_name = os.path.splitext(location)[0] if compression else location
        with self._lock, _reporting(self.name):
            self._file = self._open()
            self.size: int = getattr(self._file, "size", None) or self._measure()
        forks.never_free_in_child(self)

    @classmethod
    def opener(cls, where: FsspecPath) -> Callable[[], "RemoteFile"]:
        """Return a function that opens the file, and can be pickled."""
        return partial(cls, where.fs, where.path, getattr(where, "compression", None))

    def _open(self) -> Any:
        if self._compression:
            return self._download()
        try:
            return self._file_system.open(self._path, "rb", cache_type="none")
        except TypeError:  # this file system has no such choice
            return self._file_system.open(self._path, "rb")

    def _measure(self) -> int:
        try:
            self._file.seek(0, os.SEEK_END)
        except (OSError, ValueError):
            self._replace_with_download()
        return int(self._file.tell())

    def _download(self) -> Any:
        """Copy the whole file to a temporary one, for a file that cannot be read at any position."""
        import shutil
        import tempfile

        copy = tempfile.TemporaryFile()  # noqa: SIM115
        streaming = {"block_size": 0} if "http" in self._file_system.protocol else {}
        try:
            with self._file_system.open(self._path, "rb", compression=self._compression, **streaming) as file:
                shutil.copyfileobj(file, copy)
        except BaseException:
            copy.close()
            raise
        return copy

    def _replace_with_download(self) -> None:
        self._file.close()
        self._file = self._download()

    def read_at(self, position: int, count: int) -> bytes:
        """Return some of the `count` bytes at `position`. There are none only at the end of the file."""
        with self._lock:
            for start, content in self._blocks:
                if start <= position < start + len(content):
                    return content[position - start : position - start + count]
            with _reporting(self.name):
                content = self._fetch(position, min(max(count, self._block_size_at(position)), self.size - position))
            self._blocks.appendleft((position, content))
            while sum(len(block) for _, block in self._blocks) > _MAX_CACHED_BYTES:
                self._blocks.pop()
            return content[:count]

    def _block_size_at(self, position: int) -> int:
        """Choose a block's size: half as many bytes as have been read in order up to `position`, within the limits."""
        starts = {start + len(content): start for start, content in self._blocks if content}
        run_start = position
        while run_start in starts:
            run_start = starts[run_start]
        return min(max((position - run_start) // 2, _SMALLEST_BLOCK), _LARGEST_BLOCK)

    def _fetch(self, position: int, count: int) -> bytes:
        with suppress(ValueError):  # which is how fsspec says that a web server ignores ranges
            self._file.seek(position)
            return bytes(self._file.read(count))
        self._replace_with_download()
        self._file.seek(position)
        return bytes(self._file.read(count))

    def close(self) -> None:
        self._blocks.clear()
        self._file.close()


@lru_cache(maxsize=8)
def _own_copy(file_system: Any, identity: int, process: int) -> Any:
    """Connect to a file system anew, since its sockets, files and threads may be those of a parent process.

    Two file systems with the same arguments are equal, though an archive may have been replaced between them, so the
    `identity` is part of the key.
    """
    if (loops := sys.modules.get("fsspec.asyn")) and (thread := loops.iothread[0]) and not thread.is_alive():
        loops.reset_lock()  # older releases of fsspec would wait for ever on the parent's event loop
    try:
        return pickle.loads(pickle.dumps(file_system))
    except (TypeError, AttributeError, pickle.PicklingError):  # it was made from an open file
        return file_system
