"""Colour tags and options: their names, what is guessed and inherited, and what is refused."""

import numpy as np
import pytest

import pixmill
from pixmill import Converter, PixmillError, Spec
from pixmill.model.colour.tags import h273_number

from support.frames import flat_frame, noise_frame

IMAGENET = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
HDR10 = {"transfer": "pq", "primaries": "bt2020", "matrix": "bt2020"}
NUMBERS = {
    "matrix": [0, 1, *range(4, 15)],
    "transfer": [1, *range(4, 19)],
    "primaries": [1, *range(4, 13), 22],
}


def converter(src_format, src_tags, dst_format, dst_tags, **options):
    return Converter(Spec(src_format, 1280, 2, **src_tags), Spec(dst_format, 1280, 2, **dst_tags), **options)


def light_of(spec):
    return spec.matrix, spec.transfer, spec.primaries


@pytest.mark.parametrize("tag", NUMBERS)
def test_h273_numbers_lead_to_names_and_back(tag):
    synonyms = {"matrix": {5: 6}, "transfer": {6: 1, 14: 1, 15: 1}, "primaries": {}}[tag]
    for number in NUMBERS[tag]:
        (name,) = {
            getattr(Spec("rgb24", 1, 1, **{tag: value}), tag) for value in (number, str(number), np.int8(number))
        }
        assert h273_number(tag, name) == synonyms.get(number, number)
    assert getattr(Spec("rgb24", 1, 1, **{tag: 2}), tag) is None


@pytest.mark.parametrize(("tag", "number"), [(tag, n) for tag in NUMBERS for n in NUMBERS[tag] if n])
def test_every_tag_keeps_white_there_and_back(tag, number):
    white = flat_frame(Spec("rgb24", 2, 2, transfer="srgb", primaries="bt709"), 255)
    there = pixmill.convert(white, "yuv444p16le", **{tag: number}, backend="numpy")
    back = pixmill.convert(there, "rgb24", transfer="srgb", primaries="bt709", tone_map="clip", backend="numpy")
    assert np.abs(back.planes[0] - 255.0).max() <= (2 if there.spec.matrix == "smpte2085" else 0)


@pytest.mark.parametrize(
    ("src", "dst", "expected"),
    [
        (("p010le", HDR10), ("yuv420p", {}), ("bt2020", "pq", "bt2020")),
        (("p010le", {"transfer": "hlg"}), ("yuv420p", {}), ("bt2020", "hlg", "bt2020")),
        (("p010le", HDR10), ("yuv420p", {"transfer": "bt709"}), ("bt709", "bt709", "bt709")),
        (("p010le", HDR10), ("rgb24", {"transfer": "srgb"}), ("rgb", "srgb", "bt709")),
        (("p010le", HDR10), ("p010le", {"transfer": "hlg"}), ("bt2020", "hlg", "bt2020")),
        (("p010le", {"matrix": "ictcp"}), ("yuv420p", {"transfer": "bt709"}), ("bt709", "bt709", "bt709")),
        (("yuv420p", {}), ("p010le", {"transfer": "pq"}), ("bt2020", "pq", "bt2020")),
        (("yuv420p", {"matrix": "bt2020"}), ("yuv420p", {"primaries": "bt709"}), ("bt709", "bt709", "bt709")),
        (("yuv420p", {"matrix": "bt2020", "primaries": "bt709"}), ("nv12", {}), ("bt2020", "bt709", "bt709")),
        (
            ("rgb24", {"primaries": "display-p3"}),
            ("gbrpf32le", {"transfer": "linear"}),
            ("rgb", "linear", "display-p3"),
        ),
        (("yuvj420p", {"matrix": "bt709"}), ("yuvj444p", {}), ("bt709", "srgb", "bt709")),
        (("xyz12le", {}), ("rgb24", {}), ("rgb", "gamma22", "bt709")),
        (("rgb24", {}), ("xyz12le", {}), ("rgb", "gamma26", "xyz")),
    ],
)
def test_what_a_destination_inherits(src, dst, expected):
    assert light_of(converter(*src, *dst, backend="numpy").dst) == expected


