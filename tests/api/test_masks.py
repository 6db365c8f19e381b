"""A palette picture keeps its indices under `filter="point"`."""

import numpy as np
import pytest
from PIL import Image, ImageOps

from pixmill import Frame, PixmillError, convert

from support.files import noise
from support.images import by_pillow, frame_in, opened, written

LABELS = noise(6, 10) % 4
PALETTE = [0, 0, 0, 128, 0, 0, 128, 0, 0, 0, 0, 128]  # two of its colours are the same
POINT = {"filter": "point", "backend": "numpy"}


def mask():
    image = Image.fromarray(LABELS)
    image.putpalette(PALETTE)
    return image


def enlarged(labels):
    return np.asarray(labels).repeat(2, 0).repeat(2, 1)


@pytest.mark.parametrize("kind", ["PNG", "GIF", "TIFF", "BMP"])
def test_files_images_and_frames_give_their_indices(kind):
    content = by_pillow(mask(), kind, optimize=False)
    for picture in content, opened(content), frame_in(content), Frame.wrap(opened(content)):
        indices, bgra = convert(picture, "pal8", (20, 12), **POINT).planes
        assert np.array_equal(indices, enlarged(LABELS))
        assert bgra[:4, 2::-1].ravel().tolist() == PALETTE


@pytest.mark.parametrize("orientation", [2, 6, 7])
def test_indices_are_turned_upright_and_keep_their_transparency(orientation):
    (exif := Image.Exif())[0x0112] = orientation
    content = by_pillow(mask(), "PNG", exif=exif, transparency=bytes([0, 99, 255]))
    expected = enlarged(ImageOps.exif_transpose(opened(content)))
    for picture in content, frame_in(content):
        indices, bgra = convert(picture, "pal8", expected.shape[::-1], **POINT).planes
        assert (np.array_equal(indices, expected), bgra[:4, 3].tolist()) == (True, [0, 99, 255, 255])
        for format in None, "pal8":
            image = opened(written(picture, "png", format, expected.shape[::-1], filter="point"))
            assert (np.array_equal(image, expected), image.info["transparency"]) == (True, bytes([0, 99]))


def test_a_frame_that_was_drawn_on_has_no_indices():
    frame = frame_in(by_pillow(mask(), "PNG"))
    frame.planes[0][0, 0] = 7
    with pytest.raises(PixmillError, match="a picture that has a palette"):
        convert(frame, "pal8", **POINT)


@pytest.mark.parametrize("kind", ["png", "gif", "tif", "bmp"])
def test_a_mask_that_is_written_as_pal8_is_padded_with_an_index(kind):
    image = opened(written(mask(), kind, "pal8", crop=(-2, 0, 12, 6), pad=255, filter="point"))
    assert image.mode == "P"
    assert np.array_equal(image, np.pad(LABELS, ((0, 0), (2, 0)), constant_values=255))
