"""The filters that predict pixels, as tables for the CPU's kernels and the GPU's shaders alike."""

import numpy as np

from pixmill.model.arrays import Array
from pixmill.record import record

# A subblock's edge is 13 pixels: up its left side, the corner, along its top, and four more to the right.
_LEFT_BOTTOM, CORNER, _ABOVE_LAST = 0, 4, 12
SUBBLOCK_DC, SUBBLOCK_TRUE_MOTION = 0, 1


def _smooth(centre: int) -> tuple[int, int, int]:
    return max(centre - 1, _LEFT_BOTTOM), centre, min(centre + 1, _ABOVE_LAST)


def _between(first: int) -> tuple[int, int, int]:
    return first, first + 1, first


def _along(position: int) -> tuple[int, int, int]:
    """Return the taps for a `position` along the edge, which is counted in half pixels."""
    return _between(position // 2) if position % 2 else _smooth(position // 2)


def _subblock_taps(x: int, y: int) -> list[tuple[int, int, int]]:
    """Return the three edge pixels that predict pixel (x, y), for each mode in the order of RFC 6386 section 12.3."""
    left, above = CORNER - 1 - y, CORNER + 1 + x
    return [
        (0, 0, 0),  # B_DC_PRED
        (left, CORNER, above),  # B_TM_PRED
        _smooth(above),  # B_VE_PRED
        _smooth(left),  # B_HE_PRED
        _smooth(above + y + 1),  # B_LD_PRED
        _smooth(CORNER + x - y),  # B_RD_PRED
        _along(9 + 2 * x - y) if 2 * x - y >= -1 else _smooth(left + 2),  # B_VR_PRED
        _along(11 + 2 * x + y) if x < 3 or y < 2 else _smooth(8 + y),  # B_VL_PRED
        _along(7 + x - 2 * y) if x - 2 * y <= 1 else _smooth(above - 2),  # B_HD_PRED
        _along(5 - x - 2 * y) if x + 2 * y <= 5 else (_LEFT_BOTTOM,) * 3,  # B_HU_PRED
    ]


# By mode, tap and pixel, the indices of a, b and c in the edge. A pixel is (a + 2b + c + 2) >> 2, or in true motion
# a - b + c.
SUBBLOCK_TAPS = np.array([_subblock_taps(x, y) for y in range(4) for x in range(4)], np.uint8).transpose(1, 2, 0).copy()

# A motion filter has six taps, from two pixels before to three after, for each eighth of a pixel. They are stored in
# these pairs, whose sums fit 16 bits. Whole pixels are copied, so the first row is not used.
TAP_PAIRS = ((0, 5), (1, 2), (3, 4))
_BICUBIC = [(0, -6, 123, 12, -1, 0), (2, -11, 108, 36, -8, 1), (0, -9, 93, 50, -6, 0), (3, -16, 77, 77, -16, 3)]
_BICUBIC += [taps[::-1] for taps in _BICUBIC[2::-1]]
_BILINEAR = [(0, 0, 128 - 16 * eighths, 16 * eighths, 0, 0) for eighths in range(1, 8)]


def _paired(taps: list[tuple[int, int, int, int, int, int]]) -> Array:
    return np.array([(0,) * 6, *taps], np.int8)[:, np.ravel(TAP_PAIRS)].copy()


@record(eq=False)
class Profile:
    """What the bitstream's version selects for motion compensation."""

    motion_taps: Array
    chroma_mask: int  # applied to chroma vectors; version 3 rounds them down to whole pixels


_FULL = Profile(_paired(_BICUBIC), ~0)
_SIMPLER = Profile(_paired(_BILINEAR), ~0)
# By version. Those above 3 are reserved, and libvpx reads them as 0.
PROFILES = (_FULL, _SIMPLER, _SIMPLER, Profile(_SIMPLER.motion_taps, ~7), *[_FULL] * 4)
