"""A conversion between two specs, ready to run."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

from pixmill.backends.base import Settings
from pixmill.backends.choice import BACKENDS
from pixmill.engine.arrange import arrange
from pixmill.engine.framing import Framing
from pixmill.errors import PixmillError, look_up
from pixmill.model.defaults import complete_both
from pixmill.model.dither import DITHERS
from pixmill.model.filters import BILINEAR, find_filter
from pixmill.model.options import ColourOptions, Options, checked_threads
from pixmill.model.planes import Memory, Planes
from pixmill.model.spec import Spec, format_of

_DITHERS = {"none": None} | {name: name for name in DITHERS}


class Conversion:
    def __init__(
        self,
        src: Spec,
        dst: Spec,
        *,
        filter: Any = "bicubic",
        chroma_filter: Any = None,
        dither: Any = "none",
        crop: Any = None,
        rotate: Any = 0,
        flip: Any = None,
        fit: Any = "stretch",
        pad: Any = None,
        bitexact: Any = False,
        backend: Any = "auto",
        threads: Any = None,
        **colour: Any,
    ) -> None:
        if not format_of(dst).is_writable:
            raise PixmillError(f"{dst.format} can be read, but not written")
        framing = Framing.parse(src, crop=crop, rotate=rotate, flip=flip, fit=fit, pad=pad)
        if framing.transposes and src.interlaced and dst.interlaced is None:
            dst = replace(dst, interlaced=False)  # its fields have become columns
        self.src, self.dst, self.equivalents = complete_both(src, dst)
        self.placement = framing.place(self.src, self.dst)
        if chroma_filter is None:
            chroma_filter = filter if self.placement.is_resized else BILINEAR
        filters = find_filter(filter), find_filter(chroma_filter)
        options = Options(*filters, look_up("dither", dither, _DITHERS), ColourOptions.parse(**colour))
        settings = Settings(bool(bitexact), checked_threads(threads))
        self.plan = arrange(self.src, self.dst, self.placement, framing.pad, options)
        self.executable = look_up("back end", backend, BACKENDS)()(self.plan, settings)

    def run(self, source: Memory, destination: Memory) -> None:
        """The planes are those of `src` and `dst`, and the destination has been found writable."""
        if source.is_dense and destination.is_dense:
            self.executable.run(source, destination)
            return
        run = partial(self.executable.run, source.dense() if isinstance(source, Planes) else source)
        destination.fill(run) if isinstance(destination, Planes) else run(destination)


OPTIONS = [
    name
    for function in (Conversion, ColourOptions.parse)
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]
