"""The libraries that are installed only on request."""

from importlib import import_module
from typing import Any

from pixmill.errors import PixmillError

_EXTRAS = {
    "av": ("PyAV", "av"),
    "dask.array": ("Dask", "dask"),
    "distributed": ("Dask", "dask"),
    "imagecodecs": ("imagecodecs", "codecs"),
    "ml_dtypes": ("ml_dtypes", "bfloat16"),
    "pillow_heif": ("pillow-heif", "heic"),
}


def require(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        library, extra = _EXTRAS[module]
        raise PixmillError(f"{purpose} needs {library}: install pixmill[{extra}]") from None
