"""The rewrite rules for op lists. Each is exact: the list computes the same numbers afterwards, for every picture.

Constants, copies and scales are moved towards the write, where they meet and fuse.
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
from pixmill.ops.warps import Pad, Warp
from pixmill.optimize.rewrite import Rewrite, Rules, Site, rewrite

RULES = Rules()
rule = RULES.add

# The ops that compute a component from itself alone.
Separate = Cast | Expand | Min | Max | Dither | Resample | Warp | Curve | Interpolate | Tabulate

_MAX_ENTRIES = 1 << 12  # of a table that stays in the nearest cache
_SHUFFLED_ENTRIES = 16  # of one that any processor's byte shuffle can pick from
_NEEDS_FLOATS = 1 << 12  # a result from here up leaves 16 bits too few for its fraction


def optimize(ops: Sequence[Op]) -> OpList:
    return rewrite(ops, RULES)


@rule
def drop_unused(op: Op, site: Site) -> Rewrite:
    """Remove the work on components that never reach the destination."""
    return [op.only(site.used)] if op.changed & site.used else []


@rule
def fold_constant_results(op: Separate | Linear | Swizzle, site: Site) -> Rewrite:
    """Replace a result whose range is one value by that constant."""
    if all(site.known[source].constant is None for c in op.changed for source in op.inputs(c)):
        return None
    after = ranges_after(op, site.known)
    constants = {c: value for c in op.changed if (value := after[c].constant) is not None}
    return [op.only(op.changed - constants.keys()), Clear.of(constants)]


@rule
def fold_constant_inputs(op: Linear, site: Site) -> Rewrite:
    """Fold constant inputs into a row's offset, and replace a row that has no other inputs by a constant."""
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
    """Remove a lower clamp that no value falls below."""
    return [op.only([c for c, limit in op.items() if site.known[c].low < limit])]


@rule
def drop_idle_min(op: Min, site: Site) -> Rewrite:
    """Remove an upper clamp that no value exceeds."""
    return [op.only([c for c, limit in op.items() if site.known[c].high > limit])]


@rule
def drop_idle_dither(op: Dither, site: Site) -> Rewrite:
    """Remove dither from constants, and from integers, which the rounding after it would restore."""
    return [op.only([c for c in op.changed if not site.known[c].exact and site.known[c].grids])]


@rule
def drop_idle_resample(op: Resample, site: Site) -> Rewrite:
    """Remove a resampling between equal grids."""
    return [op.only([c for c, regrid in op.items() if regrid.source != regrid.destination])]


@rule
def drop_idle_pad(op: Pad, site: Site) -> Rewrite:
    """Remove the padding of a component that has the padding's code everywhere."""
    return [op.only([c for c, padding in op.items() if site.known[c].constant != padding.code])]


@rule
def drop_idle_convert(op: Cast, site: Site) -> Rewrite:
    """Remove the rounding of an integer."""
    return [op.only([c for c, kind in op.items() if kind is NumberKind.REAL or site.known[c].kind is NumberKind.REAL])]


@rule
def drop_idle_alpha(op: Premultiply | Unpremultiply, site: Site) -> Rewrite:
    """Remove a multiplication or division by an opaque alpha, or of zero."""
    return [op.only([c for c, alpha in op.items() if site.known[alpha].constant != 1 and site.known[c].constant != 0])]


@rule
def keep_integers(op: Cast, site: Site) -> Rewrite:
    """Remove the conversion to a real number of an integer that is rounded next."""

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
    """Move a constant past an op that does not use it."""
    if first.changed & second.changed.union(*map(second.inputs, second.changed)):
        return None
    return [second, first]


@rule
def scale_late(first: Linear, second: Resample | Warp, site: Site) -> Rewrite:
    """Move a scale and an offset past a resampling, which is exact because its weights sum to one."""
    return [second, first] if first.is_diagonal else None


