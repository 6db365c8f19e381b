"""Ways to mix three components in 16 bits that take fewer multiplies than one for each weight."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from pixmill.lower.ir.nodes import Node
from pixmill.lower.ir.stages import Traits
from pixmill.lower.numeric import fixed
from pixmill.lower.numeric.numbers import Error, Number, Term, weighted_sum
from pixmill.ops.kinds import COLOURS, Linear

_RED, _BLUE = 0, 2
_MAX_DRIFT = 0.2  # code values that whole weights may cost
_WHOLE_TOTALS = range(256, 219, -1)  # bytes times one fill 16 bits, and video levels are then a factor below one


def through_luma(op: Linear, c: int, colours: Sequence[Number], traits: Traits) -> Number | None:
    """Compute a row of an RGB to YCbCr matrix as a multiple of Y, B - Y or R - Y, so that rows share Y."""
    if traits.high_multiply and not traits.dot_bytes:
        return None  # SSE2 has no quick multiply for a difference, which has a sign
    if not all(_are_bytes(n) and [weight for _, weight in n.terms] == [1] and not n.offset for n in colours):
        return None
    if not (found := _luma_and_factors(op)):
        return None
    shares, factors = found
    exact = weighted_sum(zip(colours, shares, strict=True))
    luma = _halved_mix(exact, _MAX_DRIFT / float(max(factors)), traits) or fixed.collapse(exact, traits)
    term, weight = luma.only
    if term.zero or weight.numerator != 1 or weight.denominator > 128 or luma.offset:
        return None
    if c == 0:
        return weighted_sum([(luma, factors[c])], op[c].offset)
    source = _BLUE if c == 1 else _RED
    reach = 255 * float(1 - shares[source])
    bound = int((reach + luma.error.worst) / weight) + 1
    excess = Term(term.node - _times(colours[source].only[0].node, weight.denominator, traits), -bound, bound)
    difference = Number(((excess, -weight),), Fraction(0), -reach, reach, luma.error)
    return weighted_sum([(difference, factors[c])], op[c].offset)


def _luma_and_factors(op: Linear) -> tuple[list[Fraction], list[Fraction]] | None:
    """Return each colour's share of Y and the factors of Y, B - Y and R - Y, or None for any other matrix."""
    if op.changed != set(COLOURS) or any(op.inputs(c) != tuple(COLOURS) for c in COLOURS):
        return None
    weights = [weight for _, weight in op[0].weights]
    if min(weights) < 0:
        return None
    factors = [sum(weights, Fraction(0))]
    shares = [weight / factors[0] for weight in weights]
    for row, source in (op[1], _BLUE), (op[2], _RED):
        factors += {weight / ((c == source) - shares[c]) for c, weight in row.weights}
    return (shares, factors) if len(factors) == 3 else None


def _times(byte: Node, factor: int, traits: Traits) -> Node:
    """Multiply a byte by a factor. For an unsigned multiply, the byte is in the upper half of its lane already."""
    return (byte << 8).shift_right(1, signed=False) if traits.high_multiply and factor == 128 else byte * factor


def _halved_mix(mean: Number, most_drift: float, traits: Traits) -> Number | None:
    """Compute a weighted mean of bytes in 15 bits, so that a colour's difference from it fits 16."""
    if not (mixed := _whole_mix(mean, _WHOLE_TOTALS[::2], most_drift, traits)):
        return None
    term, weight = mixed.only
    half = Term(term.node.shift_right(1, signed=False), 0, term.high // 2)
    return mixed.held_in(half, 2 * weight, Error.of(1) * weight)


def with_fewer_terms(number: Number, traits: Traits) -> Number:
    """Rewrite an exact mix that is about to be rounded for a processor with widening multiplies."""
    if not traits.widening_multiply or number.error.worst:
        return number
    mix = replace(number, terms=fixed.gather(number.terms, traits))
    if len(mix.terms) != 3:
        return number
    return _whole_mix(mix, _WHOLE_TOTALS, _MAX_DRIFT, traits) or _from_differences(mix) or number


def _from_differences(mix: Number) -> Number | None:
    """Rewrite a mix whose weights sum to zero in the differences from its second term, which saves a multiply."""
    first, (middle, _), last = mix.terms
    are_small = all(term.zero == term.low == 0 and term.high <= fixed.SIGNED_MAX for term, _ in mix.terms)
    if sum(weight for _, weight in mix.terms) or not are_small:
        return None
    differences = ((Term(t.node - middle.node, -middle.high, t.high, origin=t.origin), w) for t, w in (first, last))
    return replace(mix, terms=tuple(differences))


def _whole_mix(mix: Number, totals: range, most_drift: float, traits: Traits) -> Number | None:
    """Approximate a mix of bytes with integer weights in nearly the right ratio, which are applied while widening."""
    terms, weights = zip(*mix.terms, strict=True)
    if not (traits.widening_multiply and _are_bytes(mix) and min(weights) > 0):
        return None
    gain = sum(weights, Fraction(0))
    wholes, misses = _whole_weights(tuple(weight / gain for weight in weights), totals)
    # The weights' errors sum to zero, so only a byte's distance from the middle of its range counts.
    drift = sum((Error.of(255 / 2 * miss) for miss in misses), Error()) * gain
    total = fixed.whole_sum(list(zip(terms, wholes, strict=True)), 0, traits)
    return mix.held_in(total, gain / sum(wholes), drift) if total and drift.worst <= most_drift else None


@lru_cache(maxsize=32)
def _whole_weights(shares: tuple[Fraction, ...], totals: range) -> tuple[list[int], list[float]]:
    """Return the integers nearest in ratio to `shares` that add up to one of the totals, and the error of each."""

    def rounded(total: int) -> tuple[list[int], list[float]]:
        wholes = [round(share * total) for share in shares]
        wholes[shares.index(max(shares))] += total - sum(wholes)
        return wholes, [abs(whole / total - float(share)) for whole, share in zip(wholes, shares, strict=True)]

    return min(map(rounded, totals), key=lambda found: sum(found[1]))


def _are_bytes(number: Number) -> bool:
    """Whether every term is a byte straight from memory, which is zero for black."""
    is_exact = bool(number.terms) and not (number.error.worst or number.is_filtered)
    return is_exact and all(term.node.is_byte and not term.zero for term, _ in number.terms)
