"""Reads from pipes, and writes to files that may be pipes."""

import os
import select
import sys
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO, RawIOBase
from typing import BinaryIO

PIPE_BYTES = 1 << 20
_POLL_SECONDS = 0.1


def widen_pipe(descriptor: int) -> None:
    """Enlarge a pipe's buffer, so that a frame passes in a few system calls rather than in dozens."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)


def becomes_readable(pipe: FileIO) -> bool:
    """Wait a moment for a pipe to have bytes, and say whether it has. Where it cannot be watched, say that it has."""
    try:
        return os.name != "posix" or bool(select.select([pipe], [], [], _POLL_SECONDS)[0])
    except ValueError:  # its descriptor is too large
        return True


def write_all(file: BinaryIO, parts: Iterable[bytes | memoryview]) -> None:
    """Write every byte of the parts, also to an unbuffered file that takes only some at a time."""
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
    """Whether an output file can seek back and overwrite what has been written."""
    return file.seekable() and "a" not in str(getattr(file, "mode", ""))
