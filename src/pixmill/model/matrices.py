"""3x3 matrices that map points of the plane, as nine numbers row by row."""

from collections.abc import Sequence
from typing import Any

from pixmill.errors import PixmillError

Matrix = tuple[float, ...]

_CANCELLED = 1e-15  # a sum below this fraction of its terms is only their rounding error
_LARGEST_ENTRY = 1e100  # with which no product of a few entries overflows
_ENTRIES = [(row, column) for row in (0, 3, 6) for column in (0, 1, 2)]


def scaling(x: float, y: float, right: float = 0.0, down: float = 0.0) -> Matrix:
    """Return the matrix that scales a point and then shifts it."""
    return x, 0.0, right, 0.0, y, down, 0.0, 0.0, 1.0


def shift(right: float, down: float) -> Matrix:
    return scaling(1.0, 1.0, right, down)


_IDENTITY = shift(0.0, 0.0)


def from_entries(entries: Sequence[float]) -> Matrix:
    """Return the matrix of two rows or of three. If it is affine, it is scaled so that its last row is (0, 0, 1)."""
    if len(entries) == 6:
        return *entries, 0.0, 0.0, 1.0
    g, h, i = entries[6:]
    return tuple(entries) if g or h or not i else tuple([entry / i for entry in entries])


def chained(first: Matrix, *others: Matrix) -> Matrix:
    """Return the matrix that applies all of these, in the order given."""
    for other in others:
        if first == _IDENTITY:
            first = other
        elif other != _IDENTITY:
            first = tuple(
                [other[r] * first[c] + other[r + 1] * first[c + 3] + other[r + 2] * first[c + 6] for r, c in _ENTRIES]
            )
    return first


def inverted(matrix: Matrix) -> Matrix:
    """Return the inverse of a matrix. A last row of (0, 0, 1) stays exactly that."""
    a, b, c, d, e, f, g, h, i = matrix
    top, middle, bottom = b * f - c * e, c * d - a * f, a * e - b * d  # the last column of the adjugate
    determinant = g * top + h * middle + i * bottom
    if abs(determinant) > _CANCELLED * (abs(g * top) + abs(h * middle) + abs(i * a * e) + abs(i * b * d)):
        adjugate = (
            e * i - f * h, c * h - b * i, top,
            f * g - d * i, a * i - c * g, middle,
            d * h - e * g, b * g - a * h, bottom,
        )  # fmt: skip
        inverse = tuple([entry / determinant for entry in adjugate])
        if sum(map(abs, inverse)) < _LARGEST_ENTRY:
            return inverse
    raise PixmillError(f"the matrix {rows_of(matrix)} is singular, or too large or too small to invert")


def homogeneous(matrix: Sequence[Any], x: Any, y: Any) -> tuple[Any, Any, Any]:
    """Map a point to (x * w, y * w, w). It serves numbers, arrays and the values of generated code."""
    a, b, c, d, e, f, g, h, i = matrix
    return a * x + b * y + c, d * x + e * y + f, g * x + h * y + i


def is_affine(matrix: Matrix) -> bool:
    return matrix[6:] == _IDENTITY[6:]


def rows_of(matrix: Matrix) -> tuple[tuple[float, ...], ...]:
    """Return a matrix as users write it: in three rows, or in two if it is affine."""
    return (matrix[:3], matrix[3:6], matrix[6:])[: 2 if is_affine(matrix) else 3]
