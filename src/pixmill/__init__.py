"""Convert and scale video frames and images: any pixel format, size and colour space to any other.

The names in `__all__` are the public API, with `open` and the modules `dask`, `gpu` and `vp8`. The rest is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pixmill import _old_names
from pixmill.errors import PixmillError

if TYPE_CHECKING:
    from pixmill.api.convert import convert
    from pixmill.api.converter import Converter
    from pixmill.api.info import Info, info
    from pixmill.api.reading import read
    from pixmill.api.tensor import to_tensor
    from pixmill.api.transform import Transform, transform_of
    from pixmill.api.videos import Clip, Video
    from pixmill.api.videos import open as open
    from pixmill.api.writing import write
    from pixmill.frame import Frame
    from pixmill.model.filters import Filter
    from pixmill.model.formats.catalogue import formats
    from pixmill.model.spec import Spec

# `open` is left out, so that `from pixmill import *` does not hide the built-in.
__all__ = [
    "Clip",
    "Converter",
    "Filter",
    "Frame",
    "Info",
    "PixmillError",
    "Spec",
    "Transform",
    "Video",
    "convert",
    "formats",
    "info",
    "read",
    "to_tensor",
    "transform_of",
    "write",
]
__version__ = "0.1.0"

# Imported on first use, so that `import pixmill` and `pixmill --help` stay quick.
_HOMES = {
    "Clip": "api.videos",
    "Converter": "api.converter",
    "Filter": "model.filters",
    "Frame": "frame",
    "Info": "api.info",
    "Spec": "model.spec",
    "Transform": "api.transform",
    "Video": "api.videos",
    "convert": "api.convert",
    "formats": "model.formats.catalogue",
    "info": "api.info",
    "open": "api.videos",
    "read": "api.reading",
    "to_tensor": "api.tensor",
    "transform_of": "api.transform",
    "write": "api.writing",
}
_PUBLIC_MODULES = ("dask", "gpu", "vp8")

_old_names.register()


def __dir__() -> list[str]:
    return [*__all__, "open", "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _PUBLIC_MODULES:
            return import_module(f"pixmill.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'pixmill' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"pixmill.{_HOMES[name]}"), name)
        return value
