"""A generated picture on which faults of scaling and of colour are easy to see."""

import numpy as np

from pixmill.model.arrays import Array

_BARS = np.array([(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0)]) * 0.75


def test_card(width: int, height: int) -> Array:
    """Draw colour bars, a sweep of hues, a grey ramp, and a disc of ever finer rings, as `rgb24`."""
    y, x = np.mgrid[:height, :width, :1][:2] + 0.5
    across, down = x / width, y / height
    hues = 0.5 + 0.5 * np.cos(2 * np.pi * (across - np.arange(3) / 3))
    picture = np.select([down < 0.6, down < 0.85], [_BARS[(across[..., 0] * len(_BARS)).astype(int)], hues], across)
    radius = np.hypot(x - width / 2, y - 0.42 * height) / height
    picture = np.where(radius < 0.3, 0.5 + 0.5 * np.cos(2 * height * radius**2), picture)
    return np.asarray(np.rint(picture * 255), np.uint8)
