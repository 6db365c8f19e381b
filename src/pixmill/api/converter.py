"""A conversion that is prepared once and run on many frames."""

import os
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from pixmill.api.options import (
    Anchor,
    BackendName,
    ColourLike,
    Crop,
    DitherName,
    FilterName,
    Fit,
    Flip,
    GamutMap,
    ToneMap,
)
from pixmill.api.transform import Transform, transform_for
from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import bind_between, placement_of
from pixmill.frame import Frame, readable_memory, writable_memory
from pixmill.model.filters import Filter
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Spec, checked_spec

if TYPE_CHECKING:
    from pixmill.api.device_frame import DeviceFrame


class Converter:
    """Converts frames of one spec to frames of another. It is safe to share between threads, to fork and to pickle.

    Args:
        src: What the frames hold.
        dst: What they become. Tags that it leaves out are inherited from `src`, or guessed.
        filter: For resizing, by name or as a `Filter`.
        chroma_filter: For subsampled chroma. The default is `filter` when resizing, and else bilinear.
        antialias: Widen the filter when shrinking. Without it, a resize is as in OpenCV.
        dither: How a result is rounded where it has fewer bits than it needs.
        premultiply: Weigh colour by alpha when resizing, so that hidden colours leave no fringe.
        linear_light: Resize light rather than its encoded signal.
        background: A colour to lay a picture with alpha over.
        tone_map: How light that is too bright for the destination is brought within it.
        gamut: How colours outside the destination's primaries are brought within them.
        source_peak: The source's brightest light in cd/m², in place of its `peak`.
        lut: The path of a .cube file to apply.
        normalize: (mean, std) to subtract and to divide by, for a float destination.
        crop: (x, y, width, height) in the source's pixels, which need not be whole.
        rotate: Degrees clockwise, after cropping.
        warp: A 2x3 or a 3x3 matrix from the points of the cropped picture to those of the result.
        flip: A mirroring, after rotating.
        fit: What happens where the shapes differ: "contain" adds bars, and "cover" crops. "inside" and "outside" change
            the result's size instead, so that it lies within that of `dst` or covers it.
        anchor: Where "contain" puts the picture and what "cover" keeps: two fractions, or a name such as "top-left".
        enlarge: Whether "inside", "outside" and "contain" may make the picture larger.
        center_crop: The (width, height) of the middle of the resized picture, which is all that is computed.
        pad: The colour of bars, and of what a crop or a warp takes from outside the picture: a name, "#rrggbb", or one
            or three ints to 255 or floats to 1. The default is black, and keeps a crop within the picture.
        bitexact: Give the same bytes on every processor and back end.
        backend: What runs the conversion. "auto" is LLVM where machine code can run.
        threads: How many to use. The default is as many as help.
    """

    __module__ = "pixmill"

    def __init__(
        self,
        src: Spec,
        dst: Spec,
        *,
        filter: FilterName | str | Filter = "bicubic",
        chroma_filter: FilterName | str | Filter | None = None,
        antialias: bool = True,
        dither: DitherName | str | None = "none",
        premultiply: bool = True,
        linear_light: bool = False,
        background: ColourLike | None = None,
        tone_map: ToneMap | str = "bt2390",
        gamut: GamutMap | str = "clip",
        source_peak: float | None = None,
        lut: str | os.PathLike[str] | None = None,
        normalize: tuple[ArrayLike, ArrayLike] | None = None,
        crop: Crop | None = None,
        rotate: float = 0,
        warp: ArrayLike | None = None,
        flip: Flip | str | None = None,
        fit: Fit | str = "stretch",
        anchor: Anchor = "center",
        enlarge: bool = True,
        center_crop: SizeLike | None = None,
        pad: ColourLike | None = None,
        bitexact: bool = False,
        backend: BackendName | str = "auto",
        threads: int | None = None,
    ) -> None:
        options = {name: value for name, value in locals().items() if name not in ("self", "src", "dst")}
        self._given = checked_spec(src), checked_spec(dst)
        self._request, self._conversion = bind_between(src, dst, options)
        self._src, self._dst = self._conversion.src, self._conversion.dst
        self._equivalents = self._conversion.conversion.equivalents
        # A pickle holds the options as they are now, even if a list or an array among them is changed later.
        self._options = {
            name: deepcopy(value) if hasattr(value, "__len__") else value for name, value in options.items()
        }

    @property
    def src(self) -> Spec:
        """The source, with every tag stated."""
        return self._src

    @property
    def dst(self) -> Spec:
        """The destination, with every tag stated."""
        return self._dst

    @property
    def transform(self) -> Transform:
        """Where the source's points go in the destination."""
        return transform_for(self._request, SourcePicture(self.src, self.src.format))

    @overload
    def __call__(self, frame: Frame, out: Frame | None = None) -> Frame: ...
    @overload
    def __call__(self, frame: "DeviceFrame", out: Frame) -> Frame: ...
    @overload
    def __call__(self, frame: "DeviceFrame", out: None = None) -> "DeviceFrame": ...
    @overload
    def __call__(self, frame: "Frame | DeviceFrame", out: "DeviceFrame") -> "DeviceFrame": ...

    def __call__(self, frame: Any, out: Any = None) -> Any:
        """Convert `frame` into `out`, or into a new frame in the same kind of memory, and return that."""
        source = readable_memory(frame, self._src, self._equivalents)
        if out is None:
            out = (Frame if isinstance(frame, Frame) else type(frame)).empty(self._dst)
        self._conversion.run(source, writable_memory(out, self._dst, source))
        return out

    def explain(self, *, asm: bool = False) -> str:
        """Describe the op lists, the passes, their number formats and error bounds. `asm` adds the code."""
        from pixmill.engine.explain import explain

        placement = placement_of(self._request, SourcePicture(self.src, self.src.format))
        return "\n".join(explain(self._given, self._conversion, placement, asm=asm))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._options), self._given

    def __repr__(self) -> str:
        return f"<Converter from {self.src!r} to {self.dst!r}>"
