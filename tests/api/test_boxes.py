"""Many crops of one picture. The batch is held to the plain way, which is one call for each crop."""

import io
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from pixmill import PixmillError, Spec, convert, read, to_tensor
from pixmill.engine.batches import BatchJob
from pixmill.engine.cases import numbers_of
from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import as_decoded, placements_of
from pixmill.engine.requests import Request
from pixmill.model.metadata import ReducedDecode

from support.files import y4m
from support.frames import noise_frame
from support.jobs import fenced
from support.marks import slow_except

BOXES = [
    (10, 20, 60, 70),
    (30.5, 1.25, 42, 33.75),
    (81, 3, 90, 40),
    (0, 0, 90, 80),
    (5, 7, 21, 31),  # at its own size
    (-20, -10, 30, 30),
    (70, 60, 120, 95.5),
    (-30, -30, 130, 130),
    (200, 0, 210, 10),
]
RGB = np.random.default_rng(0).integers(0, 256, (80, 90, 3), np.uint8)


def crops(boxes):
    return [(left, top, right - left, bottom - top) for left, top, right, bottom in boxes]


@pytest.mark.parametrize(
    "format",
    slow_except(["rgb24", "nv12", "yuv420p10le", "yuyv422", "rgba", "pal8", "bayer_rggb8", "monow"], ["rgb24", "nv12"]),
)
@pytest.mark.parametrize(
    "options",
    slow_except(
        [
            {},
            {"fit": "contain", "flip": "both"},
            {"rotate": 90, "antialias": False},
            {"fit": "cover", "filter": "point"},
        ],
        [{}, {"fit": "contain", "flip": "both"}],
    ),
)
def test_each_row_is_what_its_crop_gives(format, options):
    frame, options = noise_frame(Spec(format, 90, 80)), {"pad": 114, "dtype": "uint8", "filter": "bilinear"} | options
    batch = to_tensor(frame, (16, 24), boxes=BOXES, threads=2, **options)
    for row, crop in zip(batch, crops(BOXES), strict=True):
        assert np.array_equal(row, to_tensor(frame, (16, 24), crop=crop, **options)), crop


@pytest.mark.parametrize("options", [{"backend": "numpy"}, {"dither": "ordered"}, {"size": (400, 340)}], ids=str)
def test_other_ways_of_running_give_the_same(options):
    options = {"size": (16, 24), "format": "rgb565le", "pad": 9, "filter": "bilinear"} | options
    batch = convert(RGB, boxes=BOXES[:2] + BOXES[5:6], **options)
    for row, crop in zip(batch, crops(BOXES[:2] + BOXES[5:6]), strict=True):
        assert np.array_equal(row, convert(RGB, crop=crop, **options))


def test_the_gpu_takes_boxes(gpu):
    ours, theirs = (
        convert(RGB, size=(8, 8), boxes=BOXES[4:6], bitexact=True, backend=name) for name in ("gpu", "numpy")
    )
    assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("reduction", [1, 2])
