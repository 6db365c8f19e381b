"""The cache on disk, of machine code and of what the compiler has worked out.

It is disposable: whatever goes wrong with it only costs a compilation.
"""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from pixmill.runtime.fingerprints import NoFingerprint, fingerprint, installation

F = TypeVar("F", bound=Callable[..., Any])

MAX_BYTES = 64 << 20
_SUFFIX = ".kernel"
_DIGEST_BYTES = 32
_PRUNE_ONE_IN = 16  # listing the folder takes longer than compiling, so only some writes do it


def persistent(maxsize: int) -> Callable[[F], F]:
    """Keep the results of a pure function on disk, and the `maxsize` that were used last in memory.

    An entry's key is the function, its arguments and the installed code, so no change to any of them leaves it stale.
    Arguments that cannot be told apart between processes, such as a user's own filter, keep a result off the disk.
    """

    def decorate(function: F) -> F:
        @wraps(function)
        def through_disk(*arguments: Any) -> Any:
            try:
                key = key_of(installation(), function.__module__, function.__name__, fingerprint(arguments))
            except NoFingerprint:
                return function(*arguments)
            if (content := load(key)) is not None:
                return pickle.loads(content)  # as private as the machine code beside it
            save(key, pickle.dumps(result := function(*arguments)))
            return result

        return cast(F, lru_cache(maxsize)(through_disk))

    return decorate


def key_of(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def load(key: str) -> bytes | None:
    """Return an entry, or None if it is missing, damaged or open to other users."""
    with suppress(OSError), open(_private_folder() / f"{key}{_SUFFIX}", "rb") as file:
        _check_private(os.fstat(file.fileno()))
        digest, code = file.read(_DIGEST_BYTES), file.read(MAX_BYTES)
        if digest == _digest(key, code):
            with suppress(OSError):
                os.utime(file.name)
            return code
    return None


def save(key: str, code: bytes) -> None:
    with suppress(OSError):
        folder = _private_folder()
        descriptor, temporary = tempfile.mkstemp(_SUFFIX, "partial-", folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_digest(key, code) + code)
            os.replace(temporary, folder / f"{key}{_SUFFIX}")
        finally:
            Path(temporary).unlink(missing_ok=True)
        if int(key[:8], 16) % _PRUNE_ONE_IN == 0:
            _prune(folder)


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _private_folder() -> Path:
    if not (root := os.environ.get("PIXMILL_CACHE_DIR")):
        from platformdirs import user_cache_dir

        root = user_cache_dir("pixmill")
    folder = Path(root, "kernels")
    folder.mkdir(0o700, parents=True, exist_ok=True)
    _check_private(folder.stat())
    return folder


def _check_private(status: os.stat_result) -> None:
    """Refuse a file or a folder that another user could have written, since an entry is code that will be run."""
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError("the kernel cache is open to other users")


def _prune(folder: Path) -> None:
    """Remove the entries that were used longest ago."""
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(FileNotFoundError):
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MAX_BYTES:
            path.unlink(missing_ok=True)
