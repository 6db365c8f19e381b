"""Conversions on the GPU back end, against the oracle and the NumPy back end."""

import random
import re

import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec, convert

from support.frames import flat_frame, noise_frame
from support.jobs import EVERYDAY_FORMATS, Job, noise, random_job
from support.libav import Picture
from support.marks import slow_except

pytestmark = pytest.mark.usefixtures("gpu")

HDR = {"transfer": "pq", "primaries": "bt2020"}
SDR = {"transfer": "bt709", "primaries": "bt709"}


def assert_same_as_numpy(src, dst, **options):
    """Without `bitexact` this is no promise, but it holds for integers, and for floats that round as IEEE 754 says."""
    frame = noise_frame(src)
    found, expected = (Converter(src, dst, backend=name, **options)(frame) for name in ("gpu", "numpy"))
    assert found.spec == expected.spec
    assert found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("src", slow_except(EVERYDAY_FORMATS, EVERYDAY_FORMATS[2::5]))
def test_everyday_formats_at_awkward_sizes(src):
    dice = random.Random(f"gpu {src}")
    following = EVERYDAY_FORMATS[(EVERYDAY_FORMATS.index(src) + 7) % len(EVERYDAY_FORMATS)]
    for dst in following, dice.choice(EVERYDAY_FORMATS):
        job = random_job(src, dst, dice)
        source = noise(job.src)
        job.assert_faithful(source, job.run(source, backend="gpu"))


@pytest.mark.parametrize(
    ("src", "dst"),
    [("v210", "rgb565be"), ("monow", "ya16be"), ("x2rgb10le", "monob"), ("rgbaf16le", "gray32le"), ("gray", "v210")],
)
def test_odd_layouts(src, dst):
    assert_same_as_numpy(Spec(src, 29, 5), Spec(dst, 29, 5))


@pytest.mark.parametrize(
    ("src", "dst", "options"),
    [
        (Spec("yuv420p", 33, 18), Spec("rgb24", 50, 11), {}),
        (Spec("rgba", 33, 18), Spec("rgba", 20, 21), {}),
        (Spec("gray16le", 70, 70), Spec("gray", 70, 70), {"dither": "blue-noise"}),
        (Spec("grayf32le", 30, 9), Spec("gray", 41, 20), {"dither": "ordered"}),
    ],
)
def test_bitexact_gives_the_bytes_of_the_processor(src, dst, options):
    frame = noise_frame(src)
    results = {Converter(src, dst, backend=b, bitexact=True, **options)(frame).tobytes() for b in ("gpu", "llvm")}
    assert len(results) == 1


def test_bitexact_keeps_denormals():
    tiny = np.arange(1, 13, dtype=np.uint32).view(np.float32).reshape(1, -1)
    halved = convert(tiny * 2, size=(6, 1), filter="area", backend="gpu", bitexact=True)
    assert halved.view(np.uint32).tolist() == [[3, 7, 11, 15, 19, 23]]


@pytest.mark.parametrize(
    ("src", "dst", "options"),
    [
        (Spec("p010le", 18, 6, **HDR), Spec("rgb24", 18, 6, **SDR), {}),
        (Spec("gbrp16le", 18, 6, **HDR), Spec("gbrp16le", 18, 6, **SDR), {"gamut": "hue"}),
        (Spec("gray", 18, 6), Spec("gray", 7, 4), {"linear_light": True}),
        (Spec("rgba", 18, 6), Spec("rgb24", 18, 6), {"background": "teal"}),
        (Spec("nv12", 18, 6), Spec("gbrpf32le", 18, 6), {"normalize": ((0.5, 0.4, 0.3), (0.2, 0.3, 0.4))}),
        (Spec("yuv420p10le", 37, 35), Spec("yuv420p", 37, 35), {"dither": "ordered"}),
    ],
)
def test_colour_and_dither(src, dst, options):
    assert_same_as_numpy(src, dst, **options)


def test_a_lut(tmp_path):
    entries = "\n".join(" ".join(map(str, row)) for row in np.random.default_rng(0).random((27, 3)))
    (path := tmp_path / "noise.cube").write_text(f"LUT_3D_SIZE 3\n{entries}\n")
    assert_same_as_numpy(Spec("rgb24", 19, 7), Spec("rgb24", 19, 7), lut=path)


