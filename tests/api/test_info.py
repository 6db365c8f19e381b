"""`pixmill.info`. The tests of each kind of image also hold it to `read`, through `support.images.frames_in`."""

from fractions import Fraction
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from pixmill import PixmillError, Spec, info, write
from pixmill.io.storage.byte_source import ByteSource

from support.files import make_video, noise
from support.images import by_pillow, quarters, written


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF"])
def test_the_size_is_upright(kind):
    (exif := Image.Exif())[0x0112] = 6
    told = info(by_pillow(quarters(), kind, exif=exif))
    assert (told.size, told.orientation, told.frames, told.spec.format) == ((64, 96), 6, 1, "rgb24")


@pytest.mark.parametrize("kind", ["jpg", "png", "tif"])
def test_little_of_a_large_still_is_read(kind, monkeypatch):
    content, counts, read = written(noise(400, 400, 3), kind), [], ByteSource.read
    monkeypatch.setattr(ByteSource, "read", lambda *given: counts.append(len(found := read(*given))) or found)
    assert info(content).size == (400, 400)
    assert 0 < sum(counts) < len(content) / 10


@pytest.mark.parametrize("kind", ["avif", "heic", "gif", "bmp", "webp"])
def test_no_pixel_is_decoded(kind, monkeypatch):
    content = written(quarters(), kind)
    monkeypatch.setattr(Image.Image, "load", None)
    monkeypatch.setattr("pillow_heif.heif.BaseImage.load", None)
    assert info(content).size == (96, 64)


def test_a_long_jpeg_header():
    assert info(by_pillow(quarters(), "JPEG", icc_profile=bytes(200_000))).icc_profile == bytes(200_000)


def test_a_file_object_is_left_where_it_was(tmp_path):
    (tmp_path / "a").write_bytes(b"junk" + written(quarters(), "png"))
    with open(tmp_path / "a", "rb") as file:
        for each in file, BytesIO(file.read()):
            each.seek(4)
            assert (info(each).size, each.tell()) == ((96, 64), 4)


def test_files_of_other_kinds(tmp_path):
    frames = np.zeros((3, 16, 32, 3), np.uint8)
    for name in "a.y4m", "a.npy", "a_32x16_rgb24.raw", "f%d.png", "a.gif":
        write(tmp_path / name, frames, rate=10, backend="numpy")
        assert (info(tmp_path / name).size, info(tmp_path / name).frames) == ((32, 16), 3)
    assert info(tmp_path / "a.y4m").rate == Fraction(10)
    assert info(bytes(24), "nv12", (4, 4), range="full").spec == Spec("nv12", 4, 4, range="full")
    with pytest.raises(PixmillError, match="only for raw video"):
        info(tmp_path / "a.y4m", size=(8, 8))


def test_a_video(tmp_path):
    told = info(make_video(str(tmp_path / "a.mp4"), audio="aac"))
    assert (told.kind.startswith("h264"), told.spec.format, told.audio) == (True, "yuv420p", ("aac",))
