"""Matrices, transfers and primaries, against colour-science."""

import random

import numpy as np
import pytest

import pixmill
from pixmill import Converter, Spec
from pixmill.model.colour.elementary import power

from support.frames import noise_frame
from support.light import CURVES, WHITE, between_primaries, colour, converted, h273, pixels, planar
from support.marks import slow_except
from support.meaning import distances_from_meaning

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:colour")  # it computes both sides of each branch

FLOAT, WIDE = "gbrpf32le", {"primaries": "bt2020"}
TEN_BITS = {"out_bits": 10, "out_legal": True, "out_int": False}


def colours(count=4000, seed=0):
    """Floats from 0 to 1, many of them dark, after the corners of the cube."""
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    spread = np.random.default_rng(seed).random((count, 3)) ** np.resize([1, 1, 4], (count, 1))
    return np.concatenate([corners, spread]).astype(np.float32).astype(float)[None]


def names(ops):
    return [op.name for op in ops]


def graph(src, dst, **options):
    return Converter(src, dst, backend="numpy", **options)._conversion.plan.steps[0].graph.ops


def test_our_own_power_is_as_good_as_numpys():
    x = np.geomspace(1e-20, 1e5, 5000)
    for exponent in (2.4, 1 / 2.8, -1 / 6):
        np.testing.assert_allclose(power(x, exponent), x**exponent, rtol=1e-13)


@pytest.mark.parametrize("transfer", sorted(CURVES.keys() - {"linear"}))
def test_transfers_both_ways(transfer):
    decode, encode = CURVES[transfer]
    signal = np.maximum(colours(), 1e-5)
    light = converted(signal, FLOAT, FLOAT, {"transfer": transfer, **WIDE}, transfer="linear")
    np.testing.assert_allclose(light, decode(signal), rtol=2**-16, atol=1e-7)
    back = converted(light, FLOAT, "gbrp16le", {"transfer": "linear", **WIDE}, transfer=transfer)
    assert np.abs(back - 65535 * encode(light)).max() < 1


@pytest.mark.parametrize("number", [4, 5, 6, 7, 8, 9, 10, 11, 12, 22])
def test_primaries_with_adaptation(number):
    light = colours(100)
    result = converted(light, FLOAT, FLOAT, {"transfer": 8, "primaries": number}, primaries=1, backend="numpy")
    np.testing.assert_allclose(result, light @ between_primaries(number, 1).T, atol=1e-5)


@pytest.mark.parametrize(
    ("source", "target"),
    [((9, "bt709"), (1, "bt709")), ((12, "srgb"), (1, "srgb")), ((1, "bt709"), (9, "pq")), ((1, "srgb"), (9, "hlg"))],
)
@pytest.mark.parametrize("depth", [10, 16])
def test_whole_conversions_are_within_a_code(source, target, depth):
    codes, top = np.rint(colours(30_000) * 1023), 2**depth - 1
    tags = {"primaries": source[0], "transfer": source[1]}
    result = converted(codes, "gbrp10le", f"gbrp{depth}le", tags, primaries=target[0], transfer=target[1])
    light = np.clip(CURVES[source[1]][0](codes / 1023) @ between_primaries(source[0], target[0]).T, 0, 1)
    lit = light.max(axis=-1) > 0
    assert np.abs(result[lit] - top * CURVES[target[1]][1](light[lit])).max() < 1
    assert not result[~lit].any()


@pytest.mark.parametrize(("source", "target"), [("hlg", "pq"), ("pq", "hlg")])
def test_hdr_video_to_hdr_video(source, target):
    weights = colour.WEIGHTS_YCBCR["ITU-R BT.2020"]
    signal = CURVES[source][1](0.001 + colours() * 3)
    codes = colour.RGB_to_YCbCr(signal, weights, out_bits=10, out_int=True)
    exact = np.clip(colour.YCbCr_to_RGB(codes, weights, in_bits=10, in_int=True), 0, None)
    expected = 1023 * colour.RGB_to_YCbCr(CURVES[target][1](CURVES[source][0](exact)), weights, **TEN_BITS)
    result = converted(codes, "yuv444p10le", "yuv444p10le", {"transfer": source}, transfer=target)
    assert np.abs(result - expected).max() < 0.6


