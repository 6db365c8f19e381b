"""Animated WebP, as Pillow reads what we write."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

from support.files import noise
from support.images import by_pillow, frames_in, opened, written


@pytest.mark.parametrize("channels", [3, 4])
def test_an_animation_keeps_its_frames_its_delays_and_its_loops(channels):
    pictures = noise(3, 10, 12, channels) | 1  # an encoder may drop the colour of a transparent pixel
    first, *others = map(Image.fromarray, pictures)
    source = by_pillow(
        first, "WEBP", save_all=True, append_images=others, duration=[30, 250, 70], loop=3, lossless=True
    )
    result = opened(written(frames_in(source), "webp", quality=100))
    found = [(np.array(frame), frame.info["duration"]) for frame in ImageSequence.Iterator(result)]
    assert np.array_equal([picture for picture, _ in found], pictures)
    assert ([delay for _, delay in found], result.info["loop"]) == ([30, 250, 70], 3)


def test_a_rate_that_browsers_do_not_play_is_told_of():
    with pytest.warns(UserWarning, match="browsers slow down"):
        written(noise(2, 8, 8, 3), "webp", rate=120)