@pytest.mark.parametrize(
    ("src", "dst"),
    [
        (("rgb24", {}), ("yuv420p", {"matrix": "bt2020"})),
        (("yuv420p", {"matrix": "bt2020"}), ("yuv420p", {"matrix": "bt709"})),
        (("rgb24", {}), ("yuv420p", {"matrix": "bt709", "transfer": "bt709", "primaries": "bt709"})),
        (("yuv420p", {}), ("rgb24", {"transfer": "srgb", "primaries": "smpte170m"})),
        (("p010le", HDR10 | {"peak": 4000}), ("rgb48le", {})),
        (("p010le", {"transfer": "hlg", "peak": 2000}), ("p010le", {"peak": 600})),
        (("xyz12le", {}), ("xyz12be", {})),
    ],
)
def test_no_curve_appears_unasked(src, dst):
    assert "to light" not in converter(*src, *dst, backend="numpy").explain()


def test_explain_shows_the_guesses():
    text = converter("p010le", {"transfer": 16}, "rgb24", {"transfer": "srgb"}, backend="numpy").explain()
    assert "primaries bt2020 (guessed)" in text
    assert "BT.2390 from 1000 to 203 cd/m²" in text
    assert converter("rgb24", {}, "xyz12le", {}, backend="numpy").src.transfer == "gamma22"


@pytest.mark.parametrize("matrix", ["bt601", "bt2020"])
def test_a_result_fits_the_converter_that_leads_back(matrix):
    rgb, yuv = Spec("rgb24", 4, 4), Spec("yuv420p", 4, 4, matrix=matrix)
    grey, back = flat_frame(rgb, 128), Converter(yuv, rgb)
    assert back(Converter(rgb, yuv)(grey)).tobytes() == grey.tobytes()
    with pytest.raises(PixmillError, match="its transfer is 'pq'"):
        back(noise_frame(Spec("yuv420p", 4, 4, transfer="pq")))


def test_normalizing_clamps_first_and_stays_in_single_floats():
    src, dst = Spec("nv12", 960, 540), Spec("gbrpf32le", 224, 224)
    model_input = Converter(src, dst, normalize=IMAGENET)
    green, blue, red = (np.unique(plane) for plane in model_input(flat_frame(src, 250, 128)).planes)
    np.testing.assert_allclose([red, green, blue], [[2.2489], [2.4286], [2.64]], atol=1e-4)
    assert "64-bit" not in model_input.explain()


@pytest.mark.parametrize(
    ("tags", "options", "message"),
    [
        ({"matrix": 3}, {}, "unknown matrix code 3"),
        ({"transfer": 99}, {}, "unknown transfer code 99"),
        ({"primaries": "bt2021"}, {}, "did you mean 'bt2020'"),
        ({"transfer": True}, {}, "unknown transfer True"),
        ({"range": 1}, {}, "unknown range 1"),
        ({"alpha": "associated"}, {}, "unknown alpha"),
        ({"peak": float("nan")}, {}, "peak must be a luminance"),
        ({}, {"source_peak": 0}, "source_peak must be"),
        ({}, {"source_peak": "bright"}, "source_peak must be"),
        ({}, {"tone_map": "hable"}, "unknown tone map 'hable'"),
        ({}, {"gamut": None}, "unknown gamut mapping"),
        ({}, {"background": "blurple"}, "background must be a colour's name"),
        ({}, {"background": (255, 255)}, "background must be"),
        ({}, {"background": (256, 0, 0)}, "from 0 to 255"),
        ({}, {"background": (255.0, 0, 0)}, "floats from 0 to 1"),
        ({}, {"background": (float("nan"), 0, 0)}, "floats from 0 to 1"),
        ({}, {"background": "#ff000080"}, "must be opaque"),
        ({}, {"normalize": 0.5}, r"must be \(mean, std\)"),
        ({}, {"normalize": ((0, 0), 1)}, "mean must be one or three"),
        ({}, {"normalize": (0, 0)}, "std must be positive"),
        ({}, {"normalize": IMAGENET}, "float RGB or grey destination, not rgb24"),
    ],
)
def test_refusals(tags, options, message):
    with pytest.raises(PixmillError, match=message):
        converter("rgba", tags, "rgb24", {}, **options)
