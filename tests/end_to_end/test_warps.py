"""Warps: their accuracy, their safety for any matrix, and their antialiasing."""

import random

import numpy as np
import pytest

from pixmill import Converter, PixmillError, Spec, convert, to_tensor
from pixmill.runtime import jit

from support.frames import flat_frame, noise_frame
from support.jobs import EVERYDAY_FORMATS, noise, random_job
from support.libav import Picture
from support.marks import slow_except
from support.warps import WarpJob, interpolated, origins, random_warp, turning

PLAIN = {"filter": "bilinear", "antialias": False}
TILTED = turning(25, 1.1, (30, 20), (24, 18))
PAIRS = [
    *zip(EVERYDAY_FORMATS, EVERYDAY_FORMATS[7:] + EVERYDAY_FORMATS[:7], strict=True),
    *[("nv12", "gbrpf32le"), ("yuv420p", "yuv420p"), ("yuyv422", "rgb24"), ("rgb565be", "gray16be"), ("monob", "gray")],
    *[("p010le", "rgb48le"), ("rgbaf16le", "rgba"), ("gray32le", "gray32le"), ("x2rgb10le", "monow")],
]
QUICK_PAIRS = [("nv12", "gbrpf32le"), ("yuv420p", "yuv420p"), ("yuyv422", "rgb24"), ("rgb565be", "gray16be")]
HOSTILE = {
    "huge": turning(30, 1e12, (8, 8), (40, 10)),
    "tiny": turning(30, 1e-12, (8, 8), (40.5, 10.5)),
    "far away": turning(30, 1, (1e18, -1e18), (0, 0)),
    "at the end of 32 bits": turning(1, 1, (2**31, 2**32), (0, 0)),
    "nearly singular": [[1, 1, 0], [1, 1 + 1e-13, 0]],
    "a horizon": [[1, 0.1, 0], [0, 1, 0], [0.01, 0.1, 1]],
    "a horizon through pixel centres": np.linalg.inv([[1, 0, 0], [0, 0, 1], [0, 1, -8.5]]),
    "a picture that reaches infinity": [[20, 0, -100], [0, 5, -30], [0.5, 0.25, -6]],
}


def centres(width, height):
    return np.arange(width) + 0.5, np.arange(height)[:, None] + 0.5


def steps_of(src, dst, **options):
    converter = Converter(src, dst, backend="numpy", **options)
    return [step.purpose for step in converter._conversion.plan.steps]


@pytest.mark.parametrize("formats", slow_except(PAIRS, QUICK_PAIRS))
def test_every_sample_is_faithful_and_numpy_gives_the_same_bytes(formats):
    dice = random.Random(f"warp {formats}")
    sized = random_job(*formats, dice, sizes=(17, 33, 65, 97))
    job, source = random_warp(sized.src, sized.dst, dice), noise(sized.src)
    result = job.run(source, bitexact=True)
    job.assert_faithful(source, result)
    assert np.array_equal(result, job.run(source, backend="numpy", bitexact=True))


@pytest.mark.parametrize("filter", ["point", "bilinear", "bicubic"])
def test_pictures_smaller_than_a_filter_or_a_vector(filter):
    for size in (1, 1), (2, 5), (3, 2), (70, 3):
        matrix = turning(40, 3, np.divide(size, 2), (35, 4))
        job = WarpJob(Picture("rgb24", *size), Picture("rgb24", 70, 9), filter, filter, tuple(map(tuple, matrix)))
        for at_end in True, False:
            job.assert_faithful(source := noise(job.src), job.run(source, at_end=at_end))


@pytest.mark.parametrize("filter", slow_except(["bilinear", "bicubic"], ["bicubic"]))
@pytest.mark.parametrize("last_row", [(), [(1e-6, 1e-4, 1)]], ids=["affine", "perspective"])
def test_16_bits_are_faithful_far_from_the_origin(filter, last_row):
    wide = np.random.default_rng(0).integers(0, 2**16, (40, 65536), np.uint16)
    matrix = np.vstack([turning(10, 1.3, (65480, 20), (40, 10)), *last_row])
    result = convert(wide, size=(80, 20), warp=matrix, filter=filter, antialias=False)
    x, y = origins(matrix, *centres(80, 20))
    assert x.min() > 65400
    assert np.abs(result - interpolated(wide.astype(float), x - 0.5, y - 0.5, filter).clip(0, 65535)).max() < 0.75


