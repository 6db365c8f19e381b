"""HEIC and AVIF."""

import struct
from fractions import Fraction
from io import BytesIO
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps

from pixmill import Frame, PixmillError, convert

from support import profiles
from support.files import y4m
from support.frames import metadata_of
from support.images import COLOURS, as_rgba, by_pillow, corners, frame_in, frames_in, opened, quarters, written

HALF_CLEAR = np.dstack([quarters(), np.tile(np.uint8([0, 255]).repeat(48), (64, 1))])
HDR = {"transfer": "pq", "primaries": "bt2020"}


def heic(*pictures, **options):
    file = pillow_heif.HeifFile()
    for picture in pictures:
        file.add_frombytes(
            "RGBA"[: picture.shape[2]] + ";16" * (picture.itemsize > 1), picture.shape[1::-1], picture.tobytes()
        )
    file.save(content := BytesIO(), quality=90, enc_params={"preset": "ultrafast"}, **options)
    return content.getvalue()


def avif(picture, **options):
    return by_pillow(picture, "AVIF", quality=95, speed=10, **options)


def with_property(content, kind, body):
    """An AVIF whose primary item has that in place of its `pixi`, which it can do without."""
    data, box = bytearray(content), struct.pack(">I4s", 8 + len(body), kind) + body
    start = data.index(b"pixi") - 4
    growth = len(box) - (length := int.from_bytes(data[start : start + 4]))
    for place in *(data.index(parent) - 4 for parent in (b"meta", b"iprp", b"ipco")), data.index(b"iloc") + 18:
        data[place : place + 4] = (int.from_bytes(data[place : place + 4]) + growth).to_bytes(4)
    data[data.index(b"ipma") + 16] |= 0x80 * (kind == b"clap")  # essential
    return bytes(data[:start] + box + data[start + length :])


def is_quartered(picture, colours=COLOURS):
    return abs(corners(picture)[..., :3] - colours).max() <= 6


def test_a_tiled_photo_is_whole():
    content = heic(quarters(200, 140), tile_size=64)
    assert b"grid" in content
    frame = frame_in(content)
    assert (np.shape(frame), is_quartered(frame)) == ((140, 200, 3), True)


@pytest.mark.parametrize("make", [heic, avif])
@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
def test_rotation_and_mirroring_are_applied_once(make, orientation):
    exif = (image := Image.fromarray(quarters())).getexif()
    exif[0x112] = orientation
    frame, upright = frame_in(make(quarters(), exif=exif.tobytes())), np.asarray(ImageOps.exif_transpose(image))
    assert (np.shape(frame), is_quartered(frame, corners(upright))) == (upright.shape, True)


@pytest.mark.parametrize("make", [heic, avif])
def test_alpha_and_a_profile(make):
    frame = frame_in(make(HALF_CLEAR, icc_profile=profiles.DISPLAY_P3))
    assert abs(corners(frame) - corners(HALF_CLEAR)).max() <= 6
    assert (metadata_of(frame).icc_profile, frame.spec.primaries) == (profiles.DISPLAY_P3, None)


def test_premultiplied_alpha():
    frame = frame_in(avif(np.full((16, 16, 4), (200, 100, 40, 128), np.uint8), alpha_premultiplied=True))
    assert abs(as_rgba(frame) - (200, 100, 40, 128)).max() <= 8  # alpha doubles the codec's error


def test_hdr_heic():
    codes = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9, "full_range_flag": 1}
    light = {"max_content_light_level": 700, "max_pic_average_light_level": 100}
    frame = frame_in(heic(quarters().astype("u2") * 257, content_light_level=light, **codes))
    assert (frame.spec.format, frame.spec.transfer, frame.spec.primaries, frame.spec.peak) == (
        "rgb48le",
        "pq",
        "bt2020",
        700,
    )
    assert is_quartered(np.asarray(frame) / 257)


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_deep_avif_keeps_every_bit(bits, channels):
    samples = np.random.default_rng(0).integers(0, 2**bits, (8, 8, channels), np.uint16).squeeze()
    frame = frame_in(imagecodecs.avif_encode(samples, 100, speed=10, bitspersample=bits, primaries=9, transfer=18))
    assert np.array_equal(frame, np.rint(samples / (2**bits - 1) * 65535))
    assert (frame.spec.transfer, frame.spec.primaries) == ("hlg", "bt2020")


def test_an_avifs_crop_and_pixel_aspect():
    whole = np.asarray(frame_in(content := avif(quarters())))
    cropped = frame_in(with_property(content, b"clap", struct.pack(">4IiIiI", 40, 1, 20, 1, -8, 1, 4, 2)))
    assert np.array_equal(cropped, whole[24:44, 20:60])
    assert frame_in(with_property(content, b"pasp", struct.pack(">II", 4, 3))).aspect == Fraction(4, 3)


def test_bad_exif_spoils_no_avif():
    (exif := Image.Exif())[0x10F] = "camera"
    content = avif(quarters(), exif=exif.tobytes())
    assert is_quartered(frame_in(content.replace(b"MM\0*", b"junk")))


