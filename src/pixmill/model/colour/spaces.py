"""The constants behind the colour tags, and the exact matrices that follow from them."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from pixmill.model.arrays import Array

Matrix = Array  # three by three, of fractions


def matrix(rows: Sequence[Sequence[Fraction | int | str]]) -> Matrix:
    return np.array([[Fraction(entry) for entry in row] for row in rows])


def inverse(forward: Matrix) -> Matrix:
    cofactors = np.roll(forward, (-1, -1), (0, 1)) * np.roll(forward, (1, 1), (0, 1))
    cofactors -= np.roll(forward, (-1, 1), (0, 1)) * np.roll(forward, (1, -1), (0, 1))
    return np.asarray(cofactors.T / (forward[0] @ cofactors[0]))


IDENTITY = matrix([[1, 0, 0], [0, 1, 0], [0, 0, 1]])

# The weights of red and blue in luma.
_LUMA_WEIGHTS = {
    "bt601": ("0.299", "0.114"),
    "bt709": ("0.2126", "0.0722"),
    "bt2020": ("0.2627", "0.0593"),
    "bt2020c": ("0.2627", "0.0593"),
    "fcc": ("0.3", "0.11"),
    "smpte240m": ("0.212", "0.087"),
}
CONSTANT_LUMINANCE = ("bt2020c", "chroma-derived-c")

_OTHER_MATRICES = {
    "rgb": IDENTITY,
    "ycgco": matrix([[1, 2, 1], [-1, 2, -1], [2, 0, -2]]) / 4,
    "smpte2085": matrix([[0, 2, 0], [0, -1, "0.986566"], [1, "-0.991902", 0]]) / 2,
}

# From BT.2100.
RGB_TO_LMS = matrix([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
PQ_LMS_TO_ICTCP = matrix([[2048, 2048, 0], [6610, -13613, 7003], [17933, -17390, -543]]) / 4096
HLG_LMS_TO_ICTCP = matrix([[2048, 2048, 0], [3625, -7465, 3840], [9500, -9212, -288]]) / 4096

# The x and y of red, green, blue and white.
_D65, _C = "0.3127 0.3290", "0.310 0.316"
_CHROMATICITIES = {
    "bt709": f"0.640 0.330 0.300 0.600 0.150 0.060 {_D65}",
    "bt470m": f"0.67 0.33 0.21 0.71 0.14 0.08 {_C}",
    "bt470bg": f"0.64 0.33 0.29 0.60 0.15 0.06 {_D65}",
    "smpte170m": f"0.630 0.340 0.310 0.595 0.155 0.070 {_D65}",
    "smpte240m": f"0.630 0.340 0.310 0.595 0.155 0.070 {_D65}",
    "film": f"0.681 0.319 0.243 0.692 0.145 0.049 {_C}",
    "bt2020": f"0.708 0.292 0.170 0.797 0.131 0.046 {_D65}",
    "smpte428": "1 0 0 1 0 0 1/3 1/3",
    "dci-p3": "0.680 0.320 0.265 0.690 0.150 0.060 0.314 0.351",
    "display-p3": f"0.680 0.320 0.265 0.690 0.150 0.060 {_D65}",
    "ebu3213": f"0.630 0.340 0.295 0.605 0.155 0.077 {_D65}",
    "xyz": f"1 0 0 1 0 0 {_D65}",
}
_BRADFORD = matrix([[8951, 2664, -1614], [-7502, 17135, 367], [389, -685, 10296]]) / 10000


def luma_weights(name: str, primaries: str) -> Array:
    """Return the weights of red, green and blue in the luma of a YCbCr matrix, which may derive from `primaries`."""
    if name not in _LUMA_WEIGHTS:
        return luminance_weights(primaries)
    red, blue = map(Fraction, _LUMA_WEIGHTS[name])
    return np.array([red, 1 - red - blue, blue])


def luminance_weights(primaries: str) -> Array:
    return np.asarray(_to_xyz(primaries)[0][1])


@cache
def rgb_to_yuv(name: str, primaries: str) -> Matrix:
    """Return the matrix from R'G'B' to Y'CbCr. It does not apply to constant luminance or ICtCp."""
    if name in _OTHER_MATRICES:
        return _OTHER_MATRICES[name]
    luma = luma_weights(name, primaries)
    return np.array([luma, (IDENTITY[2] - luma) / (2 - 2 * luma[2]), (IDENTITY[0] - luma) / (2 - 2 * luma[0])])


@cache
def yuv_to_rgb(name: str, primaries: str) -> Matrix:
    return inverse(rgb_to_yuv(name, primaries))


@cache
def between_primaries(source: str, target: str) -> Matrix:
    """Return the matrix that converts linear RGB between two sets of primaries, with Bradford's adaptation."""
    (old, old_white), (new, new_white) = _to_xyz(source), _to_xyz(target)
    return np.asarray(inverse(new) @ adaptation(old_white, new_white) @ old)


def adaptation(old_white: Array, new_white: Array) -> Matrix:
    """Return Bradford's chromatic adaptation from one white point to another, as a matrix on XYZ."""
    return np.asarray(inverse(_BRADFORD) * ((_BRADFORD @ new_white) / (_BRADFORD @ old_white)) @ _BRADFORD)


def chromaticities(primaries: str) -> Array:
    """Return the x and y of red, green, blue and white, as four rows."""
    return matrix([_CHROMATICITIES[primaries].split()]).reshape(4, 2)


def to_xyz(points: Array) -> tuple[Matrix, Array]:
    """Return the matrix from linear RGB to XYZ, and the XYZ of white, for four rows as from `chromaticities`."""
    x, y = points.T
    xyz = np.array([x, y, 1 - x - y])
    corners, white = xyz[:, :3], xyz[:, 3] / y[3]
    return corners * (inverse(corners) @ white), white


@cache
def _to_xyz(primaries: str) -> tuple[Matrix, Array]:
    forward, white = to_xyz(chromaticities(primaries))
    return (IDENTITY if primaries == "xyz" else forward), white
