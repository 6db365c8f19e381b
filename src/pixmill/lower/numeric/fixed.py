"""Numbers in 16-bit lanes: exact sums where the weights are small whole numbers, else rounded products."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import add

from pixmill.lower.ir.nodes import LARGEST_BYTE_WEIGHT, AccessRow, DType, Node, Opcode, constant, loaded, node
from pixmill.lower.ir.stages import Traits
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term, Terms, weighted_sum
from pixmill.model.dither import LEVELS

SIGNED_MAX = 2**15 - 1
UNSIGNED_MAX = 2**16 - 1
_MAX_FRACTION_BITS = 7  # more would not be seen after rounding, and would need wider multipliers
_SLACK = 8  # room for rounding errors at the ends of a range
_NOTHING = Term(constant(DType.I16, 0), 0, 1)  # where all terms cancel; no range may be empty

Multiples = Sequence[tuple[Term, int]]


def is_fixed(number: Number) -> bool:
    return all(term.node.dtype is DType.I16 for term, _ in number.terms)


def fits_signed(low: float, high: float) -> bool:
    return low >= -SIGNED_MAX - 1 and high <= SIGNED_MAX


def fits(low: float, high: float) -> bool:
    return fits_signed(low, high) or (low >= 0 and high <= UNSIGNED_MAX)


def spare_bits(term: Term, gain: float = 1) -> int:
    """Return the bits by which a signed term can be shifted up, leaving room for it to grow by `gain`."""
    bits = 0
    while bits < 15 and fits_signed(term.low * gain * 2 ** (bits + 1), term.high * gain * 2 ** (bits + 1)):
        bits += 1
    return bits


def signed(term: Term) -> Term:
    return term if fits_signed(term.low, term.high) else term.minus(SIGNED_MAX + 1)


def fill(number: Number, growth: int) -> Number:
    """Shift a number of one term up to the top of its 16 bits, leaving room for it to grow by `growth`."""
    term, weight = number.only
    term = term.minus(term.zero) if term.is_chroma else term
    bits = spare_bits(term, growth)
    return number.held_in(term.shifted(bits), weight / 2**bits)


def align(numbers: Sequence[Number]) -> list[Number] | None:
    """Bring numbers of one term each exactly to one weight and one zero, or return None if 16 bits are too few."""
    unit = _common_unit([number.only[1] for number in numbers])
    zero = 0 if numbers[0].only[0].is_chroma else numbers[0].only[0].zero * int(numbers[0].only[1] / unit)
    aligned = []
    for number in numbers:
        term, factor = number.only[0], int(number.only[1] / unit)
        if (total := whole_sum([(term, factor)], zero - term.zero * factor, Traits())) is None:
            return None
        aligned.append(number.held_in(total, unit))
    terms = [number.only[0] for number in aligned]
    return aligned if fits(min(term.low for term in terms), max(term.high for term in terms)) else None


def exact_sum(terms: Terms, traits: Traits) -> tuple[Term, Fraction] | None:
    """Return the sum as one term and its weight, or None if 16 bits do not hold it exactly."""
    if len(terms) < 2:
        return terms[0] if terms else (_NOTHING, Fraction(1))
    unit = _common_unit([weight for _, weight in terms])
    total = whole_sum([(term, int(weight / unit)) for term, weight in terms], 0, traits)
    return None if total is None else (total, unit)


def exact_product(a: Number, b: Number) -> Number | None:
    """Multiply two exact numbers of one term each, or return None if 16 bits do not hold the product, as of bytes."""
    factors = []
    for number in a, b:
        if len(number.terms) != 1 or number.error.worst or not is_fixed(number):
            return None
        term, weight = number.only
        if (shift := number.offset / weight).denominator != 1:
            return None
        factors.append(term.minus(-int(shift)))
    first, second = factors
    ends = [x * y for x in (first.low, first.high) for y in (second.low, second.high)]
    if max(ends) - min(ends) > UNSIGNED_MAX:
        return None
    term = Term(first.node * second.node, min(ends), max(ends))
    product = weighted_sum([(Number.of(term), weight := a.only[1] * b.only[1])])
    return product if fits(term.low, term.high) else product.held_in(term.minus(int(term.low)), weight)


def gather(terms: Terms, traits: Traits) -> Terms:
    """Add up the samples of each component first, where that is exact, so that each needs one multiply."""
    by_origin: defaultdict[object, Terms] = defaultdict(tuple)
    for term, weight in terms:
        by_origin[term.origin if term.node.dtype is DType.I16 else term] += ((term, weight),)
    sums = ((total,) if (total := exact_sum(group, traits)) else group for group in by_origin.values())
    return tuple(part for group in sums for part in group)


def round_exactly(number: Number, traits: Traits) -> Term | None:
    """Round a number to the nearest integer, or return None if 16 bits do not hold it exactly."""
    scale = math.lcm(*(weight.denominator for _, weight in number.terms))
    bits = scale.bit_length() - 1
    parts = [(term, int(weight * scale)) for term, weight in number.terms]
    if scale.bit_count() != 1 or bits > 15:
        if number.thresholds is not None or any(abs(factor) != 1 for _, factor in parts):
            return None  # an approximation takes fewer multiplies
        total = whole_sum(parts, math.floor((number.offset + Fraction(1, 2)) * scale), traits)
        return total and _quotient(total, scale)
    if number.thresholds is None:
        offset = math.floor((number.offset + Fraction(1, 2)) * scale)
    elif scale <= LEVELS and (number.offset * scale).denominator == 1:
        # Finer steps of the threshold cannot change the result.
        offset = int(number.offset * scale)
        parts.append((Term(number.thresholds.shift_right(8 - bits, signed=False), 0, scale - 1), 1))
    else:
        return None
    whole, fraction = divmod(offset, scale)
    if (
        bits
        and fraction == scale // 2
        and (total := whole_sum(parts, 0, traits))
        and fits_signed(total.low, total.high)
    ):
        return whole_sum([(_round_fraction(total, bits), 1)], whole, traits)
    if (total := whole_sum(parts, offset, traits)) is None:
        return None
    return Term(total.node.shift_right(bits, signed=total.is_signed), total.low // scale, total.high // scale)


def _quotient(term: Term, divisor: int) -> Term | None:
    """Divide a term by a constant, rounding down, if one unsigned high multiply does that exactly over its range."""
    if term.is_signed or divisor > UNSIGNED_MAX:
        return None
    low, high = int(term.low), int(term.high)
    multiplier, excess = divmod(2**16, divisor)
    # The scaled product of x + 1 must fall short of (x + 1) / divisor by no more than 1 / divisor.
    if high == UNSIGNED_MAX or (high + 1) * excess > 2**16:
        return None
    return Term((term.node + 1).apply(Opcode.MULTIPLY_HIGH, multiplier), low // divisor, high // divisor)


def round_nearly(number: Number, traits: Traits) -> tuple[Term, Error]:
    """Approximate a number in 16 bits and round that. Return the result and the error of the approximation."""
    raised = replace(number, offset=number.offset + Fraction(1, 2))  # so that a shift rounds it
    takes_upper_byte = traits.widening_multiply or (traits.high_multiply and len(number.terms) > 1)
    if takes_upper_byte and 1 <= number.low < number.high <= 254:
        # With eight fraction bits, the result is simply the upper byte.
        total, error = _approximate(raised, Fraction(256), traits)
        return Term(total.node.shift_right(8, signed=False), total.low // 256, total.high // 256), error
    bits = min(_fraction_bits(number.low, number.high), _MAX_FRACTION_BITS)
    if bits < 1:
        raise DoesNotFit
    # Where an offset is added anyway, the half costs nothing, and a shift leaves the multipliers free.
    if traits.high_multiply and number.offset and _fraction_bits(number.low, number.high + 0.5) >= bits:
        total, error = _approximate(replace(raised, high=number.high + 0.5), Fraction(2**bits), traits)
        return Term(total.node.shift_right(bits, signed=True), total.low // 2**bits, total.high // 2**bits), error
    total, error = _approximate(number, Fraction(2**bits), traits)
    return _round_fraction(total, bits), error


def collapse(number: Number, traits: Traits) -> Number:
    """Sum a number's terms into one, exactly or else with as many fraction bits as fit."""
    if exact := exact_sum(number.terms, traits):
        return number.held_in(*exact)
    base = number.at_zero
    centred = replace(number, offset=number.offset - base, low=number.low - base, high=number.high - base)
    scale = Fraction(2) ** _fraction_bits(centred.low, centred.high)
    total, error = _approximate(centred, scale, traits)
    return number.held_in(total, 1 / scale, error)


