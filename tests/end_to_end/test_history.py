"""A result never depends on what was converted before it."""

import random

import pytest

from pixmill import Converter, Spec, convert
from pixmill.engine.graphs import build_graph

from support.frames import noise_frame
from support.jobs import Job, noise
from support.libav import Picture


@pytest.mark.parametrize("src", ["rgb24", "yuv420p", "yuyv422", "pal8", "bayer_rggb8", "monow"])
@pytest.mark.parametrize(
    ("dst", "options"), [("gbrpf32le", {}), ("nv12", {"flip": "vertical"}), ("rgb565le", {"dither": "floyd-steinberg"})]
)
def test_each_of_many_sizes_is_converted_as_if_it_were_the_first(src, dst, options):
    dice, options = random.Random(src), options | {"backend": "numpy", "filter": "bilinear"}
    sizes = [(dice.randrange(2, 50), dice.randrange(2, 30)) for _ in range(4)]
    for size in *sizes, (24, 9), (31, 12), (24, 12), (1300, 5):
        frame = noise_frame(Spec(src, *size))
        result, alone = convert(frame, dst, (24, 12), **options), Converter(frame.spec, Spec(dst, 24, 12), **options)
        assert (result.spec, result.tobytes()) == (alone.dst, alone(frame).tobytes()), size


@pytest.mark.parametrize("dst", ["rgb24", "gbrpf32le"])
@pytest.mark.parametrize("first", [(64, 150), (150, 64), (150, 150)])
def test_a_side_that_needs_no_filter_leaves_no_trace(dst, first):
    build_graph.cache_clear()
    for size in first, (149, 151), (64, 152), (152, 64):
        job = Job(Picture("rgb24", *size), Picture(dst, 64, 64), "bicubic", "bicubic")
        source = noise(job.src)
        job.assert_faithful(source, job.run(source))
