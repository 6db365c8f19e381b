"""The order in which a picture is resampled, converted in colour and multiplied by its alpha."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.filters import AREA, POINT, Filter
from pixmill.model.formats.layout import ALPHA, COMPONENTS
from pixmill.model.options import Options, Projection
from pixmill.ops.grids import Axis, Grids, Regrid
from pixmill.ops.kinds import COLOURS, SPARE, Affine, Clear, Linear, Op, Premultiply, Resample, Swizzle, Unpremultiply
from pixmill.ops.warps import Interpolation, Warp
from pixmill.plan.coding import pixel_grids
from pixmill.plan.colour import background_of, convert_colour, convert_light, light_to_signal
from pixmill.plan.pixel_coding import AS_SOURCE, CHROMA, PixelCoding, Resized
from pixmill.plan.signals import to_light

ComponentGrids = dict[int, Grids]


def transform(src: PixelCoding, dst: PixelCoding, resized: Resized, options: Options) -> list[Op]:
    """Return the ops that take the source's normalised values to the destination's."""
    settings = options.colour
    colour = convert_colour(src, dst, settings)
    in_light = settings.linear_light and any(resized) and src.transfer != "linear"
    background = settings.background if src.format.has_alpha else None
    uses_alpha = src.format.has_alpha and (dst.format.has_alpha or background is not None)
    if src.alpha == dst.alpha == "premultiplied" and _is_linear(colour) and not (in_light or background):
        uses_alpha = False
    ends_premultiplied = uses_alpha and dst.alpha == "premultiplied"

    is_subsampled = src.format.is_subsampled or dst.format.is_subsampled
    route = _Route(
        src.grids(AS_SOURCE),
        options.filter,
        options.chroma_filter if is_subsampled else options.filter,
        options.antialias,
        options.warp,
    )
    route.is_premultiplied = uses_alpha and src.alpha == "premultiplied"
    route.weights_by_alpha = uses_alpha and (settings.premultiply or route.is_premultiplied or background is not None)
    if in_light:
        route.resample(pixel_grids(AS_SOURCE))
        route.apply_colour(to_light(src))
        route.resample(pixel_grids(resized), options.filter)
        colour = [*convert_light(src, dst, settings), *light_to_signal(dst, settings)]
    elif colour and (src.format.is_subsampled or dst.matrix == "rgb" or not _is_linear(colour)):
        route.resample(pixel_grids(resized))
    elif options.warp and options.antialias and max(dst.format.chroma) > min(src.format.chroma):
        route.resample(pixel_grids(resized))  # chroma shrinks, and a warp's own filter does not widen
    route.apply_colour(colour)
    if background:
        route.composite(background_of(background, dst))
    elif ends_premultiplied:
        route.premultiply(True)
    route.resample(dst.grids(resized))
    route.premultiply(ends_premultiplied and not background)
    return route.ops


def _is_linear(ops: list[Op]) -> bool:
    return all(isinstance(op, Linear) for op in ops)


class _Route:
    """Collects ops, and tracks the grids and the premultiplication in which they leave the picture."""

    def __init__(
        self, grids: ComponentGrids, filter: Filter, chroma_filter: Filter, antialias: bool, warp: Projection | None
    ) -> None:
        self.ops: list[Op] = []
        self.is_premultiplied = False
        self.weights_by_alpha = False  # whether colours are premultiplied before they are resized
        self._grids, self._filter, self._chroma_filter, self._antialias = grids, filter, chroma_filter, antialias
        self._warp = warp
        self._alphas = dict.fromkeys(COLOURS, ALPHA)  # what each colour was multiplied by

    def resample(self, grids: ComponentGrids, chroma_filter: Filter | None = None) -> None:
        """Resample to `grids`. Premultiplied chroma with its own grid or filter takes a copy of alpha along."""
        filters = dict.fromkeys(COMPONENTS, self._filter) | dict.fromkeys(CHROMA, chroma_filter or self._chroma_filter)
        if self.weights_by_alpha and grids[0] != self._grids[0]:
            self.premultiply(True)
        if grids == self._grids:
            return
        is_chroma_separate = grids[1] != grids[0] or self._grids[1] != self._grids[0] or filters[1] != filters[0]
        old, new = dict(self._grids), dict(grids)
        if self.is_premultiplied and (self._alphas[1] == SPARE or is_chroma_separate):
            self._copy_alpha()
            old[SPARE], new[SPARE], filters[SPARE] = old[1], new[1], filters[1]
        if self._warp and old[0][0].resized != new[0][0].resized:
            has_perspective = self._warp is Projection.PERSPECTIVE
            self.ops.append(Warp.of({c: Interpolation(old[c], new[c], filters[c], has_perspective) for c in old}))
        else:
            for axis in Axis:
                regrids = {c: Regrid.of(axis, old[c][axis], new[c][axis], filters[c], self._antialias) for c in old}
                self.ops.append(Resample.of(regrids))
        self._grids = grids

    def premultiply(self, wanted: bool) -> None:
        """Multiply the colours by alpha, or divide them by it, unless they are already as `wanted`."""
        if (wanted or self.is_premultiplied) and self._grids[1] != self._grids[0]:
            self._copy_alpha()
        if wanted != self.is_premultiplied:
            self.ops.append((Premultiply if wanted else Unpremultiply).of(self._alphas))
        if not wanted:
            self._alphas = dict.fromkeys(COLOURS, ALPHA)
        self.is_premultiplied = wanted

    def apply_colour(self, ops: list[Op]) -> None:
        """Append colour ops. Colours stay premultiplied only for a matrix, and only if they share one alpha."""
        if ops and (not _is_linear(ops) or self._alphas[1] == SPARE):
            self.premultiply(False)
        self.ops += ops

    def composite(self, background: list[Fraction]) -> None:
        """Composite the picture over a solid colour, which leaves it opaque."""
        self.premultiply(True)
        rows = {c: Affine.of({c: 1, self._alphas[c]: -level}, level) for c, level in enumerate(background)}
        self.ops += [Linear.of(rows), Clear.of({ALPHA: Fraction(1)})]
        self.is_premultiplied = self.weights_by_alpha = False

    def _copy_alpha(self) -> None:
        """Give each chroma sample the mean alpha of the pixels that it covers."""
        if self._alphas[1] != SPARE:
            self._alphas = self._alphas | dict.fromkeys(CHROMA, SPARE)
            self.ops.append(Swizzle.of({SPARE: ALPHA}))
            for axis, pixels, chroma in zip(Axis, self._grids[ALPHA], self._grids[1], strict=True):
                centred = replace(chroma, offset=Fraction(chroma.step - 1, 2) - chroma.lead)
                moves = Regrid.of(axis, pixels, centred, AREA), Regrid.of(axis, centred, chroma, POINT)
                self.ops += [Resample.of({SPARE: move}) for move in moves]