def _ycgco(rgb):
    y, co, cg = np.moveaxis(colour.RGB_to_YCoCg(rgb), -1, 0)
    return np.stack([64 + 876 * y, 512 + 876 * cg, 512 + 876 * co], axis=-1)


def _ictcp(transfer):
    def of(rgb):
        if transfer == "pq":
            found = colour.RGB_to_ICtCp(CURVES["pq"][0](rgb) * WHITE, "ITU-R BT.2100-2 PQ")
        else:
            found = colour.RGB_to_ICtCp(colour.models.oetf_inverse_BT2100_HLG(rgb), "ITU-R BT.2100-2 HLG")
        return found * [876, 896, 896] + [64, 512, 512]

    return of


def _ycbcr(weights):
    return lambda rgb: 1023 * colour.RGB_to_YCbCr(rgb, weights, **TEN_BITS)


def _constant_luminance(rgb):
    light = colour.models.oetf_inverse_BT2020(rgb, is_12_bits_system=True)
    return 1023 * colour.RGB_to_YcCbcCrc(light, is_12_bits_system=True, **TEN_BITS)


@pytest.mark.parametrize(
    ("matrix", "transfer", "reference"),
    [
        *((n, "bt709", _ycbcr(h273.MATRIX_COEFFICIENTS_ITUTH273[n])) for n in (1, 4, 5, 6, 7, 9)),
        ("chroma-derived-nc", "bt709", _ycbcr(colour.WEIGHTS_YCBCR["ITU-R BT.2020"])),
        ("ycgco", "bt709", _ycgco),
        ("bt2020c", "bt709", _constant_luminance),
        ("chroma-derived-c", "bt709", _constant_luminance),
        ("ictcp", "pq", _ictcp("pq")),
        ("ictcp", "hlg", _ictcp("hlg")),
    ],
)
def test_matrices_both_ways(matrix, transfer, reference):
    rgb, tags = colours(), {"transfer": transfer, **WIDE}
    codes = converted(rgb, FLOAT, "yuv444p10le", tags, matrix=matrix)
    assert np.abs(codes - reference(rgb)).max() < 0.7
    back = converted(codes, "yuv444p10le", FLOAT, tags | {"matrix": matrix})
    inside = ((back > 0.001) & (back < 0.999)).all(axis=-1)
    assert inside.mean() > 0.6
    assert np.abs(reference(back[inside]) - codes[inside]).max() < 0.2


def test_xyz_is_gamma_2_6_beside_gamma_2_2():
    rgb = np.rint(colours(500) * 240).astype(np.uint8)
    frame = pixmill.convert(pixmill.Frame(Spec("rgb24", rgb.shape[1], 1, transfer="gamma22"), [rgb]), "xyz12le")
    matrix = colour.normalised_primary_matrix(h273.COLOUR_PRIMARIES_ITUTH273[1], h273.CCS_WHITEPOINTS_ITUTH273[1])
    assert np.abs((frame.planes[0] >> 4) - 4095 * ((rgb / 255) ** 2.2 @ matrix.T) ** (1 / 2.6)).max() < 1
    light = np.clip(((frame.planes[0] >> 4) / 4095) ** 2.6 @ np.linalg.inv(matrix).T, 0, 1)
    assert np.abs(pixmill.convert(frame, "rgb24").planes[0] - 255 * light ** (1 / 2.2)).max() < 1


@pytest.mark.parametrize("format", ["gbrp", "gbrp16le", FLOAT])
@pytest.mark.parametrize("tags", [{"transfer": "bt709", "primaries": "dci-p3"}, {"transfer": "linear"}])
def test_black_and_white_are_exact_and_grey_is_neutral(format, tags):
    ramp = np.stack(np.broadcast_arrays(np.arange(64, 941), 512, 512), axis=-1)
    result = converted(ramp, "yuv444p10le", format, {"transfer": "srgb", **WIDE}, **tags)[0]
    assert (result == result[:, :1]).all()
    assert (np.diff(result[:, 0]) >= 0).all()
    assert result[[0, -1], 0].tolist() == [0, {"gbrp": 255, "gbrp16le": 65535, FLOAT: 1}[format]]


