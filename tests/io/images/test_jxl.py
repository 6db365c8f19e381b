"""JPEG XL."""

import imagecodecs
import numpy as np
import pytest

from pixmill import Frame, PixmillError, convert

from support import profiles
from support.files import noise
from support.frames import metadata_of
from support.images import as_rgba, by_pillow, frame_in, quarters, written

# Flat pictures of (180, 100, 70) from libjxl, by way of libvips.
ADOBE_PROFILE = (
    "bd1e90300f804c5d6100bddf731a13c5a6eec2166223bb1495cacb884bdb884c942e5d51782778a37f017e1aed5a89e7ec741ac8e9827d24c1"
    "413f0cf50182c641dd0b8c19090db7a64fcf1d1469267c3d03"
)
LOSSY_DATA = "01c00093610900800a9551c60d5ecef57cf9a1c362dac67586b6dab6b084b1d95e1824249cc0c685b29b"
LOSSY_ADOBE = bytes.fromhex(f"ff0a41400a{ADOBE_PROFILE}{LOSSY_DATA}438f6d06422b2a4900")
LOSSLESS_ADOBE = bytes.fromhex(f"ff0a414008{ADOBE_PROFILE}080201005c004b188b15c2494360be40040047db270000000000000000")
LOSSY_OWN_PRIMARIES = bytes.fromhex(
    f"ff0a4140829033a3a28897202e3465f29b885e218e25e11d4ca008c485{LOSSY_DATA}e30e6d06422b2a4900"
)


def as_srgb(frame):
    return np.asarray(convert(frame, "rgb24", transfer="srgb", primaries="bt709"), int)


@pytest.mark.parametrize("shape", [(8, 8), (300, 7, 2), (30, 40, 3), (9, 16, 4)])
@pytest.mark.parametrize(("dtype", "transfer"), [("u1", None), ("u2", "linear"), ("f2", "linear"), ("f4", "linear")])
def test_samples_are_those_of_libjxl(shape, dtype, transfer):
    samples = noise(*shape).astype(dtype)
    frame = frame_in(imagecodecs.jpegxl_encode(samples, lossless=True, effort=1))
    assert (np.array_equal(frame, samples), frame.spec.transfer) == (True, transfer)


def test_ten_bits_fill_sixteen():
    content = imagecodecs.jpegxl_encode(np.uint16([[0, 1023]] * 2), bitspersample=10, lossless=True)
    assert np.asarray(frame_in(content))[0].tolist() == [0, 65535]


def test_sixteen_bits_look_as_they_did():
    frame = frame_in(written(Frame.wrap(quarters().astype(np.uint16) * 257), "jxl", quality=100))
    assert frame.spec.format == "rgb48le"
    assert abs(as_srgb(frame) - quarters()).max() <= 1


@pytest.mark.parametrize(
    ("content", "colour"),
    [(LOSSY_ADOBE, (203, 100, 66)), (LOSSY_OWN_PRIMARIES, (193, 95, 62))],
    ids=["profile", "primaries"],
)
def test_a_lossy_picture_has_its_colours(content, colour):
    assert abs(as_srgb(frame_in(content)) - colour).max() <= 5


def test_what_cannot_be_shown_rightly_is_told_of():
    with pytest.warns(UserWarning, match="ICC profile that cannot be read"):
        assert (np.asarray(frame_in(LOSSLESS_ADOBE)) == (180, 100, 70)).all()
    with pytest.warns(UserWarning, match="only the first frame"):
        first = frame_in(imagecodecs.jpegxl_encode(np.stack([quarters(), quarters() // 2]), lossless=True))
    assert (as_rgba(first)[..., :3] == quarters()).all()
    with pytest.raises(PixmillError, match="channels other than colour and alpha"):
        frame_in(imagecodecs.jpegxl_encode(noise(3, 8, 8), photometric="gray", planar=True, lossless=True))


def test_a_recompressed_jpeg_keeps_its_profile_and_its_orientation():
    exif = b"Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06" + bytes(6)
    for profile in None, profiles.ADOBE_RGB:
        jpeg = by_pillow(quarters(), "JPEG", icc_profile=profile, exif=exif, subsampling=0)
        frame = frame_in(imagecodecs.jpegxl_encode_jpeg(jpeg))
        assert metadata_of(frame).icc_profile == profile
        assert abs(np.asarray(frame, int) - frame_in(jpeg)).max() <= 3
