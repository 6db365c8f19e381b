"""A result never depends on what was converted before it."""

import io
import random
from collections import UserList

import numpy as np
import pytest
from PIL import Image

from pixmill import Converter, Spec, convert
from pixmill.engine.graphs import convert_graph

from support.caches import clear_caches
from support.frames import noise_frame
from support.jobs import Job, noise
from support.libav import Picture

# Each request differs from the last in one of these, so a cache that overlooks it gives the last result again.
CHOICES = {
    "source": ["rgb24", "yuv420p", "jpeg", "turned jpeg", "mirrored png"],
    "source size": [(40, 30), (46, 30), (40, 36), (24, 12), (160, 120), (1300, 20)],
    "source tags": [{}, {"matrix": "bt709"}, {"range": "full"}, {"interlaced": True}],
    "format": ["rgb24", "yuv420p"],
    "size": [(24, 12), (24, 14), (-2, 12)],
    "crop": [None, (1, 1, 20, 10), (3, 1, 20, 10), (0.5, 0, 20, 10)],
    "fit": ["stretch", "cover", "contain", "inside"],
    "anchor": ["center", "top-left"],
    "flip": [None, "horizontal", "vertical"],
    "rotate": [0, 90],
    "pad": [None, (1, 0, 0), (1.0, 0, 0)],
    "antialias": [True, False],
    "upright": [True, False],
    "range": [None, "full"],
}


def converted(request):
    options = dict(request)
    kind, size, tags = (options.pop(name) for name in ("source", "source size", "source tags"))
    source = noise_frame(Spec(kind, *size, **tags) if kind == "yuv420p" else Spec("rgb24", *size))
    if kind.endswith(("jpeg", "png")):
        exif = Image.Exif()
        exif[274] = {"jpeg": 1, "turned jpeg": 3, "mirrored png": 2}[kind]
        Image.fromarray(np.asarray(source)).save(source := io.BytesIO(), kind.split()[-1], exif=exif)
        source.seek(0)
    result = convert(source, filter="bilinear", **options)
    return result.spec, result.tobytes()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_any_sequence_of_requests_gives_the_bytes_that_each_gives_with_empty_caches(seed):
    dice = random.Random(seed)
    requests = [{name: dice.choice(values) if seed else values[0] for name, values in CHOICES.items()}]
    for name in dice.sample(list(CHOICES) * 2 + ["source", "source size"] * 4, 36):
        requests.append(requests[-1] | {name: dice.choice([v for v in CHOICES[name] if v is not requests[-1][name]])})
    in_sequence = list(map(converted, requests))
    for request, expected in zip(requests, in_sequence, strict=True):
        # The compiler's own caches are emptied too, but for the quick seed only those of sizes and placements.
        clear_caches(*("pixmill",) if seed else ("pixmill.engine.conversion", "pixmill.engine.jobs"))
        assert converted(request) == expected, request


@pytest.mark.parametrize("src", ["rgb24", "yuv420p", "yuyv422", "pal8", "bayer_rggb8", "monow"])
@pytest.mark.parametrize(
    ("dst", "options"),
    [
        ("gbrpf32le", {}),
        pytest.param("nv12", {"flip": "vertical"}, marks=pytest.mark.slow),
        pytest.param("rgb565le", {"dither": "floyd-steinberg"}, marks=pytest.mark.slow),
    ],
)
def test_each_of_many_sizes_has_the_bytes_of_the_numpy_back_end(src, dst, options):
    dice, options = random.Random(src), options | {"bitexact": True, "filter": "bilinear"}
    sizes = [(dice.randrange(2, 50), dice.randrange(2, 30)) for _ in range(4)]
    for size in *sizes, (24, 9), (31, 12), (24, 12), (1300, 5):
        frame = noise_frame(Spec(src, *size))
        result = convert(frame, dst, (24, 12), **options)
        alone = Converter(frame.spec, Spec(dst, 24, 12), backend="numpy", **options)
        assert (result.spec, result.tobytes()) == (alone.dst, alone(frame).tobytes()), size


def test_an_option_that_is_changed_in_place_counts_with_its_present_value():
    picture, crop, pad = np.arange(64, dtype=np.uint8).reshape(8, 8), UserList([0, 0, 2, 2]), np.array([9, 9, 9])
    assert convert(picture, size=(4, 2), crop=crop, fit="contain", pad=pad)[0].tolist() == [9, 0, 1, 9]
    crop[0], pad[:] = 4, 7
    assert convert(picture, size=(4, 2), crop=crop, fit="contain", pad=pad)[0].tolist() == [7, 4, 5, 7]


@pytest.mark.parametrize("dst", ["rgb24", "gbrpf32le"])
@pytest.mark.parametrize("first", [(64, 150), (150, 64), (150, 150)])
def test_a_side_that_needs_no_filter_leaves_no_trace(dst, first):
    convert_graph.cache_clear()
    for size in first, (149, 151), (64, 152), (152, 64):
        job = Job(Picture("rgb24", *size), Picture(dst, 64, 64), "bicubic", "bicubic")
        source = noise(job.src)
        job.assert_faithful(source, job.run(source))
