"""Splits and joins the sums of a filter whose weights are in digits. There is one for each digit, the lowest first."""

from collections.abc import Sequence

from pixmill.codegen.ir import Value
from pixmill.lower.ir.nodes import Digits


def split(bias: int, digits: Digits) -> list[int]:
    """Split a bias into the initial value of each digit's sum."""
    high, low = divmod(bias, 1 << digits.bits * (digits.places - 1))
    return [low, *[0] * (digits.places - 2), high][-digits.places :]


def joined(sums: Sequence[Value], digits: Digits) -> Value:
    *lower, total = sums
    if digits.lost_bits:
        return total + (lower[0] >> digits.lost_bits)
    for digit in reversed(lower):
        total = (total << digits.bits) + digit
    return total
