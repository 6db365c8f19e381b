"""Loads the compiled back end while a process decodes its first frame, which takes about as long."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from pixmill.backends.choice import BACKENDS
from pixmill.engine.requests import ConversionOptions
from pixmill.errors import PixmillError
from pixmill.model.raster import Raster


def while_preloading(frames: Iterator[Raster], options: ConversionOptions) -> Iterator[Raster]:
    """Pass frames on, once what every conversion needs has been loaded on another thread."""
    loader = _start_loader(options.settings.bitexact) if options.backend in ("auto", "llvm") else None
    for frame in frames:
        if loader:
            loader.join()
        yield frame


@cache
def _start_loader(bitexact: bool) -> threading.Thread:
    loader = threading.Thread(target=_load, args=(bitexact,), name="pixmill loader")
    loader.start()
    return loader


def _load(bitexact: bool) -> None:
    with suppress(PixmillError):  # the first conversion will report it
        BACKENDS["llvm"]()
        from pixmill.backends.llvm.program.compiler import host_compiler

        _ = host_compiler(bitexact=bitexact).support
