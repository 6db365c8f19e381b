"""Turns numbers into machine values, in one number format."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from fractions import Fraction

from pixmill.lower.ir.nodes import DType, Opcode
from pixmill.lower.ir.stages import Traits
from pixmill.lower.numeric import fixed, floats, mixes
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term
from pixmill.record import record


class Style(Enum):
    """The precision in which filters and sums are computed, from the cheapest up."""

    COARSE = auto()  # QUICK, with 12-bit weights for short horizontal filters on bytes
    QUICK = auto()  # 16-bit fixed point, with each product of a vertical filter rounded to 16 bits
    FIXED = auto()  # 16-bit fixed point, with a filter's products summed in 32 bits
    SINGLE = auto()
    DOUBLE = auto()

    @property
    def is_fixed(self) -> bool:
        return self.is_quick or self is Style.FIXED

    @property
    def is_quick(self) -> bool:
        return self in (Style.COARSE, Style.QUICK)

    @property
    def float_dtype(self) -> DType:
        return DType.F64 if self is Style.DOUBLE else DType.F32


@record
class Arithmetic:
    """The styles of one lowering: one for a component's first filter, which often does most work, and one for the rest.

    Whatever the style, what 16 bits hold exactly stays in integers, and what has become a float stays one.
    """

    first: Style
    rest: Style
    traits: Traits

    def filter_style(self, number: Number) -> Style:
        style = self.rest if number.is_filtered else self.first
        return Style.SINGLE if style.is_fixed and not fixed.is_fixed(number) else style

    def plain(self, number: Number) -> Number:
        """Apply a number's pending dither and clamps."""
        return self.real(number) if number.is_pending else number

    def real(self, number: Number, *, exact_white: bool = True) -> Number:
        """Compute a number as one float term with a weight of one. An `exact_white` may take one more multiply."""
        return floats.materialize(number, self.rest.float_dtype, self.traits, exact_white=exact_white)

    def collapse(self, number: Number, style: Style) -> Number:
        """Sum a number's terms into one: an integer if that is exact or the style allows it, else a float."""
        number = self.plain(number)
        if len(number.terms) == 1:
            return number
        if fixed.is_fixed(number) and (style.is_fixed or fixed.exact_sum(number.terms, self.traits)):
            return fixed.collapse(number, self.traits)
        return floats.collapse(number, style.float_dtype, self.traits)

    def collapse_alike(self, numbers: Sequence[Number], style: Style) -> list[Number]:
        """Collapse samples of one component so that they differ only in their nodes, and can share a buffer."""
        each = [self.collapse(number, style) for number in numbers]
        if len({(n.only[0].node.dtype, n.only[0].zero, n.only[1], n.offset) for n in each}) > 1:
            aligned = fixed.align(each) if all(map(fixed.is_fixed, each)) else None
            each = aligned or [floats.from_zero(n, style.float_dtype, self.traits) for n in each]
        low, high = min(n.only[0].low for n in each), max(n.only[0].high for n in each)
        error = Error(max(n.error.worst for n in each), max(n.error.rms for n in each))
        hull = replace(each[0], low=min(n.low for n in each), high=max(n.high for n in each), error=error)
        return [replace(hull, terms=((replace(n.only[0], low=low, high=high), n.only[1]),)) for n in each]

    def rounded(self, number: Number) -> Number:
        """Round a number to the nearest integer, as one term or a constant. Its error is that before rounding."""
        if any(limit is not None and limit.denominator != 1 for limit in (number.floor, number.ceiling)):
            number = self.real(number)
        if not number.terms:
            value = Fraction(math.floor(number.offset + Fraction(1, 2)))
            value = value if number.floor is None else max(value, number.floor)
            return Number.constant(value if number.ceiling is None else min(value, number.ceiling))
        (term, weight), *others = number.terms
        if not (others or number.offset or number.is_pending or term.node.dtype.is_float) and weight == 1:
            return number
        if number.thresholds is not None and number.error.worst and self.first.is_fixed and fixed.is_fixed(number):
            raise DoesNotFit  # dither would show the error of a rounded step as noise in flat areas
        if fixed.is_fixed(number):
            if exact := fixed.round_exactly(number, self.traits):
                with suppress(DoesNotFit):
                    return _clamped(exact, number, number.error)
            if self.rest.is_fixed and number.thresholds is None:
                number = mixes.with_fewer_terms(number, self.traits)
                term, error = fixed.round_nearly(number, self.traits)
                return _clamped(term, number, number.error + error)
        return self._rounded_float(number)

    def _rounded_float(self, number: Number) -> Number:
        low = number.low if number.floor is None else float(number.floor)
        high = number.high if number.ceiling is None else float(number.ceiling)
        low, high = round(low), round(high)
        is_narrow = fixed.fits(low, high)
        # Saturating to 16 bits is a clamp of its own, and an integer clamp covers twice the lanes.
        clamps_later = is_narrow and not number.is_unbounded and max(-number.low, number.high) < 2**21
        real = self.real(replace(number, floor=None, ceiling=None) if clamps_later else number)
        whole = real.only[0].node.to(Opcode.ROUND, DType.I32)
        if not is_narrow:
            return Number.of(Term(whole, low, high), real.error)
        if not fixed.fits_signed(low, high):
            if clamps_later and (low, high) != (0, fixed.UNSIGNED_MAX):
                whole = whole.apply(Opcode.MAX, low).apply(Opcode.MIN, high)
            return Number.of(Term(whole.to(Opcode.NARROW, DType.I16, signed=False), low, high), real.error)
        narrow = whole.to(Opcode.NARROW, DType.I16, signed=True)
        reach = max(round(real.low) - 1, -fixed.SIGNED_MAX), min(round(real.high) + 1, fixed.SIGNED_MAX)
        return _clamped(Term(narrow, *(reach if clamps_later else (low, high))), number, real.error)


def _clamped(term: Term, limits: Number, error: Error) -> Number:
    value, low, high = term.node, term.low, term.high
    if limits.floor is not None and low < limits.floor:
        value, low = value.apply(Opcode.MAX, int(limits.floor)), int(limits.floor)
    if limits.ceiling is not None and high > limits.ceiling:
        value, high = value.apply(Opcode.MIN, int(limits.ceiling)), int(limits.ceiling)
    if value is not term.node and not fixed.fits_signed(term.low, term.high):
        raise DoesNotFit
    return Number.of(Term(value, low, high), error)