@pytest.mark.parametrize("name", HOSTILE)
@pytest.mark.parametrize("src", slow_except(["rgb24", "nv12", "gray"], ["rgb24"]))
def test_no_matrix_reads_outside_the_source(name, src):
    """The picture is flat, so every pixel must be either its colour or the pad."""
    job = WarpJob(Picture(src, 18, 16), Picture("rgb24", 80, 20), "bicubic", "bicubic", HOSTILE[name])
    source = job.src.zeros() + 128
    for at_end in True, False:
        for antialias in False, True:
            assert set(job.run(source, at_end=at_end, antialias=antialias, pad=9).tolist()) <= {9, 128, 130}


@pytest.mark.parametrize("name", ["huge", "a horizon", "a picture that reaches infinity"])
def test_extreme_matrices_are_still_faithful(name):
    job = WarpJob(Picture("rgb24", 18, 16), Picture("rgb24", 80, 20), "bicubic", "bicubic", HOSTILE[name])
    job.assert_faithful(source := noise(job.src), result := job.run(source))
    assert result.any()


def test_negative_strides_and_threads_change_no_byte():
    rgb = noise_frame(Spec("rgb24", 300, 70)).planes[0]
    options = {"size": (600, 90), "warp": turning(5, 2, (150, 35), (300, 45)), **PLAIN}
    expected = convert(rgb, threads=1, **options)
    assert np.array_equal(convert(rgb[::-1].copy()[::-1], threads=2, **options), expected)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2, 3], [2, 4, 5]], "singular"),
        ([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]], "singular"),
        (np.zeros((3, 3)), "singular"),
        ([[1e300, 1, 0], [0, 1e300, 0]], "too large"),
        ([[1, 0, np.nan], [0, 1, 0]], "must be finite"),
        ([[np.inf, 0, 0], [0, 1, 0]], "must be finite"),
        (np.eye(2), r"2x3 or a 3x3 matrix.*\(2, 2\)"),
        ([[1, 0, 0], [0, 1]], "2x3 or a 3x3"),
        ("tilt", "2x3 or a 3x3"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(PixmillError, match=message):
        convert(np.zeros((8, 8), np.uint8), warp=matrix)


def test_a_new_matrix_compiles_nothing(monkeypatch):
    rgb = noise_frame(Spec("rgb24", 60, 40)).planes[0]
    to_tensor(rgb, (48, 36), warp=TILTED, **PLAIN)
    monkeypatch.setattr(jit, "load_object", lambda *_: pytest.fail("it loaded new code"))
    for degrees, scale, size in (3, 0.2, (48, 36)), (200, 7, (500, 400)), (-45, 1, (1, 1)):
        assert to_tensor(rgb, size, warp=turning(degrees, scale, (30, 20), np.divide(size, 2)), **PLAIN).any()


def test_a_video_frame_becomes_a_tensor_in_one_stage():
    converter = Converter(
        Spec("p010le", 60, 40), Spec("gbrpf32le", 48, 36), warp=TILTED, normalize=(0.5, 0.2), backend="numpy"
    )
    ((schedule,),) = (program.schedules for program in converter._conversion.executable.programs)
    assert len(schedule.stages) == 1
    assert "warped by [0.996939, -0.46488, " in converter.explain()
    assert "32-bit float, error bound" in converter.explain()


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        ([[0.5, 0, 0], [0, 0.25, 0]], {"size": (30, 10)}),
        ([[1, 0, -7], [0, 1, 3]], {"size": (50, 20), "crop": (7, -3, 50, 20), "pad": 0}),
        ([[-2, 0, 120], [0, 2, 0], [0, 0, 2]], {"size": (60, 40), "flip": "horizontal"}),
        (turning(90, 1, (30, 20), (20, 30)), {"size": (40, 60), "rotate": 90}),
        (turning(270, 0.5, (30, 20), (10, 15)), {"size": (20, 30), "rotate": 270}),
    ],
)
def test_a_matrix_that_keeps_the_axes_apart_takes_the_ordinary_path(matrix, options):
    frame, size = noise_frame(Spec("rgb24", 60, 40)), options["size"]
    assert "warp" not in steps_of(frame.spec, Spec("rgb24", *size), warp=matrix)
    assert (
        convert(frame, size=size, warp=matrix, backend="numpy").tobytes()
        == convert(frame, backend="numpy", **options).tobytes()
    )


@pytest.mark.parametrize("format", ["rgba", "yuva420p"])
@pytest.mark.parametrize("scale", [1.4, 0.4])
def test_hidden_colours_leave_no_fringe(format, scale):
    rgba = np.full((64, 64, 4), (0, 255, 0, 0), np.uint8)
    rgba[16:48, 16:48] = 200, 30, 30, 255
    source = convert(rgba, format, chroma_filter="point", backend="numpy")
    matrix = turning(30, scale, (32, 32), (32, 32))
    result = np.asarray(convert(source, "rgba", warp=matrix, pad="#00000000", backend="numpy"), int)
    assert ((result[..., 3] > 8) & (result[..., 3] < 247)).sum() > 30
    assert np.abs(result[result[..., 3] > 8][:, :3] - (200, 30, 30)).max() <= 2


