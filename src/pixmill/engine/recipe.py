"""A conversion's options, checked. Nothing in them depends on a size, so one recipe serves pictures of every size."""

import inspect
from typing import Any

from pixmill.backends.base import Settings
from pixmill.backends.choice import BACKENDS
from pixmill.engine.framing import Framing
from pixmill.errors import look_up
from pixmill.model.dither import DITHERS
from pixmill.model.filters import BILINEAR, find_filter
from pixmill.model.options import ColourOptions, Options, checked_threads

_DITHERS = {"none": None} | {name: name for name in DITHERS}


class Recipe:
    def __init__(
        self,
        *,
        filter: Any = "bicubic",
        chroma_filter: Any = None,
        dither: Any = "none",
        rotate: Any = 0,
        flip: Any = None,
        fit: Any = "stretch",
        pad: Any = None,
        bitexact: Any = False,
        backend: Any = "auto",
        threads: Any = None,
        **colour: Any,
    ) -> None:
        self.framing = Framing.parse(rotate=rotate, flip=flip, fit=fit, pad=pad)
        luma, chroma = find_filter(filter), None if chroma_filter is None else find_filter(chroma_filter)
        others = look_up("dither", dither, _DITHERS), ColourOptions.parse(**colour)
        self.resizing, self.at_own_size = (Options(luma, chroma or usual, *others) for usual in (luma, BILINEAR))
        self.settings = Settings(bool(bitexact), checked_threads(threads))
        self.load_backend = look_up("back end", backend, BACKENDS)
        self.is_on_device = self.load_backend is BACKENDS["gpu"]


RECIPE_OPTIONS = [
    name
    for function in (Recipe, ColourOptions.parse)
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]
