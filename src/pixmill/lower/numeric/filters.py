"""The arithmetic of a filter whose weights come from a table, and its error."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import count

from pixmill.immutable import immutable
from pixmill.lower.ir.nodes import Digits, DType, Node, Opcode, Row, VerticalFilter, node, walk
from pixmill.lower.ir.stages import Coefficients, HorizontalKernel
from pixmill.lower.numeric import fixed, floats
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term
from pixmill.lower.numeric.profiles import LOOSE_TAPS, FilterProfile
from pixmill.lower.numeric.words import Stored
from pixmill.ops.grids import Axis, Regrid

# Float weights lie on a grid on which their running sums are exact, so flat black and neutral chroma stay exact.
_FLOAT_TOTALS = {DType.F32: 2**23, DType.F64: 2**36}
# Weights as fine as floats, for sums of integers. Samples times the sum's total, and what overshoots, fit 32 bits.
_THREE_BYTES, _THREE_BYTE_TOTAL = Digits(3, 1, 8), 2**22
_TWO_WORDS, _TWO_WORD_TOTAL = Digits(2, 2, 9), 2**23
_MOST_TWO_WORD_TAPS = 2 ** (16 - _TWO_WORDS.bits)  # or the sum for the lower digit could overflow
_PARTIAL_SUM_BYTES = 16  # as every processor's registers hold
_TWO_BYTES = Digits(2, 1, 8)
_BITS_PER_BYTE = 6  # of each of the two bytes that make up a coarse weight


@immutable
class TableFilter:
    regrid: Regrid
    profile: FilterProfile
    arithmetic: Arithmetic

    def operand(self, number: Number) -> Number:
        """The number as the one term that this filter would like to read."""
        style = self.arithmetic.filter_style(number)
        number = self.arithmetic.collapse(number, style)
        term, weight = number.only
        if term.node.dtype is DType.I16 and self.regrid.axis is Axis.HORIZONTAL and self._suits_two_words(style):
            return number
        if term.node.dtype is DType.I16 and (style.is_fixed or self.profile.taps == 1 or self._suits_two_words(style)):
            return number.held_in(fixed.signed(term), weight)
        return floats.collapse(number, style.float_dtype, self.arithmetic.traits)

    def abreast(self, stored: Stored) -> int:
        """The rows to make at once. A long filter of integers waits for its loads, which two rows can share."""
        traits, style = self.arithmetic.traits, self.arithmetic.filter_style(stored.number)
        if self.profile.is_unrolled or not (stored.buffer.is_frame and traits.dot_pairs):
            return 1
        digits = stored.holds_bytes + (1 if style.is_fixed else 2)
        has_registers = digits <= (2 if traits.wide_permute else 1)
        return 2 if has_registers and self.operand(stored.number).only[0].node.dtype is DType.I16 else 1

    def vertical(self, load: Callable[[Coefficients], Number], stored: Stored, row: Row) -> Number:
        """`load` reads the stored operand through an access with the given weights."""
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
            return self._with_digits(load, row, _TWO_WORDS, _TWO_WORD_TOTAL)
        # In a ring, an operand fills its lane, so that products rounded to 16 bits lose little.
        is_quick = dtype is DType.I16 and not stored.buffer.is_frame and style.is_quick
        unrolled = taps if self.profile.is_unrolled else 0
        if dtype.is_float:
            weights = Coefficients(self.regrid, dtype, _FLOAT_TOTALS[dtype])
        elif is_quick:
            total, scale = self._quick_total(*operand.only)
            weights = Coefficients(self.regrid, dtype, total, abreast=row.abreast)
        else:
            weights = Coefficients(self.regrid, dtype, self._fine_total(operand.only[0]), 2, abreast=row.abreast)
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
        """Whether integers are better filtered as they are, where the style would have them become floats."""
        taps, traits = self.profile.taps, self.arithmetic.traits
        if style is not Style.SINGLE or self.profile.gain > 2 or not 1 < taps <= _MOST_TWO_WORD_TAPS:
            return False
        if self.regrid.axis is Axis.HORIZONTAL:
            return traits.dot_pairs
        return traits.dot_quads or (traits.dot_pairs and taps > LOOSE_TAPS)  # a long sum of floats would need doubles

    def _with_digits(self, load: Callable[[Coefficients], Number], row: Row, digits: Digits, total: int) -> Number:
        loaded = load(Coefficients(self.regrid, DType.I32, total, digits.rows, digits, row.abreast))
        operand = loaded.held_in(term := fixed.signed(loaded.only[0]), loaded.only[1])
        taps = (self.profile.taps + -self.profile.taps % digits.rows) * self.profile.is_unrolled

        def summed(bias: int) -> Node:
            filter = VerticalFilter(_access_of(term), taps, row, digits, total, bias)
            return node(Opcode.VERTICAL_FILTER, DType.I32, term.node, filter=filter)

        if digits is not _TWO_BYTES:
            real = summed(-term.zero * total).to(Opcode.TO_FLOAT, DType.F32, signed=True)
            return self._real_of_digits(operand, real, digits, total)
        shift, centre, bias, error = self._narrowing(term, total, least=digits.lost_bits)
        narrow = (
            summed(bias).shift_right(shift - digits.lost_bits, signed=True).to(Opcode.NARROW, DType.I16, signed=True)
        )
        return self._result(operand, narrow, total, Fraction(total, 2**shift), centre, error)

    def _real_of_digits(self, operand: Number, real: Node, digits: Digits, total: int) -> Number:
        """`real` is a sum with digits as a float, measured from the operand's zero."""
        term, scale = operand.only[0], total >> digits.lost_bits
        low, high = ((end - term.zero) * scale for end in self._range(term, total))
        error = floats.rounding_error(DType.F32, max(-low, high)) + Error.of(float(scale < total))
        result = replace(term, node=real, low=low, high=high, zero=0)
        return self._filtered(operand, result, Fraction(scale), 1 / total, error)

    def _narrowed(self, operand: Number, summed: Node, total: int) -> Number:
        shift, centre, bias, error = self._narrowing(operand.only[0], total)
        narrow = (summed + bias).shift_right(shift, signed=True).to(Opcode.NARROW, DType.I16, signed=True)
        return self._result(operand, narrow, total, Fraction(total, 2**shift), centre, error)

    def reads_in_place(self, sample_bytes: int) -> bool:
        """Whether a horizontal kernel can read integers where they lie, as the source's or as single bytes."""
        return self.profile.is_long and sample_bytes <= 2 and (sample_bytes == 2 or self.arithmetic.traits.byte_shuffle)

    def horizontal(
        self, operand: Number, sample_bytes: int, mask: int = -1
    ) -> tuple[HorizontalKernel, Coefficients, Number]:
        """The kernel that filters an operand horizontally, its weights, and the number that it makes."""
        term = operand.only[0]
        dtype = term.node.dtype
        if dtype.is_float:
            sums = 1 if self.profile.taps == 1 else _PARTIAL_SUM_BYTES // dtype.size
            weights = Coefficients(self.regrid, dtype, _FLOAT_TOTALS[dtype], sums)
            is_long = self.profile.taps > LOOSE_TAPS  # then it counts on partial sums, which round less often
            additions = -(-self.profile.taps // sums) + sums if is_long else self.profile.taps
            kernel = HorizontalKernel(dtype, dtype.size, partial_sums=sums, needs_partial_sums=is_long)
            return kernel, weights, self._float_result(operand, term.node, additions)
        if self._suits_two_words(self.arithmetic.filter_style(operand)):
            digits, total, offset = _TWO_WORDS, _TWO_WORD_TOTAL, term.zero - fixed.signed(term).zero
            bias = (offset - term.zero) * total
            kernel = HorizontalKernel(DType.F32, sample_bytes, mask, bias, digits=digits, sample_offset=offset)
            result = self._real_of_digits(
                operand, term.node.to(Opcode.WIDEN, DType.I32).to(Opcode.TO_FLOAT, DType.F32), digits, total
            )
            return kernel, Coefficients(self.regrid, DType.I32, total, digits.rows, digits), result
        coefficient_bytes, total = self._byte_weights(operand)
        shift, centre, bias, error = self._narrowing(term, total, _BITS_PER_BYTE if coefficient_bytes == 2 else None)
        if shift > 8 and self.arithmetic.traits.wide_permute and self.arithmetic.filter_style(operand) is Style.COARSE:
            total >>= shift - 8  # a permute then shifts and narrows at once
            shift, centre, bias, error = self._narrowing(term, total, least=8)
        kernel = HorizontalKernel(dtype, sample_bytes, mask, bias, shift, 1, coefficient_bytes * (sample_bytes == 1))
        result = self._result(
            operand, term.node, total, Fraction(total, 2**shift), centre, error, is_exact=coefficient_bytes == 1
        )
        return kernel, Coefficients(self.regrid, dtype, total, 2), result

    def _byte_weights(self, operand: Number) -> tuple[int, int]:
        """The bytes in each weight, or 0 for words, and the weights' total. Bytes take half the instructions."""
        profile = self.profile
        if operand.only[0].node.is_byte and profile.is_dense:
            if profile.taps == 1 or profile.exact_total:
                return 1, 1 if profile.taps == 1 else profile.exact_total
            if self.arithmetic.filter_style(operand) is Style.COARSE and profile.taps <= 4 and profile.gain < 2:
                return 2, 2 ** (2 * _BITS_PER_BYTE)
        return 0, self._fine_total(operand.only[0])

    def _fine_total(self, term: Term) -> int:
        if self.profile.gain > 2:
            raise DoesNotFit  # the sum could overflow 32 bits
        peak_bits = self.profile.peak_bits if term.magnitude <= 2**13 else max(self.profile.peak_bits, 0)
        return 1 if self.profile.taps == 1 else 1 << (15 - peak_bits)

    def _quick_total(self, term: Term, weight: Fraction) -> tuple[int, Fraction]:
        """The weights' total, and the scale that it gives the term, which leaves its weight a power of two."""
        profile = self.profile
        peak = min(2**profile.peak_bits, (profile.gain + 1) / 2)
        largest = max(map(abs, self._range(term, 2**14)))
        limit = min(1 / peak, (fixed.SIGNED_MAX - profile.taps) / largest)
        if limit <= 0:
            raise DoesNotFit  # the products' roundings alone could overflow
        scale = abs(weight) * Fraction(2) ** math.floor(math.log2(limit / abs(weight)))
        return min(round(scale * 2**15), fixed.SIGNED_MAX), scale

    def _range(self, term: Term, total: int) -> tuple[float, float]:
        if self.profile.gain == 1:
            return term.low, term.high
        overshoot = (term.high - term.low) * (self.profile.gain - 1 + self.profile.taps / max(total, 2**12)) / 2
        return term.low - overshoot, term.high + overshoot

    def _narrowing(
        self, term: Term, total: int, shift: int | None = None, least: int = 0
    ) -> tuple[int, int, int, Error]:
        """How a 32-bit sum fills 16 bits: the shift, the input that becomes zero, the bias, and the error."""
        centre = term.zero if term.is_chroma else 0
        if shift is None:
            low, high = ((end - centre) * total for end in self._range(term, total))
            shift = next(s for s in count(least) if fixed.fits_signed(math.floor(low / 2**s), math.ceil(high / 2**s)))
            if shift and centre == 0 and self.arithmetic.rest is Style.QUICK:
                return shift, 0, 0, Error.of(1)  # truncating saves an addition
        return shift, centre, (1 << shift) // 2 - centre * total, Error.of(0.5) if shift else Error()

    def _result(
        self,
        operand: Number,
        value: Node,
        total: int,
        scale: Fraction,
        centre: int,
        error: Error,
        *,
        is_exact: bool = False,
    ) -> Number:
        term = operand.only[0]
        low, high = (float((Fraction(end) - centre) * scale) for end in self._range(term, total))
        slack = error.worst if value.opcode is Opcode.VERTICAL_FILTER else 0
        zero = (term.zero - centre) * scale
        result = replace(term, node=value, low=math.floor(low - slack), high=math.ceil(high + slack), zero=int(zero))
        return self._filtered(operand, result, scale, 0 if is_exact else 1 / total, error + Error.of(float(zero % 1)))

    def _float_result(self, operand: Number, value: Node, additions: int) -> Number:
        term, total, taps = operand.only[0], _FLOAT_TOTALS[value.dtype], self.profile.taps
        low, high = self._range(term, total)
        error = floats.rounding_error(value.dtype, max(-low, high), additions + 1) if taps > 1 else Error()
        return self._filtered(operand, replace(term, node=value, low=low, high=high), Fraction(1), 1 / total, error)

    def _filtered(self, operand: Number, result: Term, scale: Fraction, step: float, error: Error) -> Number:
        """`result` holds the filtered operand times `scale`, but for `error` and for weights rounded to `step`."""
        term, weight = operand.only
        taps, gain = self.profile.taps, self.profile.gain
        # The weights' errors sum to zero, so only a sample's distance from the middle of its range counts.
        from_weights = Error.of(step * (term.high - term.low) / 4, taps) if taps > 1 else Error()
        overshoot = (operand.high - operand.low) * (gain - 1) / 2
        grown = replace(
            operand,
            low=operand.low - overshoot,
            high=operand.high + overshoot,
            error=Error(operand.error.worst * gain, operand.error.rms),
            is_filtered=True,
        )
        return grown.held_in(result, weight / scale, from_weights * weight + error * (weight / scale))


def _access_of(term: Term) -> int:
    return next(each.load.access for each in walk([term.node]) if each.opcode is Opcode.LOAD)
