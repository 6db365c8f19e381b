"""Straight and premultiplied alpha, and backgrounds."""

import numpy as np
import pytest

import pixmill
from pixmill import Converter, Frame, Spec

from support.frames import noise_frame
from support.light import converted, pixels, planar

RED_BESIDE_CLEAR_GREEN = [[255, 0, 0, 255], [0, 255, 0, 0]]


def random_pixels(height, width, lowest_alpha=0):
    return np.random.default_rng(0).integers([0, 0, 0, lowest_alpha], 256, (height, width, 4))


def premultiplied(values):
    return np.concatenate([values[..., :3] * values[..., 3:] / 255, values[..., 3:]], axis=-1)


def resized_apart(values, size, filter):
    return converted(values, "gbrapf32le", None, size=size, filter=filter, premultiply=False)


@pytest.mark.parametrize("linear_light", [False, True])
def test_a_clear_neighbour_leaves_no_fringe(linear_light, backend):
    image = np.array([RED_BESIDE_CLEAR_GREEN], np.uint8)
    result = pixmill.convert(image, size=(1, 1), filter="area", linear_light=linear_light, backend=backend)
    assert result.tolist() in ([[[255, 0, 0, 127]]], [[[255, 0, 0, 128]]])


def test_premultiplying_can_be_turned_off():
    result = converted(RED_BESIDE_CLEAR_GREEN, "gbrap", None, size=(1, 1), filter="area", premultiply=False)
    assert np.abs(result - [127.5, 127.5, 0, 127.5]).max() == 0.5


@pytest.mark.parametrize("formats", [("rgba", "yuva420p"), ("yuva420p", "yuva420p"), ("yuva420p", "rgba")])
def test_no_fringe_with_subsampled_chroma(formats):
    image = np.repeat([RED_BESIDE_CLEAR_GREEN] * 8, 8, axis=1)
    frame = pixmill.convert(planar(image, "gbrap"), formats[0], chroma_filter="point")
    small = pixmill.convert(frame, formats[1], (5, 4), filter="area")
    result = pixels(pixmill.convert(small, "gbrap", chroma_filter="point"))
    assert set(result[..., 3].flat) - {127, 128} == {0, 255}
    assert np.abs(result[result[..., 3] > 0][:, :3] - [255, 0, 0]).max() <= 2


@pytest.mark.parametrize(("size", "filter"), [((23, 11), "lanczos"), ((90, 50), "bicubic"), ((20, 15), "area")])
def test_resizing_is_within_a_code_wherever_alpha_shows(size, filter):
    values = random_pixels(30, 40)
    values[:, :20, 3] //= 64
    exact = resized_apart(premultiplied(values), size, filter)
    result = converted(values, "gbrap", None, size=size, filter=filter)
    shows = exact[..., 3] >= 0.5
    assert np.abs(result[shows][:, :3] - np.clip(255 * exact[shows][:, :3] / exact[shows][:, 3:], 0, 255)).max() < 1
    assert np.abs(result[..., 3] - np.clip(exact[..., 3], 0, 255)).max() < 1


def test_a_flat_colour_stays_exact_under_any_alpha():
    values = random_pixels(30, 40, lowest_alpha=1)
    values[..., :3] = 201, 3, 255
    assert (converted(values, "gbrap", None, size=(17, 41), filter="bilinear")[..., :3] == [201, 3, 255]).all()


@pytest.mark.parametrize("source", ["gbrap", "yuva420p", "yuva444p"])
@pytest.mark.parametrize("target", ["gbrap16le", "yuva420p16le"])
def test_opaque_pictures_resize_as_they_do_without_alpha(source, target):
    frame = noise_frame(Spec(source, 37, 22))
    frame.planes[3][...] = 255
    weighed, plain = (pixmill.convert(frame, target, (50, 13), premultiply=wish) for wish in (True, False))
    for ours, theirs in zip(weighed.planes, plain.planes, strict=True):
        assert np.abs(ours.astype(int) - theirs).max() <= 1


def test_between_straight_and_premultiplied(backend):
    values = random_pixels(16, 64)
    held = converted(values, "gbrap", None, alpha="premultiplied", backend=backend)
    assert (held == np.rint(premultiplied(values))).all()
    back = converted(held, "gbrap", None, {"alpha": "premultiplied"}, alpha="straight", backend=backend)
    assert np.abs(back[..., :3] - 255 * held[..., :3] / np.maximum(held[..., 3:], 1)).max() < 0.51


