"""The accuracy promise, against an oracle that shares no code with the product."""

import random

import numpy as np
import pytest

from pixmill import Converter, Filter, Frame, Spec, convert

from support.frames import flat_frame, noise_frame
from support.jobs import EVERYDAY_FORMATS, Job, noise, random_job
from support.libav import Picture
from support.marks import slow_except

ALL_FILTERS = ["point", "area", "bilinear", "bicubic", "mitchell", "lanczos", "lanczos5", "gaussian"]
ALL_FILTERS += ["spline16", "spline36", "spline64"]


@pytest.mark.parametrize("src", slow_except(EVERYDAY_FORMATS, EVERYDAY_FORMATS[::3]))
def test_everyday_formats_at_awkward_sizes(src, backend, request):
    dice = random.Random(src)
    for number, dst in enumerate(dice.sample(EVERYDAY_FORMATS, 6)):
        if number == 3:
            request.getfixturevalue("own_kernels")
        job = random_job(src, dst, dice)
        source = noise(job.src)
        job.assert_faithful(source, job.run(source, at_end=dice.random() < 0.7, backend=backend, threads=2))


@pytest.mark.parametrize("src", slow_except(EVERYDAY_FORMATS, EVERYDAY_FORMATS[1::4]))
def test_bitexact_gives_the_same_bytes_on_both_back_ends(src, request):
    dice = random.Random(f"bitexact {src}")
    for number, dst in enumerate(dice.sample(EVERYDAY_FORMATS, 4)):
        if number == 2:
            request.getfixturevalue("own_kernels")
        job, options = random_job(src, dst, dice), {"bitexact": True, "premultiply": True}
        options["dither"] = dice.choice(["none", "ordered"])
        source = noise(job.src)
        assert (
            job.run(source, backend="llvm", **options).tobytes()
            == job.run(source, backend="numpy", **options).tobytes()
        ), job


@pytest.mark.parametrize("format", slow_except(["gray", "gray16le", "yuv420p10le"], ["gray"]))
@pytest.mark.parametrize(
    ("old", "new"), [((7680, 3), (1, 1)), ((3, 4320), (2, 1)), ((1, 1), (700, 90)), ((2000, 20), (31, 300))]
)
def test_extreme_ratios(format, old, new):
    job = Job(Picture(format, *old), Picture(format, *new), "lanczos", "lanczos")
    source = noise(job.src)
    job.assert_faithful(source, job.run(source))


@pytest.mark.parametrize("seed", slow_except(range(16), [0, 1, 3, 14]))
def test_extreme_ratios_on_either_axis(seed, request):
    dice = random.Random(seed)
    long, short, other = (
        dice.choice([28_000, 65_536, dice.randint(9000, 65_536)]),
        dice.randint(1, 9),
        dice.randint(1, 16),
    )
    sizes = [(other, long), (dice.choice([other, 5]), short)] if seed else [(16, 28_000), (16, 8)]
    sizes = [size[:: -1 if seed % 2 else 1] for size in sizes][:: -1 if seed % 4 == 3 else 1]
    if seed % 3 == 2:
        request.getfixturevalue("own_kernels")
    format, filter = dice.choice(["gray", "rgb24", "yuv420p", "gray16le"]), dice.choice(["area", "bilinear", "bicubic"])
    job = Job(*(Picture(format, *size) for size in sizes), filter, filter)
    source = noise(job.src)
    job.assert_faithful(source, job.run(source))


def test_8k_to_one_pixel():
    assert convert(np.full((4320, 7680), 201, np.uint8), size=(1, 1)).tolist() == [[201]]


@pytest.mark.parametrize("filter", ["bicubic", "lanczos"])
def test_the_worst_picture_for_a_filter_does_not_overflow(filter, own_kernels):
    job = Job(Picture("yuv444p", 90, 60), Picture("rgb24", 200, 140), filter, filter)
    dice = np.random.default_rng(0)
    source = job.src.pack([dice.integers(0, 2, (60, 90)) * 255 for _ in range(3)])
    job.assert_faithful(source, job.run(source))


