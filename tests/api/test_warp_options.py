"""`warp` and `rotate` together with the other options, in batches, and in each of the ways to convert."""

import io
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image, ImageOps

import pixmill
from pixmill import Converter, Frame, PixmillError, Spec, convert, to_tensor, transform_of
from pixmill.engine.requests import Request
from pixmill.frame import frame_of, raster_of
from pixmill.pipeline.first_frames import first_frame

from support.frames import flat_frame, noise_frame
from support.warps import turning

RGB = noise_frame(Spec("rgb24", 60, 40)).planes[0]
TILTED = turning(25, 1.1, (30, 20), (24, 18))
RECEDING = np.vstack([TILTED, [0.002, -0.001, 1]])
QUICK = {"filter": "bilinear", "backend": "numpy"}


def warped(picture, *arguments, **options):
    return np.asarray(convert(picture, *arguments, **QUICK | options)).astype(int)


def smooth(width, height):
    colours = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)
    return np.asarray(Image.fromarray(colours).resize((width, height), Image.Resampling.BICUBIC))


def encoded(rgb, kind, orientation=1):
    (exif := Image.Exif())[0x112] = orientation
    Image.fromarray(rgb).save(file := io.BytesIO(), kind, exif=exif, quality=95)
    return file.getvalue()


@pytest.mark.parametrize(
    "options",
    [
        {"rotate": 30},
        {"rotate": -100.5, "crop": (20.5, 10, 70, 50), "flip": "horizontal"},
        {"rotate": 200, "size": (90, 60), "fit": "contain", "anchor": "left"},
        {"rotate": 15, "size": (70, 70), "fit": "outside", "center_crop": (60, 50)},
        {"rotate": 15, "size": (200, 60), "fit": "cover"},
        {"warp": turning(25, 1.1, (60, 40), (50, 45)), "flip": "vertical"},
        {"warp": np.vstack([turning(25, 1.1, (50, 30), (50, 45)), [0.002, -0.001, 1]]), "crop": (10, 5, 100, 70)},
        {"warp": [[0, 2, -30], [-2, 0, 160]], "crop": (11, 3, 100, 70), "center_crop": (120, 60)},
    ],
)
def test_points_go_where_the_transform_says_and_come_back(options):
    x, y = np.meshgrid(np.arange(120) + 0.5, np.arange(80) + 0.5)
    spot = np.float32(np.exp(-((x - 66) ** 2 + (y - 35) ** 2) / 8))
    result, transform = convert(spot, **QUICK, **options), transform_of(spot, **options)
    assert result.shape[::-1] == transform.size
    found = [np.average(axis + 0.5, weights=result) for axis in np.indices(result.shape)[::-1]]
    assert found == pytest.approx(transform.points([66, 35]), abs=0.05)
    assert transform.inverse.points(transform.points([66, 35])) == pytest.approx([66, 35])


def test_a_transform_has_the_matrix_that_was_given():
    assert transform_of(RGB, warp=TILTED).matrix == tuple(map(tuple, TILTED))
    transform = pickle.loads(pickle.dumps(transform_of(RGB, warp=RECEDING)))
    assert transform.matrix == tuple(map(tuple, RECEDING))
    assert transform_of((4, 4), warp=[[1, -1, 0], [1, 1, 0]]).boxes([0, 0, 2, 1]).tolist() == [-1, 0, 2, 3]


def test_a_rotation_is_clockwise_and_just_holds_the_picture():
    transform = transform_of((300, 200), rotate=30)
    assert transform.size == (360, 324)
    assert transform.points([[150, 100], [250, 100]]) == pytest.approx(np.array([[180, 162], [266.6, 212]]), abs=0.01)
    assert (
        transform_of((300, 200), rotate=-330)
        == transform_of((300, 200), rotate=390)
        != transform_of((300, 200), rotate=-30)
    )


def test_a_rotation_keeps_the_shape_on_a_screen():
    frame = frame_of(raster_of(flat_frame(Spec("gray", 50, 100), 255)).with_metadata(aspect=Fraction(2)))
    result = convert(frame, rotate=45, **QUICK)
    assert (result.spec.width, result.spec.height, result.aspect) == (142, 142, 1)
    assert np.count_nonzero(result.planes[0]) == pytest.approx(100 * 100, rel=0.02)
    assert convert(frame, size=(40, 20), rotate=45, **QUICK).aspect == Fraction(1, 2)
    assert convert(frame, warp=TILTED, **QUICK).aspect == 2


def test_a_crop_comes_first_and_a_flip_last():
    expected = warped(RGB[5:35, 7:50], size=(48, 36), warp=RECEDING, antialias=False)[:, ::-1]
    result = warped(RGB, size=(48, 36), warp=RECEDING, antialias=False, crop=(7, 5, 43, 30), flip="horizontal")
    assert np.abs(result - expected).max() <= 1
    assert (warped(RGB, warp=TILTED, crop=(100, 100, 9, 9), pad=7) == 7).all()


