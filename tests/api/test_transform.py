"""Points and boxes go where their pixels go."""

import random
from fractions import Fraction

import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec, convert, to_tensor, transform_of
from pixmill.frame import with_metadata
from pixmill.model.metadata import Metadata


@pytest.mark.parametrize("seed", range(24))
def test_a_box_lands_on_its_pixels(seed):
    dice, picture = random.Random(seed), np.zeros((90, 120), np.uint8)
    picture[38:47, 52:66] = 255
    options = {
        "crop": dice.choice([None, (20, 10, 80, 70), (30.5, 20.25, 60, 55)]),
        "rotate": dice.choice([0, 90, 180, 270]),
        "flip": dice.choice([None, "horizontal", "vertical", "both"]),
        "fit": dice.choice(["stretch", "contain", "cover"]),
    }
    size = dice.choice([(200, 200), (260, 170), (-1, 240)])
    rows, columns = np.nonzero(convert(picture, size=size, filter="bilinear", backend="numpy", **options) > 127)
    transform = transform_of(picture, size, **options)
    box = transform.boxes((52, 38, 66, 47))
    assert np.abs(box - (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)).max() < 0.6
    assert np.allclose(transform.inverse.boxes([box]), [(52, 38, 66, 47)])
    assert transform_of((120, 90), size, **options) == transform
    assert (
        Converter(Spec("gray", 120, 90), Spec("gray", *transform.size), backend="numpy", **options).transform
        == transform
    )


def test_clipping_and_refusals():
    transform = transform_of((200, 100), (50, 50), fit="cover")
    assert transform.points([[100, 50]]).tolist() == [[25, 25]]
    assert transform.boxes([[0, 0, 100, 50]], clip=True).tolist() == [[0, 0, 25, 25]]
    assert transform.boxes([]).shape == (0, 4)
    with pytest.raises(PixmillError, match="last axis of 4"):
        transform.boxes([1, 2, 3])


def test_pixels_that_are_not_square_keep_their_shape():
    frame = with_metadata(Frame.wrap(np.full((576, 720), 255, np.uint8)), Metadata(aspect=Fraction(64, 45)))
    assert to_tensor(frame, (320, -1)).shape == (3, 180, 320)
    assert to_tensor(frame, (-1, 320), rotate=90).shape == (3, 320, 180)
    assert to_tensor(frame, (320, 320), fit="contain")[0, :, 0].sum() == 180
    assert transform_of(frame, (90, 90), fit="cover").inverse.boxes((0, 0, 90, 90)).tolist() == pytest.approx(
        [157.5, 0, 562.5, 576]
    )
    assert [convert(frame, size=size).aspect for size in ((320, -1), (360, 288), None)] == [
        1,
        frame.aspect,
        frame.aspect,
    ]
