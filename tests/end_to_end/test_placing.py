"""Sizes and places: the fits that choose a size, anchors, the centre crop, and crops past the edge."""

import io
import pickle
import random

import numpy as np
import pytest
from PIL import Image

import pixmill
from pixmill import Converter, Frame, PixmillError, Spec, convert, read, to_tensor, transform_of

from support.files import make_video
from support.frames import flat_frame, noise_frame
from support.marks import slow_except

NOISE = np.random.default_rng(0).integers(0, 256, (60, 90, 3), np.uint8)


@pytest.mark.parametrize(
    ("source", "size", "options", "expected"),
    [
        ((500, 375), (200, 200), {"fit": "inside"}, (200, 150)),
        ((333, 500), (256, 256), {"fit": "inside"}, (170, 256)),
        ((335, 500), (256, 256), {"fit": "inside"}, (172, 256)),
        ((5000, 1), (100, 100), {"fit": "inside"}, (100, 1)),
        ((120, 80), (200, 200), {"fit": "inside"}, (200, 133)),
        ((120, 80), (200, 200), {"fit": "inside", "enlarge": False}, (120, 80)),
        ((500, 375), (200, 200), {"fit": "inside", "rotate": 90}, (150, 200)),
        ((500, 375), (200, 200), {"fit": "inside", "crop": (0, 0, 100, 50)}, (200, 100)),
        ((640, 427), (256, 256), {"fit": "outside"}, (383, 256)),
        ((333, 500), (256, 256), {"fit": "outside"}, (256, 384)),
        ((500, 100), (256, 256), {"fit": "outside", "enlarge": False}, (500, 100)),
        ((100, 50), (256, -1), {"enlarge": False}, (100, 50)),
        ((640, 427), (256, 256), {"fit": "outside", "center_crop": (224, 200)}, (224, 200)),
        ((640, 427), None, {"center_crop": "100x50"}, (100, 50)),
    ],
)
def test_the_size_of_the_result(source, size, options, expected):
    assert transform_of(source, size, **options).size == expected


def test_a_converters_destination_is_the_size_that_its_fit_gives():
    converter = Converter(Spec("rgb24", 90, 60), Spec("rgb24", 30, 30), fit="inside", backend="numpy")
    for each in converter, pickle.loads(pickle.dumps(converter)):
        assert (each.dst.width, each.dst.height) == each.transform.size == (30, 20)
        assert np.array_equal(each(Frame.wrap(NOISE)), convert(NOISE, size=(30, 20), backend="numpy"))


@pytest.mark.parametrize(
    ("options", "box"),
    [
        ({"fit": "contain", "anchor": "top-left"}, [0, 0, 100, 50]),
        ({"fit": "contain", "anchor": "Bottom Right"}, [0, 50, 100, 100]),
        ({"fit": "contain", "anchor": (0.5, 0.2)}, [0, 10, 100, 60]),
        ({"fit": "contain", "anchor": "top", "rotate": 90}, [25, 0, 75, 100]),
        ({"fit": "contain", "anchor": "right", "enlarge": False}, [60, 40, 100, 60]),
        ({"fit": "cover", "anchor": "left"}, [0, 0, 200, 100]),
        ({"fit": "cover", "anchor": "left", "flip": "horizontal"}, [0, 0, 200, 100]),
        ({"fit": "cover", "anchor": "bottom", "rotate": 90}, [0, -100, 100, 100]),
        ({"fit": "cover", "anchor": "bottom", "rotate": 270}, [0, -100, 100, 100]),
        ({"crop": (-10, -20, 50, 50), "pad": 0}, [20, 40, 100, 80]),
        ({"fit": "outside", "center_crop": (51, 120)}, [-74, 10, 126, 110]),
    ],
)
def test_the_picture_lies_where_the_transform_says(options, box):
    assert transform_of((40, 20), (100, 100), **options).boxes([0, 0, 40, 20]).tolist() == box
    result = convert(np.full((20, 40), 255, np.uint8), size=(100, 100), backend="numpy", **options)
    expected = np.zeros_like(result)
    expected[max(box[1], 0) : box[3], max(box[0], 0) : box[2]] = 255
    assert np.array_equal(result, expected)


