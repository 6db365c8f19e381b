"""The one exception that Pixmill raises, and helpers that look up names and word error messages."""

import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TypeVar
from unicodedata import normalize

T = TypeVar("T")

# Words that are written in more than one way, each with the spelling in Pixmill's own names.
_SYNONYMS = {
    r"^itu(r|t)?": "",
    r"^rec(?=\d)": "bt",
    "grey": "gray",
    "(?<=gray)scale": "",
    "centre": "center",
    "neighbour": "neighbor",
    "(?<=nearest)neighbor": "",
    "(?<=al)ly$": "",
}


class PixmillError(ValueError):
    """Raised for an invalid request or input. The message names the cause."""

    __module__ = "pixmill"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> PixmillError:
    """Return an error that suggests the nearest known name, or lists them all if they are few."""
    from difflib import get_close_matches

    names = list(known)
    if nearest := get_close_matches(str(name).lower(), names, n=1):
        return PixmillError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    choices = f"; choose from {', '.join(names)}" if len(names) <= 24 else ""
    return PixmillError(f"unknown {kind} {name!r}{choices}")


def look_up(kind: str, name: object, table: Mapping[str, T]) -> T:
    """Return the entry of `table` for a name as people type it: "BT.709" and "Rec 709" both find "bt709"."""
    if (type(name) is str and (key := name) in table) or (key := str(name).strip().lower()) in table:
        return table[key]
    typed = bare_name(str(name))  # a code number must be exact, or "1.8" would be 18
    found = [entry for known, entry in table.items() if bare_name(known) == typed and not known.isdigit()]
    if not found or any(entry != found[0] for entry in found):
        raise unknown_name(kind, name, table)
    return found[0]


@lru_cache(maxsize=2048)
def bare_name(name: str) -> str:
    """Normalise a name for comparison: lower case, no punctuation or spaces, and one spelling for each word."""
    bare = re.sub(r"(?<=\w)[\s_.:/'\N{HYPHEN}-\N{EM DASH}-]+(?=\w)|\s", "", normalize("NFKC", name).lower())
    for pattern, spelling in _SYNONYMS.items():
        bare = re.sub(pattern, spelling, bare)
    return bare


def warn_caller(message: str) -> None:
    """Give a warning that points at the nearest caller outside Pixmill."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pixmill."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def error_text(error: BaseException) -> str:
    """Describe any exception in one line, for a user who will see no traceback."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if isinstance(error.filename, str) else error.strerror
    elif isinstance(error, MemoryError):
        text = "not enough memory"
    else:
        text = str(error) if isinstance(error, PixmillError | OSError) else f"{type(error).__name__}: {error}"
    return " ".join(text.splitlines())
