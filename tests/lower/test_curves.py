"""Each approximation of a curve is within the error that it states, and conversions that use it keep the promise."""

from dataclasses import replace

import numpy as np
import pytest

from pixmill.backends.numpy.passes import _OPERATIONS
from pixmill.lower.ir.nodes import DType, Load, Opcode, loaded, walk
from pixmill.lower.numeric.octaves import fit_octaves, fit_power
from pixmill.lower.numeric.rationals import fit_rational
from pixmill.model.colour.transfers import TRANSFERS

from support.light import CURVES, between_primaries, converted


def evaluated(fit, x):
    values = {}
    for node in walk([root := fit.at(loaded(DType.F32, Load(0, 0, (0, 1, 2, 3))))]):
        found = x if node.opcode is Opcode.LOAD else _OPERATIONS[node.opcode](node, *map(values.get, node.args))
        values[node] = np.asarray(found).astype(node.dtype.value)
    return values[root]


@pytest.mark.parametrize(
    ("fitter", "function", "high"),
    [
        (fit_power, replace(TRANSFERS["bt709"].decode, negligible=2.0**-28), 4),
        (fit_power, replace(TRANSFERS["gamma22"].decode, negligible=2.0**-24), 1),
        (fit_octaves, replace(TRANSFERS["bt709"].encode, tolerance=2.0**-13), 1),
        (fit_octaves, replace(TRANSFERS["srgb"].encode, tolerance=2.0**-11), 2),
        (fit_octaves, replace(TRANSFERS["pq"].encode, tolerance=2.0**-13), 8),
        (fit_rational, replace(TRANSFERS["pq"].encode, tolerance=2.0**-13), 8),
    ],
)
def test_a_fit_is_within_its_error_and_scales_exactly(fitter, function, high):
    fit = fitter(function, 0, high)
    x = np.concatenate([[0, 1], np.geomspace(2.0**-40, high, 50_000)]).astype(np.float32)
    found, exact = evaluated(fit, x.clip(fit.low, fit.high)), function(x)
    assert (np.abs(found - exact) / np.maximum(exact, 1)).max() <= fit.error.worst
    assert found[0] == 0
    assert (evaluated(fit.times(4**7), x.clip(fit.low, fit.high)) == found * 4**7).all()


@pytest.mark.parametrize(("transfer", "negligible"), [("srgb", 1), ("pq", 1), ("bt709", 2.0**-40)])
def test_only_a_power_law_whose_shadows_are_negligible_is_fitted_as_one(transfer, negligible):
    assert fit_power(replace(TRANSFERS[transfer].decode, negligible=negligible), 0, 1) is None


@pytest.mark.parametrize(("transfer", "depth"), [("bt709", 10), ("pq", 10), ("gamma28", 10), ("bt709", 12)])
def test_the_darkest_colours_of_deep_video_survive_a_change_of_primaries(transfer, depth, backend):
    """The samples are too deep for a table of results."""
    codes = np.rint(2.0 ** np.random.default_rng(0).uniform(-1, 16, (40, 128, 3))).clip(0, 65535)
    tags = {"transfer": "bt709", "primaries": "bt709"}
    options = {"transfer": transfer, "primaries": "bt2020", "backend": backend}
    result = converted(codes, "gbrp16le", f"gbrp{depth}le", tags, **options)
    exact = CURVES[transfer][1](CURVES["bt709"][0](codes / 65535) @ between_primaries(1, 9).T)
    assert np.abs(result - exact * (2**depth - 1)).max() < 0.8