@pytest.mark.parametrize("filter", ALL_FILTERS)
@pytest.mark.parametrize("dither", ["none", "ordered"])
def test_flat_areas_stay_exact(filter, dither):
    for size in (100, 71), (23, 9):
        for values in (0, 255, 128), (255, 0, 77), (16, 128, 240):
            scaled = convert(flat_frame(Spec("yuv420p", 64, 48), *values), size=size, filter=filter, dither=dither)
            assert [np.unique(plane).tolist() for plane in scaled.planes] == [[value] for value in values]


@pytest.mark.parametrize("dst", ["rgb24", "rgb48le", "gbrpf32le"])
@pytest.mark.parametrize("size", [(64, 48), (150, 99), (20, 13)])
@pytest.mark.parametrize("src", ["yuv420p", "nv12", "yuv444p"])
def test_grey_stays_neutral(src, dst, size):
    frame = noise_frame(Spec(src, 64, 48))
    for plane in frame.planes[1:]:
        plane[...] = 128
    planes = convert(frame, dst, size).planes
    first, *others = planes if len(planes) == 3 else np.moveaxis(planes[0], -1, 0)
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize(("src", "luma", "chroma"), [("yuv420p", (16, 235), 128), ("yuv420p10le", (64, 940), 512)])
@pytest.mark.parametrize(("dst", "white"), [("rgb24", 255), ("rgb48le", 65535), ("gbrpf32le", 1)])
def test_black_and_white_stay_exact(src, luma, chroma, dst, white):
    for code, expected in zip(luma, (0, white), strict=True):
        result = convert(flat_frame(Spec(src, 40, 6), code, chroma, chroma), dst)
        assert np.unique(result.planes).tolist() == [expected]


@pytest.mark.parametrize("filter", ["bicubic", "lanczos5", "spline16", "spline36", "spline64"])
def test_interpolating_filters_pass_through_the_samples(filter):
    row = np.random.default_rng(0).integers(0, 65536, (1, 40)).astype(np.uint16)
    assert np.array_equal(convert(row, size=(120, 1), filter=filter)[:, 1::3], row)


@pytest.mark.parametrize(
    "kernel", [lambda x: 1 - np.abs(x), lambda x: 1 - x if x > 0 else 1 + x], ids=["arrays", "floats"]
)
def test_a_users_own_kernel(kernel):
    image = np.asarray(noise_frame(Spec("rgb24", 50, 40)))
    assert np.array_equal(
        convert(image, size=(31, 77), filter=Filter(kernel, 1)), convert(image, size=(31, 77), filter="bilinear")
    )


@pytest.mark.parametrize(
    ("siting", "across", "down"),
    [("left", 0, 2), ("center", 2, 2), ("topleft", 0, 0), ("top", 2, 0), ("bottomleft", 0, 4), ("bottom", 2, 4)],
)
def test_chroma_is_taken_from_its_site(siting, across, down):
    ramp = np.arange(32, dtype=np.uint8) * 4
    frame = Frame(
        Spec("yuv444p", 32, 32), [np.zeros((32, 32), np.uint8), np.tile(ramp, (32, 1)), np.tile(ramp, (32, 1)).T]
    )
    _, u, v = convert(frame, "yuv420p", chroma_location=siting).planes
    assert (u[4, 4], v[4, 4]) == (32 + across, 32 + down)


@pytest.mark.parametrize("size", [(66, 50), (130, 121), (21, 17)])
def test_a_change_of_matrix_between_subsampled_formats(size, backend):
    rgb = np.tile(np.array([200, 90, 30], np.uint8), (50, 66, 1))
    changed = convert(convert(rgb, "yuv420p", matrix="bt601"), "nv12", size, matrix="bt709", backend=backend)
    assert np.abs(np.asarray(convert(changed, "rgb24")).astype(int) - rgb[0, 0]).max() <= 2
    assert changed.planes[0][0, 0] == convert(rgb, "nv12", matrix="bt709").planes[0][0, 0]


@pytest.mark.parametrize(("src", "dst"), [("yuv420p", "rgb24"), ("rgba", "yuv420p"), ("nv12", "nv12")])
@pytest.mark.parametrize("size", [(203, 301), (311, 450), (90, 131)])
def test_the_bytes_do_not_depend_on_threads(src, dst, size):
    frame = noise_frame(Spec(src, 203, 301))
    results = {Converter(frame.spec, Spec(dst, *size), threads=n)(frame).tobytes() for n in (1, 2, 3, 7)}
    assert len(results) == 1
