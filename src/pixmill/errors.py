"""The one exception that Pixmill raises, and the wording shared by its refusals."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class PixmillError(ValueError):
    """Pixmill refuses a request. The message names the cause."""

    __module__ = "pixmill"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> PixmillError:
    """An error that suggests the nearest known name, or lists them all if they are few."""
    from difflib import get_close_matches

    names = list(known)
    if nearest := get_close_matches(str(name).lower(), names, n=1):
        return PixmillError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    choices = f"; choose from {', '.join(names)}" if len(names) <= 24 else ""
    return PixmillError(f"unknown {kind} {name!r}{choices}")


def look_up(kind: str, name: object, table: Mapping[str, T]) -> T:
    """The entry of `table` for a name in any letter case."""
    try:
        return table[str(name).strip().lower()]
    except KeyError:
        raise unknown_name(kind, name, table) from None


def describe(error: BaseException) -> str:
    """In one line, for someone who will see no traceback."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if isinstance(error.filename, str) else error.strerror
    elif isinstance(error, MemoryError):
        text = "not enough memory"
    else:
        text = str(error) if isinstance(error, PixmillError | OSError) else f"{type(error).__name__}: {error}"
    return " ".join(text.splitlines())
