"""A batch, on several threads or as one stack, gives what a loop over its pictures would, and fails as that would."""

import threading

import numpy as np
import pytest

from pixmill import PixmillError, to_tensor
from pixmill.api import tensor

RGBA = np.random.default_rng(0).integers(0, 256, (5, 36, 50, 4), np.uint8)
RGB = np.ascontiguousarray(RGBA[..., :3])


@pytest.mark.parametrize("fails_first", [0, 1])
def test_the_error_is_that_of_the_first_bad_picture(fails_first):
    both_are_taken, one_has_failed = threading.Barrier(2, timeout=30), threading.Event()

    class BadPicture:
        def __init__(self, index):
            self.index = index

        def __array__(self, dtype=None, copy=None):
            both_are_taken.wait()
            assert self.index == fails_first or one_has_failed.wait(30)
            one_has_failed.set()
            raise ValueError(f"fault {self.index}")

    with pytest.raises(PixmillError, match=r"picture 0: .*fault 0"):
        to_tensor([BadPicture(0), BadPicture(1)], (4, 4), threads=2)


@pytest.mark.parametrize(
    ("stack", "options", "is_at_once"),
    [
        (RGB, {}, True),
        (RGB[::-2, ::-1, 3:, ::-1], {"size": (20, 24), "threads": 3}, True),
        (RGBA[..., :3], {"size": (64, 64), "fit": "contain", "pad": 114, "layout": "hwc"}, True),
        (np.broadcast_to(RGB[0], RGB.shape), {"size": (20, 24), "dtype": "uint8"}, True),
        (RGB.transpose(0, 3, 1, 2).copy(), {"size": (20, 24), "source_layout": "chw"}, True),
        (RGBA[..., 0].copy(), {"size": (20, 24), "source_format": "nv12"}, True),
        (RGB, {"size": (20, 24), "rotate": 10}, True),
        (RGB, {"rotate": 90}, False),
        (RGB, {"backend": "numpy"}, False),
        (RGB, {"threads": 6}, False),
        (RGB[:, :, ::2], {}, False),
        (RGBA.reshape(5, 36, -1)[..., :50], {"source_format": "yuv420p"}, False),  # its chroma planes are copies
    ],
)
def test_a_stack_gives_what_its_pictures_do(stack, options, is_at_once, monkeypatch):
    options = {"threads": 2} | options
    expected = np.stack([to_tensor(picture, **options) for picture in stack])
    loops, convert_each = [], tensor.convert_each
    monkeypatch.setattr(tensor, "convert_each", lambda *arguments: loops.append(convert_each(*arguments)))
    assert np.array_equal(to_tensor(stack, **options), expected)
    assert len(loops) == (not is_at_once)


def test_a_stack_fills_any_out_but_itself():
    for out in np.zeros((10, 3, 36, 50), np.uint8)[::-2], np.zeros((5, 3, 36, 100), np.uint8)[..., ::2]:
        assert np.array_equal(to_tensor(RGB, out=out, threads=2), RGB.transpose(0, 3, 1, 2))
    with pytest.raises(PixmillError, match="picture 0: out overlaps the source"):
        to_tensor(stack := RGB.copy(), layout="hwc", out=stack, threads=2)
