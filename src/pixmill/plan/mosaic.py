"""Bilinear demosaicing. Each place in the 2x2 tile is a component on a grid of its own, resampled to every pixel."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.filters import BILINEAR, POINT
from pixmill.model.formats.layout import ALPHA
from pixmill.ops.checker import Checker
from pixmill.ops.grids import Axis, Grid, Regrid
from pixmill.ops.kinds import Affine, Clear, Op, Resample
from pixmill.plan.coding import decode
from pixmill.plan.pixel_coding import PixelCoding

_GREEN, _OTHER_GREEN = 1, ALPHA


def demosaic(coding: PixelCoding) -> list[Op]:
    """Return the ops that read a Bayer mosaic as RGB, in place of `decode`.

    All four components first hold the whole mosaic. Each keeps one place of the tile, and is then interpolated.
    """
    mosaic = coding.format.mosaic
    assert mosaic
    places = {0: mosaic.index("r"), _GREEN: mosaic.index("g"), 2: mosaic.index("b"), _OTHER_GREEN: mosaic.rindex("g")}
    grids = {c: (_every_other(place % 2), _every_other(place // 2)) for c, place in places.items()}
    # Beside a red or a blue pixel, one green lies left and right, and the other above and below.
    greens = [Affine.of(dict.fromkeys((_GREEN, _OTHER_GREEN), Fraction(1, 2)))] * 4
    for c in _GREEN, _OTHER_GREEN:
        greens[places[c]] = Affine.of({c: 1})
    return [
        *decode(replace(coding, format=replace(coding.format, fields=coding.format.fields[:1] * len(places)))),
        *(Resample.of({c: Regrid.of(axis, Grid(), grids[c][axis], POINT) for c in grids}) for axis in Axis),
        *(Resample.of({c: Regrid.of(axis, grids[c][axis], Grid(), BILINEAR) for c in grids}) for axis in Axis),
        Checker(_GREEN, tuple(greens)),
        Clear.of({ALPHA: Fraction(1)}),
    ]


def _every_other(first: int) -> Grid:
    return Grid(step=2, offset=Fraction(first), lead=-first)
