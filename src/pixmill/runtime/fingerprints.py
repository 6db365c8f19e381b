"""Text that identifies a value, or the installed code, in every process. It keys the cache on disk."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from enum import Enum
from fractions import Fraction
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


class NoFingerprint(Exception):
    """A value has a meaning only in this process, as a user's function has."""


def fingerprint(value: Any) -> str:
    """Return text that is the same in every process for equal values, and differs for all others."""
    if value is None or isinstance(value, bool | int | float | str | Fraction | Enum):
        return repr(value)
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, tuple):
        return f"({','.join(map(fingerprint, value))})"
    if hasattr(value, "__dataclass_fields__") and type(value).__module__.partition(".")[0] == "pixmill":
        return _record_fingerprint(value)
    raise NoFingerprint


@lru_cache(maxsize=512)
def _record_fingerprint(value: Any) -> str:
    compared = tuple(getattr(value, each.name) for each in fields(value) if each.compare)
    return type(value).__name__ + hashlib.sha256(fingerprint(compared).encode()).hexdigest()


@cache
def installation() -> str:
    """Return text that changes with any of Pixmill's source files, and with the libraries that compute its results."""
    try:
        sources = sorted(_sources(_PACKAGE))
    except OSError:
        sources = []
    if not sources:  # it is frozen, or in an archive
        raise NoFingerprint
    versions = [sys.version, np.__version__]
    with suppress(ImportError):  # the NumPy back end does without it
        versions.append(import_module("llvmlite").__version__)
    return hashlib.sha256(repr((sources, versions)).encode()).hexdigest()


def _sources(folder: str) -> Iterator[tuple[str, int, int, int]]:
    """Yield the state of each source file. Its ctime changes with every write, even where its mtime is put back."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                status = entry.stat()
                yield entry.path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            elif entry.name != "__pycache__" and entry.is_dir():
                yield from _sources(entry.path)
