"""What holds for images of every kind."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from pixmill import Frame, PixmillError, Spec, convert, formats, read, write
from pixmill.model.formats.catalogue import find_format

from support import profiles
from support.files import noise
from support.images import as_rgba, by_pillow, chunk, frame_in, frames_in, png_file, png_stream, quarters, written

# The worst error in codes of 8 bits on a flat colour.
KINDS = {"png": 1, "tif": 1, "bmp": 1, "gif": 1, "jpg": 3, "webp": 3, "avif": 4, "heic": 4, "jxl": 5}
WITHOUT_ALPHA = ("bmp", "jpg")
FORMATS = [name for name in formats() if find_format(name).is_writable and not name.startswith("xyz")]
LOSSLESS = {
    "png": "gray ya8 rgb24 rgba gray16le ya16le rgb48le rgba64le",
    "tif": "gray ya8 rgb24 rgba gray16le ya16le rgb48le rgba64le grayf32le yaf32le rgbf32le rgbaf32le",
    "bmp": "gray rgb24",
    "webp": "rgb24",
    "jxl": "gray ya8 rgb24 rgba",
}
sides = st.integers(1, 21)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=20)
@given(st.sampled_from(FORMATS), sides, sides, st.tuples(*[st.integers(30, 225)] * 3), st.sampled_from([255, 200]))
def test_whatever_is_written_reads_back(kind, format, width, height, colour, alpha):
    flat = np.full((height, width, 4), (*colour, 255 if kind == "gif" else alpha), np.uint8)
    frame = convert(Frame.wrap(flat), format, backend="numpy")
    expected = as_rgba(frame, background="white" if kind in WITHOUT_ALPHA else None)
    found = as_rgba(frame_in(written(frame, kind)), transfer="srgb" if kind == "jxl" else None)
    assert (found.shape, abs(found - expected).max() <= KINDS[kind]) == (expected.shape, True)


@pytest.mark.parametrize(
    ("kind", "format"), [(kind, name) for kind, names in LOSSLESS.items() for name in names.split()]
)
@settings(max_examples=5)
@given(sides, sides)
def test_lossless_kinds_keep_every_bit(kind, format, width, height):
    frame = Frame.empty(Spec(format, width, height))
    frame.planes[0][:] = noise(*frame.planes[0].shape, dtype=frame.planes[0].dtype)
    back = frame_in(written(frame, kind, quality=100 if kind in ("webp", "jxl") else None))
    assert (back.spec.format, np.shape(back), back.tobytes()) == (format, np.shape(frame), frame.tobytes())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(8, 8), (8, 8, 3), (8, 8, 4)])
def test_what_is_read_can_be_written_to_and_exported(kind, shape):
    frame = frame_in(written(noise(*shape), kind))
    assert frame.planes[0].flags.writeable
    assert frame.__dlpack__() is not None  # as older consumers ask, to whom NumPy lends no read-only array


def huge(kind):
    """A tiny file that claims 12000x12000."""
    if kind == "png":
        return png_file((12000, 12000), 16, 6, chunk(b"IDAT", png_stream([[0]], 8)))
    content = bytearray(written(np.zeros((64, 64, 3), np.uint8), kind, quality=100 if kind == "webp" else None))
    match kind:
        case "jpg":
            struct.pack_into(">HH", content, content.index(b"\xff\xc0") + 5, 12000, 12000)
        case "bmp":
            struct.pack_into("<II", content, 18, 12000, 12000)
        case "gif":
            return b"GIF89a" + struct.pack("<HH", 12000, 12000) + by_pillow(noise(1, 1), "GIF")[10:]
        case "tif":
            struct.pack_into("<I8xI", content, 18, 12000, 12000)
            content[22:30] = struct.pack("<HHI", 257, 4, 1)
        case "webp":
            struct.pack_into("<I", content, 21, 11999 | 11999 << 14)
        case "jxl":
            return b"\xff\x0a" + (2 << 1 | 11999 << 3 | 1 << 21 | 1 << 24).to_bytes(8, "little")
        case _:
            struct.pack_into(">II", content, content.rindex(b"ispe") + 8, 12000, 12000)
    return bytes(content)


@pytest.mark.parametrize("kind", KINDS)
def test_a_huge_claim_is_refused_before_it_is_decoded(kind):
    with pytest.raises(PixmillError, match=r"(cannot hold the|claims) 12000x12000"):
        frames_in(huge(kind))


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "GIF"])
def test_a_large_blank_picture_is_no_wild_claim(kind):
    options = {"compression": "group4"} if kind == "TIFF" else {}
    assert np.shape(frame_in(by_pillow(Image.new("1", (4100, 4100)), kind, **options)))[:2] == (4100, 4100)


@pytest.mark.parametrize("kind", ["JPEG", "WEBP"])
@pytest.mark.parametrize(
    ("exif", "shape"),
    [
        (b"Exif\0\0junk", (64, 96)),
        (b"Exif\0\0MM\0*\xff\xff\xff\xf0", (64, 96)),
        (b"Exif\0\0MM\0*\0\0\0\x08\0\x09" + struct.pack(">HHIHxx", 0x112, 3, 1, 6) + b"cut", (96, 64)),
        (b"Exif\0\0MM\0*\0\0\0\x08\0\x01" + struct.pack(">HHI4s", 0x112, 2, 4, b"six\0"), (64, 96)),
    ],
)
def test_bad_exif_spoils_nothing(kind, exif, shape):
    assert np.shape(frame_in(by_pillow(quarters(), kind, exif=exif)))[:2] == shape


@pytest.mark.parametrize(
    ("change", "feature"),
    [((b"\xff\xc0\0\x11\x08", b"\xff\xc0\0\x11\x0c"), "12-bit"), ((b"\xff\xc0", b"\xff\xc5"), "hierarchical")],
)
def test_an_exotic_jpeg_is_not_called_damaged(change, feature):
    with pytest.raises(PixmillError, match=f"^(?!.*damaged).*{feature}"):
        frames_in(by_pillow(quarters(), "JPEG").replace(*change))


def test_a_cmyk_jpeg_is_shown_by_its_profile():
    cyan = Image.new("CMYK", (8, 8), (255, 0, 0, 0))
    assert abs(frame_in(by_pillow(cyan, "JPEG", icc_profile=profiles.PRESS)) - profiles.INKS[0]).max() <= 12
    assert abs(frame_in(by_pillow(cyan, "JPEG")) - np.array([0, 255, 255])).max() <= 1


def test_a_bmps_profile():
    pixel, profile = bytes([50, 70, 200, 0]), profiles.DISPLAY_P3
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, len(profile))
    frame = frame_in(b"BM" + struct.pack("<I4xI", 142 + len(profile), 138) + header + pixel + profile)
    assert (np.asarray(frame).tolist(), frame.to_pillow().info["icc_profile"]) == ([[[200, 70, 50]]], profile)


@pytest.mark.parametrize(
    "content",
    [
        b"PF\n1 1\n-1.0\n" + struct.pack("<3f", 0.25, 0.25, 0.25),
        b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 1 +X 1\n\x80\x80\x80\x7f",
    ],
    ids=["PFM", "Radiance"],
)
def test_kinds_that_hold_linear_light_are_tagged_so(content):
    frame = frame_in(content)
    assert (frame.spec.transfer, as_rgba(frame, transfer="srgb")[0, 0, 0]) == ("linear", 137)


@pytest.mark.parametrize("kind", ["png", "gif", "avif"])
def test_numbered_files_keep_their_order_though_the_caller_reuses_its_array(kind, tmp_path):
    def frames(array):
        for grey in range(0, 250, 10):
            array[:] = grey
            yield array

    assert write(tmp_path / f"%d.{kind}", frames(np.empty((32, 32), np.uint8)), backend="numpy") == 25
    found = [as_rgba(frame)[0, 0, 0] for frame in read(tmp_path / f"%d.{kind}")]
    assert abs(np.array(found) - range(0, 250, 10)).max() <= 1


def test_an_encoders_failure_on_another_thread_leaves_no_file(tmp_path, monkeypatch):
    def encode(self, raster):
        if raster.planes.arrays[0].any():
            raise PixmillError("the last frame")
        return b"a"

    monkeypatch.setattr("pixmill.io.formats.images.bmp.BmpSink.encode", encode)
    with pytest.raises(PixmillError, match="the last frame"):
        write(tmp_path / "%d.bmp", [np.full((4, 4), each, np.uint8) for each in (0, 0, 0, 1)], backend="numpy")
    assert not list(tmp_path.iterdir())


def test_a_cut_off_qoi_is_refused(tmp_path):
    rgb, path = np.random.default_rng(0).integers(0, 256, (20, 30, 3), np.uint8), tmp_path / "noise.qoi"
    Image.fromarray(rgb).save(path)
    assert np.array_equal(convert(path, "rgb24"), rgb)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(PixmillError, match="cut off"):
        convert(path)