@pytest.mark.parametrize(("scale", "format", "white"), [(1.3, "grayf32le", 1), (0.3, "gray16le", 65535)])
def test_flat_areas_stay_exact(scale, format, white, backend):
    frame, matrix = flat_frame(Spec("gray", 200, 200), 255), turning(33, scale, (100, 100), (10, 10))
    assert (convert(frame, format, (20, 20), warp=matrix, backend=backend).planes[0] == white).all()


def checkerboard(side):
    return np.uint8(np.indices((side, side)).sum(0) % 2 * 255)


@pytest.mark.parametrize("filter", ["bilinear", "bicubic"])
def test_a_warp_that_shrinks_does_not_alias(filter, backend):
    options = {"size": (40, 40), "warp": turning(28, 0.23, (200, 200), (20, 20)), "filter": filter, "backend": backend}
    assert np.abs(convert(checkerboard(400), **options) - 127.5).max() < 8
    assert np.abs(convert(checkerboard(400), antialias=False, **options) - 127.5).max() > 80


def test_antialiasing_moves_nothing():
    x, y = centres(300, 200)
    ramp, matrix = np.float32((x + 2 * y) / 1000), turning(-50, 0.3, (140, 90), (14, 13))
    u, v = origins(matrix, *centres(28, 26))
    assert np.abs(convert(ramp, size=(28, 26), warp=matrix, backend="numpy") * 1000 - (u + 2 * v)).max() < 0.05


def test_perspective_filters_each_part_by_its_own_ratio():
    """A floor, whose near end is enlarged and whose far end shrinks tenfold."""
    backwards = (
        np.array([[1, 0, 300], [0, 1, 0], [0, 0, 1]])
        @ [[1, 0, -32], [0, 1, 0], [0, -0.0042, 1]]
        @ np.diag([0.4, 0.4, 1])
    )
    options = {
        "size": (64, 448),
        "warp": (matrix := np.linalg.inv(backwards)),
        "filter": "bilinear",
        "backend": "numpy",
    }
    result, unfiltered = (convert(checkerboard(1000), antialias=each, **options) for each in (True, False))
    steps_down = np.diff(origins(matrix, *centres(64, 448))[1][:, 0], append=np.inf)
    assert np.array_equal(result[:16], unfiltered[:16])
    assert np.abs(result[steps_down > 3] - 127.5).max() < 12 < 80 < np.abs(unfiltered[steps_down > 3] - 127.5).max()


@pytest.mark.parametrize(
    ("format", "size", "scale"),
    [("bayer_rggb8", (64, 64), 1), ("pal8", (64, 64), 1), ("rgb24", (64, 64), 0.25), ("yuyv422", (8000, 16), 1)],
)
def test_scratch_follows_the_part_that_is_shown(format, size, scale):
    matrix = turning(45, scale, (4000, 4000), np.divide(size, 2))
    bound = Converter(Spec(format, 8000, 8000), Spec("rgb24", *size), warp=matrix, backend="numpy")._conversion
    scratch_bytes = sum(np.prod(rule.size(bound.numbers)) for rule in bound.plan.scratch)
    assert 0 < scratch_bytes < 8000 * 8000 * 8 / (10 if size[0] > 64 else 2000)


@pytest.mark.parametrize("format", ["bayer_grbg8", "pal8", "v210", "yuva420p"])
@pytest.mark.parametrize("crop", [None, (7, 5, 101, 80)])
def test_formats_that_take_a_step_first(format, crop):
    """Each is held against a warp of the same samples in a format that needs no such step."""
    frame = noise_frame(Spec(format, 120, 90))
    same = {"v210": "yuv422p10le", "yuva420p": "yuv420p"}.get(format, "rgbf32le" if "bayer" in format else "rgba")
    if format == "yuva420p":
        frame.planes[3][...] = 255
    options = {"warp": turning(70, 1.2, (75, 60), (20, 15)), "crop": crop, "backend": "numpy", "size": (40, 30)}
    assert len(steps_of(frame.spec, Spec("rgba", 40, 30), warp=options["warp"])) == 2
    result = convert(frame, "rgba", **options)
    demosaiced = options.pop("crop") if "bayer" in format else None  # which sees nothing beyond the crop
    expected = convert(convert(frame, same, crop=demosaiced, backend="numpy"), "rgba", **options)
    assert np.abs(np.asarray(result, int) - np.asarray(expected)).max() <= 1
