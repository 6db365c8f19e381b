"""JPEG's codings, and the shortcuts that a conversion may take with them."""

import struct
from io import BytesIO

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageFile

from pixmill import PixmillError, convert
from pixmill.engine.requests import Request
from pixmill.pipeline.first_frames import first_frame

from support import profiles
from support.files import noise
from support.images import COLOURS, by_pillow, corners, frame_in, opened, quarters


def resized(content, size, **options):
    return np.asarray(convert(BytesIO(content), "rgb24", size, backend="numpy", **options), int)


def decoded_for(content, size, **options):
    return first_frame(BytesIO(content), None, Request.parse("rgb24", size, options))[0]


def sampled(picture, sampling):
    return bytes(imagecodecs.jpeg8_encode(picture, 98, subsampling=sampling))


def without_segments(content, marker):
    while 0 < (start := content.find(marker)) < content.find(b"\xff\xda"):
        content = content[:start] + content[start + 2 + int.from_bytes(content[start + 2 : start + 4]) :]
    return content


def with_adobe_marker(content, transform):
    return content[:2] + b"\xff\xee\0\x0eAdobe\0d\0\0\0\0" + bytes([transform]) + content[2:]


BARE = without_segments(by_pillow(quarters(), "JPEG", subsampling=0), b"\xff\xe0")
COLOUR_SPACES = {
    "no marker": BARE,
    "Adobe says RGB": with_adobe_marker(BARE, 0),
    "Adobe says YCbCr": with_adobe_marker(BARE, 1),
    "JFIF overrules Adobe": with_adobe_marker(by_pillow(quarters(), "JPEG"), 0),
    "components named RGB": without_segments(by_pillow(quarters(), "JPEG", keep_rgb=True), b"\xff\xee"),
    "CMYK": by_pillow(Image.fromarray(quarters()).convert("CMYK"), "JPEG"),
    "YCCK": bytes(
        imagecodecs.jpeg8_encode(
            np.dstack([quarters(), 200 + 0 * quarters()[..., 0]]), 95, colorspace="cmyk", outcolorspace="ycck"
        )
    ),
    "lossless": bytes(imagecodecs.jpeg8_encode(quarters(), lossless=True)),
    "stray bytes": BARE.replace(b"\xff\xc0", b"\0\xff\0junk\xff\xff\xc0"),
}


@pytest.mark.parametrize("content", COLOUR_SPACES.values(), ids=COLOUR_SPACES)
def test_components_mean_what_they_do_to_libjpeg(content):
    expected = np.asarray(opened(content).convert("RGB"), int)
    assert abs(expected - frame_in(content)).max() <= 1
    for size in (72, 48), (12, 8):
        assert abs(corners(resized(content, size)) - corners(expected)).max() <= 3


def test_lossless_coding_is_never_reduced():
    raster = decoded_for(COLOUR_SPACES["lossless"], (6, 4))
    assert (raster.spec.width, raster.metadata.reduced.reduction) == (96, 1)
    assert (corners(raster.planes.arrays[0][..., :3]) == COLOURS).all()


@pytest.mark.parametrize(("size", "format"), [((72, 48), "yuvj420p"), ((12, 8), "rgb")])
def test_the_profile_survives_every_shortcut(size, format):
    raster = decoded_for(by_pillow(quarters(), "JPEG", icc_profile=profiles.ADOBE_RGB), size)
    assert raster.spec.format.startswith(format)
    assert raster.metadata.icc_profile == profiles.ADOBE_RGB


@pytest.mark.parametrize("size", [(96, 64), (72, 48), (12, 8)])
def test_the_limit_on_pixels_holds_for_every_shortcut(size, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    with pytest.raises(PixmillError, match="too large"):
        decoded_for(BARE, size)


@pytest.mark.parametrize(("sampling", "reduction"), [("444", 8), ("420", 8), ("422", 8), ("440", 8), ("411", 4)])
def test_chroma_keeps_a_sample_for_each_pixel_of_the_result(sampling, reduction):
    assert decoded_for(sampled(quarters(128, 64), sampling), (8, 4)).metadata.reduced.reduction == reduction


@pytest.mark.parametrize("sampling", ["444", "420", "422", "440", "411"])
@pytest.mark.parametrize("size", [(106, 66), (108, 76), (110, 78)])
def test_the_padding_of_the_last_blocks_stays_hidden(sampling, size):
    padded = np.full((80, 128 if sampling == "411" else 112, 3), (0, 0, 255), np.uint8)
    padded[: size[1], : size[0]] = 255
    content = bytearray(sampled(padded, sampling))
    struct.pack_into(">2H", content, content.index(b"\xff\xc0") + 5, *size[::-1])
    for small in (24, 16), (12, 8), (6, 4):
        assert resized(content, small).min() >= resized(content, small, full_decode=True).min() - 3


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 3}], ids=str)
def test_rows_below_a_crop_are_skipped_and_change_nothing(options):
    content, crop = by_pillow(noise(96, 40, 3), "JPEG", **options), (0, 0, 40, 32)
    raster = decoded_for(content, None, crop=crop)
    assert raster.spec.height == 48
    assert (raster.planes.arrays[0][:32, :, :3] == np.asarray(opened(content))[:32]).all()


def test_a_second_frame_header_cannot_change_the_size():
    start = BARE.index(b"\xff\xc0")
    larger = BARE[start : start + 5] + struct.pack(">2H", 640, 960) + BARE[start + 9 : start + 19]
    with pytest.raises(PixmillError, match="2 frame headers"):
        frame_in(BARE[:start] + larger + BARE[start:])


def test_pillows_switch_for_cut_off_files_is_obeyed(monkeypatch):
    content = by_pillow(noise(64, 64, 3), "JPEG")[:-500]
    with pytest.raises(PixmillError, match="cut off"):
        resized(content, (8, 8), crop=(0, 0, 8, 8))
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    assert np.array_equal(frame_in(content), opened(content))


def test_an_edge_that_is_padded_with_its_own_pixels_is_kept():
    ramp = np.add.outer(np.arange(47) * 2, np.arange(47) * 3).astype(np.uint8)
    content = by_pillow(ramp, "JPEG", quality=98)
    assert decoded_for(content, (5, 5)).metadata.reduced.reduction == 4
    assert abs(resized(content, (5, 5)) - resized(content, (5, 5), full_decode=True)).max() <= 1


@pytest.mark.parametrize("name", ["no marker", "lossless"])
@pytest.mark.parametrize("crop", [(0, -40, 30, 30), (200, 0, 30, 30), (-10, -10, 30, 30), (0, 0, 96, 9)])
def test_a_crop_at_or_past_the_edge_is_that_of_the_full_decode(name, crop):
    quick, full = (resized(COLOUR_SPACES[name], (10, 10), crop=crop, pad=114, full_decode=each) for each in (0, 1))
    assert abs(quick - full).max() <= 2
