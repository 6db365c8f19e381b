"""Logarithms and powers from the four basic operations.

NumPy's own differ in their last bits from machine to machine, and so would the tables that are made from them.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pixmill.model.arrays import Array

_LN_2 = 0.6931471805599453


def log(x: ArrayLike) -> Array:
    """Return the natural logarithm of positive numbers."""
    _, exponent = np.frexp(np.multiply(x, math.sqrt(0.5)))
    mantissa = np.ldexp(np.asarray(x, float), -exponent)
    s = (mantissa - 1) / (mantissa + 1)
    return np.asarray(exponent * _LN_2 + 2 * s * np.polyval([1 / n for n in range(21, 0, -2)], s * s))


def exp(x: ArrayLike) -> Array:
    exponent = np.rint(np.divide(x, _LN_2))
    series = np.polyval([1 / math.factorial(n) for n in range(13, -1, -1)], np.subtract(x, exponent * _LN_2))
    return np.asarray(np.ldexp(series, exponent.astype(np.int32)))


def power(x: ArrayLike, exponent: float) -> Array:
    """Return `x` to the power of `exponent`, or zero where `x` is not positive."""
    is_positive = np.greater(x, 0)
    return np.where(is_positive, exp(exponent * log(np.where(is_positive, x, 1))), 0)
