"""Writes output so that it appears whole or not at all."""

import errno
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from typing import BinaryIO, Self

from pixmill.errors import PixmillError
from pixmill.io.storage.names import STANDARD_STREAM, Destination, destination_path
from pixmill.io.storage.parts import new_part_name, remove_abandoned_parts
from pixmill.io.storage.pipes import widen_pipe
from pixmill.io.storage.reserving import ReservingFile

_OPEN_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/dev/fd/\d+|/proc/\w+/fd/\d+")


class AlreadyExists(PixmillError):
    """An output exists, and may not be overwritten."""


class Staging:
    """Writes files beside their targets, and renames them all if its `with` block ends without an error.

    Pipes, devices and open files are written directly.
    """

    def __init__(self, *, overwrite: bool = True) -> None:
        self._overwrite = overwrite
        self._targets: dict[str, str] = {}  # by their parts

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                for target in self._targets.values():
                    self.check(target)
                for part, target in list(self._targets.items()):
                    os.replace(part, target)
                    del self._targets[part]
        finally:
            for part in self._targets:
                with suppress(OSError):
                    os.unlink(part)

    def check(self, path: str) -> None:
        """Refuse a folder, or a file that exists and may not be overwritten."""
        if os.path.isdir(path):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if not self._overwrite and os.path.isfile(path) and not is_direct(path):
            raise AlreadyExists(f"{path} already exists")

    @contextmanager
    def open(self, where: Destination) -> Iterator[BinaryIO]:
        """Open an output. The file is unbuffered, so write to it with `write_all`."""
        if (path := destination_path(where)) is None:
            yield where  # type: ignore[misc]
        elif is_direct(path):
            # Appending keeps what a shell has already sent to a redirected descriptor.
            descriptor, name = (1, "standard output") if path == STANDARD_STREAM else (None, path)
            with _naming(name), open(descriptor or path, "ab", buffering=0, closefd=not descriptor) as file:
                widen_pipe(file.fileno())
                yield file
        else:
            self.check(path)
            with _naming(path), self._open_part(path) as file:
                yield file

    def _open_part(self, path: str) -> BinaryIO:
        target = os.path.realpath(path)
        remove_abandoned_parts(os.path.dirname(target))
        part = new_part_name(target)
        self._targets[part] = target
        try:
            # ext4 guards a replaced file against a power cut, but only if it allocates the new one's blocks itself.
            file = FileIO(part, "x") if os.path.exists(target) else ReservingFile(part)
        except OSError as error:
            del self._targets[part]
            raise OSError(error.errno, error.strerror, path) from None
        with suppress(OSError):
            os.chmod(part, stat.S_IMODE(os.stat(target).st_mode))
        return file


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Add the file's name to an error about a full disk, which the system leaves out."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and error.filename is None:
            error.filename = name
        raise


def is_direct(path: str) -> bool:
    """Whether a path names a pipe or a device, which is written directly."""
    if path == STANDARD_STREAM or _OPEN_DESCRIPTOR.fullmatch(path):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
