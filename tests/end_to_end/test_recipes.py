"""The code of docs/recipes.md, against the steps of each original as done with Pillow, OpenCV, PyAV and NumPy."""

import contextlib
import io
import itertools
import math
import random
from fractions import Fraction
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

import pixmill

from support.docs import blocks, make_example_files
from support.marks import slow_except

BILINEAR, BICUBIC, NEAREST = Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.NEAREST
IMAGENET = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
CLIP = (0.48145466, 0.4578275, 0.40821073), (0.26862954, 0.26130258, 0.27577711)
MILLISECOND = Fraction(1, 1000)
SIZES = [(500, 375), (333, 500), (640, 427), (200, 151)]


@pytest.fixture(scope="module")
def recipes(tmp_path_factory):
    """All that the page defines, once it has run from its top."""
    names = {}
    with contextlib.chdir(tmp_path_factory.mktemp("recipes")):
        make_example_files()
        for _, text in blocks("docs/recipes.md"):
            exec(compile(text, "docs/recipes.md", "exec"), names)
    return SimpleNamespace(**names)


def scene(width, height):
    """A picture with detail at every scale, so that a shift by part of a pixel shows."""
    dice = np.random.default_rng(0)
    layers = [dice.uniform(-30, 30, (height // n + 1, width // n + 1, 3)) for n in (1, 4, 16)]
    return Image.fromarray(np.uint8(128 + sum(cv2.resize(layer, (width, height)) for layer in layers)))


def saved(image, kind="BMP", orientation=1, **options):
    exif = Image.Exif()
    exif[274] = orientation
    image.save(file := io.BytesIO(), kind, exif=exif, **options)
    return file.getvalue()


def distance(tensor, pictures, mean=0, std=1, *, border=0):
    """The largest difference in code values between a normalised CHW tensor and 8-bit HWC pictures.

    Within the `border`, where Pillow's filter does not repeat the edge, differences count a quarter.
    """
    codes, pictures = (np.moveaxis(tensor, -3, -1) * np.array(std) + mean) * 255, np.asarray(pictures)
    assert codes.shape == pictures.shape
    errors, inner = abs(codes - pictures), slice(border, -border or None)
    return max(errors[..., inner, inner, :].max(), errors.max() / 4)


def resized_and_cropped(image, shorter, side, filter):
    """torchvision's Resize(shorter) and CenterCrop(side)."""
    width, height = (int(shorter * length / min(image.size)) for length in image.size)
    left, top = round((width - side) / 2), round((height - side) / 2)
    return image.resize((width, height), filter).crop((left, top, left + side, top + side))


def make_clip(path, stamps, size=(96, 64)):
    """Write untagged lossless video, with timestamps in milliseconds. Each frame has a flat colour of its own."""
    with av.open(str(path), "w") as container:
        video = container.add_stream("libx264", 10, {"qp": "0"}, width=size[0], height=size[1], time_base=MILLISECOND)
        for index, stamp in enumerate(stamps):
            planes = np.full((size[1] * 3 // 2, size[0]), 100 + index, np.uint8)
            planes[: size[1]] = np.asarray(scene(*size))[..., 0] // 2 + 30 + 3 * index
            frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
            frame.pts, frame.time_base = stamp, MILLISECOND
            container.mux(video.encode(frame))
        container.mux(video.encode(None))
    return path


def decoded(path):
    """The time and the RGB picture of each frame, by PyAV and OpenCV."""
    with av.open(str(path)) as container:
        frames = list(container.decode(video=0))
    pictures = [Image.fromarray(cv2.cvtColor(frame.to_ndarray(), cv2.COLOR_YUV2RGB_I420)) for frame in frames]
    return np.array([frame.time for frame in frames]), pictures


@pytest.mark.parametrize("size", SIZES, ids=str)
def test_imagenet_evaluation_clip_and_siglip(recipes, size):
    image = scene(*size)
    assert distance(recipes.imagenet_evaluation(image), resized_and_cropped(image, 256, 224, BILINEAR), *IMAGENET) < 2
    assert distance(recipes.clip_input(image), resized_and_cropped(image, 224, 224, BICUBIC), *CLIP, border=2) < 2
    assert distance(recipes.siglip_input(image), image.resize((224, 224), BICUBIC), 0.5, 0.5, border=2) < 2


def test_imagenet_training(recipes):
    image, flips = scene(500, 375), set()
    for seed in range(6):
        random.seed(seed)
        (x, y, width, height), flips_it = recipes.random_crop(*image.size), random.choice([False, True])
        wanted = image.crop((x, y, x + width, y + height)).resize((224, 224), BILINEAR)
        random.seed(seed)
        tensor = recipes.imagenet_training(saved(image))
        assert distance(tensor, ImageOps.mirror(wanted) if flips_it else wanted, *IMAGENET, border=1) < 2
        flips.add(flips_it)
    assert len(flips) == 2


def test_random_crops_have_torchvisions_distribution(recipes):
    random.seed(0)
    x, y, width, height = np.transpose([recipes.random_crop(500, 375) for _ in range(4000)])
    assert (x.min(), y.min(), (x + width).max(), (y + height).max()) == (0, 0, 500, 375)
    dice = np.random.default_rng(0)
    area, shape = dice.uniform(0.08, 1, 20000) * 500 * 375, np.exp(dice.uniform(*np.log([3 / 4, 4 / 3]), 20000))
    fits = (area * shape <= 500**2) & (area / shape <= 375**2)
    for ours, theirs in (width * height, area[fits]), (width / height, shape[fits]):
        quantiles = 0.01, 0.25, 0.5, 0.75, 0.99
        assert np.quantile(ours, quantiles) == pytest.approx(np.quantile(theirs, quantiles), rel=0.04)
    assert (recipes.random_crop(3000, 30), recipes.random_crop(30, 3000)) == ((1480, 0, 40, 30), (0, 1480, 30, 40))


def qwen_size(size, least_area, most_area):
    rounded = np.maximum(np.round(np.divide(size, 28)), 1) * 28
    if rounded.prod() > most_area:
        rounded = np.floor(np.divide(size, math.sqrt(math.prod(size) / most_area)) / 28) * 28
    elif rounded.prod() < least_area:
        rounded = np.ceil(np.multiply(size, math.sqrt(least_area / math.prod(size))) / 28) * 28
    return tuple(map(int, rounded))


def assert_qwen_patches(result, pictures):
    """Put each patch back by itself, in the order in which the model reads them."""
    (values, grid), (count, height, width, _) = result, np.shape(pictures)
    assert grid == (count // 2, height // 14, width // 14)
    tokens = itertools.product(range(0, count, 2), range(0, height, 28), range(0, width, 28))
    corners = [(t, y + down, x + across) for t, y, x in tokens for down in (0, 14) for across in (0, 14)]
    frames = np.empty((count, 3, height, width))
    for (t, y, x), row in zip(corners, values, strict=True):
        frames[t : t + 2, :, y : y + 14, x : x + 14] = row.reshape(3, 2, 14, 14).swapaxes(0, 1)
    assert distance(frames, pictures, *CLIP, border=6) < 2


def test_qwen_sizes(recipes):
    dice = random.Random(0)
    everyday = [(1920, 1080), (1280, 720), (640, 480), (320, 240), (4000, 3000), (1080, 1080), (100, 100), (30, 30)]
    for size in everyday + [(dice.randint(30, 5000), dice.randint(30, 5000)) for _ in range(2000)]:
        for fewest, most in (4, 16384), (128, 768), (256, 1280):
            assert recipes.qwen_size(*size, fewest, most) == qwen_size(size, fewest * 784, most * 784), (size, most)


@pytest.mark.parametrize("size", [(200, 151), (40, 25)], ids=str)
def test_qwen_image(recipes, size):
    image = scene(*size)
    wanted = image.resize(qwen_size(size, 4 * 784, 16384 * 784), BICUBIC)
    assert_qwen_patches(recipes.qwen_image(saved(image)), [wanted] * 2)


@pytest.mark.parametrize("length", slow_except([30, 9, 3], [30]))
def test_qwen_video(recipes, length, tmp_path):
    count = {30: 6, 9: 4, 3: 2}[length]  # two a second of ten, but four if there are as many, and always even
    _, pictures = decoded(path := make_clip(tmp_path / "clip.mp4", range(0, 100 * length, 100)))
    size, indices = qwen_size((96, 64), 128 * 784, 768 * 784), np.linspace(0, length - 1, count).round().astype(int)
    assert_qwen_patches(recipes.qwen_video(path), [pictures[index].resize(size, BICUBIC) for index in indices])


@pytest.mark.parametrize(
    ("size", "grid"),
    [
        ((448, 448), (1, 1)),
        ((640, 640), (2, 2)),
        ((1000, 1000), (3, 3)),
        ((1920, 1080), (4, 2)),
        ((640, 360), (2, 1)),
        ((600, 800), (3, 4)),
        ((9000, 100), (12, 1)),
    ],
)
def test_internvl_grids(recipes, size, grid):
    assert recipes.tile_grid(*size, 448, 12) == grid


@pytest.mark.parametrize(("size", "columns", "rows"), [((300, 190), 3, 2), ((70, 68), 1, 1)])
def test_internvl_tiles(recipes, size, columns, rows):
    image = scene(*size)
    whole = image.resize((64 * columns, 64 * rows), BICUBIC)
    tiles = [whole.crop((x, y, x + 64, y + 64)) for y in range(0, whole.height, 64) for x in range(0, whole.width, 64)]
    tiles += [image.resize((64, 64), BICUBIC)] * (len(tiles) > 1)
    assert distance(recipes.internvl_tiles(saved(image), side=64), tiles, *IMAGENET, border=1) < 2


def ultralytics(picture, *, scaleup=True, center=True, scale_fill=False, auto=False):
    """The letterboxed picture, and the box in it that the source fills."""
    size = np.array(picture.shape[1::-1])
    scale = min(*(640 / size), math.inf if scaleup else 1)
    width, height = (640, 640) if scale_fill else np.round(size * scale).astype(int)
    spare = (640 - np.array([width, height])) % (32 if auto else 640)
    (left, top), resized = spare // 2 * center, cv2.resize(picture, (width, height), interpolation=cv2.INTER_LINEAR)
    padded = np.pad(resized, ((top, spare[1] - top), (left, spare[0] - left), (0, 0)), constant_values=114)
    return padded, [left, top, left + width, top + height]


@pytest.mark.parametrize(
    "size", slow_except([(427, 700), (1280, 721), (333, 250), (1920, 1080)], [(427, 700)]), ids=str
)
def test_letterbox_and_its_variants(recipes, size):
    picture = np.asarray(scene(*size))
    for theirs, ours in [
        ({}, {}),
        ({"scaleup": False}, {"enlarge": False}),
        ({"center": False}, {"anchor": "top-left"}),
        ({"scale_fill": True}, {"fit": "stretch"}),
        ({"auto": True}, {"center_crop": recipes.smallest_rectangle(*size)}),
    ]:
        (tensor, back), (wanted, box) = recipes.letterbox(picture, **ours), ultralytics(picture, **theirs)
        assert distance(tensor, wanted) < 2, ours
        assert back.boxes(box) == pytest.approx([0, 0, *size], abs=1e-6)


def test_yolox(recipes):
    rgb, wanted = np.asarray(scene(700, 430)), np.full((640, 640, 3), 114)
    wanted[:393] = cv2.resize(cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), (640, int(430 * 640 / 700)))
    assert distance(recipes.yolox_input(rgb) / 255, wanted) < 2


def test_second_stage(recipes):
    picture, boxes = np.asarray(scene(500, 375)), [(10, 20, 70, 150), (200, 0, 500, 375), (491, 300, 500, 333)]
    wanted = [cv2.resize(picture[top:bottom, left:right], (128, 256)) for left, top, right, bottom in boxes]
    assert distance(recipes.second_stage(picture, boxes), wanted, *IMAGENET) < 2


def test_masks(recipes):
    image = scene(200, 151)
    mask, geometry = image.quantize(21), {"size": (64, 96), "crop": (30, 20, 127, 101), "flip": "horizontal"}
    tensor, labels, boxes = recipes.segmentation_sample(image, saved(mask, "PNG"), [[30, 0, 93.5, 121]], **geometry)
    wanted, wanted_labels = (
        ImageOps.mirror(each.crop((30, 20, 157, 121)).resize((64, 96), filter))
        for each, filter in ((image, BILINEAR), (mask, NEAREST))
    )
    assert distance(tensor, wanted, *IMAGENET, border=1) < 2
    assert np.array_equal(labels, wanted_labels)
    assert np.array_equal(pixmill.convert(np.int64(mask), filter="point", pad=255, **geometry), wanted_labels)
    assert boxes == pytest.approx(np.array([[32, 0, 64, 96]]))


def test_clips_by_time(recipes, tmp_path):
    times, pictures = decoded(path := make_clip(tmp_path / "clip.mp4", [0, 100, 450, 520, 900, 1000, 1400, 1600, 1700]))
    pictures = np.array([picture.resize((224, 224), BICUBIC) for picture in pictures])
    (frames, seconds), shown = recipes.frames_at_rate(path, 2), np.searchsorted(times, [0, 0.5, 1, 1.5], "right") - 1
    assert seconds == pytest.approx(times[shown])
    assert distance(frames / 255, pictures[shown], border=5) < 2.01
    assert distance(recipes.frames_between(path, 0.4, 1.5, 3) / 255, pictures[[2, 4, 6]], border=5) < 2.01


@pytest.mark.parametrize("size", [*SIZES, (9, 600)], ids=str)
def test_thumbnails(recipes, size, tmp_path):
    contents = saved(scene(*size), "PNG", orientation=6, compress_level=0)
    wanted = ImageOps.exif_transpose(Image.open(io.BytesIO(contents)))
    wanted.thumbnail((256, 256), BICUBIC)
    recipes.thumbnail(contents, tmp_path / "small.png")
    with Image.open(tmp_path / "small.png") as small:
        assert distance(np.moveaxis(np.asarray(small), -1, 0) / 255, wanted, border=1) < 2.01


def test_a_photo_matches_pillows_once_it_is_read_as_pillow_reads_it():
    contents = saved(scene(640, 480), "JPEG", orientation=3)
    wanted = Image.open(io.BytesIO(contents)).resize((64, 64), BICUBIC)
    matched, reduced, turned = (
        distance(pixmill.to_tensor(contents, (64, 64), **options), wanted, border=1)
        for options in ({"upright": False, "full_decode": True}, {"upright": False}, {"full_decode": True})
    )
    assert matched < reduced < 4 < turned


def test_untagged_hd_video_matches_pyavs_as_bt601(tmp_path):
    with av.open(str(path := make_clip(tmp_path / "hd.mp4", [0], (1280, 16)))) as container:
        wanted = next(container.decode(video=0)).to_ndarray(format="rgb24")
    with pixmill.open(path, matrix="bt601") as stated, pixmill.open(path) as guessed:
        assert distance(pixmill.to_tensor(stated[0]), wanted) < 4 < distance(pixmill.to_tensor(guessed[0]), wanted)


def test_a_matrix_from_opencv(recipes):
    rgb = np.asarray(scene(320, 240))
    affine = [
        cv2.getRotationMatrix2D((160, 120), *turn) - [[0, 0, 104], [0, 0, 64]] for turn in ((20, 0.8), (-30, 1.4))
    ]
    expected = [cv2.warpAffine(rgb, matrix, (112, 112)) for matrix in affine]
    assert distance(recipes.aligned_faces(rgb, affine), expected, 0.5, 0.5) < 2
    perspective = np.vstack([affine[0], [0.001, -0.0005, 1]])
    expected = cv2.warpPerspective(rgb, perspective, (112, 112))
    assert distance(recipes.aligned_faces(rgb, perspective), expected, 0.5, 0.5) < 2


def test_rectifying_four_corners(recipes):
    rgb, corners = np.asarray(scene(320, 240)), [(90, 20), (230, 30), (250, 220), (70, 210)]
    goals = np.float32([(0, 0), (280, 0), (280, 396), (0, 396)])
    matrix = cv2.getPerspectiveTransform(np.float32(corners) - 0.5, goals - 0.5)
    expected = cv2.warpPerspective(rgb, matrix, (280, 396), flags=cv2.INTER_CUBIC)
    assert np.abs(recipes.rectified(rgb, corners, (280, 396)) - expected.astype(int)).mean() < 1