def test_sdr_curves_go_on_below_zero_and_above_one(backend):
    signal = np.array([[-2, -0.5, -0.01], [1.5, 8, 100]])
    light = converted(signal, FLOAT, FLOAT, transfer="linear", backend=backend)[0]
    np.testing.assert_allclose(light, np.sign(signal) * CURVES["srgb"][0](np.abs(signal)), rtol=1e-5)


@pytest.mark.parametrize(
    ("tags", "options"),
    [
        ({}, {}),
        ({"transfer": "linear"}, {"transfer": "srgb"}),
        ({"transfer": "pq"}, {"transfer": "srgb"}),
        ({"transfer": "pq"}, {"transfer": "srgb", "gamut": "hue"}),
    ],
)
def test_nan_is_black_and_infinities_are_the_ends(tags, options, backend):
    values = np.repeat([[np.nan], [np.inf], [-np.inf], [-np.nan]], 3, axis=1)
    result = converted(values, FLOAT, "gbrp", tags, backend=backend, **options)[0]
    assert result.tolist() == [[0] * 3, [255] * 3, [0] * 3, [0] * 3]


def test_nan_passes_through_floats_unchanged(backend):
    values = np.repeat([[1], [np.nan], [3], [4]], 3, axis=1)
    np.testing.assert_array_equal(converted(values, FLOAT, FLOAT, backend=backend)[0], values)


@pytest.mark.parametrize("format", ["gbrp", "gbrp16le"])
def test_any_bits_are_safe_as_floats(format):
    values = np.random.default_rng(0).integers(0, 2**32, (50, 99, 3), np.uint32).view(np.float32)
    frame = planar(values, FLOAT, transfer="linear", peak=4000, **WIDE)
    results = [
        pixmill.convert(frame, format, transfer="hlg", primaries="bt709", bitexact=True, backend=backend).tobytes()
        for backend in ("llvm", "numpy")
    ]
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("src", "dst", "options"),
    [
        (Spec("p010le", 66, 34, transfer="pq"), Spec("yuv420p", 45, 21, transfer="bt709"), {}),
        (Spec("yuv420p10le", 66, 34, transfer="hlg"), Spec("rgb48le", 66, 34, transfer="srgb"), {"gamut": "hue"}),
        (Spec("rgba", 66, 34), Spec("rgba", 31, 40), {"linear_light": True}),
    ],
)
def test_bitexact_curves_agree_between_back_ends(src, dst, options):
    frame = noise_frame(src)
    results = [Converter(src, dst, bitexact=True, backend=b, **options)(frame).tobytes() for b in ("llvm", "numpy")]
    assert results[0] == results[1]


@pytest.mark.parametrize("transfer", ["srgb", "bt709", "pq"])
def test_linear_light_averages_light(transfer):
    codes = np.rint(colours(2040).reshape(32, 64, 3) * 255)
    options = {"size": (32, 16), "filter": "area", "linear_light": True}
    result = converted(codes, "gbrp", "gbrp", {"transfer": transfer}, **options)
    decode, encode = CURVES[transfer]
    exact = 255 * encode(decode(codes / 255).reshape(16, 2, 32, 2, 3).mean(axis=(1, 3)))
    assert np.abs(result - exact).max() < 1 / 2 + 1 / 8  # the rounding, and the last curve's tolerance


def test_linear_light_on_video_and_at_the_same_size():
    stripes = np.stack(np.broadcast_arrays(np.resize([16, 235], (8, 16)), 128, 128), axis=-1)
    frame = pixmill.convert(planar(stripes, "yuv444p"), "yuv420p")
    small = pixels(pixmill.convert(frame, "yuv444p", (8, 4), filter="area", linear_light=True))
    assert (small == [round(16 + 219 * 0.5 ** (1 / 2.4)), 128, 128]).all()
    assert "curve" not in names(graph(frame.spec, Spec("rgb24", 16, 8), linear_light=True).naive)


