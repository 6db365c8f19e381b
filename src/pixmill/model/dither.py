"""The threshold patterns of ordered dither, and the weights of error diffusion."""

from functools import cache

import numpy as np

from pixmill.model.arrays import Array

ORDERED, BLUE_NOISE, FLOYD_STEINBERG = "ordered", "blue-noise", "floyd-steinberg"
DITHERS = (ORDERED, BLUE_NOISE, FLOYD_STEINBERG)

LEVELS = 256

# Floyd-Steinberg: the sixteenths that a sample takes of the error of its neighbour at (dx, dy).
DIFFUSION_WEIGHTS = {(-1, -1): 1, (0, -1): 5, (1, -1): 3, (-1, 0): 7}
DIFFUSION_BITS = 4

_NOISE_SIDE = 64


def diffused_bits(depth: int) -> int:
    """Return the fraction bits that error diffusion keeps for codes of `depth` bits. Up to 8, its sums fit 16 bits."""
    if depth <= 8:
        return min(16 - depth, 15 - DIFFUSION_BITS)
    return 8 if depth <= 16 else 0


@cache
def pattern(name: str) -> Array:
    """Return a dither's square tile of thresholds. Its side is a power of two, and each level occurs equally often."""
    return {ORDERED: _bayer, BLUE_NOISE: _blue_noise}[name]()


def _bayer() -> Array:
    tile = np.zeros((1, 1), np.uint8)
    while tile.size < LEVELS:
        tile = np.block([[4 * tile, 4 * tile + 2], [4 * tile + 3, 4 * tile + 1]])
    return tile


def _blue_noise() -> Array:
    """Make a tile by Ulichney's void-and-cluster method, in integers so that every machine makes the same one."""
    area = _NOISE_SIDE**2
    seeds, dots = area // 10, _Dots()
    for place in sorted(range(area), key=_scramble)[:seeds]:
        dots.add(place)
    while dots.remove_tightest_cluster() != dots.fill_largest_void():
        pass
    initial_density = dots.density.copy()
    order = [dots.remove_tightest_cluster() for _ in range(seeds)][::-1]
    dots.density = initial_density
    order += [dots.fill_largest_void() for _ in range(area - seeds)]
    return (np.argsort(order) * LEVELS // area).astype(np.uint8).reshape(_NOISE_SIDE, _NOISE_SIDE)


def _scramble(number: int) -> int:
    return pow(number + 0x9E3779B9, 5, 2**31 - 1)


class _Dots:
    """The dots on a tile that wraps around, and their density at each place. It is higher on a dot than off any."""

    def __init__(self) -> None:
        distances = np.minimum(np.arange(_NOISE_SIDE), _NOISE_SIDE - np.arange(_NOISE_SIDE))
        squares = distances[:, None] ** 2 + distances**2
        # (4/5) to the square of the distance is a Gaussian with a deviation of 1.5.
        falloff = np.array([2**60, *((2**52 * 4**n) // 5**n for n in range(1, 256))], np.int64)
        self._kernel = np.tile(falloff[np.minimum(squares, len(falloff) - 1)], (2, 2))
        self.density = np.zeros((_NOISE_SIDE, _NOISE_SIDE), np.int64)

    def add(self, place: int) -> int:
        self.density += self._around(place)
        return place

    def fill_largest_void(self) -> int:
        return self.add(int(self.density.argmin()))

    def remove_tightest_cluster(self) -> int:
        place = int(self.density.argmax())
        self.density -= self._around(place)
        return place

    def _around(self, place: int) -> Array:
        y, x = (_NOISE_SIDE - at for at in divmod(place, _NOISE_SIDE))
        return self._kernel[y : y + _NOISE_SIDE, x : x + _NOISE_SIDE]
