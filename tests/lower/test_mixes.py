"""RGB to YCbCr by fewer multiplies keeps the promise, on each kind of processor."""

import numpy as np
import pytest

from pixmill import Converter, Frame, Spec
from pixmill.backends.numpy import passes
from pixmill.lower.ir.nodes import Opcode, walk
from pixmill.lower.ir.stages import Traits

from support.jobs import sole_program
from support.meaning import distances_from_meaning

X86, ARM = Traits(high_multiply=True, dot_bytes=True, byte_shuffle=True), Traits(widening_multiply=True)
_LEVELS = np.arange(0, 256, 5, dtype=np.uint8)  # with the corners of the cube, where weights drift most


def _rms(values):
    return np.sqrt(np.square(values).mean())


def _converter(src, dst):
    return Converter(src, dst, backend="numpy", chroma_filter="area")


@pytest.mark.parametrize("traits", [X86, ARM, Traits()], ids=["x86", "arm", "bitexact"])
@pytest.mark.parametrize("format", ["yuv444p", "yuv420p", "yuv444p10le"])
@pytest.mark.parametrize(
    ("matrix", "range"),
    [("bt601", "full"), ("bt601", "limited"), ("bt709", "limited"), ("bt2020", "full"), ("ycgco", "full")],
)
def test_every_colour_is_within_its_bound_and_grey_is_neutral(matrix, range, format, traits, monkeypatch):
    monkeypatch.setattr(passes, "Traits", lambda: traits)
    planes = [plane.reshape(len(_LEVELS), -1) for plane in np.meshgrid(_LEVELS, _LEVELS, _LEVELS)]
    frame = Frame(Spec("gbrp", *planes[0].shape[::-1]), planes)
    dst = Spec(format, frame.spec.width, frame.spec.height, matrix=matrix, range=range, chroma_location="center")
    converter = _converter(frame.spec, dst)
    graph, geometry = sole_program(converter)
    (schedule,) = graph.schedules(geometry, traits)
    assert converter._conversion.executable.programs[0].schedules == (schedule,)
    assert not schedule.number_format.is_float
    for distances in distances_from_meaning(converter, frame):
        assert distances.max() <= 0.5 + schedule.error_bound + 1e-9 < 0.75
        assert _rms(distances) < _rms(np.minimum(distances, 1 - distances)) + 0.02
    grey = np.resize(np.arange(256, dtype=np.uint8), planes[0].shape)
    assert np.max(distances_from_meaning(converter, Frame(frame.spec, [grey] * 3))[1:]) < 1e-6


@pytest.mark.parametrize(("range", "multiplies"), [("full", 5), ("limited", 6)])
def test_ycbcr_takes_five_multiplies_and_one_more_for_video_levels(range, multiplies):
    converter = _converter(Spec("rgb24", 64, 4), Spec("yuv444p", 64, 4, range=range))
    graph, geometry = sole_program(converter)
    (stage,) = graph.schedules(geometry, X86)[0].stages
    products = (n for n in walk(stage.kernel.roots) if n.opcode in (Opcode.MULTIPLY_HIGH, Opcode.MULTIPLY_ROUND))
    assert sum(int(product.args[1].value).bit_count() > 1 for product in products) == multiplies  # the others shift
