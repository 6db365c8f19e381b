"""What is known of a filter's table without building it holds for the table."""

import random
from dataclasses import replace

import numpy as np
import pytest

from pixmill.lower.numeric.profiles import horizontal_profile
from pixmill.model.filters import FILTERS, find_filter
from pixmill.ops.grids import Axis, Extent, Grid, Regrid
from pixmill.ops.sampling import sampling, spread
from pixmill.ops.weights import weigh
from pixmill.plan.pixel_coding import _chroma_grids


@pytest.mark.parametrize("name", [*FILTERS, "lanczos1", "lanczos2", "lanczos4", "lanczos5", "lanczos6", "lanczos64"])
def test_a_profile_bounds_its_table(name):
    dice, exact = random.Random(name), 0
    for _ in range(30 if name == "lanczos64" else 300):
        new = dice.choice([dice.randint(1, 12), dice.randint(1, 300), 48, 96])
        old = dice.choice([dice.randint(1, 12), dice.randint(1, 900), new * dice.randint(2, 16) // 4 or 1, new + 9])
        source, destination = (
            _chroma_grids((dice.choice([1, 2, 4]), 1), dice.choice(["left", "center"]))[0] for _ in range(2)
        )
        regrid = Regrid.of(Axis.HORIZONTAL, source, replace(destination, resized=True), find_filter(name))
        line = sampling(regrid, Extent(old, new, *dice.choice([(0, old), (old, 0), (1, 7 * old - 2, 7)])))
        table, profile = weigh(line), horizontal_profile(line)
        assert table.weights.shape[1] <= profile.taps
        assert table.gain <= profile.gain + 1e-9, line
        assert np.abs(table.weights).max() < 2**profile.peak_bits * 0.995, line
        for outputs in range(2, min(line.outputs, 9)):
            assert np.abs(table.starts[outputs - 1 :] - table.starts[: 1 - outputs]).max() <= spread(line.step, outputs)
        if profile.exact_total:
            exact += 1
            assert np.abs(table.rounded(profile.exact_total) - table.weights * profile.exact_total).max() < 1e-5
            assert np.abs(table.rounded(profile.exact_total)).max() <= 127
    assert exact or name not in ("bilinear", "area")


def test_lanczos_and_the_gaussian_are_their_formulas():
    x = np.linspace(0, 2, 2001)
    assert np.abs(find_filter("lanczos").kernel(1.5 * x) - np.sinc(1.5 * x) * np.sinc(x / 2)).max() < 1e-12
    assert np.abs(find_filter("gaussian").kernel(x) - np.exp(-2 * x * x)).max() < 1e-12


def test_point_takes_the_cell_that_holds_the_position():
    regrid = Regrid.of(Axis.HORIZONTAL, Grid(), Grid(True), find_filter("point"))
    for old, new in (6, 9), (65_534, 49_149), (40_000, 60_000), (3, 65_535), (65_536, 3):
        cells = (2 * np.arange(new) + 1) * old // (2 * new)
        assert (weigh(sampling(regrid, Extent.whole(old, new))).starts == cells).all()
        assert (weigh(sampling(regrid, Extent(old, new, old, 0))).starts == old - 1 - cells).all()
