"""Fixed point in 32-bit lanes, with a chosen number of fraction bits.

No conversion picks it: what 16-bit lanes cannot hold, floats do as fast. It lets the error analysis be held against
measurements at every precision, which `benchmarks/precision.py` does.
"""

import math
from collections import defaultdict
from fractions import Fraction

from pixmill.lower.ir.nodes import DType, Node, Opcode, constant
from pixmill.lower.numeric import fixed
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term
from pixmill.record import record


@record
class WideArithmetic(Arithmetic):
    bits: int

    def rounded(self, number: Number) -> Number:
        """Its error includes that of the rounding, so that a bound carries on through later ops."""
        if not number.terms or (len(number.terms) == 1 and number.only[1] == 1 and not number.offset):
            return super().rounded(number)
        if number.thresholds is not None or not fixed.is_fixed(number):
            raise DoesNotFit
        total, error = _scaled_sum(number, 1 << self.bits)
        error += number.error + Error.of(0.5)
        low = math.floor(number.low if number.floor is None else number.floor)
        high = math.ceil(number.high if number.ceiling is None else number.ceiling)
        if not fixed.fits_signed(number.low - error.worst, number.high + error.worst):
            raise DoesNotFit
        whole = total.shift_right(self.bits, signed=True).to(Opcode.NARROW, DType.I16, signed=True)
        # Coarse multipliers can leave the range of the exact value.
        clamped = whole.apply(Opcode.MAX, low).apply(Opcode.MIN, high)
        return Number.of(Term(clamped, low, high, min(max(round(number.at_zero), low), high)), error)


def _scaled_sum(number: Number, scale: int) -> tuple[Node, Error]:
    """The number plus one half, times `scale`. Terms whose multipliers are equally large share one multiply."""
    exact_zero = (number.at_zero + Fraction(1, 2)) * scale
    offset = math.floor(exact_zero)
    error = Error.of(float(exact_zero - offset))
    by_size: defaultdict[int, list[tuple[Node, int]]] = defaultdict(list)
    for term, weight in number.terms:
        multiplier = round(weight * scale)
        by_size[abs(multiplier)].append((term.node.to(Opcode.WIDEN, DType.I32, signed=term.is_signed), multiplier))
        offset -= term.zero * multiplier
        error += Error.of(max(term.high - term.zero, term.zero - term.low)) * (multiplier - weight * scale)
    total = constant(DType.I32, offset)
    for (shared, multiplier), *others in by_size.values():
        for value, other in others:
            shared = shared + value if other == multiplier else shared - value
        total += shared * multiplier
    return total, error * Fraction(1, scale)
