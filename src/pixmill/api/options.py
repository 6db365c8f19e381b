"""The types of the options, for editors and type checkers.

Each list of names also admits any `str`, since names have other spellings and often come from a user's settings.
"""

import os
from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from pixmill.model.arrays import Array
from pixmill.model.filters import Filter
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Tags

FilterName = Literal[
    "point", "area", "bilinear", "bicubic", "mitchell", "lanczos", "spline16", "spline36", "spline64", "gaussian"
]
Fit = Literal["stretch", "contain", "cover", "inside", "outside"]
AnchorName = Literal["center", "top", "bottom", "left", "right", "top-left", "top-right", "bottom-left", "bottom-right"]
Flip = Literal["horizontal", "vertical", "both"]
DitherName = Literal["none", "ordered", "blue-noise", "floyd-steinberg"]
ToneMap = Literal["bt2390", "clip"]
GamutMap = Literal["clip", "hue"]
BackendName = Literal["auto", "llvm", "numpy", "gpu"]
DecoderName = Literal["auto", "pixmill", "library"]
# The everyday formats of one plane, for which an array gives an array.
PackedFormat = Literal[
    "gray", "gray16le", "grayf32le", "rgb24", "bgr24", "rgba", "bgra", "argb", "abgr", "rgb48le", "rgba64le", "rgbf32le"
]
Anchor = AnchorName | str | Sequence[float] | Array
ColourLike = str | float | Sequence[float] | Array
Crop = Sequence[float] | Array


class CommonOptions(Tags, total=False):
    """The options of `to_tensor`: those of `Converter` but `normalize`, `upright`, and the destination's tags."""

    filter: FilterName | str | Filter
    chroma_filter: FilterName | str | Filter | None
    antialias: bool
    dither: DitherName | str | None
    premultiply: bool
    linear_light: bool
    background: ColourLike | None
    tone_map: ToneMap | str
    gamut: GamutMap | str
    source_peak: float | None
    lut: str | os.PathLike[str] | None
    crop: Crop | None
    rotate: float
    warp: ArrayLike | None
    flip: Flip | str | None
    fit: Fit | str
    anchor: Anchor
    enlarge: bool
    center_crop: SizeLike | None
    upright: bool
    pad: ColourLike | None
    bitexact: bool
    backend: BackendName | str
    threads: int | None


class ConvertOptions(CommonOptions, total=False):
    """The options of `convert`: those of `Converter`, `upright`, and the destination's tags as in `Spec`."""

    normalize: tuple[ArrayLike, ArrayLike] | None
