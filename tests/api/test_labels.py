"""Masks: arrays of labels, which are moved as numbers."""

import numpy as np
import pytest

from pixmill import PixmillError, convert, transform_of

POINT = {"filter": "point"}


@pytest.mark.parametrize("dtype", ["i1", "<i2", "<i4", "<u4", "<i8", "<u8", ">i4"])
def test_every_bit_of_a_label_is_kept(dtype):
    labels = (
        np.random.default_rng(0).integers(0, 256, 6 * 8 * np.dtype(dtype).itemsize, np.uint8).view(dtype).reshape(6, 8)
    )
    result = convert(labels, size=(16, 3), flip="horizontal", **POINT)
    assert result.dtype == labels.dtype
    assert np.array_equal(result, labels[1::2, ::-1].repeat(2, axis=1))
    assert np.array_equal(convert(labels.T, rotate=90, **POINT), np.rot90(labels.T, -1))


@pytest.mark.parametrize(
    ("dtype", "pad"), [("i8", -100), ("i8", 2**62 + 12345), ("i4", 255), ("i2", -1), ("i1", -7), ("i8", None)]
)
def test_the_pad_is_a_label(dtype, pad):
    result = convert(np.full((2, 2), 5, dtype), size=(4, 2), fit="contain", pad=pad, **POINT)
    assert result.tolist() == [[pad or 0, 5, 5, pad or 0]] * 2


def test_the_transform_takes_the_same_options():
    transform = transform_of(np.zeros((2, 4), int), (8, 8), fit="contain", pad=-100, **POINT)
    assert transform.boxes([0, 0, 4, 2]).tolist() == [0, 2, 8, 6]


def test_boxes_and_out():
    labels, out = np.arange(16).reshape(4, 4), np.zeros((2, 2, 2), int)
    assert convert(labels, size=(2, 2), boxes=[(0, 0, 2, 2), (3, 3, 5, 5)], pad=-1, out=out, **POINT) is out
    assert out.tolist() == [[[0, 1], [4, 5]], [[15, -1], [-1, -1]]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'Labels .* filter="point"'),
        (POINT | {"transfer": "linear"}, "no option of colour"),
        (POINT | {"pad": "white"}, "one whole number that fits int32"),
        (POINT | {"pad": 2**31}, "one whole number that fits int32"),
        (POINT | {"crop": (-1, 0, 2, 2)}, "state a pad"),
        (POINT | {"out": np.zeros((2, 2), np.float32)}, "the labels have int32"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PixmillError, match=message):
        convert(np.zeros((2, 2), np.int32), size=(2, 2), **options)
