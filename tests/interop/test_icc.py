"""ICC profiles, against littleCMS."""

import numpy as np
import pytest

from pixmill import Frame, convert
from pixmill.engine.requests import Request
from pixmill.frame import frame_of, raster_of, with_metadata
from pixmill.interop.icc import SRGB, interpreted
from pixmill.interop.icc_profiles import CURVES, PRIMARIES, Meaning, meaning_of, profile_of
from pixmill.model.metadata import Metadata

from support import profiles
from support.files import noise
from support.frames import metadata_of
from support.profiles import shown, tagged

COLOURS = noise(8, 8, 3) // 2 + 64


def parsed(options):
    return Request.parse(None, None, {name: options[name] for name in options.keys() - {"size"}}).options


def converted(picture, format, **options):
    source = frame_of(interpreted(raster_of(Frame.wrap(picture)), parsed(options)))
    return convert(source, format, backend="numpy", **options)


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("SRGB", ("srgb", "bt709")),
        ("DISPLAY_P3", ("srgb", "display-p3")),
        ("P3_PQ", ("pq", "display-p3")),
        ("GREY_1_8", ("gamma18", "bt709")),
        ("ADOBE_RGB", ("gamma22", None)),
        ("P3_GAMMA_2", (None, None)),
        ("GREY_1_5", (None, None)),
    ],
)
def test_a_profile_that_amounts_to_tags_becomes_them(name, meaning):
    assert meaning_of(getattr(profiles, name)) == Meaning(*meaning)


@pytest.mark.parametrize(("transfer", "primaries"), [*zip([*CURVES, "srgb", "srgb"], PRIMARIES, strict=True)])
def test_a_profile_made_of_tags_means_what_they_do(transfer, primaries):
    profile = profile_of(transfer, primaries)
    ours = convert(Frame.wrap(COLOURS, transfer=transfer, primaries=primaries), backend="numpy", **SRGB)
    assert abs(shown(tagged(COLOURS, profile)) - ours).max() <= 1
    assert meaning_of(profile) == Meaning(transfer, primaries)


@pytest.mark.parametrize("name", ["DISPLAY_P3", "ADOBE_RGB", "P3_GAMMA_2", "GREY_1_8", "GREY_1_5"])
@pytest.mark.parametrize(
    "formats", [("gray", "rgb24"), ("ya8", "bgra"), ("gray16be", "yuv444p12le"), ("yaf32le", "gbrapf32le")]
)
def test_asking_for_colours_applies_the_profile(name, formats):
    is_grey = name.startswith("GREY")
    image = tagged(COLOURS[..., 0] if is_grey else COLOURS, getattr(profiles, name))
    result = converted(convert(image, formats[not is_grey], backend="numpy"), "rgb24", **SRGB)
    assert abs(shown(image) - result).max() <= 2
    assert metadata_of(result).icc_profile is None


def test_a_wide_gamut_is_not_clipped_on_its_way_to_another():
    green = tagged(np.uint8([[[60, 220, 60]]]), profiles.ADOBE_RGB)
    assert shown(green).min() == 0
    result = converted(green, "rgb24", primaries="bt2020")
    assert abs(shown(green, profile_of("srgb", "bt2020")) - result).max() <= 1


def test_linear_light_follows_the_profiles_curve_and_keeps_it():
    image = tagged(np.uint8([[0, 255]] * 2), profiles.GREY_1_8)
    result = converted(image, "gray", size=(1, 1), filter="area", linear_light=True)
    assert (result.planes[0].item(), metadata_of(result).icc_profile) == (
        round(255 * 0.5 ** (1 / 1.8)),
        profiles.GREY_1_8,
    )


def test_nothing_happens_unless_colours_are_asked_for():
    raster = raster_of(Frame.wrap(tagged(COLOURS, profiles.ADOBE_RGB)))
    assert interpreted(raster, parsed({"filter": "area", "transfer": None, "linear_light": False})) is raster


def test_stated_tags_and_a_profile_for_other_samples():
    stated = Frame.wrap(tagged(COLOURS, profiles.ADOBE_RGB), primaries="bt2020")
    assert interpreted(raster_of(stated), parsed(SRGB)).spec.primaries == "bt2020"
    assert np.array_equal(converted(tagged(COLOURS, profiles.GREY_1_5), "rgb24", **SRGB), COLOURS)


@pytest.mark.parametrize("length", [20, 140, 300])
def test_a_damaged_profile_is_told_of(length):
    frame = with_metadata(Frame.wrap(COLOURS), Metadata(icc_profile=profiles.DISPLAY_P3[:length]))
    with pytest.warns(UserWarning, match="ICC profile is damaged"):
        assert np.array_equal(converted(frame, "rgb24", **SRGB), COLOURS)


def test_a_cmyk_image_is_shown_by_its_profile():
    image = tagged(np.eye(4, dtype=np.uint8)[None] * 255, profiles.PRESS, "CMYK")
    assert abs(shown(image) - Frame.wrap(image)).max() <= 2
    assert abs(profiles.INKS - Frame.wrap(image)).max() <= 12


def test_a_profile_is_applied_to_colours_that_are_not_multiplied_by_alpha():
    colour = np.uint8([[[200, 120, 60]]])
    frame = Frame.wrap(np.uint8([[[100, 60, 30, 128]]]), alpha="premultiplied")
    result = converted(with_metadata(frame, Metadata(icc_profile=profiles.ADOBE_RGB)), "rgba", alpha="straight", **SRGB)
    assert abs(shown(tagged(colour, profiles.ADOBE_RGB)) - np.asarray(result)[..., :3]).max() <= 2
