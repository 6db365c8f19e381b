"""The ops between a picture's stored codes and normalised real values.

Normalised, RGB, luma and alpha run from 0 to 1, and chroma from -1/2 to 1/2.
"""

from dataclasses import replace
from fractions import Fraction

from pixmill.errors import PixmillError
from pixmill.model.formats.catalogue import Family
from pixmill.model.formats.layout import ALPHA, COMPONENTS, Field
from pixmill.model.options import Normalization
from pixmill.ops.grids import Grid, Grids
from pixmill.ops.kinds import Affine, Cast, Channel, Clear, Dither, Linear, Max, Min, NumberKind, Op, Read, Write
from pixmill.plan.pixel_coding import AS_SOURCE, CHROMA, PixelCoding, Resized


def pixel_grids(resized: Resized) -> dict[int, Grids]:
    """Return grids on which every component has one sample for each pixel, as in 4:4:4."""
    return dict.fromkeys(COMPONENTS, (Grid(resized[0]), Grid(resized[1])))


def decode(coding: PixelCoding) -> list[Op]:
    """Return the ops that read a picture and normalise its codes. Missing alpha is 1, and other components 0."""
    channels, scales = _channels(coding, AS_SOURCE)
    absent = {c: Fraction(c == ALPHA) for c in COMPONENTS if c not in channels}
    return [
        Read.of(channels),
        Cast.of({c: NumberKind.REAL for c, channel in channels.items() if not channel.field.plane.is_float}),
        Linear.of({c: Affine.of({c: 1 / scale}, -zero / scale) for c, (scale, zero) in scales.items()}),
        Clear.of(absent),
    ]


def _as_typed(values: tuple[float, ...]) -> list[Fraction]:
    """Return numbers as the decimals that people typed, which make smaller constants than their floats do."""
    return [Fraction(str(value)) for value in values]


def _normalize(coding: PixelCoding, by: Normalization) -> list[Op]:
    """Return the ops that clamp to 0..1, subtract the mean and divide by the standard deviation."""
    format = coding.format
    if format.family not in (Family.RGB, Family.GRAY) or not coding.is_float:
        raise PixmillError(f"normalize needs a float RGB or grey destination, not {format.name}")
    count = 3 if format.family is Family.RGB else 1
    if max(map(len, by)) > count:
        raise PixmillError(f"{format.name} has one component, so normalize takes one mean and one std")
    mean, std = (_as_typed(values) * count for values in by)
    return [
        Max.of(dict.fromkeys(range(count), Fraction(0))),
        Min.of(dict.fromkeys(range(count), Fraction(1))),
        Linear.of({c: Affine.of({c: 1 / std[c]}, -mean[c] / std[c]) for c in range(count)}),
    ]


def encode(coding: PixelCoding, resized: Resized, dither: str | None, normalization: Normalization | None) -> list[Op]:
    """Return the ops that scale normalised values to codes, then dither, clamp, round and write them."""
    channels, scales = _channels(coding, resized)
    normalizing = _normalize(coding, normalization) if normalization else []
    if normalization:
        spans = zip(range(ALPHA), _as_typed(normalization[1]) * ALPHA, strict=False)
        channels |= {c: replace(channels[c], span=1 / std) for c, std in spans if c in channels}
    integers = {c: channel.field for c, channel in channels.items() if not channel.field.plane.is_float}
    return [
        *normalizing,
        Linear.of({c: Affine.of({c: scale}, zero) for c, (scale, zero) in scales.items()}),
        Dither.of(dict.fromkeys(integers, dither) if dither else {}),
        Max.of(dict.fromkeys(integers, Fraction(0))),
        Min.of({c: Fraction(2**field.depth - 2**field.fraction) for c, field in integers.items()}),
        Cast.of(dict.fromkeys(integers, NumberKind.INTEGER)),
        Write.of(channels),
    ]


def move(src: PixelCoding, dst: PixelCoding) -> tuple[Op, ...]:
    """Return the ops that copy codes unchanged from one layout to another."""
    return Read.of(_channels(src, AS_SOURCE)[0]), Write.of(_channels(dst, AS_SOURCE)[0])


def _channels(coding: PixelCoding, resized: Resized) -> tuple[dict[int, Channel], dict[int, tuple[Fraction, Fraction]]]:
    """Return two tables by component: the channel that stores it, and the scale and zero of its codes."""
    fields = {c: field for c, field in enumerate(coding.format.fields) if field}
    scales = {c: _scale_and_zero(coding, c, field) for c, field in fields.items()}
    grids = coding.grids(resized)
    return {c: Channel(field, grids[c], int(scales[c][1])) for c, field in fields.items()}, scales


def _scale_and_zero(coding: PixelCoding, component: int, field: Field) -> tuple[Fraction, Fraction]:
    """Return a component's scale and zero: a stored code is the real value times the scale, plus the zero."""
    is_chroma = coding.format.family is Family.YUV and component in CHROMA
    if field.plane.is_float:
        return Fraction(1), Fraction(0)
    if field.fraction:
        scale, zero = _scale_and_zero(coding, component, replace(field, depth=field.depth - field.fraction, fraction=0))
        return scale * 2**field.fraction, zero * 2**field.fraction
    if coding.format.is_inverted:
        return Fraction(1 - 2**field.depth), Fraction(2**field.depth - 1)
    if coding.range == "limited" and component != ALPHA:
        step = Fraction(2) ** (field.depth - 8)
        span = 219 if coding.matrix == "ycgco" else 224  # H.273 makes YCgCo from RGB that is limited already
        return (span * step, 128 * step) if is_chroma else (219 * step, 16 * step)
    return Fraction(2**field.depth - 1), Fraction(2 ** (field.depth - 1) if is_chroma else 0)
