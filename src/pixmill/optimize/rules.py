"""The rules. Each is exact: the list computes the same numbers afterwards, for every picture.

Constants, copies and scales drift towards the write, where they meet and fuse.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from pixmill.ops.colour import Chain, Curve, Interpolate, Tabulate
from pixmill.ops.kinds import (
    SLOTS,
    Affine,
    Cast,
    Clear,
    Dither,
    EachComponent,
    Expand,
    Linear,
    Max,
    Min,
    NumberKind,
    Op,
    OpList,
    Premultiply,
    Resample,
    Swizzle,
    Unpremultiply,
)
from pixmill.ops.ranges import ranges_after
from pixmill.optimize.rewrite import Rewrite, Rules, Site, rewrite

RULES = Rules()
rule = RULES.add

# The ops that compute a component from itself alone.
Separate = Cast | Expand | Min | Max | Dither | Resample | Curve | Interpolate | Tabulate

_MOST_ENTRIES = 1 << 12  # of a table that stays in the nearest cache
_SHUFFLED_ENTRIES = 16  # of one that any processor's byte shuffle can pick from
_NEEDS_FLOATS = 1 << 12  # a result from here up leaves 16 bits too few for its fraction


def optimize(ops: Sequence[Op]) -> OpList:
    return rewrite(ops, RULES)


@rule
def drop_unused(op: Op, site: Site) -> Rewrite:
    """Nothing needs computing for a component that never reaches the destination."""
    return [op.only(site.used)] if op.changed & site.used else []


@rule
def fold_constant_results(op: Separate | Linear | Swizzle, site: Site) -> Rewrite:
    """A result that is always the same is a constant."""
    if all(site.known[source].constant is None for c in op.changed for source in op.inputs(c)):
        return None
    after = ranges_after(op, site.known)
    constants = {c: value for c in op.changed if (value := after[c].constant) is not None}
    return [op.only(op.changed - constants.keys()), Clear.of(constants)]


@rule
def fold_constant_inputs(op: Linear, site: Site) -> Rewrite:
    """A constant input is part of the offset, and a row with no inputs is a constant."""
    constants = {c: Affine.of({}, value.constant) for c, value in enumerate(site.known) if value.constant is not None}
    rows = {c: row.substitute(constants) if constants else row for c, row in op.items()}
    return [
        Linear.of({c: row for c, row in rows.items() if row.weights}),
        Clear.of({c: row.offset for c, row in rows.items() if not row.weights}),
    ]


@rule
def drop_identity_rows(op: Linear, site: Site) -> Rewrite:
    return [op.only([c for c, row in op.items() if row != Affine.of({c: 1})])]


@rule
def drop_idle_max(op: Max, site: Site) -> Rewrite:
    """A floor that no value falls below does nothing."""
    return [op.only([c for c, limit in op.items() if site.known[c].low < limit])]


@rule
def drop_idle_min(op: Min, site: Site) -> Rewrite:
    """A ceiling that no value can pass does nothing."""
    return [op.only([c for c, limit in op.items() if site.known[c].high > limit])]


@rule
def drop_idle_dither(op: Dither, site: Site) -> Rewrite:
    """Dither comes just before rounding, which brings a whole number back. A constant takes none."""
    return [op.only([c for c in op.changed if not site.known[c].exact and site.known[c].grids])]


@rule
def drop_idle_resample(op: Resample, site: Site) -> Rewrite:
    """An axis whose grid does not change is not filtered."""
    return [op.only([c for c, regrid in op.items() if regrid.source != regrid.destination])]


@rule
def drop_idle_convert(op: Cast, site: Site) -> Rewrite:
    """An integer needs no rounding."""
    return [op.only([c for c, kind in op.items() if kind is NumberKind.REAL or site.known[c].kind is NumberKind.REAL])]


@rule
def drop_idle_alpha(op: Premultiply | Unpremultiply, site: Site) -> Rewrite:
    """An opaque alpha changes nothing, and no alpha changes a zero."""
    return [op.only([c for c, alpha in op.items() if site.known[alpha].constant != 1 and site.known[c].constant != 0])]


@rule
def keep_integers(op: Cast, site: Site) -> Rewrite:
    """An integer whose next use is to be rounded can stay an integer."""

    def is_rounded_next(component: int) -> bool:
        for later in site.following:
            if component in later.changed or any(component in later.inputs(c) for c in later.changed):
                return isinstance(later, Cast)
        return False

    return [op.only([c for c, kind in op.items() if kind is NumberKind.INTEGER or not is_rounded_next(c)])]


@rule
def fuse_linear(first: Linear, second: Linear, site: Site) -> Rewrite:
    rows = dict(first.items())
    return [Linear.of(rows | {c: row.substitute(rows) for c, row in second.items()})]


@rule
def fuse_swizzle_into_linear(first: Swizzle, second: Linear, site: Site) -> Rewrite:
    return fuse_linear(Linear.of({c: Affine.of({source: 1}) for c, source in first.items()}), second, site)


@rule
def fuse_clears(first: Clear, second: Clear, site: Site) -> Rewrite:
    return [Clear.of(dict(first.items()) | dict(second.items()))]


@rule
def clear_late(first: Clear, second: Op, site: Site) -> Rewrite:
    """A constant can wait until something needs it."""
    if first.changed & second.changed.union(*map(second.inputs, second.changed)):
        return None
    return [second, first]


@rule
def scale_late(first: Linear, second: Resample, site: Site) -> Rewrite:
    """Weights sum to one, so a component may be scaled after it is resampled."""
    return [second, first] if first.is_diagonal else None


@rule
def share_equal_rows(op: Linear, site: Site) -> Rewrite:
    """Components that come out equal are computed once and copied."""
    first_with: dict[Affine, int] = {}
    for c in SLOTS:
        if c in site.used:
            first_with.setdefault(op.settings[c] or Affine.of({c: 1}), c)
    copies = {c: first_with[row] for c, row in op.items() if first_with[row] != c}
    return [op.only(op.changed - copies.keys()), Swizzle.of(copies)]


@rule
def swizzle_late(first: Swizzle, second: Separate, site: Site) -> Rewrite:
    """Copies that are treated alike are treated once, before they are made."""
    settings: dict[int, object] = {}
    for c in site.used:
        source = first[c] if c in first.changed else c
        if settings.setdefault(source, second.settings[c]) != second.settings[c]:
            return None
    return [type(second)(tuple(map(settings.get, SLOTS))), first]  # type: ignore[arg-type]


@rule
def expand_integers(first: Linear, second: Cast, site: Site) -> Rewrite:
    """A whole number times a whole number needs no real arithmetic."""
    if not first.is_diagonal:
        return None
    factors: dict[int, Fraction] = {c: row.weights[0][1] for c, row in first.items() if not row.offset}
    whole = {
        c: int(factor)
        for c, factor in factors.items()
        if factor > 0 and factor.denominator == 1 and site.known[c].exact and second.settings[c] is NumberKind.INTEGER
    }
    return [first.only(first.changed - whole.keys()), second, Expand.of(whole)]


@rule
def cancel_inverse_curves(first: Curve, second: Curve, site: Site) -> Rewrite:
    """Only the clamps of the first are left."""
    undone = {c: function for c, function in first.items() if c in second.changed and function.undoes == second[c].name}
    clamped = {c: function for c, function in undone.items() if not function.is_odd}
    return [
        first.only(first.changed - undone.keys()),
        second.only(second.changed - undone.keys()),
        Max.of({c: Fraction(function.low) for c, function in clamped.items()}),
        Min.of({c: Fraction(function.high) for c, function in clamped.items()}),
    ]


@rule
def fuse_curves(first: Curve, second: Curve, site: Site) -> Rewrite:
    """Two curves with no clamp between them take one table."""
    fused = {c: f.then(second[c]) for c, f in first.items() if c in second.changed and f.is_odd and second[c].is_odd}
    return [Curve.of(dict(first.items()) | fused), second.only(second.changed - fused.keys())]


@rule
def tabulate(first: Linear, second: Curve | Interpolate, site: Site) -> Rewrite:
    """A curve over few codes is one load, with no polynomial."""
    return _tabulated(first, second, site, _MOST_ENTRIES) if first.is_diagonal else None


@rule
def tabulate_rounding(first: Linear, second: Cast, site: Site) -> Rewrite:
    """Over a handful of codes, one shuffle does the work of scaling and rounding. A result of two bytes takes two."""
    if not first.is_diagonal:
        return None
    highs = [value.high for value in ranges_after(first, site.known)]
    rounded = [c for c, kind in second.items() if kind is NumberKind.INTEGER and not 255 < highs[c] < _NEEDS_FLOATS]
    return _tabulated(first, second, site, _SHUFFLED_ENTRIES, rounded)


@rule
def extend_table(first: Tabulate, second: Linear | Curve | Interpolate | Max | Min | Cast, site: Site) -> Rewrite:
    """What is then done to each component alone is done to the table."""
    if isinstance(second, Linear) and not second.is_diagonal:
        return None
    longer = {c: Chain(first[c].size, (*first[c].steps, _step(second, c))) for c in first.changed & second.changed}
    return [Tabulate.of(dict(first.items()) | longer), second.only(second.changed - longer.keys())]


def _tabulated(
    first: Linear, second: EachComponent[Any], site: Site, most: int, among: Iterable[int] = SLOTS
) -> list[Op]:
    """Both ops, but as a table for each component that has at most so many codes."""
    known = {c: site.known[c] for c in first.changed.intersection(second.changed, among)}
    chains = {
        c: Chain(int(value.high) + 1, (_step(first, c), _step(second, c)))
        for c, value in known.items()
        if value.exact and 0 <= value.low < value.high < most
    }
    return [first.only(first.changed - chains.keys()), Tabulate.of(chains), second.only(second.changed - chains.keys())]


def _step(op: EachComponent[Any], c: int) -> Op:
    """What an op does to one component, done to component 0."""
    return op.of({0: Affine.of({0: op[c].weights[0][1]}, op[c].offset) if isinstance(op, Linear) else op[c]})