def test_several_pictures_start_with_the_primary():
    frames = frames_in(heic(quarters(), quarters(64, 32), primary_index=1))
    assert [np.shape(frame) for frame in frames] == [(32, 64, 3), (64, 96, 3)]


def test_a_heic_sequence():
    with av.open(content := BytesIO(), "w", "mp4") as container:
        options = {"x265-params": "log-level=none", "preset": "ultrafast"}
        stream = container.add_stream("libx265", 10, options=options, width=96, height=64)
        for _ in range(3):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(quarters())))
        container.mux(stream.encode(None))
    frames = frames_in(content.getvalue().replace(b"ftypisom", b"ftypmsf1").replace(b"vide", b"pict", 1))
    assert [(frame.time * 10, is_quartered(as_rgba(frame))) for frame in frames] == [(0, True), (1, True), (2, True)]


def test_an_animation_keeps_its_alpha_and_its_times():
    others = [Image.fromarray(HALF_CLEAR[::-1]), Image.fromarray(HALF_CLEAR)]
    frames = frames_in(avif(HALF_CLEAR, save_all=True, append_images=others, duration=[100, 300, 2000]))
    again = frames_in(written(frames, "avif"))
    assert [(frame.time * 1000, metadata_of(frame).duration * 1000) for frame in again] == [
        (0, 100),
        (100, 300),
        (400, 2000),
    ]
    assert abs(corners(again[1]) - corners(HALF_CLEAR[::-1])).max() <= 8


@pytest.mark.parametrize("channels", [3, 4])
def test_a_deep_animation(channels):
    pictures = np.stack([HALF_CLEAR, HALF_CLEAR[::-1]])[..., :channels].astype("u2") * 4
    content = imagecodecs.avif_encode(pictures, 90, speed=10, bitspersample=10, primaries=1, transfer=13, matrix=6)
    first, second = frames_in(content)
    assert second.time > first.time
    assert abs(corners(as_rgba(second))[..., :channels] - corners(pictures[1]) / 4).max() <= 6


@pytest.mark.parametrize("kind", ["avif", "heic"])
def test_hdr_is_written_with_ten_bits_and_its_tags(kind):
    frame = frame_in(written(Frame.wrap(quarters().astype("u2") * 257, **HDR), kind))
    assert (frame.spec.format, frame.spec.transfer, frame.spec.primaries) == ("rgb48le", "pq", "bt2020")
    assert is_quartered(np.asarray(frame) / 257)


def test_deep_rgb_frames_become_an_animation_of_eight_bits():
    with pytest.warns(UserWarning, match="has 8 bits"):
        frames = frames_in(written([quarters().astype("u2") * 257] * 2, "avif"))
    assert [is_quartered(frame) for frame in frames] == [True, True]


def test_video_keeps_its_format_and_its_tags_in_avif():
    picture = convert(Frame.wrap(quarters(), **HDR), "yuv420p10le", backend="numpy")
    frames = frames_in(written([picture] * 3, "avif", rate=10))
    assert [(frame.spec.format, frame.spec.transfer, frame.time * 10) for frame in frames] == [
        ("yuv420p10le", "pq", i) for i in range(3)
    ]


def test_the_command_takes_them_as_images(command):
    Path("in").mkdir()
    Path("in/a.HEIC").write_bytes(heic(HALF_CLEAR))
    Path("in/b.avif").write_bytes(avif(HALF_CLEAR))
    Path("in/c.y4m").write_bytes(y4m(64, 64))
    assert "HEIC image" in command("info", "in/a.HEIC").out
    result = command("batch", "in", "--out-dir", "out", "--type", "avif", "--quiet", "--backend", "numpy")
    assert result == (0, "3 converted, 0 skipped, 0 failed\n", [])
    assert abs(corners(opened(Path("out/a.avif").read_bytes())) - corners(HALF_CLEAR)).max() <= 8


@pytest.mark.parametrize("make", [heic, avif])
def test_one_that_is_cut_off(make):
    for length in 40, 200, -20:
        with pytest.raises(PixmillError, match="cut off"):
            frames_in(make(quarters())[:length])


@pytest.mark.parametrize(("kind", "format"), [("avif", "gbrp10le"), ("avif", "gbrp12le"), ("heic", "rgb48le")])
def test_without_a_colr_box_the_bitstream_has_the_say(kind, format):
    content = written(Frame.wrap(quarters(), **HDR), kind, format)
    assert b"colrnclx" in content
    spec = frame_in(content.replace(b"colrnclx", b"freenclx")).spec
    assert (spec.transfer, spec.primaries) == ("pq", "bt2020")


def test_the_codes_of_a_whole_av1_sequence_header():
    frames = [Frame.wrap(quarters(), primaries="display-p3", transfer="srgb")] * 2
    content = written(frames, "avif", "yuv420p").replace(b"colrnclx", b"freenclx")
    assert [frame.spec.primaries for frame in frames_in(content)] == ["display-p3"] * 2
