"""PSNR and SSIM of two planes of samples, as FFmpeg's filters `psnr` and `ssim` define them."""

import math
from typing import Any

import numpy as np

from pixmill.model.arrays import Array
from pixmill.record import record

_BLOCK = 4  # samples along a side. An SSIM window is two blocks by two, and moves by one block.
_WINDOW_SAMPLES = (2 * _BLOCK) ** 2
_BAND_ROWS = 64  # that are measured at once, so that their products stay in the cache
_MAX_INT32_PEAK = 4095  # up to which a block's sums fit


@record
class Difference:
    """How far some samples lie from others. The differences of several planes or frames can be added."""

    samples: int = 0
    squared_error: float = 0.0  # summed over the samples, in units of the peak
    largest_error: float = 0.0  # in code values
    ssim_sum: float = 0.0  # of each plane's SSIM times its samples

    def __add__(self, other: "Difference") -> "Difference":
        return Difference(
            self.samples + other.samples,
            self.squared_error + other.squared_error,
            max(self.largest_error, other.largest_error),
            self.ssim_sum + other.ssim_sum,
        )

    @property
    def psnr(self) -> float:
        """The peak signal-to-noise ratio in dB, which is infinite for equal samples."""
        return -10 * math.log10(self.squared_error / self.samples) if self.squared_error else math.inf

    @property
    def ssim(self) -> float:
        """The structural similarity, which is NaN if a plane is smaller than a window or is not finite."""
        return self.ssim_sum / self.samples


def difference_of(first: Array, second: Array, peak: int) -> Difference:
    """Measure two planes of one shape, whose samples run from 0 to `peak`."""
    dtype: Any = np.int32 if first.dtype.kind != "f" and peak <= _MAX_INT32_PEAK else np.float64
    squares, largest, blocks = 0.0, 0.0, []
    with np.errstate(invalid="ignore"):
        for top in range(0, len(first), _BAND_ROWS):
            a, b = (plane[top : top + _BAND_ROWS].astype(dtype) for plane in (first, second))
            errors = np.abs(a - b)
            if first.dtype.kind == "f":  # a NaN or an infinity equals its like, and is infinitely far from all else
                errors[np.isnan(errors)] = math.inf
                errors[(a == b) | (np.isnan(a) & np.isnan(b))] = 0
            squares += float(np.square(errors).sum(dtype=np.float64))
            largest = max(largest, float(errors.max()))
            blocks.append([_block_sums(values) for values in (a, b, a * a + b * b, a * b)])
        ssim = _mean_ssim(np.concatenate(blocks, axis=1), peak)
    return Difference(first.size, squares / peak**2, largest, ssim * first.size)


def _block_sums(values: Array) -> Array:
    """Sum each whole block. Samples at the right and the bottom that fill no block are left out."""
    rows, columns = (side // _BLOCK * _BLOCK for side in values.shape)
    for _ in range(2):  # each halves both sides
        values = values[0:rows:2, :columns] + values[1:rows:2, :columns]
        values = values[:, 0::2] + values[:, 1::2]
    return values


def _mean_ssim(blocks: Array, peak: int) -> float:
    """Average the SSIM of all windows, given each block's sums of a, b, a² + b² and ab."""
    if min(blocks.shape[1:]) < 2:
        return math.nan
    pairs = np.add(blocks[:, :-1], blocks[:, 1:], dtype=np.float64)
    a, b, squares, products = pairs[..., :-1] + pairs[..., 1:]
    n = _WINDOW_SAMPLES
    c1, c2 = (0.01 * peak) ** 2 * n, (0.03 * peak) ** 2 * n * (n - 1)
    luminance = (2 * a * b + c1) / (a * a + b * b + c1)
    structure = (2 * (n * products - a * b) + c2) / (n * squares - a * a - b * b + c2)
    return float(np.mean(luminance * structure))
