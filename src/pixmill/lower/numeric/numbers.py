"""A component's value during lowering: a weighted sum of machine values, with a bound on its error.

Scales, offsets and sums cost nothing here. They become instructions only when a result is needed.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Self

from pixmill.lower.ir.nodes import Node
from pixmill.record import record


class DoesNotFit(Exception):
    """The number format being tried cannot hold a value."""


@record
class Error:
    """The distance of a computed value from the exact one: at worst, and as an estimated root mean square."""

    worst: float = 0
    rms: float = 0
    common: float = 0  # the part of `worst` that is a factor on all colours alike, and so shrinks with the value

    @classmethod
    def of(cls, worst: float, sources: int = 1) -> Self:
        """Return the sum of independent errors, each uniformly distributed up to `worst`."""
        return cls(worst * sources, worst * math.sqrt(sources / 3))

    def __add__(self, independent: "Error") -> "Error":
        worst, common = self.worst + independent.worst, self.common + independent.common
        return Error(worst, math.hypot(self.rms, independent.rms), common)

    def __mul__(self, gain: float | Fraction) -> "Error":
        size = abs(float(gain))
        return Error(self.worst * size, self.rms * size, self.common * size)


@record
class Term:
    """A machine value and its range. An I16 lane may hold a signed or an unsigned range."""

    node: Node
    low: float
    high: float
    zero: int = 0  # what it holds for black, or for no colour; arithmetic keeps that value exact
    origin: object = None  # terms of one origin are samples of one component
    rate: int = 1  # how many of the origin's samples a lane covers; the fewer, the more pixels share one

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)

    @property
    def is_signed(self) -> bool:
        return self.low < 0

    @property
    def is_chroma(self) -> bool:
        return abs(self.zero - (self.low + self.high) / 2) < (self.high - self.low) / 4

    def minus(self, amount: int) -> "Term":
        low, high = self.low - amount, self.high - amount
        return replace(self, node=self.node - amount, low=low, high=high, zero=self.zero - amount)

    def shifted(self, bits: int) -> "Term":
        scale = 1 << bits
        return replace(
            self, node=self.node << bits, low=self.low * scale, high=self.high * scale, zero=self.zero << bits
        )


Terms = tuple[tuple[Term, Fraction], ...]


@record
class Number:
    """A component's value, as `offset` plus a weighted sum of terms."""

    terms: Terms
    offset: Fraction
    low: float
    high: float
    error: Error = Error()
    is_unbounded: bool = False  # it may be any float, or NaN; `low` and `high` then give its nominal range
    is_filtered: bool = False
    # Pending dither and clamps, which are applied in this order and merge with the rounding:
    thresholds: Node | None = None
    floor: Fraction | None = None
    ceiling: Fraction | None = None

    @classmethod
    def constant(cls, value: Fraction) -> Self:
        return cls((), value, float(value), float(value))

    @classmethod
    def of(cls, term: Term, error: Error = Error(), *, is_unbounded: bool = False) -> Self:
        return cls(((term, Fraction(1)),), Fraction(0), term.low, term.high, error, is_unbounded)

    @property
    def at_zero(self) -> Fraction:
        """The number's value where every term is at its zero."""
        return sum((weight * term.zero for term, weight in self.terms if term.zero), self.offset)

    @property
    def is_pending(self) -> bool:
        return (self.thresholds, self.floor, self.ceiling) != (None, None, None)

    @property
    def is_byte(self) -> bool:
        """Whether the number is a multiple of one byte of the source."""
        return len(self.terms) == 1 and self.only[0].node.is_byte and not (self.offset or self.is_filtered)

    @property
    def only(self) -> tuple[Term, Fraction]:
        (single,) = self.terms
        return single

    def held_in(self, term: Term, weight: Fraction, error: Error = Error()) -> "Number":
        """Return the same value held in one term, whose zero stands for the zeros of the present terms."""
        offset = self.at_zero - weight * term.zero
        return replace(self, terms=((term, weight),), offset=offset, error=self.error + error)


def weighted_sum(parts: Iterable[tuple[Number, Fraction]], offset: Fraction = Fraction(0)) -> Number:
    weights: dict[Term, Fraction] = {}
    low = high = float(offset)
    worst = rms = 0.0
    is_unbounded = is_filtered = False
    for number, factor in parts:
        assert not number.is_pending
        for term, weight in number.terms:
            weights[term] = weights.get(term, 0) + weight * factor
        offset += number.offset * factor
        ends = number.low * float(factor), number.high * float(factor)
        error = number.error * factor
        low, high, worst, rms = low + min(ends), high + max(ends), worst + error.worst, rms + error.rms
        is_unbounded, is_filtered = is_unbounded or number.is_unbounded, is_filtered or number.is_filtered
    terms = tuple((term, weight) for term, weight in weights.items() if weight)
    return Number(terms, offset, low, high, Error(worst, rms), is_unbounded, is_filtered)