@pytest.mark.parametrize("seed", slow_except(range(8), [0]))
def test_a_centre_crop_is_a_slice_of_the_whole_result(seed, backend):
    dice = random.Random(seed)
    for _ in range(12):
        format = dice.choice(["rgb24", "yuv420p", "yuyv422", "bayer_rggb8", "pal8", "yuv410p"][: 6 if seed else 2])
        frame = noise_frame(Spec(format, dice.randint(20, 90), dice.randint(20, 90)))
        options = {
            "size": dice.choice([None, (dice.randint(12, 60), dice.randint(12, 60)), (frame.spec.width, 30)]),
            "fit": dice.choice(["stretch", "cover", "contain", "outside"]),
            "filter": dice.choice(["bilinear", "lanczos", "mitchell", "point"][: 4 if seed else 1]),
            "crop": dice.choice([None, (3, 1, 15, 17), (0.5, 2.25, 17, 16)]),
            "rotate": dice.choice([0, 0, 90, 180]),
            "flip": dice.choice([None, "horizontal"]),
        }
        whole = np.asarray(convert(frame, "rgb24", backend=backend, **options)).astype(int)
        width, height = (dice.randint(1, side) for side in whole.shape[1::-1])
        left, top = round((whole.shape[1] - width) / 2), round((whole.shape[0] - height) / 2)
        part = convert(frame, "rgb24", center_crop=(width, height), backend=backend, **options)
        assert abs(whole[top : top + height, left : left + width] - part).max() <= 1, (frame, options, width, height)


def test_a_centre_crop_into_out_does_not_resize_the_picture_to_out():
    out = to_tensor(NOISE, center_crop=(10, 8), layout="hwc", out=np.empty((8, 10, 3), np.uint8))
    assert np.array_equal(out, NOISE[26:34, 40:50])


def test_only_the_centre_crop_of_a_sliver_must_be_within_the_limits(backend):
    sliver, options = NOISE.reshape(2700, 2, 3), {"filter": "bilinear", "backend": backend}
    result = convert(sliver, size=(256, 256), fit="outside", center_crop=(256, 128), **options)
    wanted = convert(sliver[1348:1352], size=(256, 512), **options)[192:320]
    assert abs(result.astype(int) - wanted).max() <= 1


def test_a_centre_crop_reads_only_the_rows_near_it():
    picture = np.full((400, 400), np.nan, np.float32)
    picture[150:250, 150:250] = 0.5
    assert (convert(picture, size=(200, 200), center_crop=(20, 20)) == 0.5).all()


@pytest.mark.parametrize("format", ["rgb24", "yuv420p", "uyvy422"])
def test_a_crop_past_the_edge_is_padded(format, backend):
    frame = convert(Frame.wrap(np.full((20, 20, 3), 200, np.uint8)), format, backend=backend)
    result = convert(frame, format, crop=(-4, 10, 12, 16), pad=30, backend=backend)
    expected = np.full((16, 12, 3), 30)
    expected[:10, 4:] = 200
    assert abs(expected - convert(result, "rgb24", backend=backend)).max() <= 1


def test_a_crop_past_the_edge_keeps_the_pictures_own_pixels():
    result = convert(NOISE, crop=(80, -3, 14, 9), pad="white", flip="horizontal")
    assert np.array_equal(result[:, ::-1], np.pad(NOISE, ((3, 0), (0, 4), (0, 0)), constant_values=255)[:9, 80:])


@pytest.mark.parametrize(("filter", "radius"), [("bilinear", 1), ("bicubic", 2)])
@pytest.mark.parametrize("size", [(31, 17), (200, 25), pytest.param((430, 320), marks=pytest.mark.slow)])
def test_without_antialiasing_a_filter_keeps_its_width(filter, radius, size, backend):
    def weights(old, new):
        centres = (np.arange(new) + 0.5) * old / new - 0.5
        x = abs(centres[:, None] - np.arange(-2, old + 2))
        cubic = np.where(x < 1, 1.5 * x**3 - 2.5 * x**2 + 1, -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2)
        return np.where(x < radius, 1 - x if radius == 1 else cubic, 0)

    picture = np.random.default_rng(1).integers(0, 256, (700 if size[0] > 400 else 60, 900, 3), np.uint8)
    padded = np.pad(picture, ((2, 2), (2, 2), (0, 0)), "edge").astype(float)
    exact = np.einsum("yi,ijc,xj->yxc", weights(len(picture), size[1]), padded, weights(900, size[0]), optimize=True)
    result = convert(picture, size=size, filter=filter, antialias=False, backend=backend)
    assert abs(result - exact.clip(0, 255)).max() < 1