@rule
def factor_out_alpha(first: Premultiply, second: Linear, site: Site) -> Rewrite:
    """Rewrite `colour * alpha - background * alpha` as one product, whose range is half as wide."""
    rows = {c: dict(row.weights) for c, row in second.items() if c in first.changed}
    if rows.keys() != first.changed or any(row.keys() - {first[c]} != {c} for c, row in rows.items()):
        return None
    if any(source in first.changed for c in second.changed - first.changed for source in second.inputs(c)):
        return None
    before = {c: Affine.of({c: 1}, row.get(first[c], 0) / row[c]) for c, row in rows.items()}
    after = {c: Affine.of({c: row[c]}, second[c].offset) for c, row in rows.items()}
    before = {c: row for c, row in before.items() if row.offset}
    return [Linear.of(before), first, Linear.of(dict(second.items()) | after)]


@rule
def share_equal_rows(op: Linear, site: Site) -> Rewrite:
    """Compute equal rows of a matrix once, and copy the result."""
    first_with: dict[Affine, int] = {}
    for c in SLOTS:
        if c in site.used:
            first_with.setdefault(op.settings[c] or Affine.of({c: 1}), c)
    copies = {c: first_with[row] for c, row in op.items() if first_with[row] != c}
    return [op.only(op.changed - copies.keys()), Swizzle.of(copies)]


@rule
def swizzle_late(first: Swizzle, second: Separate, site: Site) -> Rewrite:
    """Move a copy past an op that treats the copies alike, so that the op runs once."""
    settings: dict[int, object] = {}
    for c in site.used:
        source = first[c] if c in first.changed else c
        if settings.setdefault(source, second.settings[c]) != second.settings[c]:
            return None
    return [type(second)(tuple(map(settings.get, SLOTS))), first]  # type: ignore[arg-type]


@rule
def expand_integers(first: Linear, second: Cast, site: Site) -> Rewrite:
    """Replace the real product of an integer and a whole factor by an integer product."""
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
    """Replace a curve followed by its inverse by the first one's clamps."""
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
    """Compose two curves that have no clamp between them, so that they take one table."""
    fused = {c: f.then(second[c]) for c, f in first.items() if c in second.changed and f.is_odd and second[c].is_odd}
    return [Curve.of(dict(first.items()) | fused), second.only(second.changed - fused.keys())]


@rule
def tabulate(first: Linear, second: Curve | Interpolate, site: Site) -> Rewrite:
    """Replace a curve over few codes by a table, which takes one load and no polynomial."""
    return _tabulated(first, second, site, _MAX_ENTRIES) if first.is_diagonal else None


@rule
def tabulate_rounding(first: Linear, second: Cast, site: Site) -> Rewrite:
    """Replace the scaling and rounding of a handful of codes by a table that a byte shuffle can read."""
    if not first.is_diagonal:
        return None
    highs = [value.high for value in ranges_after(first, site.known)]
    rounded = [c for c, kind in second.items() if kind is NumberKind.INTEGER and not 255 < highs[c] < _NEEDS_FLOATS]
    return _tabulated(first, second, site, _SHUFFLED_ENTRIES, rounded)


@rule
def extend_table(first: Tabulate, second: Linear | Curve | Interpolate | Max | Min | Cast, site: Site) -> Rewrite:
    """Fold into a table the next op on the same component."""
    if isinstance(second, Linear) and not second.is_diagonal:
        return None
    longer = {c: Chain(first[c].size, (*first[c].steps, _step(second, c))) for c in first.changed & second.changed}
    return [Tabulate.of(dict(first.items()) | longer), second.only(second.changed - longer.keys())]


def _tabulated(
    first: Linear, second: EachComponent[Any], site: Site, most: int, among: Iterable[int] = SLOTS
) -> list[Op]:
    """Return both ops, with a table in their place for each component that has at most `most` codes."""
    known = {c: site.known[c] for c in first.changed.intersection(second.changed, among)}
    chains = {
        c: Chain(int(value.high) + 1, (_step(first, c), _step(second, c)))
        for c, value in known.items()
        if value.exact and 0 <= value.low < value.high < most
    }
    return [first.only(first.changed - chains.keys()), Tabulate.of(chains), second.only(second.changed - chains.keys())]


def _step(op: EachComponent[Any], c: int) -> Op:
    """Return what an op does to component `c`, as an op on component 0."""
    return op.of({0: Affine.of({0: op[c].weights[0][1]}, op[c].offset) if isinstance(op, Linear) else op[c]})