def test_inverse_curves_cancel():
    found = graph(Spec("yuv444p", 8, 8, matrix="bt2020c", transfer="linear"), Spec("yuv444p", 8, 8, matrix="bt709"))
    assert "curve" not in names(found.optimized)
    found = graph(Spec("yuv444p", 8, 8, matrix="bt2020c", transfer="srgb"), Spec("gbrpf32le", 8, 8, transfer="linear"))
    assert (names(found.naive).count("curve"), names(found.optimized).count("curve")) == (3, 1)


def test_a_chain_on_bytes_is_one_table(backend):
    src, dst = Spec("gray", 256, 1, transfer="srgb"), Spec("gray", 256, 1, transfer="bt709")
    assert names(graph(src, dst).optimized) == ["read", "cast", "tabulate", "write"]
    codes = np.arange(256, dtype=np.uint8)[None]
    result = Converter(src, dst, backend=backend)(pixmill.Frame(src, [codes])).planes[0]
    assert (result == np.rint(255 * CURVES["bt709"][1](CURVES["srgb"][0](codes / 255)))).all()


@pytest.mark.parametrize("transfer", ["srgb", "bt709", "gamma28", "pq"])
@pytest.mark.parametrize("depth", [8, 10, 12])
def test_quick_curves_keep_the_promise(transfer, depth):
    light = np.repeat(np.geomspace(1e-14, 1, 20_000)[None, :, None], 3, axis=2).astype(np.float32)
    format, tags = "gbrp" if depth == 8 else f"gbrp{depth}le", {"transfer": "linear", **WIDE}
    result = converted(light, FLOAT, format, tags, transfer=transfer, primaries="bt709")
    assert np.abs(result - (2**depth - 1) * CURVES[transfer][1](light.astype(float))).max() < 0.65


@pytest.mark.parametrize("transfer", ["srgb", "bt709"])
def test_dither_leaves_white_and_black_alone_after_a_curve(transfer):
    values = np.broadcast_to(np.repeat([[[1023]], [[0]]], 16, axis=0), (32, 16, 3))
    result = converted(values, "gbrp10le", "gbrp", {"transfer": "pq"}, transfer=transfer, dither="ordered")
    assert (result == values // 4).all()


@pytest.mark.parametrize("seed", slow_except(range(40), range(12)))
def test_random_conversions_compute_what_their_naive_ops_mean(seed):
    dice = random.Random(seed)
    formats = ["gray", "gbrap", "gbrp10le", "gbrapf32le", "yuv420p", "yuva420p", "yuva444p10le", "yuv444p16le"]
    tags = {
        "matrix": ["bt709", "bt2020c", "ycgco", "ictcp"],
        "transfer": ["srgb", "bt709", "linear", "pq", "hlg", "log100"],
        "primaries": ["bt709", "bt2020", "dci-p3"],
        "peak": [100, 600, 10_000],
    }
    options = {"linear_light": [True], "background": ["teal"], "gamut": ["hue"], "filter": ["point", "lanczos"]}

    def some(choices):
        return {name: dice.choice(values) for name, values in choices.items() if dice.random() < 0.6}

    src = Spec(dice.choice(formats), 19, 9, **some(tags))
    dst = Spec(dice.choice(formats), *dice.choice([(19, 9), (8, 14)]), **some(tags | {"alpha": ["premultiplied"]}))
    converter = Converter(src, dst, backend="numpy" if seed % 4 else "llvm", **some(options))
    assert max(each.max() for each in distances_from_meaning(converter, noise_frame(src, seed))) < 1


@pytest.mark.parametrize(("size", "filter"), [((32, 16), "bilinear"), ((32, 16), "lanczos"), ((20, 9), "bicubic")])
@pytest.mark.parametrize(("source", "transfer"), [("linear", "hlg"), ("pq", "srgb")])
def test_chroma_that_cancels_after_a_gain_is_neutral(source, transfer, size, filter, backend):
    frame = noise_frame(Spec("gray", 32, 16, range="limited", transfer=source))
    converter = Converter(frame.spec, Spec("yuv420p", *size, transfer=transfer), filter=filter, backend=backend)
    luma, *chroma = distances_from_meaning(converter, frame)
    assert luma.max() < 1
    assert np.max(chroma) < 1e-6
