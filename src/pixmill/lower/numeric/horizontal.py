"""The arithmetic of a horizontal filter, which is a stage of its own."""

from dataclasses import replace
from fractions import Fraction

from pixmill.lower.ir.nodes import DType, Opcode
from pixmill.lower.ir.stages import Coefficients, HorizontalKernel
from pixmill.lower.numeric import fixed, floats
from pixmill.lower.numeric.arithmetic import Style
from pixmill.lower.numeric.filters import FLOAT_TOTALS, TableFilter, two_words
from pixmill.lower.numeric.numbers import Number
from pixmill.lower.numeric.profiles import LOOSE_TAPS

_PARTIAL_SUM_BYTES = 16  # as every processor's registers hold
_BITS_PER_BYTE = 6  # of each of the two bytes that make up a coarse weight


class HorizontalTableFilter(TableFilter):
    def operand(self, number: Number) -> Number:
        style = self.arithmetic.filter_style(number)
        if self._suits_two_words(style) and fixed.is_fixed(single := self.arithmetic.collapse(number, style)):
            # The kernel can give samples a sign, so it reads the source's in place. Others get it once, when stored.
            term, weight = single.only
            return single if term.node.opcode is Opcode.LOAD else single.held_in(fixed.signed(term), weight)
        return super().operand(number)

    def reads_in_place(self, sample_bytes: int) -> bool:
        """Whether a horizontal kernel can read integers of this size straight from the source."""
        return self.profile.is_long and sample_bytes <= 2 and (sample_bytes == 2 or self.arithmetic.traits.byte_shuffle)

    def kernel(
        self, operand: Number, sample_bytes: int, mask: int = -1
    ) -> tuple[HorizontalKernel, Coefficients, Number]:
        """Return the kernel that filters an operand, its weights, and the number that it makes."""
        term = operand.only[0]
        dtype = term.node.dtype
        if dtype.is_float:
            sums = 1 if self.profile.taps == 1 else _PARTIAL_SUM_BYTES // dtype.size
            weights = Coefficients(self.regrid, dtype, FLOAT_TOTALS[dtype], sums)
            has_many_taps = self.profile.taps > LOOSE_TAPS  # then it counts on partial sums, which round less often
            additions = -(-self.profile.taps // sums) + sums if has_many_taps else self.profile.taps
            kernel = HorizontalKernel(dtype, dtype.size, partial_sums=sums, needs_partial_sums=has_many_taps)
            return kernel, weights, self._float_result(operand, term.node, additions)
        if self.profile.taps == 1 and not fixed.fits_signed(term.low, term.high):
            kernel = HorizontalKernel(dtype, sample_bytes, mask)
            return kernel, Coefficients(self.regrid, dtype, 1, 2), replace(operand, is_filtered=True)
        if self._suits_two_words(self.arithmetic.filter_style(operand)):
            (digits, total), offset = two_words(term), term.zero - fixed.signed(term).zero
            bias = (offset - term.zero) * total
            kernel = HorizontalKernel(DType.F32, sample_bytes, mask, bias, digits=digits, sample_offset=offset)
            result = self._real_of_digits(operand, floats.to_float(term, DType.F32)[0].node, digits, total)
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

    def _suits_two_words(self, style: Style) -> bool:
        return self.arithmetic.traits.dot_pairs and super()._suits_two_words(style)

    def _byte_weights(self, operand: Number) -> tuple[int, int]:
        """Return the bytes in each weight, or 0 for words, and the weights' total. Bytes take half the instructions."""
        profile = self.profile
        if operand.only[0].node.is_byte and profile.is_dense:
            if profile.taps == 1 or profile.exact_total:
                return 1, 1 if profile.taps == 1 else profile.exact_total
            if self.arithmetic.filter_style(operand) is Style.COARSE and profile.taps <= 4 and profile.gain < 2:
                return 2, 2 ** (2 * _BITS_PER_BYTE)
        return 0, self._fine_total(operand.only[0])
