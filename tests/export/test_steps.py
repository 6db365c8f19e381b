"""Conversions of several steps, each exported as one function and run under QEMU."""

import pytest

from pixmill import Converter, Spec
from pixmill.backends import plan

from support.emulation import Case, run_exported
from support.frames import noise_frame
from support.marks import slow_except


def case(src, dst, **options):
    return Case(noise_frame(src), dst, {"bitexact": True, "filter": "bilinear", **options})


CASES = [
    case(Spec("nv12", 70, 38), Spec("rgb24", 32, 32), rotate=90, fit="contain", pad="teal"),
    case(Spec("rgb24", 37, 21), Spec("rgb24", 18, 30), rotate=270, crop=(3, 2, 30, 18)),
    case(Spec("nv12", 70, 38), Spec("rgb24", 24, 24), crop=(-9, 5, 60, 40), pad=114, antialias=False),
    case(Spec("rgba", 37, 9), Spec("rgba", 37, 9), flip="both"),
    case(Spec("yuv420p", 38, 12, interlaced=True), Spec("yuv422p", 38, 12)),
    case(Spec("pal8", 21, 5), Spec("bgra", 21, 5), flip="vertical"),
    case(Spec("gray16le", 45, 19), Spec("gray", 45, 19), dither="floyd-steinberg"),
    case(
        Spec("nv12", 70, 38),
        Spec("rgb24", 75, 30),
        warp=[[1.2, 0.3, -9], [-0.2, 1.1, 4], [0.002, 0.001, 1]],
        antialias=False,
    ),
    case(Spec("gray16le", 70, 38), Spec("gray16le", 33, 30), rotate=-20, filter="bicubic", pad="white"),
    case(Spec("yuv422p10le", 9, 3), Spec("v210", 9, 3)),
]


def converter(case, backend):
    return Converter(case.source.spec, case.dst, backend=backend, **case.options)


def test_the_cases_reach_every_kind_of_step():
    reached = {type(step) for case in CASES for step in converter(case, "numpy")._conversion.plan.steps}
    assert reached == {plan.RunPasses, *plan.PlaneStep.__subclasses__()}


@pytest.mark.parametrize("target", slow_except(["neon", "msa64", "msa32", "avx2", "sse2"], ["msa32", "avx2"]))
def test_they_give_the_same_bytes_as_numpy(target, tmp_path):
    for case, result in zip(CASES, run_exported(target, CASES, tmp_path), strict=True):
        assert result.tobytes() == converter(case, "numpy")(case.source).tobytes(), case.options
