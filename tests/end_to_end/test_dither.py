"""Ordered dither, blue noise and error diffusion."""

import hashlib

import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec, convert
from pixmill.model.dither import DITHERS, LEVELS, pattern

from support.frames import flat_frame, noise_frame
from support.libav import Picture


def codes(frame):
    spec = frame.spec
    return Picture(spec.format, spec.width, spec.height).unpack(np.frombuffer(frame.tobytes(), np.uint8))


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize("format", ["gray", "monob", "rgb565le", "yuv420p10le", "gray16be"])
def test_a_flat_area_keeps_its_mean(dither, format):
    for level in 0.1234, 0.5, 0.9371:
        result = convert(flat_frame(Spec("grayf32le", 256, 256), level), format, dither=dither, range="full")
        picture = Picture(format, 256, 256)
        for plane, depth in list(zip(codes(result), picture.depths, strict=True))[: 1 if picture.is_yuv else 3]:
            assert plane.mean() == pytest.approx(float(np.float32(level)) * (2**depth - 1), abs=0.008)
            assert np.ptp(plane) <= 1


@pytest.mark.parametrize("dither", DITHERS)
@pytest.mark.parametrize(("src", "dst"), [("rgb24", "bgra"), ("yuv420p", "p010le"), ("gray", "rgb48le")])
def test_exact_conversions_take_none(dither, src, dst):
    frame = noise_frame(Spec(src, 33, 9))
    plain, dithered = (Converter(frame.spec, Spec(dst, 33, 9), dither=name) for name in ("none", dither))
    assert dithered(frame).tobytes() == plain(frame).tobytes()
    assert not dithered._conversion.plan.steps[0].graph.ops.dithered
    assert dithered._conversion.plan.direct_step


@pytest.mark.parametrize("dither", DITHERS)
def test_exact_samples_stay_among_others(dither, backend):
    dice = np.random.default_rng(0)
    image, is_exact = dice.integers(0, 65536, (50, 70)), dice.random((50, 70)) < 0.5
    image[is_exact] = image[is_exact] // 256 * 257
    result = convert(image.astype(np.uint16), "gray", dither=dither, backend=backend)
    assert np.array_equal(result[is_exact], image[is_exact] // 257)
    assert np.abs(result - image / 257).max() < 1


@pytest.mark.parametrize("name", ["ordered", "blue-noise"])
def test_a_pattern_holds_each_level_equally_often(name):
    assert np.bincount(pattern(name).ravel()).tolist() == [pattern(name).size // LEVELS] * LEVELS


@pytest.mark.parametrize("level", [26, 64, 128, 230])
def test_blue_noise_has_no_low_frequencies_and_no_peaks(level):
    dots = pattern("blue-noise") < level
    power = np.abs(np.fft.fft2(dots - dots.mean())) ** 2
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, dots.shape)))
    assert power[frequency < 0.12].mean() < 0.1 * power.mean()
    assert power.max() < 25 * power.mean()


def test_blue_noise_is_the_same_everywhere():
    assert hashlib.sha256(pattern("blue-noise")).hexdigest()[:16] == "2bb2bf85c1fc4895"


def floyd_steinberg(values, fraction):
    """One sample at a time, handing errors on. The values are whole numbers of 2**-fraction codes."""
    height, width = values.shape
    result, shares = np.zeros_like(values), np.zeros((height + 1, width + 2), int)
    for y, x in np.ndindex(height, width):
        wanted = values[y, x] + (shares[y, x + 1] + 8) // 16
        result[y, x] = (wanted + 2 ** (fraction - 1)) >> fraction
        error = wanted - (result[y, x] << fraction)
        shares[y, x + 2] += 7 * error
        shares[y + 1, x : x + 3] += 3 * error, 5 * error, error
    return result


@pytest.mark.parametrize("size", [(1, 1), (1, 20), (20, 1), (7, 9), (16, 16), (300, 27)])
@pytest.mark.parametrize(("format", "fraction"), [("yuv444p", 8), ("yuv444p10le", 6)])
def test_error_diffusion_is_floyd_steinberg(size, format, fraction, backend):
    frame = noise_frame(Spec("yuv444p16le", *size))
    luma = frame.planes[0]
    luma %= 60000
    result = convert(frame, format, dither="floyd-steinberg", backend=backend, threads=2)
    assert np.array_equal(result.planes[0], floyd_steinberg(luma.astype(int) << (8 - fraction), 8))


@pytest.mark.parametrize(("src", "dst"), [("yuv420p", "rgb565be"), ("rgb48le", "nv12"), ("rgba", "v210")])
def test_error_diffusion_gives_the_same_bytes_however_it_runs(src, dst):
    frame = noise_frame(Spec(src, 611, 97))
    ways = [{"threads": 1}, {"threads": 2}, {"threads": 5}, {"backend": "numpy"}]
    assert len({convert(frame, dst, (703, 90), dither="floyd-steinberg", **way).tobytes() for way in ways}) == 1


def test_error_diffusion_survives_wild_floats():
    image = np.array([[np.nan, np.inf, -np.inf, 7, -7, 1, 0]], np.float32)
    result = convert(Frame(Spec("grayf32le", 7, 1), [image]), "gray", dither="floyd-steinberg")
    assert np.asarray(result).tolist() == [[0, 255, 0, 255, 0, 255, 0]]


def test_an_unknown_dither_is_named():
    with pytest.raises(PixmillError, match="did you mean 'blue-noise'"):
        Converter(Spec("gray", 4, 4), Spec("gray", 4, 4), dither="blue-nose")
