"""The order in which a picture is resampled, recoloured, and weighed by its alpha."""

from fractions import Fraction

from pixmill.model.filters import AREA, POINT, Filter
from pixmill.model.formats.layout import ALPHA, COMPONENTS
from pixmill.model.options import Options
from pixmill.ops.grids import Axis, Grids, Regrid
from pixmill.ops.kinds import COLOURS, SPARE, Affine, Clear, Linear, Op, Premultiply, Resample, Swizzle, Unpremultiply
from pixmill.plan.coding import AS_SOURCE, CHROMA, Picture, Resized, pixel_grids
from pixmill.plan.colour import background_of, finish, recolour, relight
from pixmill.plan.signals import to_light

ComponentGrids = dict[int, Grids]


def transform(src: Picture, dst: Picture, resized: Resized, options: Options) -> list[Op]:
    """From the source's normalised values to the destination's."""
    wishes = options.colour
    colour = recolour(src, dst, wishes)
    in_light = wishes.linear_light and any(resized) and src.transfer != "linear"
    background = wishes.background if src.format.has_alpha else None
    minds_alpha = src.format.has_alpha and (dst.format.has_alpha or background is not None)
    if src.alpha == dst.alpha == "premultiplied" and _is_linear(colour) and not (in_light or background):
        minds_alpha = False
    ends_premultiplied = minds_alpha and dst.alpha == "premultiplied"

    is_subsampled = src.format.is_subsampled or dst.format.is_subsampled
    route = _Route(src.grids(AS_SOURCE), options.filter, options.chroma_filter if is_subsampled else options.filter)
    route.is_premultiplied = minds_alpha and src.alpha == "premultiplied"
    route.weighs = minds_alpha and (wishes.premultiply or route.is_premultiplied or background is not None)
    if in_light:
        route.move(pixel_grids(AS_SOURCE))
        route.recolour(to_light(src))
        route.move(pixel_grids(resized), options.filter)
        colour = [*relight(src, dst, wishes), *finish(dst, wishes)]
    elif colour and (src.format.is_subsampled or dst.matrix == "rgb" or not _is_linear(colour)):
        route.move(pixel_grids(resized))
    route.recolour(colour)
    if background:
        route.flatten(background_of(background, dst))
    elif ends_premultiplied:
        route.premultiply(True)
    route.move(dst.grids(resized))
    route.premultiply(ends_premultiplied and not background)
    return route.ops


def _is_linear(ops: list[Op]) -> bool:
    return all(isinstance(op, Linear) for op in ops)


class _Route:
    """The ops so far, and the state in which they leave the picture."""

    def __init__(self, grids: ComponentGrids, filter: Filter, chroma_filter: Filter) -> None:
        self.ops: list[Op] = []
        self.is_premultiplied = False
        self.weighs = False  # whether colours count by their alpha when they are resized
        self._grids, self._filter, self._chroma_filter = grids, filter, chroma_filter
        self._alphas = dict.fromkeys(COLOURS, ALPHA)  # what each colour was multiplied by

    def move(self, grids: ComponentGrids, chroma_filter: Filter | None = None) -> None:
        """Resample. Premultiplied chroma that goes its own way takes a copy of alpha along."""
        filters = dict.fromkeys(COMPONENTS, self._filter) | dict.fromkeys(CHROMA, chroma_filter or self._chroma_filter)
        if self.weighs and grids[0] != self._grids[0]:
            self.premultiply(True)
        if grids == self._grids:
            return
        is_apart = grids[1] != grids[0] or self._grids[1] != self._grids[0] or filters[1] != filters[0]
        old, new = dict(self._grids), dict(grids)
        if self.is_premultiplied and (self._alphas[1] == SPARE or is_apart):
            self._copy_alpha()
            old[SPARE], new[SPARE], filters[SPARE] = old[1], new[1], filters[1]
        self.ops += [Resample.of({c: Regrid.of(a, old[c][a], new[c][a], filters[c]) for c in old}) for a in Axis]
        self._grids = grids

    def premultiply(self, wanted: bool) -> None:
        """Multiply by alpha, or divide by it, unless that has been done."""
        if (wanted or self.is_premultiplied) and self._grids[1] != self._grids[0]:
            self._copy_alpha()
        if wanted != self.is_premultiplied:
            self.ops.append((Premultiply if wanted else Unpremultiply).of(self._alphas))
        if not wanted:
            self._alphas = dict.fromkeys(COLOURS, ALPHA)
        self.is_premultiplied = wanted

    def recolour(self, ops: list[Op]) -> None:
        """Only a matrix can work on premultiplied colours, and only if they share their alpha."""
        if ops and (not _is_linear(ops) or self._alphas[1] == SPARE):
            self.premultiply(False)
        self.ops += ops

    def flatten(self, background: list[Fraction]) -> None:
        """Lay the picture over a colour."""
        self.premultiply(True)
        rows = {c: Affine.of({c: 1, self._alphas[c]: -level}, level) for c, level in enumerate(background)}
        self.ops += [Linear.of(rows), Clear.of({ALPHA: Fraction(1)})]
        self.is_premultiplied = self.weighs = False

    def _copy_alpha(self) -> None:
        """Give each chroma sample the mean alpha of the pixels that it covers."""
        if self._alphas[1] != SPARE:
            self._alphas = self._alphas | dict.fromkeys(CHROMA, SPARE)
            self.ops.append(Swizzle.of({SPARE: ALPHA}))
            for axis, pixels, chroma in zip(Axis, self._grids[ALPHA], self._grids[1], strict=True):
                centred = chroma._replace(offset=Fraction(chroma.step - 1, 2) - chroma.lead)
                moves = Regrid.of(axis, pixels, centred, AREA), Regrid.of(axis, centred, chroma, POINT)
                self.ops += [Resample.of({SPARE: move}) for move in moves]
