"""Tone mapping and gamut mapping."""

import numpy as np
import pytest

import pixmill
from pixmill import Converter, Frame, Spec

from support.frames import noise_frame
from support.light import CURVES, WHITE, between_primaries, converted, pixels
from support.meaning import distances_from_meaning

FLOAT = "gbrpf32le"
from_pq, to_pq = CURVES["pq"]
LUMINANCE = [0.212639, 0.715169, 0.072192]


def bt2390(light, source_peak, target_peak):
    """As the report writes it."""
    top = to_pq(source_peak / WHITE)
    e1, max_lum = np.minimum(to_pq(light) / top, 1), to_pq(target_peak / WHITE) / top
    ks = 1.5 * max_lum - 0.5
    t = (e1 - ks) / (1 - ks)
    spline = (2 * t**3 - 3 * t**2 + 1) * ks + (t**3 - 2 * t**2 + t) * (1 - ks) + (-2 * t**3 + 3 * t**2) * max_lum
    return from_pq(np.where(e1 < ks, e1, spline) * top)


def to_sdr(light, peak=1000):
    light = light @ between_primaries(9, 1).T
    largest = np.maximum(light.max(axis=-1, keepdims=True), 1e-12)
    return np.clip(light * bt2390(largest, peak, WHITE) / largest, 0, 1)


def greys(nits):
    return np.repeat(to_pq(np.asarray(nits, float) / WHITE)[None, :, None], 3, axis=2)


@pytest.mark.parametrize(
    ("tags", "options", "peak"),
    [({}, {}, 1000), ({"peak": 4000}, {}, 4000), ({"peak": 4000}, {"source_peak": 600}, 600)],
)
def test_pq_to_sdr_follows_bt2390(tags, options, peak, backend):
    codes = np.random.default_rng(0).integers(0, 1024, (50, 100, 3))
    result = converted(codes, "gbrp10le", None, {"transfer": "pq"} | tags, transfer="bt709", backend=backend, **options)
    assert np.abs(result - 1023 * to_sdr(from_pq(codes / 1023), peak) ** (1 / 2.4)).max() < 0.65


def test_hlg_to_sdr():
    codes = np.random.default_rng(0).integers(1, 1024, (50, 100, 3))
    result = converted(codes, "gbrp10le", "gbrp", {"transfer": "hlg"}, transfer="srgb")
    assert np.abs(result - 255 * CURVES["srgb"][1](to_sdr(CURVES["hlg"][0](codes / 1023)))).max() < 0.6


def test_a_ramp_rises_to_white_at_the_peak_and_keeps_its_shadows():
    nits = np.array([0, 1, 10, 50, 203, 500, 1000, 4000])
    result = converted(greys(nits), FLOAT, "gbrp10le", {"transfer": "pq"}, transfer="bt709")[0]
    assert (result == result[:, :1]).all()
    assert result[:4, 0].tolist() == np.rint(1023 * (nits[:4] / WHITE) ** (1 / 2.4)).tolist()
    assert result[3, 0] < result[4, 0] < result[5, 0] < result[6, 0] == result[7, 0] == 1023


@pytest.mark.parametrize("options", [{"tone_map": "clip"}, {"source_peak": 203.001}, {"source_peak": 100}])
def test_without_a_roll_off_reference_white_is_white(options):
    result = converted(greys([100, 203, 900]), FLOAT, "gbrp", {"transfer": "pq"}, transfer="bt709", **options)
    assert result[0, :, 0].tolist() == [round(255 * (100 / WHITE) ** (1 / 2.4)), 255, 255]


def test_pq_to_a_dimmer_display():
    signal = greys(np.geomspace(0.01, 10_000, 200))
    result = converted(signal, FLOAT, FLOAT, {"transfer": "pq", "peak": 4000}, peak=600)
    np.testing.assert_allclose(result, to_pq(bt2390(from_pq(signal), 4000, 600)), atol=2**-16)


@pytest.mark.parametrize(("transfer", "code"), [("pq", 573), ("hlg", 721)])
def test_sdr_white_becomes_reference_white(transfer, code):
    result = converted([[235, 128, 128], [16, 128, 128]], "yuv444p", "yuv444p10le", transfer=transfer)
    assert result.tolist() == [[[code, 512, 512], [64, 512, 512]]]


def test_linear_floats_keep_highlights_and_the_peak():
    frame = noise_frame(Spec(FLOAT, 40, 5, transfer="pq", peak=4000))
    light = pixmill.convert(frame, transfer="linear")
    assert (light.spec.peak, light.spec.primaries) == (4000, "bt2020")
    assert pixels(light).max() > 40
    direct, by_light = (pixels(pixmill.convert(f, "gbrp", transfer="srgb", primaries="bt709")) for f in (frame, light))
    assert np.abs(direct - by_light).max() <= 1


def test_hue_mapping_keeps_hue_and_what_fits():
    light = np.random.default_rng(0).random((20, 100, 3)).astype(np.float32)
    exact = light @ between_primaries(9, 1).T
    tags = {"transfer": "linear", "primaries": "bt2020"}
    result = converted(light, FLOAT, "gbrp16le", tags, primaries="bt709", gamut="hue") / 65535
    clipped = converted(light, FLOAT, "gbrp16le", tags, primaries="bt709") / 65535

    def hue(rgb):
        return np.exp(1j * np.angle(rgb @ np.exp(2j * np.pi * np.arange(3) / 3)))

    fits, is_dim = ((exact >= 0) & (exact <= 1)).all(axis=-1), exact.max(axis=-1) <= 1
    assert np.abs(clipped - exact.clip(0, 1)).max() < 2e-5
    assert np.abs(result - exact)[fits].max() < 2e-5
    assert np.abs((result - exact)[is_dim] @ LUMINANCE).max() < 2e-5
    assert np.abs(hue(result) - hue(exact)).max() < 0.002 < 0.1 < np.abs(hue(clipped) - hue(exact)).max()


@pytest.mark.parametrize("format", ["yuv420p", "yuv420p10le"])
def test_scaled_hdr_video_is_within_a_code_of_its_meaning(format):
    frame = noise_frame(Spec("yuv420p10le", 128, 72, transfer="pq", chroma_location="topleft"))
    for plane, (low, span) in zip(frame.planes, [(64, 700), (412, 200), (412, 200)], strict=True):
        plane[...] = low + plane % span
    converter = Converter(frame.spec, Spec(format, 64, 36, transfer="bt709"))
    assert max(each.max() for each in distances_from_meaning(converter, frame)) < 1


@pytest.mark.parametrize("transfer", ["pq", "hlg"])
@pytest.mark.parametrize(("format", "size"), [("gbrp", (128, 72)), ("gbrp", (171, 95)), ("yuv420p", (171, 95))])
def test_dark_components_of_vivid_colours_are_within_a_code(transfer, format, size, backend):
    """BT.709's purest colours, in which a component is the small difference of large ones."""
    down, hue = np.meshgrid(np.linspace(0, 1, 144), np.linspace(0, 6, 256), indexing="ij")
    planes = [1000 / WHITE * down**3 * np.clip(2 - np.abs((hue - at) % 6 - 3), 0, 1) for at in (0, 2, 4)]
    light = Frame(Spec(FLOAT, 256, 144, transfer="linear", primaries="bt709"), [p.astype(np.float32) for p in planes])
    frame = pixmill.convert(light, "yuv420p10le", transfer=transfer, primaries="bt2020", matrix="bt2020")
    converter = Converter(frame.spec, Spec(format, *size, transfer="bt709"), backend=backend)
    assert max(each.max() for each in distances_from_meaning(converter, frame)) < 1
