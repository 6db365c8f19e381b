"""Names and words as people type them."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from PIL import ImageColor

import pixmill
from pixmill import PixmillError, Spec
from pixmill.errors import bare_name, look_up
from pixmill.model.colour import tags
from pixmill.model.formats import catalogue
from pixmill.model.sizes import checked_rate, parse_size

PICTURE = np.random.default_rng(0).integers(0, 256, (12, 20, 4), np.uint8)


@pytest.mark.parametrize(
    ("tag", "name", "spellings"),
    [
        ("matrix", "bt709", ["BT.709", "rec709", "Rec. 709", "ITU-R BT.709", "BT\N{NON-BREAKING HYPHEN}709"]),
        ("matrix", "bt2020", ["BT.2020 NCL", "bt2020ncl", "Rec.2020"]),
        ("primaries", "display-p3", ["Display P3", "DisplayP3", "display_p3", "P3 D65", "Display\N{NO-BREAK SPACE}P3"]),
        ("transfer", "pq", ["ST 2084", "SMPTE ST 2084"]),
        ("transfer", "gamma22", ["Gamma 2.2"]),
        ("transfer", "srgb", ["sRGB", "iec61966_2_1", "IEC 61966-2-1"]),
        ("range", "full", ["Full range", "full-range", "PC"]),
        ("chroma_location", "topleft", ["top-left", "Top Left"]),
        ("chroma_location", "center", ["centre"]),
        ("alpha", "premultiplied", ["pre-multiplied"]),
    ],
)
def test_tags(tag, name, spellings):
    assert {getattr(Spec("yuva420p", 2, 2, **{tag: spelling}), tag) for spelling in spellings} == {name}


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ({"format": "grayscale"}, {"format": "gray"}),
        ({"format": "Grey scale"}, {"format": "gray"}),
        ({"format": "YUV 4:2:0 p"}, {"format": "yuv420p"}),
        ({"format": "RGB-24"}, {"format": "rgb24"}),
        ({"format": "rgb565", "dither": "floyd_steinberg"}, {"format": "rgb565", "dither": "floyd-steinberg"}),
        ({"format": "rgb565", "dither": "Blue Noise"}, {"format": "rgb565", "dither": "blue-noise"}),
        ({"size": "32:24", "filter": "nearest neighbour"}, {"size": (32, 24), "filter": "point"}),
        ({"size": "32 x 24 px", "filter": "Bi-Linear"}, {"size": (32, 24), "filter": "bilinear"}),
        ({"size": "32,-1", "filter": "Lanczos 4"}, {"size": (32, -1), "filter": "lanczos4"}),
        ({"flip": "horizontally"}, {"flip": "horizontal"}),
        ({"format": "rgb24", "background": "FF0000"}, {"format": "rgb24", "background": "red"}),
        ({"format": "rgb24", "background": "0x00ff00"}, {"format": "rgb24", "background": "lime"}),
        ({"format": "rgb24", "background": "Light Grey"}, {"format": "rgb24", "background": "#d3d3d3"}),
    ],
)
def test_options(typed, plain):
    assert pixmill.convert(PICTURE, **typed).tobytes() == pixmill.convert(PICTURE, **plain).tobytes()


def test_every_css_colour_keeps_its_meaning():
    for name in list(ImageColor.colormap):
        assert tags.parse_colour(name.title()) == tags.parse_colour(ImageColor.getrgb(name)), name


def test_rates_and_sizes():
    assert {checked_rate(text) for text in ("29,97", "29.97 FPS", "30000 / 1001")} == {Fraction(30000, 1001)}
    assert {checked_rate(text) for text in ("30fps", "30 Hz", "30,0")} == {30}
    assert checked_rate("23,976") == Fraction(24000, 1001)
    assert {parse_size(text) for text in ("1920*1080", "1920 by 1080", "Full HD", "1080 p")} == {(1920, 1080)}


@pytest.mark.parametrize(
    "call",
    [
        lambda: checked_rate("1,000"),
        lambda: checked_rate("fps"),
        lambda: parse_size("1,920x1,080"),
        lambda: parse_size("4-k-"),
        lambda: Spec("yuv420p", 2, 2, matrix="-1"),
        lambda: Spec("yuv420p", 2, 2, matrix="1.0"),
        lambda: Spec("yuv420p", 2, 2, transfer="1.8"),
        lambda: Spec("yuv420p", 2, 2, range="range"),
        lambda: pixmill.convert(PICTURE, size="8x8", filter="lanczos1.5"),
        lambda: look_up("word", "A B", {"a-b": 1, "a_b": 2}),
    ],
)
def test_what_could_mean_something_else_is_refused(call):
    with pytest.raises(PixmillError):
        call()


@pytest.mark.parametrize("table", [catalogue._names(), *tags._NAMES.values()])
def test_no_two_meanings_share_a_bare_name(table):
    meanings = defaultdict(set)
    for name, meaning in table.items():
        meanings[bare_name(name)].add(meaning)
    assert max(map(len, meanings.values())) == 1


def test_the_command(command):
    typed = command("explain", "NV12:64x48:Chroma-Location=Top Left:interlaced=No", "rgb", "--chroma_filter=point")
    assert typed.status == 0
    assert typed == command("explain", "nv12:64x48:chroma_location=topleft", "rgb24", "--chroma-filter", "point")