def test_the_gpu_places_as_the_others_do(gpu):
    options = {"size": (40, 40), "fit": "contain", "center_crop": (30, 44), "antialias": False, "bitexact": True}
    assert np.array_equal(*(convert(NOISE, backend=name, pad=114, **options) for name in ("gpu", "numpy")))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_files_orientation_comes_first_unless_it_is_ignored(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(NOISE).save(file := io.BytesIO(), "PNG", exif=exif)
    options = {"size": (41, 60), "fit": "cover", "anchor": (0.3, 0.6), "center_crop": (30, 70), "filter": "point"}
    upright = np.asarray(convert(file.getvalue(), backend="numpy"))
    for picture, extra in (upright, {}), (NOISE, {"upright": False}):
        result = convert(file.getvalue(), backend="numpy", **options, **extra)
        assert np.array_equal(result, convert(picture, backend="numpy", **options))
        assert transform_of(file.getvalue(), **options, **extra) == transform_of(picture, **options)


def test_a_videos_orientation_can_be_ignored(tmp_path):
    plain, turned = (make_video(tmp_path / f"{angle}.mp4", [0, 40], rotation=(angle,)) for angle in (0, 90))
    assert next(read(turned)).spec.width == 48
    with pixmill.open(turned, upright=False) as video:
        frames = [*read(turned, upright=False), *video, pickle.loads(pickle.dumps(video))[1]]
    first, second = (frame.tobytes() for frame in read(plain))
    assert [convert(frame).tobytes() for frame in frames] == [first, second, first, second, second]


@pytest.mark.parametrize("options", [{"interlaced": False}, {"rotate": 90}])
def test_a_progressive_result_of_interlaced_video_is_not_combed(options):
    frame = flat_frame(Spec("gray", 32, 64, interlaced=True), 0)
    frame.planes[0][::2] = 200
    assert abs(np.asarray(convert(frame, size=(16, 16), **options)).astype(int) - 100)[2:-2, 2:-2].max() <= 1
    assert np.ptp(to_tensor(frame, (16, 16), dtype="uint8")[:, 2:-2]) <= 1
    assert np.ptp(convert(frame, size=(16, 16))) == 200


def test_a_box_that_was_clipped_in_float32_lies_within_the_picture():
    picture = np.zeros((4, 1280), np.uint8)
    for left in np.random.default_rng(0).uniform(0, 1200, 40).astype(np.float32):
        assert convert(picture, size=(2, 2), crop=(left, 0, np.float32(1280) - left, 4)).shape == (2, 2)
    with pytest.raises(PixmillError, match=r"crop \(0, 0, 1280.01, 4\) reaches outside .* state a pad"):
        convert(picture, crop=(0, 0, 1280.01, 4))


def test_a_tensor_is_a_crop():
    class Tensor:
        def tolist(self):
            return [1.0, 2.0, 3.0, 4.0]

    assert np.array_equal(convert(NOISE, crop=Tensor()), NOISE[2:6, 1:4])


@pytest.mark.parametrize("scale", [{"mean": (123.7, 116.3, 103.5), "std": (58.4, 57.1, 57.4)}, {"std": 255}])
def test_a_mean_on_the_scale_of_codes_is_warned_of(scale):
    with pytest.warns(UserWarning, match="divide both by 255") as told:
        to_tensor(NOISE, backend="numpy", **scale)
    assert told[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enlarge": False}, 'enlarge=False needs fit="inside"'),
        ({"anchor": (0, 2)}, "two fractions from 0 to 1"),
        ({"anchor": "middle-earth"}, "unknown anchor"),
        ({"center_crop": (0, 5)}, "center_crop: width must be positive"),
        ({"center_crop": 224}, r"center_crop: size must be \(width, height\)"),
        ({"antialias": None}, "antialias must be True or False, not None"),
        ({"upright": "false"}, "upright must be True or False"),
        ({"image": [NOISE, NOISE[:9]], "fit": "inside"}, 'differ in size; .* "outside" also a center_crop'),
        ({"boxes": [(0, 0, 1e29, 1)], "fit": "outside", "center_crop": (8, 8)}, "past the limit"),
        ({"pad": 300}, "from 0 to 255"),
        ({"image": np.zeros((3, 20, 20), np.uint8)}, 'source_layout="chw"'),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PixmillError, match=message):
        to_tensor(**{"image": NOISE, "size": (8, 8)} | options)
