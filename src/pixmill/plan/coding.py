"""The ops between a picture's stored codes and normalised real values.

Normalised, RGB, luma and alpha run from 0 to 1, and chroma from -1/2 to 1/2.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property

from pixmill.errors import PixmillError
from pixmill.model.colour.tags import CHROMA_SITES, TAGS
from pixmill.model.formats.catalogue import Family, Format
from pixmill.model.formats.layout import ALPHA, COMPONENTS, Field, Plane
from pixmill.model.options import Normalization
from pixmill.model.spec import Spec, format_of
from pixmill.ops.grids import Grid, Grids
from pixmill.ops.kinds import Affine, Cast, Channel, Clear, Dither, Linear, Max, Min, NumberKind, Op, Read, Write
from pixmill.record import record

CHROMA = (1, 2)
Resized = tuple[bool, bool]  # whether the destination differs from the source: horizontal, vertical
AS_SOURCE: Resized = (False, False)


@record
class Picture:
    """A complete spec without its size."""

    format: Format
    matrix: str
    range: str
    chroma_location: str
    transfer: str
    primaries: str
    alpha: str
    peak: float | None
    luma: Grids  # where its samples lie, and those of alpha
    chroma: Grids

    @classmethod
    def of(cls, spec: Spec) -> "Picture":
        format = format_of(spec)
        chroma = _sited(format.chroma, str(spec.chroma_location))
        return cls(format, **{tag: getattr(spec, tag) for tag in TAGS}, luma=(Grid(), Grid()), chroma=chroma)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.format, self.matrix, self.range, self.transfer, self.primaries, self.luma, self.chroma))

    @cached_property
    def plane_grids(self) -> list[tuple[Plane, Grid, Grid]]:
        """Each plane, and where its samples lie."""
        chroma_only = {field.index for field in self.format.fields[1:3] if field} - {0}
        return [
            (plane, *(self.chroma if i in chroma_only else self.luma)) for i, plane in enumerate(self.format.planes)
        ]

    @property
    def as_rgb(self) -> "Picture":
        return replace(self, matrix="rgb")

    @property
    def depth(self) -> int:
        """The most bits in a colour sample."""
        return max(field.depth for field in self.format.fields[:ALPHA] if field)

    @property
    def is_float(self) -> bool:
        return self.format.planes[0].is_float

    @property
    def is_unbounded(self) -> bool:
        """Whether it is light itself, with room above white."""
        return self.transfer == "linear" and self.is_float

    def grids(self, resized: Resized) -> dict[int, Grids]:
        """Where each component lies."""
        luma, chroma = (
            (horizontal._replace(resized=resized[0]), vertical._replace(resized=resized[1]))
            for horizontal, vertical in (self.luma, self.chroma)
        )
        return dict.fromkeys(COMPONENTS, luma) | dict.fromkeys(CHROMA, chroma)


@cache
def _sited(steps: tuple[int, int], location: str) -> Grids:
    horizontal, vertical = (
        Grid(False, n, site * (n - 1)) for n, site in zip(steps, CHROMA_SITES[location], strict=True)
    )
    return horizontal, vertical


def pixel_grids(resized: Resized) -> dict[int, Grids]:
    return dict.fromkeys(COMPONENTS, (Grid(resized[0]), Grid(resized[1])))


def decode(picture: Picture) -> list[Op]:
    channels, codings = _channels(picture, AS_SOURCE)
    absent = {c: Fraction(c == ALPHA) for c in COMPONENTS if c not in channels}
    return [
        Read.of(channels),
        Cast.of({c: NumberKind.REAL for c, channel in channels.items() if not channel.field.plane.is_float}),
        Linear.of({c: Affine.of({c: 1 / scale}, -zero / scale) for c, (scale, zero) in codings.items()}),
        Clear.of(absent),
    ]


def _normalize(picture: Picture, by: Normalization) -> list[Op]:
    """Clamp, then centre and scale, as a model wants its input."""
    format = picture.format
    if format.family not in (Family.RGB, Family.GRAY) or not picture.is_float:
        raise PixmillError(f"normalize needs a float RGB or grey destination, not {format.name}")
    count = 3 if format.family is Family.RGB else 1
    if max(map(len, by)) > count:
        raise PixmillError(f"{format.name} has one component, so normalize takes one mean and one std")
    mean, std = (values * count for values in by)
    return [
        Max.of(dict.fromkeys(range(count), Fraction(0))),
        Min.of(dict.fromkeys(range(count), Fraction(1))),
        Linear.of({c: Affine.of({c: 1 / std[c]}, -mean[c] / std[c]) for c in range(count)}),
    ]


def encode(picture: Picture, resized: Resized, dither: str | None, normalization: Normalization | None) -> list[Op]:
    channels, codings = _channels(picture, resized)
    normalizing = _normalize(picture, normalization) if normalization else []
    if normalization:
        spans = zip(range(ALPHA), normalization.std * ALPHA, strict=False)
        channels |= {c: replace(channels[c], span=1 / std) for c, std in spans if c in channels}
    integers = {c: channel.field for c, channel in channels.items() if not channel.field.plane.is_float}
    return [
        *normalizing,
        Linear.of({c: Affine.of({c: scale}, zero) for c, (scale, zero) in codings.items()}),
        Dither.of(dict.fromkeys(integers, dither) if dither else {}),
        Max.of(dict.fromkeys(integers, Fraction(0))),
        Min.of({c: Fraction(2**field.depth - 2**field.fraction) for c, field in integers.items()}),
        Cast.of(dict.fromkeys(integers, NumberKind.INTEGER)),
        Write.of(channels),
    ]


def move(src: Picture, dst: Picture) -> tuple[Op, ...]:
    """Between two layouts of the same codes."""
    return Read.of(_channels(src, AS_SOURCE)[0]), Write.of(_channels(dst, AS_SOURCE)[0])


def _channels(picture: Picture, resized: Resized) -> tuple[dict[int, Channel], dict[int, tuple[Fraction, Fraction]]]:
    fields = {c: field for c, field in enumerate(picture.format.fields) if field}
    codings = {c: _coding(picture, c, field) for c, field in fields.items()}
    grids = picture.grids(resized)
    return {c: Channel(field, grids[c], int(codings[c][1])) for c, field in fields.items()}, codings


def _coding(picture: Picture, component: int, field: Field) -> tuple[Fraction, Fraction]:
    """The scale and the zero: a stored code is the real value times the scale, plus the zero."""
    is_chroma = picture.format.family is Family.YUV and component in CHROMA
    if field.plane.is_float:
        return Fraction(1), Fraction(0)
    if field.fraction:
        scale, zero = _coding(picture, component, replace(field, depth=field.depth - field.fraction, fraction=0))
        return scale * 2**field.fraction, zero * 2**field.fraction
    if picture.format.is_inverted:
        return Fraction(1 - 2**field.depth), Fraction(2**field.depth - 1)
    if picture.range == "limited" and component != ALPHA:
        step = Fraction(2) ** (field.depth - 8)
        span = 219 if picture.matrix == "ycgco" else 224  # H.273 makes YCgCo from RGB that is limited already
        return (span * step, 128 * step) if is_chroma else (219 * step, 16 * step)
    return Fraction(2**field.depth - 1), Fraction(2 ** (field.depth - 1) if is_chroma else 0)
