"""The arithmetic of a vertical filter, which is a node within a stage."""

import math
from collections.abc import Callable
from fractions import Fraction

from pixmill.lower.ir.nodes import Digits, DType, JammedRow, Node, Opcode, VerticalFilter, node, walk
from pixmill.lower.ir.stages import Coefficients
from pixmill.lower.numeric import fixed
from pixmill.lower.numeric.arithmetic import Style
from pixmill.lower.numeric.filters import FLOAT_TOTALS, TableFilter, two_words
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term
from pixmill.lower.numeric.profiles import LOOSE_TAPS
from pixmill.lower.numeric.words import Stored

_TWO_BYTES = Digits(2, 1, 8)
_THREE_BYTES, _THREE_BYTE_TOTAL = Digits(3, 1, 8), 2**22  # as fine as floats


class VerticalTableFilter(TableFilter):
    def jam_factor(self, stored: Stored) -> int:
        """Return the rows to make at once. A long filter of integers waits for its loads, which two rows can share."""
        traits, style = self.arithmetic.traits, self.arithmetic.filter_style(stored.number)
        if self.profile.is_unrolled or not (stored.buffer.is_frame and traits.dot_pairs):
            return 1
        if stored.holds_bytes and self.regrid.filter.radius < 2:
            return 1  # neighbouring rows share too few taps
        digits = stored.holds_bytes + (1 if style.is_fixed else 2)
        has_registers = digits <= (2 if traits.wide_permute else 1)
        return 2 if has_registers and self.operand(stored.number).only[0].node.dtype is DType.I16 else 1

    def result(self, load: Callable[[Coefficients], Number], stored: Stored, row: JammedRow) -> Number:
        """Return the filtered operand, which `load` reads through an access with the given weights."""
        sample, taps = stored.number, self.profile.taps
        if taps == 1:
            return load(Coefficients(self.regrid, DType.I16, 1))
        style = self.arithmetic.filter_style(sample)
        suits_quads = stored.holds_bytes and taps > 2 and self.profile.gain <= 2 and style is not Style.DOUBLE
        if suits_quads and self.arithmetic.traits.dot_quads:
            if style.is_fixed:
                return self._with_digits(load, row, _TWO_BYTES, self._fine_total(sample.only[0]))
            return self._with_digits(load, row, _THREE_BYTES, _THREE_BYTE_TOTAL)
        operand = self.operand(sample)
        dtype = operand.only[0].node.dtype
        if dtype is DType.I16 and not style.is_fixed:
            return self._with_digits(load, row, *two_words(operand.only[0]))
        # In a ring, an operand fills its lane, so that products rounded to 16 bits lose little.
        is_quick = dtype is DType.I16 and not stored.buffer.is_frame and style.is_quick
        unrolled = taps if self.profile.is_unrolled else 0
        if dtype.is_float:
            weights = Coefficients(self.regrid, dtype, FLOAT_TOTALS[dtype])
        elif is_quick:
            total, scale = self._quick_total(*operand.only)
            weights = Coefficients(self.regrid, dtype, total)
        else:
            weights = Coefficients(self.regrid, dtype, self._fine_total(operand.only[0]), 2, jam_factor=row.jam_factor)
            unrolled += unrolled % 2
        operand = self.operand(load(weights))
        term = operand.only[0]
        summed = node(
            Opcode.VERTICAL_FILTER,
            dtype if dtype.is_float or is_quick else DType.I32,
            term.node,
            filter=VerticalFilter(_access_of(term), unrolled, row),
        )
        if dtype.is_float:
            return self._float_result(operand, summed, taps)
        if is_quick:
            drift = float(abs(Fraction(weights.total, 2**15) - scale)) * term.magnitude * self.profile.gain
            return self._result(operand, summed, weights.total, scale, 0, Error.of(0.5, taps) + Error.of(drift))
        return self._narrowed(operand, summed, weights.total)

    def _suits_two_words(self, style: Style) -> bool:
        traits, needs_doubles = self.arithmetic.traits, self.profile.taps > LOOSE_TAPS  # as a sum of floats
        return (traits.dot_quads or (traits.dot_pairs and needs_doubles)) and super()._suits_two_words(style)

    def _with_digits(
        self, load: Callable[[Coefficients], Number], row: JammedRow, digits: Digits, total: int
    ) -> Number:
        loaded = load(Coefficients(self.regrid, DType.I32, total, digits.rows, digits, row.jam_factor))
        operand = loaded.held_in(term := fixed.signed(loaded.only[0]), loaded.only[1])
        taps = (self.profile.taps + -self.profile.taps % digits.rows) * self.profile.is_unrolled

        def summed(bias: int) -> Node:
            filter = VerticalFilter(_access_of(term), taps, row, digits, total, bias)
            return node(Opcode.VERTICAL_FILTER, DType.I32, term.node, filter=filter)

        if digits is not _TWO_BYTES:
            real = summed(-term.zero * total).to(Opcode.TO_FLOAT, DType.F32, signed=True)
            return self._real_of_digits(operand, real, digits, total)
        shift, centre, bias, error = self._narrowing(term, total, least=digits.lost_bits)
        shifted = summed(bias).shift_right(shift - digits.lost_bits, signed=True)
        narrow = shifted.to(Opcode.NARROW, DType.I16, signed=True)
        return self._result(operand, narrow, total, Fraction(total, 2**shift), centre, error)

    def _narrowed(self, operand: Number, summed: Node, total: int) -> Number:
        shift, centre, bias, error = self._narrowing(operand.only[0], total)
        narrow = (summed + bias).shift_right(shift, signed=True).to(Opcode.NARROW, DType.I16, signed=True)
        return self._result(operand, narrow, total, Fraction(total, 2**shift), centre, error)

    def _quick_total(self, term: Term, weight: Fraction) -> tuple[int, Fraction]:
        """Return the weights' total, and the scale that this gives the term, which leaves its weight a power of two."""
        profile = self.profile
        peak = min(2 ** max(profile.peak_bits, 0), (profile.gain + 1) / 2)
        largest = max(map(abs, self._range(term, 2**14)))
        limit = min(1 / peak, (fixed.SIGNED_MAX - profile.taps) / largest)
        if limit <= 0:
            raise DoesNotFit  # the products' roundings alone could overflow
        scale = abs(weight) * Fraction(2) ** math.floor(math.log2(limit / abs(weight)))
        return min(round(scale * 2**15), fixed.SIGNED_MAX), scale


def _access_of(term: Term) -> int:
    return next(each.load.access for each in walk([term.node]) if each.opcode is Opcode.LOAD)