def test_center_crop_is_a_slice_or_a_frame_of_the_whole_result():
    whole = warped(RGB, size=(30, 30), warp=TILTED, pad=5)
    result = warped(RGB, size=(30, 30), warp=TILTED, pad=5, center_crop=(20, 40))
    assert np.abs(result - np.pad(whole[:, 5:25], ((5, 5), (0, 0), (0, 0)), constant_values=5)).max() <= 1


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_matrix_counts_the_pixels_of_the_upright_picture(orientation):
    content, options = encoded(RGB, "PNG", orientation), {"warp": TILTED, "crop": (3, 2, 35, 33), "size": (48, 36)}
    upright = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(content))))
    assert np.abs(warped(content, **options) - warped(upright, **options)).max() <= 1
    assert np.array_equal(warped(content, upright=False, **options), warped(RGB, **options))


@pytest.mark.parametrize(("scale", "reduction"), [(1.2, 1), (0.1, 4)])
def test_a_jpeg_is_decoded_only_as_far_as_the_warp_needs(scale, reduction):
    content = encoded(smooth(1001, 1203), "JPEG", 6)
    options = {"warp": turning(20, scale, (1000, 130), (20, 20)), "crop": (13, 21, 1100, 900), **QUICK}
    decoded, _ = first_frame(content, None, Request.parse("rgb24", (40, 40), options))
    assert decoded.metadata.reduced.reduction == reduction
    assert decoded.spec.height < 1203 // reduction
    result, expected = (warped(content, "rgb24", (40, 40), full_decode=each, **options) for each in (False, True))
    assert np.mean(np.abs(result - expected) > 3) < 0.005  # an edge may move by a fraction of a pixel


@pytest.mark.parametrize(
    "options",
    [{}, {"background": "navy"}, {"alpha": "premultiplied"}, {"dither": "blue-noise"}, {"dither": "floyd-steinberg"}],
)
@pytest.mark.parametrize("format", ["rgba", "yuva420p"])
def test_the_pad_has_the_codes_of_a_bar(format, options):
    options = {"pad": "#c0804033", **QUICK, **options}
    result, bar = (
        convert(noise_frame(Spec("rgb48le", 20, 20)), format, (64, 32), fit="contain", rotate=turn, **options)
        for turn in (45, 0)
    )
    for ours, theirs in zip(result.planes, bar.planes, strict=True):
        rows, columns = len(ours) // 8, ours.shape[1] // 4
        assert (ours[:rows, columns : columns + rows] == theirs[0, 0]).all()


def test_the_pad_is_normalised():
    tensor = to_tensor(RGB, rotate=45, pad=51, mean=0.4, std=0.1, **QUICK)
    assert tensor[:, 0, 0].tolist() == [-2] * 3


@pytest.mark.parametrize("dither", ["ordered", "floyd-steinberg"])
def test_dither_keeps_the_mean(dither):
    frame = flat_frame(Spec("gray16le", 400, 400), round(100.25 * 257))
    matrix = np.vstack([turning(10, 1.5, (200, 100), (32, 64)), [0, 0.004, 1]])
    assert warped(frame, "gray", (64, 128), warp=matrix, dither=dither).mean() == pytest.approx(100.25, abs=0.02)


@pytest.mark.parametrize("scale", [1.5, 0.2])
def test_linear_light_mixes_light(scale):
    stripes = np.uint8(np.indices((200, 200))[1] % 2 * 255)
    options = {"size": (20, 20), "warp": turning(20, scale, (100, 100), (10, 10)), **QUICK}
    light = convert(np.float32(stripes / 255), **options)
    expected = 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    frame = Frame(Spec("gray", 200, 200, transfer="srgb"), [stripes])
    assert np.abs(convert(frame, linear_light=True, **options).planes[0] - expected).max() < 1


def test_an_interlaced_frame_is_warped_whole():
    frame = noise_frame(Spec("yuv420p", 60, 40, interlaced=True))
    result = convert(frame, warp=TILTED, **QUICK)
    assert not result.spec.interlaced
    assert (
        result.tobytes()
        == convert(Frame(replace(frame.spec, interlaced=False), frame.planes), warp=TILTED, **QUICK).tobytes()
    )


