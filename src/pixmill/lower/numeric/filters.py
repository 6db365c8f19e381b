"""The arithmetic of a filter whose weights come from a table, and its error: all that both axes share."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import count

from pixmill.lower.ir.nodes import Digits, DType, Node, Opcode
from pixmill.lower.numeric import fixed, floats
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.numeric.numbers import DoesNotFit, Error, Number, Term
from pixmill.lower.numeric.profiles import FilterProfile
from pixmill.ops.grids import Regrid
from pixmill.record import record

# Float weights lie on a grid on which their running sums are exact, so flat black and neutral chroma stay exact.
FLOAT_TOTALS = {DType.F32: 2**23, DType.F64: 2**36}
_MAX_TWO_WORD_TAPS = 128


def two_words(term: Term) -> tuple[Digits, int]:
    """Return the digits and the total of weights that are as fine as floats, with sums that still fit 32 bits."""
    bits = 12 if term.magnitude <= 2**12 else 9
    return Digits(2, 2, bits), 2 ** (14 + bits)


@record
class TableFilter:
    """A resampling whose weights come from a table, in one number format."""

    regrid: Regrid
    profile: FilterProfile
    arithmetic: Arithmetic

    def operand(self, number: Number) -> Number:
        """Convert a number to the single term that this filter reads."""
        style = self.arithmetic.filter_style(number)
        number = self.arithmetic.collapse(number, style)
        term, weight = number.only
        if term.node.dtype is DType.I16 and self.profile.taps == 1:
            return number  # its bits only move, whatever their sign
        if term.node.dtype is DType.I16 and (style.is_fixed or self._suits_two_words(style)):
            return number.held_in(fixed.signed(term), weight)
        return floats.collapse(number, style.float_dtype, self.arithmetic.traits)

    def _suits_two_words(self, style: Style) -> bool:
        """Whether integers are better filtered as they are, where the style would have them become floats."""
        return style is Style.SINGLE and self.profile.gain <= 2 and 1 < self.profile.taps <= _MAX_TWO_WORD_TAPS

    def _fine_total(self, term: Term) -> int:
        if self.profile.gain > 2:
            raise DoesNotFit  # the sum could overflow 32 bits
        peak_bits = self.profile.peak_bits if term.magnitude <= 2**13 else max(self.profile.peak_bits, 0)
        return 1 if self.profile.taps == 1 else 1 << (15 - peak_bits)

    def _range(self, term: Term, total: int) -> tuple[float, float]:
        if self.profile.gain == 1:
            return term.low, term.high
        overshoot = (term.high - term.low) * (self.profile.gain - 1 + self.profile.taps / max(total, 2**12)) / 2
        return term.low - overshoot, term.high + overshoot

    def _narrowing(
        self, term: Term, total: int, shift: int | None = None, least: int = 0
    ) -> tuple[int, int, int, Error]:
        """Choose how a 32-bit sum narrows to 16 bits. Return the shift, the input that becomes 0, bias and error."""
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
        term, total, taps = operand.only[0], FLOAT_TOTALS[value.dtype], self.profile.taps
        low, high = self._range(term, total)
        error = floats.rounding_error(value.dtype, max(-low, high), additions + 1) if taps > 1 else Error()
        return self._filtered(operand, replace(term, node=value, low=low, high=high), Fraction(1), 1 / total, error)

    def _real_of_digits(self, operand: Number, real: Node, digits: Digits, total: int) -> Number:
        """Wrap `real`, a sum with digits that is a float and is measured from the operand's zero, as a number."""
        term, scale = operand.only[0], total >> digits.lost_bits
        low, high = ((end - term.zero) * scale for end in self._range(term, total))
        error = floats.rounding_error(DType.F32, max(-low, high)) + Error.of(float(scale < total))
        result = replace(term, node=real, low=low, high=high, zero=0)
        return self._filtered(operand, result, Fraction(scale), 1 / total, error)

    def _filtered(self, operand: Number, result: Term, scale: Fraction, step: float, error: Error) -> Number:
        """Wrap `result`, the filtered operand times `scale`, as a number. Its weights were rounded to `step`."""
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
