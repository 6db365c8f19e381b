"""GIF, as Pillow and FFmpeg read what we write."""

import os
from fractions import Fraction
from io import BytesIO

import av
import numpy as np
import pytest
from PIL import Image, ImageSequence

from pixmill import Frame, read, write
from pixmill.cli.testcard import test_card as card
from pixmill.frame import with_metadata
from pixmill.model.metadata import Metadata

from support.files import make_video, noise
from support.images import as_rgba, by_pillow, frames_in, opened, quarters, written


def animation(pictures, **options):
    first, *others = map(Image.fromarray, pictures)
    return by_pillow(first, "GIF", save_all=True, append_images=others, **options)


def delays(content):
    return [frame.info["duration"] for frame in ImageSequence.Iterator(opened(content))]


def visible(pictures):
    pictures = np.asarray(pictures)
    return np.where(pictures[..., 3:], pictures, 0)


def test_every_frame_keeps_its_delay():
    frames = frames_in(animation(noise(3, 8, 8), duration=[100, 300, 2000]))
    assert delays(written(frames, "gif", size=(4, 4))) == [100, 300, 2000]
    assert delays(written(frames[::2], "gif")) == [400, 2000]
    assert delays(written(frames, "gif", rate=20)) == [50] * 3


def test_rounded_delays_do_not_drift_and_like_frames_stay_apart():
    assert delays(written([quarters()] * 6, "gif", rate=30)) == [30, 40, 30] * 2


def test_a_rate_that_browsers_do_not_play_is_told_of():
    frames = [
        with_metadata(Frame.wrap(quarters()), Metadata(time=Fraction(i, 60), rate=Fraction(60))) for i in range(3)
    ]
    with pytest.warns(UserWarning, match="more than 50 frames a second"):
        assert delays(written(frames, "gif")) == [20, 10, 20]


def test_no_delay_is_a_tenth_of_a_second():
    assert [frame.time * 10 for frame in frames_in(animation(noise(3, 8, 8), duration=[0, 200, 0]))] == [0, 1, 3]


@pytest.mark.parametrize("options", [{}, {"loop": 0}, {"loop": 2}])
def test_it_repeats_as_often_as_before(options):
    content = written(frames_in(animation(noise(2, 8, 8), duration=50, **options)), "gif")
    assert opened(content).info.get("loop") == options.get("loop")


def test_few_colours_and_transparency_are_exact():
    pictures = noise(200, 4)[noise(6, 20, 30) % 200]
    pictures[..., 3] = 255
    pictures[1:3] = pictures[0]
    pictures[1, 5:9, 7:11, :3] = 77  # only a part changes
    pictures[3, :10, :, 3] = pictures[4, 5:, :, 3] = 0
    content = written(pictures, "gif")
    with av.open(BytesIO(content)) as container:
        by_ffmpeg = [frame.to_ndarray(format="rgba") for frame in container.decode()]
    for found in by_ffmpeg, [as_rgba(frame) for frame in frames_in(content)]:
        assert np.array_equal(visible(found), visible(pictures))


@pytest.mark.parametrize("dither", ["none", "floyd-steinberg"])
def test_the_palette_suits_the_picture(dither):
    across, down = np.meshgrid(np.linspace(0, 1, 128), np.linspace(0, 1, 96))
    dusk = np.dstack([90 + 100 * across, 60 + 40 * down, 120 - 60 * across * down]).astype(np.uint8)
    dusk[40, 50] = 0, 255, 0  # a lamp of one pixel
    error = np.asarray(opened(written(dusk, "gif", dither=dither)).convert("RGB"), float) - dusk
    assert np.sqrt((error**2).mean()) < 2.5
    assert abs(error[40, 50]).max() <= 8


def test_hidden_colours_take_no_place_in_the_palette():
    picture = np.dstack([noise(64, 64, 3), np.zeros((64, 64), np.uint8)])
    picture[:8, :8] = noise(8, 8, 4, seed=1) | np.uint8([0, 0, 0, 255])
    assert np.array_equal(visible(opened(written(picture, "gif")).convert("RGBA")), visible(picture))


def test_what_earlier_programs_ask_for():
    assert len(opened(written(card(64, 48), "gif", "bgr4_byte")).getcolors()) <= 16
    assert opened(written([quarters()] * 2, "gif", codec="gif", codec_options={"gifflags": "0"})).n_frames == 2
    with pytest.warns(UserWarning, match="audio is left out"):
        write("a.gif", quarters(), audio=make_video("a.mp4", [0], audio="aac"), backend="numpy")
    make_video("video.gif.mp4", [0, 40])
    os.rename("video.gif.mp4", "video.gif")
    assert len(list(read("video.gif"))) == 2


@pytest.mark.parametrize("kind", ["GIF", "WEBP"])
def test_a_delay_of_10_ms_or_less_is_a_tenth_of_a_second(kind):
    first, *others = (Image.new("L", (8, 8), grey) for grey in (0, 80, 160, 240))
    content = by_pillow(first, kind, save_all=True, append_images=others, duration=[10, 20, 0, 30])
    assert [frame.time * 1000 for frame in frames_in(content)] == [0, 100, 120, 220]