def test_a_premultiplied_picture_stays_so_and_is_not_weighed_twice():
    held = np.rint(premultiplied(random_pixels(30, 40)))
    result = pixmill.convert(planar(held, "gbrap", alpha="premultiplied"), size=(13, 9), filter="bilinear")
    assert result.spec.alpha == "premultiplied"
    assert np.abs(pixels(result) - resized_apart(held, (13, 9), "bilinear")).max() < 1


def test_curves_see_straight_colours():
    values, tags = random_pixels(8, 32, lowest_alpha=1) / 255, {"alpha": "premultiplied"}
    held = premultiplied(values * 255) / 255
    expected = converted(values, "gbrapf32le", None, transfer="linear", **tags)
    np.testing.assert_allclose(converted(held, "gbrapf32le", None, tags, transfer="linear"), expected, atol=1e-5)


@pytest.mark.parametrize("background", ["orange", "#FFA500", (255, 165, 0), (1.0, 165 / 255, 0.0)])
def test_flattening_onto_a_background(background):
    values = random_pixels(8, 32)
    expected = premultiplied(values)[..., :3] + (1 - values[..., 3:] / 255) * [255, 165, 0]
    assert np.abs(converted(values, "gbrap", "gbrp", background=background) - expected).max() < 0.51


@pytest.mark.parametrize("alpha", ["straight", "premultiplied"])
@pytest.mark.parametrize("source", ["rgba", "yuva420p", "ya8"])
@pytest.mark.parametrize("target", ["rgba", "yuv420p"])
def test_a_clear_picture_becomes_its_background(source, target, alpha):
    black = Frame(Spec("rgba", 12, 10), [np.zeros((10, 12, 4), np.uint8)])
    frame = pixmill.convert(black, source, alpha=alpha)
    teal = Frame(Spec("rgb24", 7, 5), [np.full((5, 7, 3), [0, 128, 128], np.uint8)])
    result = pixmill.convert(frame, target, (7, 5), background="teal", backend="numpy")
    assert result.tobytes() == pixmill.convert(teal, target).tobytes()


def test_a_white_background_in_hdr_is_reference_white():
    result = converted([[0, 0, 0, 0]], "gbrap", "yuv444p10le", transfer="pq", background="white")
    assert result.tolist() == [[[573, 512, 512]]]


def test_alpha_is_dropped_without_a_background():
    assert converted(RED_BESIDE_CLEAR_GREEN, "gbrap", "gbrp").tolist() == [[[255, 0, 0], [0, 255, 0]]]
    opaque = Spec("rgb24", 8, 8)
    assert "pass 1: copy" in Converter(opaque, opaque, background="red").explain()


@pytest.mark.parametrize("options", [{"flip": "both"}, {"rotate": 90}, {"crop": (1, 1, 4, 4), "size": (4, 4)}])
def test_moving_pixels_keeps_the_colour_of_clear_ones(options):
    image = np.full((6, 6, 4), [10, 20, 30, 0], np.uint8)
    assert (pixmill.convert(image, **options) == [10, 20, 30, 0]).all()


def test_every_byte_times_and_over_every_alpha_is_rounded_to_the_nearest(backend):
    level, alpha = np.indices((256, 256))
    image = np.stack([level, 255 - level, level, alpha], axis=-1).astype(np.uint8)
    straight, held = (Spec("rgba", 256, 256, alpha=name) for name in ("straight", "premultiplied"))
    for dst, background in (held, None), (Spec("rgb24", 256, 256), (255, 77, 0)):
        converter = Converter(straight, dst, background=background, backend=backend)
        exact = premultiplied(image * 1.0)[..., :3] + (1 - alpha[..., None] / 255) * (background or 0)
        assert (np.asarray(converter(Frame(straight, [image])))[..., :3] == np.rint(exact)).all()
        assert "exact integers" in converter.explain()
    back = np.asarray(Converter(held, straight, backend=backend)(Frame(held, [image])))
    exact = np.minimum(255.0 * image[..., :3] / np.maximum(alpha, 1)[..., None], 255) * (alpha[..., None] > 0)
    assert np.abs(back[..., :3] - exact).max() < 0.501
    assert (back[..., 3] == alpha).all()