@pytest.mark.parametrize("format", ["rgb24", "yuv420p", "yuyv422", "yuv410p", "monow"])
def test_planning_all_boxes_at_once_is_planning_each(format, reduction):
    dice = np.random.default_rng(0)
    corners, sides = dice.integers(0, 40, (300, 2)), dice.choice([0.5, 7, 16, 24, 32, 33.25, 40], (300, 2))
    corners = corners + dice.choice([0, 0, 0.5], (300, 2))
    request = Request.parse("nv12", (16, 24), {}, [*BOXES, *np.hstack([corners, corners + sides])])
    reduced = ReducedDecode(format, 90, 80, reduction)
    source = SourcePicture(Spec(format, 90 // reduction, 80 // reduction), format, 1, Fraction(4, 3), reduced)
    plans, numbers = (job := BatchJob(request, source))._planned()
    assert len(job._placements) == 4
    size = source.spec.width, source.spec.height
    plain = [
        job.job.conversion.plan(numbers_of(as_decoded(each, source), size)) for each in placements_of(request, source)
    ]
    assert list(zip(plans, map(tuple, numbers.tolist()), strict=True)) == plain


@pytest.mark.parametrize("orientation", [1, 2, 6])
@pytest.mark.parametrize("options", [{}, {"upright": False}, {"flip": "vertical"}, {"center_crop": (8, 8)}])
def test_boxes_that_are_turned_or_cropped_again_are_planned_as_each_is(options, orientation):
    request = Request.parse(None, (16, 24), options | {"pad": 0}, BOXES)
    source = SourcePicture(Spec("yuv420p", 90, 80), "yuv420p", orientation, Fraction(4, 3))
    plans, numbers = (job := BatchJob(request, source))._planned()
    plain = [job.job.conversion.plan(numbers_of(each, source.size)) for each in placements_of(request, source)]
    assert list(zip(plans, map(tuple, numbers.tolist()), strict=True)) == plain


def test_the_fields_of_each_box_stay_apart():
    frame, options = noise_frame(Spec("yuv420p", 90, 80, interlaced=True)), {"pad": 0, "flip": "vertical"}
    for row, crop in zip(convert(frame, size=(16, 24), boxes=BOXES, **options), crops(BOXES), strict=True):
        assert row.tobytes() == convert(frame, size=(16, 24), crop=crop, **options).tobytes(), crop


def test_boxes_in_any_memory_order():
    expected = to_tensor(RGB, (16, 24), boxes=BOXES)
    for boxes in np.asfortranarray(BOXES), np.repeat(BOXES, 2, axis=1)[:, ::2], np.array(BOXES, ">f8"):
        assert np.array_equal(to_tensor(RGB, (16, 24), boxes=boxes), expected)


def test_more_boxes_than_are_bound_at_once():
    boxes = np.tile(BOXES, (40, 1))
    rows = to_tensor(RGB, (16, 24), boxes=boxes).reshape(40, len(BOXES), -1)
    assert (rows == rows[0]).all()


def test_what_lies_outside_is_padding():
    white = np.full((100, 100, 3), 255, np.uint8)
    half, none = convert(white, size=(4, 2), boxes=[[-50, 0, 50, 100], [-9, -9, -1, -1]], pad=(1, 2, 3))
    assert half.tolist() == [[[1, 2, 3]] * 2 + [[255] * 3] * 2] * 2
    assert (none == (1, 2, 3)).all()
    assert not convert(white, size=(4, 2), boxes=[[500, 0, 600, 9]]).any()


@pytest.mark.parametrize("at_end", [False, True])
def test_no_box_reads_outside_its_picture_or_takes_much_memory(at_end):
    picture, dice = fenced(np.full(RGB.size, 200, np.uint8), at_end).reshape(RGB.shape), np.random.default_rng(1)
    centres, reaches = dice.uniform(-20, 110, (300, 2)), 10 ** dice.uniform(-3, 9, (300, 2))
    boxes = [*np.hstack([centres - reaches, centres + reaches]), (-1e300, -1e300, 1e300, 1e300), (1e20, 0, 2e20, 9)]
    convert(picture, size=(7, 5), boxes=boxes, pad=10)
    tracemalloc.start()
    batch = convert(picture, size=(7, 5), boxes=boxes, pad=10)
    assert tracemalloc.get_traced_memory()[1] < 4 << 20
    tracemalloc.stop()
    assert set(np.unique(batch)) == {10, 200}


@pytest.mark.parametrize("reach", [100, 1e4, 1e9])
@pytest.mark.parametrize("options", [{"filter": "point"}, {"filter": "bilinear", "antialias": False}], ids=str)
def test_a_pixel_that_is_larger_than_the_picture_samples_it_at_its_centre(options, reach):
    box = 20.5 - 3 * reach, 60.5 - reach, 20.5 + 3 * reach, 60.5 + reach
    assert convert(RGB, size=(3, 1), boxes=[box], **options).tolist() == [[[[0] * 3, RGB[60, 20].tolist(), [0] * 3]]]


def test_a_file_is_decoded_once_for_all_its_boxes():
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(RGB).save(file := io.BytesIO(), "JPEG", exif=exif)
    batch = to_tensor(file.getvalue(), (16, 24), boxes=BOXES[:2], dtype="uint8")
    for row, crop in zip(batch, crops(BOXES[:2]), strict=True):
        assert np.array_equal(row, to_tensor(file.getvalue(), (16, 24), crop=crop, dtype="uint8"))


def test_each_frame_has_the_pixel_aspect_of_its_own_box():
    frame, boxes = next(read(y4m(tags="F25:1 A4:3 C420mpeg2"))), [(0, 0, 16, 8), (-8, 0, 8, 32), (90, 0, 98, 8)]
    options = {"size": (8, 8), "pad": 0, "backend": "numpy"}
    aspects = [Fraction(8, 3), Fraction(2, 3), Fraction(4, 3)]
    assert [each.aspect for each in convert(frame, boxes=boxes, **options)] == aspects
    assert [convert(frame, crop=crop, **options).aspect for crop in crops(boxes)] == aspects


def test_results_of_every_kind():
    assert to_tensor(RGB, (16, 24), boxes=[]).shape == (0, 3, 24, 16)
    assert convert(RGB[..., :1], size=(4, 5), boxes=np.zeros((0, 4))).shape == (0, 5, 4, 1)
    frames = convert(RGB, "nv12", (16, 24), boxes=BOXES[:2])
    assert [each.tobytes() for each in frames] == [
        convert(RGB, "nv12", (16, 24), crop=c).tobytes() for c in crops(BOXES[:2])
    ]
    out = np.zeros((2, 3, 24, 32), np.float32)
    to_tensor(RGB, boxes=BOXES[:2], out=out[..., ::2])
    assert np.array_equal(out[..., ::2], to_tensor(RGB, (16, 24), boxes=BOXES[:2]))
    assert not out[..., 1::2].any()
    assert np.array_equal(convert(RGB, boxes=[(1, 2, 4, 6)] * 2, out=np.empty((2, 4, 3, 3), "u1"))[1], RGB[2:6, 1:4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"boxes": [(0, 0, 5, 5), (3, 3, 3, 9)]}, r"box 1 is empty: \[3.0, 3.0, 3.0, 9.0\]"),
        ({"boxes": [(0, 0, 5, 5), (0, 0, 5, 5), (0, 0, np.nan, 5)]}, "box 2 is not finite"),
        ({"boxes": [(0, 0, np.inf, 5)]}, "box 0 is not finite"),
        ({"boxes": (0, 0, 5, 5)}, r"rows of four numbers .* shape \(4,\)"),
        ({"boxes": [(0, 0, 5, 5)], "crop": (0, 0, 2, 2)}, "crop cannot be given"),
        ({"boxes": [(0, 0, 5, 5), (0, 0, 9, 5)], "fit": "inside"}, "box 1 gives 8x4, but the first gives 8x8"),
        (
            {"boxes": [(0, 0, 5, 5)], "out": np.zeros((2, 3, 8, 8), np.float32)},
            r"needs float32 of shape \(1, 3, 8, 8\)",
        ),
        ({"boxes": [(0, 0, 5, 5)], "image": [RGB, RGB]}, "one picture"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(PixmillError, match=message):
        to_tensor(**{"image": RGB, "size": (8, 8)} | arguments)
