"""The command decodes a JPEG only as far as its result needs."""

import numpy as np
import pytest
from PIL import Image

from pixmill import convert, read
from pixmill.io.formats.images.jpeg import reader

from support.files import noise


def photo(name, size=(1603, 1201), orientation=1):
    (exif := Image.Exif())[0x0112] = orientation
    Image.fromarray(noise(9, 12, 3) // 2 + 64).resize(size, Image.Resampling.BICUBIC).save(name, quality=92, exif=exif)
    return name


@pytest.fixture
def reductions(monkeypatch):
    found, choose = [], reader._reduction

    def noting(*arguments):
        found.append(choose(*arguments))
        return found[-1]

    monkeypatch.setattr(reader, "_reduction", noting)
    return found


def decibels(first, second):
    (a,), (b,) = read(first), read(second)
    assert a.spec == b.spec
    return 10 * np.log10(255**2 / max(np.mean((np.asarray(a, float) - np.asarray(b)) ** 2), 1e-9))


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_reduced_decode_looks_like_the_whole(command, reductions, orientation):
    photo("a.jpg", orientation=orientation)
    assert command("convert", "a.jpg", "b.png", "--size", "150x-1") == (0, "", [])
    assert command("batch", "a.jpg", "--out-dir", "out", "--type", "png", "--size", "150x-1").status == 0
    assert command("convert", "a.jpg", "whole.png", "--size", "150x-1", "--full-decode").status == 0
    assert reductions == [4, 4]
    assert min(decibels("b.png", "whole.png"), decibels("out/a.png", "whole.png")) > 50
    assert next(read("whole.png")).tobytes() == convert(next(read("a.jpg")), size=(150, -1)).tobytes()


@pytest.mark.parametrize("orientation", [1, 7])
def test_at_its_own_size_it_is_what_read_gives(command, orientation):
    assert command("convert", photo("a.jpg", (35, 21), orientation), "b.png").status == 0
    assert next(read("b.png")).tobytes() == next(read("a.jpg")).tobytes()


@pytest.mark.parametrize("flags", ["--size 64x48", "--size 64x-1 --fit cover", ""])
def test_photos_of_different_shapes_make_one_video(command, flags):
    for number, (size, orientation) in enumerate([((400, 300), 1), ((100, 330), 1), ((300, 400), 8)]):
        photo(f"f{number}.jpg", size, orientation)
    for output, more in ("a.npy", ""), ("whole.npy", "--full-decode"):
        assert command("convert", "f%d.jpg", output, *f"{flags} {more}".split()).status == 0
    assert np.abs(np.load("a.npy").astype(int) - np.load("whole.npy")).max() <= 5
