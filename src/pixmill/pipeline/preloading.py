"""Loads the compiled back end while a process decodes its first frame, which takes about as long."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from pixmill.backends.choice import BACKENDS
from pixmill.engine.requests import ConversionOptions
from pixmill.errors import PixmillError
from pixmill.io.sources import Source
from pixmill.model.raster import Raster, frame_bytes

_MAX_FRAME_BYTES = 64 << 20  # beyond which no time is gained, and LLVM would only add to the decoder's peak of memory


def while_preloading(frames: Iterator[Raster], source: Source, options: ConversionOptions) -> Iterator[Raster]:
    """Pass frames on, once what every conversion needs has been loaded on another thread."""
    is_huge = source.header and not source.reduced and frame_bytes(source.header.spec) > _MAX_FRAME_BYTES
    loader = _start_loader(options.settings.bitexact) if options.backend in ("auto", "llvm") and not is_huge else None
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