def _fraction_bits(low: float, high: float) -> int:
    return math.floor(math.log2((SIGNED_MAX - _SLACK) / max(-low, high)))


def _round_fraction(term: Term, bits: int) -> Term:
    """Round away the fraction bits by one multiply, which leaves the processor's shuffle units free."""
    low, high = ((end + 2 ** (bits - 1)) // 2**bits for end in (term.low, term.high))
    return Term(term.node.apply(Opcode.MULTIPLY_ROUND, 2 ** (15 - bits)), low, high)


def _common_unit(weights: Sequence[Fraction]) -> Fraction:
    unit = Fraction(math.gcd(*(w.numerator for w in weights)), math.lcm(*(w.denominator for w in weights)))
    return unit if weights[0] > 0 else -unit


def whole_sum(parts: Multiples, offset: int, traits: Traits) -> Term | None:
    """Return the sum of integer multiples of terms and an offset, or None if it does not fit 16 bits."""
    low = offset + sum(min(term.low * n, term.high * n) for term, n in parts)
    high = offset + sum(max(term.low * n, term.high * n) for term, n in parts)
    if not fits(low, high):
        return None
    nodes = [(term.node, n) for term, n in parts]
    by_factor: defaultdict[int, list[Node]] = defaultdict(list)
    is_box = all(n == 1 and term.rate > 1 for term, n in parts)  # what widens to multiply also does to add neighbours
    for value, factor in _pair_bytes(nodes) if traits.dot_bytes or (traits.widening_multiply and is_box) else nodes:
        by_factor[factor].append(value)
    total = _signed_sum([(reduce(add, values) * abs(n), n > 0) for n, values in by_factor.items()], offset)
    return replace(parts[0][0], node=total, low=low, high=high, zero=offset + sum(t.zero * n for t, n in parts))


def _pair_bytes(parts: list[tuple[Node, int]]) -> list[tuple[Node, int]]:
    """Pair up the bytes of each row into dot products, each of which is one instruction."""
    result: list[tuple[Node, int]] = []
    waiting: dict[AccessRow, tuple[Node, int]] = {}
    for value, factor in parts:
        if not value.is_byte or abs(factor) > LARGEST_BYTE_WEIGHT:
            result.append((value, factor))
        elif other := waiting.pop(value.load.access_row, None):
            both = loaded(DType.I16, replace(value.load, bytes=other[0].load.bytes + value.load.bytes))
            result.append((node(Opcode.DOT_BYTES, DType.I16, both, weights=(other[1], factor)), 1))
        else:
            waiting[value.load.access_row] = value, factor
    return result + list(waiting.values())


def _signed_sum(parts: Sequence[tuple[Node, bool]], offset: int) -> Node:
    """Add or subtract each part. The offset joins the first, so pixels that share that part share the addition."""
    (first, is_added), *rest = parts
    total = first + offset if is_added else constant(DType.I16, offset) - first
    for value, is_added in rest:
        total = total + value if is_added else total - value
    return total


def _approximate(number: Number, scale: Fraction, traits: Traits) -> tuple[Term, Error]:
    """Compute the number times `scale`. Where every term is at its zero, only the offset's rounding is an error."""
    exact_zero = number.at_zero * scale
    offset = zero = round(exact_zero)
    error = Error.of(float(abs(zero - exact_zero)))
    parts, terms = [], sorted(gather(number.terms, traits), key=lambda part: part[0].rate)
    for term, weight in terms:
        product, at_zero, product_error = _product(term, abs(weight) * scale, traits)
        parts.append((product, weight > 0))
        offset -= at_zero if weight > 0 else -at_zero
        error += product_error
    low, high = math.floor(number.low * scale - error.worst), math.ceil(number.high * scale + error.worst)
    if not fits(low, high):
        raise DoesNotFit
    if parts[-1][1] and [term.zero != 0 for term, _ in terms] == [False] * (len(terms) - 1) + [True]:
        # The offset is that term's alone, so all results that have the term share the addition.
        parts[-1], offset = (parts[-1][0] + offset, True), 0
        parts = parts if parts[0][1] else [parts[-1], *parts[:-1]]
    return Term(_signed_sum(parts, offset), low, high, zero), error * (1 / scale)


def _product(term: Term, factor: Fraction, traits: Traits) -> tuple[Node, int, Error]:
    """Multiply a term by a positive factor. Return the product, its value at the term's zero, and its error."""
    if factor.denominator == 1:
        return term.node * int(factor), term.zero * int(factor), Error()
    is_unsigned = traits.high_multiply and not term.is_signed
    term = term if is_unsigned else signed(term)
    bits = 16 if is_unsigned else 15
    room = bits - int(term.high).bit_length() if is_unsigned else spare_bits(term)
    if factor >= 2**room:
        whole = math.floor(factor)
        rest, at_zero, error = _product(term, factor - whole, traits)
        return term.node * whole + rest, term.zero * whole + at_zero, error
    if factor >= 1:
        term, factor = term.shifted(room), factor / 2**room
    multiplier = min(round(factor * 2**bits), 2**bits - 1)
    opcode, half = (Opcode.MULTIPLY_HIGH, 0) if is_unsigned else (Opcode.MULTIPLY_ROUND, 2**14)
    at_zero, remainder = divmod(term.zero * multiplier + half, 2**bits)
    drift = float(abs(Fraction(multiplier, 2**bits) - factor)) * max(term.high - term.zero, term.zero - term.low)
    bias = abs(remainder / 2**bits - 0.5)
    return term.node.apply(opcode, multiplier), at_zero, Error.of(0.5) + Error.of(drift) + Error(bias, bias)
