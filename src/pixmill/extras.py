"""Imports the optional libraries, which the package's extras install."""

import sys
from importlib import import_module
from typing import Any

from pixmill.errors import PixmillError

# For each module, the name of its library and the extra that installs it.
_EXTRAS = {
    "av": ("PyAV", "av"),
    "dask.array": ("Dask", "dask"),
    "distributed": ("Dask", "dask"),
    "fsspec": ("fsspec", "remote"),
    "imagecodecs": ("imagecodecs", "codecs"),
    "ml_dtypes": ("ml_dtypes", "bfloat16"),
    "pillow_heif": ("pillow-heif", "heic"),
}


def require(module: str, purpose: str) -> Any:
    """Import an optional `module`, or raise an error that says which extra `purpose` needs."""
    try:
        return import_module(module)
    except ImportError:
        library, extra = _EXTRAS[module]
        raise PixmillError(f"{purpose} needs {library}: install pixmill[{extra}]") from None


def optional(module: str) -> Any:
    """Import an optional `module` that only makes some work quicker or better, or return None if it is missing."""
    try:
        __import__(module)  # which waits if another thread is still importing it
        return sys.modules[module]
    except ImportError:
        return None
