"""Inspects a file object that the user passes."""

import inspect
import os
import stat
import sys
from contextlib import suppress
from io import BufferedRandom, BufferedReader, BytesIO, FileIO, TextIOBase
from typing import Any

from pixmill.errors import PixmillError
from pixmill.forks import LockRank, fork_safe_lock

# Held from a seek to its read. Different objects can share one position, as the members of a tar archive do.
shared_position_lock = fork_safe_lock(LockRank.FILE_OBJECT)


def check_is_readable_binary_file(file: Any) -> None:
    kind = type(file).__name__
    if not callable(getattr(file, "read", None)):
        raise PixmillError(f"expected a path or a binary file, a file's bytes or an fsspec file, not {kind}")
    try:
        nothing = "" if isinstance(file, TextIOBase) else file.read(0)
    except (OSError, TypeError, ValueError) as error:
        raise PixmillError(f"this {kind} is not open for reading: {error}") from None
    if not isinstance(nothing, bytes | bytearray | memoryview | None):
        raise PixmillError(f'expected a path or a binary file, not a {kind} of text; open the file with "rb"')


def unwrapped(file: Any) -> Any:
    """Return the standard file object inside a wrapper such as those of `tempfile`, or else the file itself."""
    if (tempfile := sys.modules.get("tempfile")) and type(file) is tempfile.SpooledTemporaryFile:
        file = file._file  # a documented attribute
    methods = (inspect.unwrap(getattr(file, name, len)) for name in ("read", "seek", "tell"))
    inner, *others = (getattr(method, "__self__", None) for method in methods)
    is_standard = type(inner) in (BytesIO, FileIO, BufferedReader, BufferedRandom)
    return inner if is_standard and all(other is inner for other in others) else file


def allows_pread(file: Any) -> bool:
    """Whether `pread` on a file's descriptor gives its bytes. Those of a compressed file or a subclass may differ."""
    raw = file.raw if type(file) in (BufferedReader, BufferedRandom) else file
    return type(raw) is FileIO and hasattr(os, "preadv")


def position_and_end(file: Any) -> tuple[int, int] | None:
    """Return a file's position and its length, or None if it cannot seek. The position stays where it is."""
    if allows_pread(file):
        file.flush()
        status = os.fstat(file.fileno())
        return (file.tell(), status.st_size) if stat.S_ISREG(status.st_mode) else None
    with suppress(AttributeError, OSError, ValueError, NotImplementedError):
        if not hasattr(file, "seekable") or file.seekable():
            position = file.tell()
            file.seek(0, os.SEEK_END)
            end = file.tell()
            file.seek(position)
            return position, end
    return None


def path_behind(file: Any) -> str | None:
    """Return the path under which a plain file can be opened again, unless it has been moved or deleted."""
    if allows_pread(file) and isinstance(file.name, str):
        with suppress(OSError):
            if os.path.samestat(os.stat(file.name), os.fstat(file.fileno())):
                return file.name
    return None
