"""Crops, turns, flips, fitting and fields, against a reference that works from each sample's position."""

import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec

from support import oracle
from support.frames import flat_frame, noise_frame
from support.jobs import fenced, noise, spec_of
from support.libav import Picture

FLIPS = [None, "horizontal", "vertical", "both"]
ORIENTATIONS = [{"rotate": rotate, "flip": flip} for rotate in (0, 90, 180, 270) for flip in FLIPS]


def run(frame, format=None, size=None, *, tags=None, **options):
    dst = Spec(format or frame.spec.format, *(size or (frame.spec.width, frame.spec.height)), **(tags or {}))
    return Converter(frame.spec, dst, **options)(frame)


def oriented(array, rotate=0, flip=None):
    axes = {None: (), "horizontal": 1, "vertical": 0, "both": (0, 1)}[flip]
    return np.flip(np.rot90(array, -rotate // 90), axes)


def sites(picture, component, axis):
    """The centres of a component's samples, from the picture's edge; and the pixels per sample."""
    step, is_centred = picture.step(component)[axis], picture.chroma_location != ("left", "topleft")[axis]
    is_centred &= picture.chroma_location != "topleft"
    return np.arange(picture.shape(component)[1 - axis]) * step + 0.5 + is_centred * (step - 1) / 2, step


def mixing(old, old_step, new, new_step, span, side, *, by_fields):
    """The bicubic weights of each old sample in each new one, when `side` pixels show `span` of the source."""
    zoom, first, end = (span[1] - span[0]) / side, math.floor(min(span)), math.ceil(max(span))
    weights = np.zeros((len(new), len(old)))
    for index, position in enumerate(span[0] + new * zoom):
        own, pitch, kept = np.arange(len(old)), old_step, np.arange(first, end)
        if by_fields:
            moves = abs(zoom) == 1 and span[0] % 1 == 0
            parity = (index + (first if zoom > 0 else end - 1) * moves) % 2
            own, pitch, kept = own[parity::2], 2 * old_step, kept[kept % 2 == parity] // 2
        taps = np.arange(-200, 200)
        widening = max(abs(zoom) * new_step / old_step, 1)
        row = oracle.KERNELS["bicubic"](np.abs(old[own[0]] + taps * pitch - position) / pitch / widening)
        cells = np.minimum(np.clip(taps, kept[0] // old_step, kept[-1] // old_step), len(own) - 1)
        np.add.at(weights[index], own[cells], row / row.sum())
    return weights


def reference(planes, src, dst, crop, orientation, *, interlaced):
    x, y, width, height = crop
    corners = oriented(np.array([[(x, y), (x + width, y)], [(x, y + height), (x + width, y + height)]]), **orientation)
    turns = orientation["rotate"] % 180 != 0
    for c, plane in enumerate(planes):
        across, down = (
            mixing(
                *sites(src, c, axis),
                *sites(dst, c, axis ^ turns),
                (corners[0, 0, axis], corners[1, 1, axis]),
                (dst.width, dst.height)[axis ^ turns],
                by_fields=interlaced and axis == 1,
            )
            for axis in (0, 1)
        )
        result = down @ plane @ across.T
        yield np.clip(result.T if turns else result, 0, 2 ** dst.depths[c] - 1)


def random_case(dice, formats, *, interlaced):
    size = dice.randint(12, 70), dice.randint(12, 70)
    width, height = dice.randint(6, size[0]), dice.randint(6, size[1])
    crop = [dice.randint(0, size[0] - width), dice.randint(0, size[1] - height), width, height]
    orientation = dice.choice(ORIENTATIONS[:4] + ORIENTATIONS[8:12] if interlaced else ORIENTATIONS)
    new = (height, width) if orientation["rotate"] % 180 else (width, height)
    new = [dice.choice([side, side, dice.randint(6, 80)]) for side in new]
    if dice.random() < 0.25:
        crop = [crop[0] + 0.25, crop[1] + 0.6, width - 0.5, height - 1]
    sitings = ["left", "center", "topleft"]
    src = Picture(dice.choice(formats[0]), *size, chroma_location=dice.choice(sitings))
    return src, Picture(dice.choice(formats[1]), *new, chroma_location=dice.choice(sitings)), crop, orientation


PLANAR = ["yuv420p", "yuv422p", "yuv444p", "yuv440p", "yuv410p", "nv12", "nv16", "vuyx"]


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_every_sample_comes_from_its_place(seed, interlaced, backend):
    dice = random.Random(seed)
    src, dst, crop, orientation = random_case(dice, (PLANAR, [*PLANAR, "yuyv422"]), interlaced=interlaced)
    source, target = fenced(noise(src), seed % 2), fenced(dst.zeros(), seed % 2)
    spec = Spec(**vars(spec_of(src)) | {"interlaced": interlaced})
    converter = Converter(spec, spec_of(dst), crop=crop, chroma_filter="bicubic", backend=backend, **orientation)
    converter(Frame.from_buffer(spec, source), out=Frame.from_buffer(converter.dst, target))
    exact = reference(src.unpack(source), src, dst, crop, orientation, interlaced=interlaced)
    for got, wanted in zip(dst.unpack(target), exact, strict=True):
        assert np.abs(got - wanted).max() < 1, (src, dst, crop, orientation)


@pytest.mark.parametrize(
    "format", ["gray", "gray16be", "rgb24", "rgba", "rgb48le", "rgba64le", "rgbf32le", "rgba128le", "gbrp"]
)
def test_whole_crops_and_turns_are_pure_moves(format, backend):
    dice = random.Random(format)
    frame = noise_frame(Spec(format, 150, 141))
    for orientation in ORIENTATIONS:
        x, y, width, height = 3, 5, dice.choice([1, 3, 32, 147]), dice.choice([1, 7, 65, 136])
        wanted = [oriented(plane[y : y + height, x : x + width], **orientation) for plane in frame.planes]
        options = {"filter": "gaussian", "dither": "ordered", "threads": 2, "backend": backend} | orientation
        result = run(frame, size=wanted[0].shape[1::-1], crop=(x, y, width, height), **options)
        assert all(map(np.array_equal, result.planes, wanted)), (orientation, width, height)


@pytest.mark.parametrize("orientation", ORIENTATIONS, ids=str)
def test_centred_chroma_turns_without_loss(orientation):
    frame = noise_frame(Spec("yuvj420p", 66, 66))
    wanted = [oriented(plane, **orientation) for plane in frame.planes]
    assert all(map(np.array_equal, run(frame, **orientation).planes, wanted))


@pytest.mark.parametrize("size", [(12, 12), (48, 48)])
def test_point_sampling_comes_after_the_turn(size):
    frame = noise_frame(Spec("gray", 24, 24))
    for orientation in ORIENTATIONS:
        turned = run(frame, **orientation)
        wanted = run(turned, size=size, filter="point")
        assert run(frame, size=size, filter="point", **orientation).tobytes() == wanted.tobytes(), orientation


@pytest.mark.parametrize(
    ("packed", "planar"), [("yuyv422", "yuv422p"), ("v210", "yuv422p10le"), ("uyyvyy411", "yuv411p"), ("monob", "gray")]
)
@pytest.mark.parametrize(
    "options",
    [
        {"crop": (7, 2, 27, 27)},
        {"crop": (5, 1, 27, 27), "rotate": 90},
        {"crop": (3, 0, 27, 27), "flip": "both"},
        {"crop": (0, 0, 13, 27), "fit": "contain", "pad": "white"},
    ],
    ids=str,
)
def test_macropixels_behave_as_planes_do(packed, planar, options):
    frame = noise_frame(Spec(packed, 41, 30))
    options = {"size": (27, 27), "filter": "mitchell" if "fit" not in options else "point", "bitexact": True} | options
    assert run(run(frame, **options), planar).tobytes() == run(run(frame, planar), **options).tobytes()


def test_an_odd_crop_keeps_each_pixels_own_chroma():
    frame = noise_frame(Spec("yuv420p", 40, 30))
    whole = run(frame, "yuv444p", chroma_filter="point")
    part = run(frame, "yuv444p", (20, 10), crop=(3, 5, 20, 10), chroma_filter="point")
    assert np.array_equal(part.planes, np.array(whole.planes)[:, 5:15, 3:23])


@pytest.mark.parametrize("format", ["yuva420p", "yuv410p", "uyyvyy411", "v210", "monow", "pal8", "bayer_grbg8"])
def test_ragged_edges_are_alike_on_both_back_ends(format):
    frame = noise_frame(Spec(format, 50, 22))
    for size, options in ((32, 18), {"background": "red"}), ((45, 30), {"flip": "both"}):
        options |= {"crop": (3, 1, 32, 18), "bitexact": True}
        assert len({run(frame, "yuva420p", size, backend=b, **options).tobytes() for b in ("llvm", "numpy")}) == 1


@pytest.mark.parametrize("fit", ["stretch", "contain", "cover"])
@pytest.mark.parametrize("crop", [(3.5, 2, 1e-5, 1e-5), (0, 29, 40, 1), (39.9, 0, 0.1, 30)], ids=str)
def test_slivers(crop, fit):
    frame = flat_frame(Spec("nv12", 40, 30), 16, 128)
    assert set(run(frame, size=(33, 21), crop=crop, fit=fit).tobytes()) == {16, 128}


def test_a_converter_with_steps_survives_pickling():
    frame = noise_frame(Spec("rgb24", 40, 30))
    converter = Converter(frame.spec, Spec("nv12", 32, 32), rotate=270, fit="contain", dither="floyd-steinberg")
    assert pickle.loads(pickle.dumps(converter))(frame).tobytes() == converter(frame).tobytes()


def test_threads_that_share_a_converter_do_not_share_its_scratch():
    frames = [noise_frame(Spec("rgb24", 300, 200), seed) for seed in range(4)]
    converter = Converter(frames[0].spec, Spec("rgb565le", 200, 300), rotate=90, dither="floyd-steinberg")
    wanted = [converter(frame).tobytes() for frame in frames]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda frame: converter(frame).tobytes(), frames * 25)) == wanted * 25


@pytest.mark.parametrize("angle", [-270, 450, 90.0, np.uint8(90)], ids=repr)
def test_any_way_to_say_a_quarter_turn(angle):
    frame = noise_frame(Spec("gray", 5, 5))
    assert np.array_equal(run(frame, rotate=angle), oriented(np.asarray(frame), 90))


def test_nothing_outside_a_crop_bleeds_in():
    image = np.full((40, 40), 255, np.uint8)
    image[10:30, 10:30] = 9
    result = run(Frame(Spec("gray", 40, 40), [image]), size=(7, 55), crop=(10, 10, 20, 20), filter="lanczos")
    assert np.unique(result).tolist() == [9]


def test_a_fractional_crop_shifts_the_picture():
    ramp = Frame(Spec("gray", 8, 1), [np.arange(0, 160, 20, np.uint8)[None]])
    assert np.asarray(run(ramp, size=(4, 1), crop=(1.25, 0, 4, 1), filter="bilinear")).tolist() == [[25, 45, 65, 85]]


@pytest.mark.parametrize(("size", "area"), [((20, 20), np.s_[5:15, :]), ((50, 10), np.s_[:, 15:35])])
def test_contain_pads(size, area, backend):
    frame = noise_frame(Spec("rgb24", 40, 20))
    wanted = np.full((*size[::-1], 4), (1, 2, 3, 4), np.uint8)
    wanted[area] = run(frame, "rgba", (20, 10), backend=backend)
    assert np.array_equal(run(frame, "rgba", size, fit="contain", pad=(1, 2, 3, 4), backend=backend), wanted)


def test_padding_is_encoded_as_the_picture_is():
    white = flat_frame(Spec("rgb24", 10, 31), 255)
    y, u, v = run(white, "yuv420p", (15, 15), fit="contain", pad="red").planes
    assert (y[7].tolist(), u[3].tolist()) == ([81] * 4 + [235] * 4 + [81] * 7, [90] * 2 + [128] * 2 + [90] * 4)
    assert set(v.ravel()) == {240, 128}
    tensor = np.asarray(run(white, "rgbf32le", (15, 15), fit="contain", normalize=(0.5, 0.25)))
    assert (tensor[0, 0].tolist(), tensor[7, 7].tolist()) == ([-2] * 3, pytest.approx([2] * 3, abs=1e-4))
    assert np.asarray(run(white, "rgba", (15, 15), fit="contain"))[0, 0].tolist() == [0, 0, 0, 255]


def test_fitting_comes_after_the_turn():
    frame = noise_frame(Spec("gray", 40, 20))
    result = np.asarray(run(frame, size=(40, 40), rotate=90, fit="contain"))
    assert np.array_equal(result, np.pad(oriented(np.asarray(frame), 90), ((0, 0), (10, 10))))
    assert np.array_equal(run(frame, size=(20, 20), rotate=90, fit="cover"), oriented(np.asarray(frame), 90)[10:30])


def test_cover_takes_the_middle():
    frame = noise_frame(Spec("rgb24", 41, 20))
    assert np.array_equal(run(frame, size=(10, 10), fit="cover"), run(frame, size=(10, 10), crop=(10.5, 0, 20, 20)))
    assert np.array_equal(run(frame, size=(20, 20), fit="cover"), np.asarray(frame)[:, 10:30])


@pytest.mark.parametrize("format", ["yuv420p", "nv12", "yuyv422", "rgb24"])
@pytest.mark.parametrize("height", [6, 7, 22, 50])
@pytest.mark.parametrize("options", [{}, {"fit": "contain"}, {"dither": "floyd-steinberg"}], ids=str)
def test_fields_never_mix(format, height, options):
    fields = []
    for other in 0, 255:
        frame = noise_frame(Spec("yuv420p", 30, 22, interlaced=True))
        for plane in frame.planes:
            plane[1::2] = other
        fields.append([plane[::2].tobytes() for plane in run(frame, format, (24, height), **options).planes])
    assert fields[0] == fields[1]


def test_a_turned_frame_is_no_longer_interlaced():
    frame = noise_frame(Spec("yuv420p", 24, 24, interlaced=True))
    turned = run(frame, "rgb24", rotate=90)
    assert not turned.spec.interlaced
    assert np.array_equal(turned, oriented(np.asarray(run(frame, "rgb24")), 90))


@pytest.mark.parametrize("height", [1, 2, 3])
def test_frames_too_short_for_two_fields(height):
    frame = flat_frame(Spec("yuv420p", 4, height, interlaced=True), 50, 60, 70)
    for size in (4, 1), (4, 2), (3, 9):
        assert [np.unique(plane).tolist() for plane in run(frame, size=size).planes] == [[50], [60], [70]]


def test_explain_shows_the_steps():
    text = Converter(
        Spec("rgb24", 40, 30), Spec("gray", 64, 64), crop=(1, 2, 20, 10), rotate=90, fit="contain"
    ).explain()
    assert "20x10 from (1, 2), reversed vertically, transposed, placed as 32x64 at (16, 0)" in text
    assert "1. transpose: source plane 0 -> scratch 1\n  2. convert: scratch 1 -> plane 0\n  3. pad: plane 0" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crop": (30, 0, 11, 5)}, "outside the picture, which is 40x30"),
        ({"crop": (0, -0.5, 5, 5)}, "outside the picture"),
        ({"crop": (0, 0, 0, 5)}, "positive width and height"),
        ({"crop": (0, 0, 5, 1e-12)}, "positive width and height"),
        ({"crop": (0, 0, 5)}, "four finite numbers"),
        ({"crop": (0, 0, 5, math.nan)}, "four finite numbers"),
        ({"crop": (0, 0, 5, 10**400)}, "four finite numbers"),
        ({"crop": "1234"}, "four finite numbers"),
        ({"crop": 4}, "four finite numbers"),
        ({"rotate": "45"}, "rotate must be a finite number"),
        ({"rotate": "90"}, "rotate must be"),
        ({"rotate": math.inf}, "rotate must be"),
        ({"flip": "sideways"}, "unknown flip"),
        ({"fit": "contains"}, "did you mean 'contain'"),
        ({"pad": (1, 2)}, "pad must be"),
    ],
    ids=str,
)
def test_bad_geometry_is_named(options, message):
    with pytest.raises(PixmillError, match=message):
        Converter(Spec("rgb24", 40, 30), Spec("rgb24", 8, 8), **options)