@pytest.mark.parametrize(
    ("src", "dst", "options"),
    [
        (Spec("rgb24", 21, 10), Spec("rgb24", 13, 5), {"crop": (3, 1, 13, 5), "flip": "vertical"}),
        (Spec("rgb24", 21, 10), Spec("rgb24", 21, 10), {"flip": "horizontal"}),
        (Spec("rgb24", 21, 10), Spec("rgb24", 10, 21), {"rotate": 90}),
        (Spec("nv12", 22, 10), Spec("yuyv422", 10, 22), {"rotate": 270}),
        (Spec("gray", 7, 9), Spec("gray", 18, 9), {"fit": "contain", "pad": "white"}),
        (Spec("rgb24", 9, 7), Spec("rgb24", 17, 9), {"fit": "contain", "pad": "red", "rotate": 90}),
        (Spec("yuv420p", 8, 12, interlaced=True), Spec("yuv422p", 8, 12), {}),
        (Spec("pal8", 21, 10), Spec("rgb24", 21, 10), {}),
        (Spec("pal8", 21, 10), Spec("gray", 9, 10), {}),
        (Spec("bayer_grbg8", 12, 10), Spec("rgb24", 12, 10), {}),
    ],
)
def test_every_kind_of_step(src, dst, options):
    assert_same_as_numpy(src, dst, **options)


def test_error_diffusion_is_refused():
    with pytest.raises(PixmillError, match="GPU back end cannot diffuse errors"):
        Converter(Spec("gray16le", 8, 8), Spec("gray", 8, 8), dither="floyd-steinberg", backend="gpu")


@pytest.mark.parametrize("has_doubles", [True, False])
@pytest.mark.parametrize(("old", "new"), [((7680, 3), (2, 3)), ((3, 4320), (3, 2))])
def test_long_filters_with_and_without_the_gpus_own_doubles(gpu, monkeypatch, has_doubles, old, new):
    monkeypatch.setattr(gpu, "has_doubles", gpu.has_doubles and has_doubles)
    job = Job(Picture("gray16le", *old), Picture("gray16le", *new), "lanczos")
    explained = job.converter(backend="gpu").explain(asm=True)
    assert "64-bit float" in explained
    assert ("multiply_f64" in explained) == gpu.has_doubles
    source = noise(job.src)
    job.assert_faithful(source, job.run(source, backend="gpu"))


def test_the_longest_filter_is_summed_to_its_end(gpu):
    def shrink(height):
        return convert(np.full((height, 4), 201, np.uint8), size=(4, 1), filter="area", backend="gpu").tolist()

    longest = 65_536
    if gpu.limits.loop_iterations:
        with pytest.raises(PixmillError, match=r"the filter has 65536 taps") as refusal:
            shrink(longest)
        longest = int(re.findall(r"\d+", str(refusal.value))[-1])
    assert shrink(longest) == [[201] * 4]


def test_nan_and_infinity():
    row = np.array([[1, np.nan, np.inf, -np.inf, 1e-42]], np.float32)
    assert convert(row, backend="gpu").tobytes() == row.tobytes()
    assert convert(row, "gray", backend="gpu").tolist() == [[255, 0, 255, 0, 0]]


@pytest.mark.parametrize(("dst", "white"), [("rgb48le", 65535), ("gbrpf32le", 1)])
def test_black_and_white_stay_exact(dst, white):
    for luma, expected in (16, 0), (235, white):
        result = convert(flat_frame(Spec("yuv444p", 9, 2), luma, 128, 128), dst, backend="gpu")
        assert np.unique(result.planes).tolist() == [expected]


def test_any_strides_and_nothing_written_outside_a_row():
    src, dst = Spec("rgb48le", 13, 6), Spec("rgb24", 13, 6)
    converter, pixels = Converter(src, dst, backend="gpu"), np.asarray(noise_frame(src))
    canvas = np.full((6, 15, 3), 0xA5, np.uint8)
    converter(Frame(src, [np.asfortranarray(pixels.astype(">u2"))[::-1]]), out=Frame(dst, [canvas[::-1, 1:-1]]))
    assert np.array_equal(canvas[:, 1:-1], converter(Frame(src, [pixels])))
    assert (canvas[:, [0, -1]] == 0xA5).all()


def test_a_new_size_needs_no_new_shader():
    def shaders(*size):
        return (
            Converter(Spec("rgb24", *size), Spec("nv12", *size), backend="gpu").explain(asm=True).split("kernel ")[1:]
        )

    assert "@compute" in shaders(64, 48)[0]
    assert shaders(64, 48) == shaders(333, 7)


@pytest.mark.parametrize(
    ("src", "dst", "options"),
    [
        (Spec("nv12", 34, 18), Spec("rgb24", 50, 31), {"rotate": 20, "filter": "bilinear", "pad": "teal"}),
        (Spec("gray16le", 70, 70), Spec("gray16le", 40, 30), {"warp": [[0.4, 0.1, 2], [0, 0.4, 1], [0.001, 0, 1]]}),
    ],
)
@pytest.mark.parametrize("bitexact", slow_except([False, True], [False]))
def test_warps(src, dst, options, bitexact):
    assert_same_as_numpy(src, dst, bitexact=bitexact, **options)