def test_labels_and_palette_indices_are_moved_and_never_mixed():
    labels = np.random.default_rng(0).integers(0, 9, (40, 60))
    expected = convert(labels.astype(np.uint8), rotate=20, filter="point", pad=255, backend="numpy")
    assert np.array_equal(
        convert(labels * 1000, rotate=20, filter="point", pad=255000, backend="numpy"), expected * np.int64(1000)
    )
    indexed = Image.fromarray(labels.astype(np.uint8)).convert("P")
    assert np.array_equal(
        convert(indexed, "pal8", rotate=20, filter="point", pad=255, backend="numpy").planes[0], expected
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warp": TILTED, "filter": "lanczos"}, 'warp takes the filter .* not "lanczos"'),
        ({"rotate": 1.5, "chroma_filter": "area"}, 'rotate=1.5 takes the chroma_filter .* not "area"'),
        ({"rotate": 1.5, "interlaced": True}, "cannot be interlaced"),
        ({"rotate": float("inf")}, "finite number of degrees"),
        ({"warp": TILTED, "rotate": 90}, "rotate cannot be given with warp"),
        ({"warp": TILTED, "fit": "cover"}, 'fit="cover" cannot be given with warp'),
        ({"warp": TILTED, "enlarge": False}, "enlarge=False cannot be given with warp"),
        ({"warp": [TILTED], "boxes": [(0, 0, 5, 5)]}, "boxes and a batch of warp matrices"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(PixmillError, match=message):
        convert(RGB, **options)


@pytest.mark.parametrize("antialias", [False, True])
def test_each_row_of_a_batch_is_what_its_matrix_gives(antialias, backend):
    turns = (25, 1.1), (-70, 0.5), (90, 1), (0, 1), (10, 1e-3)
    matrices = [RECEDING, *(np.vstack([turning(*each, (30, 20), (24, 18)), [0, 0, 1]]) for each in turns)]
    options = {"size": (48, 36), "filter": "bilinear", "antialias": antialias, "backend": backend}
    batch = to_tensor(RGB, warp=np.array(matrices), threads=2, **options)
    assert np.array_equal(batch, [to_tensor(RGB, warp=matrix, **options) for matrix in matrices])


def test_a_row_that_needs_much_scratch_runs_by_itself():
    picture = np.random.default_rng(0).integers(0, 256, (2700, 2700), np.uint8)
    matrices = [[[1, 0.1, 0], [-0.1, 1, 0]], [[0.85, 0.01, 0], [-0.01, 0.85, 0]], [[1, 0.2, 0], [-0.2, 1, 0]]]
    options = {"size": (2300, 2300), "filter": "bilinear"}
    for row, matrix in zip(convert(picture, warp=matrices, **options), matrices, strict=True):
        assert np.array_equal(row, convert(picture, warp=matrix, **options))


def test_batches_of_none_of_boxes_and_of_pictures():
    assert to_tensor(RGB, (48, 36), warp=np.empty((0, 2, 3)), **QUICK).shape == (0, 3, 36, 48)
    assert convert(RGB, warp=[TILTED] * 2, **QUICK).shape == (2, 40, 60, 3)
    (box,) = warped(RGB, size=(20, 20), boxes=[(5, 5, 35, 25)], rotate=30)
    assert np.array_equal(box, warped(RGB, size=(20, 20), crop=(5, 5, 30, 20), rotate=30))
    assert np.array_equal(to_tensor([RGB, RGB], warp=TILTED, **QUICK)[1], to_tensor(RGB, warp=TILTED, **QUICK))
    with pytest.raises(PixmillError, match="of one picture"):
        to_tensor([RGB, RGB], warp=[TILTED] * 2)
    with pytest.raises(PixmillError, match="one matrix here"):
        Converter(Spec("gray", 8, 8), Spec("gray", 8, 8), warp=[TILTED] * 2)


def test_a_converter_pickles_with_its_matrix():
    frame = Frame(Spec("rgb24", 60, 40), [RGB])
    converter = pickle.loads(pickle.dumps(Converter(frame.spec, frame.spec, warp=RECEDING, **QUICK)))
    assert np.array_equal(converter(frame).planes[0], warped(RGB, warp=RECEDING))
    assert converter.transform == transform_of(RGB, warp=RECEDING)


def test_dask_warps_each_frame():
    pytest.importorskip("dask.array")
    import pixmill.dask

    lazy = pixmill.dask.convert(np.stack([RGB, RGB[::-1]]), warp=TILTED, **QUICK)
    assert np.array_equal(lazy.compute(scheduler="synchronous")[1], warped(RGB[::-1], warp=TILTED))


def test_a_rotated_video_has_an_even_size(tmp_path):
    pixmill.write(path := tmp_path / "turned.mp4", [RGB] * 2, rotate=20, **QUICK)
    assert transform_of(RGB, rotate=20).size == (71, 59)
    assert pixmill.info(path).size == (72, 60)


def test_the_command(command):
    Image.fromarray(RGB).save("in.png")
    flags = "--filter", "bilinear", "--backend", "numpy", "--force"
    for option, flag in (
        ({"rotate": -1.5}, "-1.5"),
        ({"warp": [[-1, 0.1, 50], [0, 1, 0], [1e-3, 0, 1]]}, "-1,.1,50,0,1,0,1e-3,0,1"),
    ):
        assert command("convert", "in.png", "out.png", f"--{next(iter(option))}", flag, *flags).status == 0
        assert np.array_equal(Image.open("out.png"), warped(RGB, **option))
    assert "expected 6 or 9 numbers" in command("convert", "in.png", "out.png", "--warp", "1,0,0,1").errors[-1]
