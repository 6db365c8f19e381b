"""The generated code is the vector code that it is meant to be, and its memory stays bounded."""

import ctypes
import gc
import mmap
import random
import re
import tracemalloc

import numpy as np
import pytest

from pixmill import Converter, Frame, Spec, convert
from pixmill.backends.llvm.program.compiler import compiler_for
from pixmill.codegen.targets import EXPORT_TARGETS, Machine
from pixmill.codegen.targets.x86 import Avx2
from pixmill.runtime import jit

from support.frames import noise_frame
from support.jobs import Job, fenced, noise, sole_program, spec_of
from support.kernels import kernel_texts
from support.libav import Picture
from support.marks import slow_except

AVX2 = Avx2(Machine("x86_64-unknown-linux-gnu", "haswell", "+avx2,+fma,+f16c"))
HD, FULL_HD = (1280, 720), (1920, 1080)


def inner_loops(src, dst, **options):
    """The instructions of every loop that has no loop within it, compiled for AVX2 on any machine."""
    graph, geometry = sole_program(Converter(src, dst, backend="numpy", **options))
    for text in kernel_texts(graph, geometry, AVX2):
        for _, body in re.findall(r"^(\.LBB\w+):\n((?:\t.*\n)*?\tj\w+\t\1\n)", jit.assembly(text, AVX2), re.MULTILINE):
            yield body.strip().splitlines()


@pytest.mark.parametrize(
    ("src", "dst", "filter", "expected"),
    [
        (Spec("yuv420p", *HD), Spec("yuv420p", *FULL_HD), "bilinear", "vpshufb vpmaddubsw vpmulhrsw vpackuswb"),
        (Spec("yuv420p", *HD), Spec("yuv420p", *FULL_HD), "bicubic", "vpshufb vpmaddubsw vpmulhrsw vpackuswb"),
        (Spec("yuv420p", *FULL_HD), Spec("yuv420p", *HD), "lanczos", "vpshufb vpmaddwd vpmulhrsw"),
        (Spec("yuv420p10le", 3840, 2160), Spec("yuv420p10le", *FULL_HD), "bicubic", "vpmaddwd vpmulhrsw"),
        (Spec("rgb24", *FULL_HD), Spec("rgb24", 448, 252), "lanczos", "vpmaddwd vpunpcklbw"),
        (Spec("nv12", *HD), Spec("rgb24", *HD), "point", "vpmulhuw vpackuswb vpshufb"),
        (Spec("bgra", *HD), Spec("yuv420p", *HD, chroma_location="center"), "area", "vpmulhuw vpmaddubsw"),
        (Spec("p010le", *HD), Spec("rgb48le", *HD), "bilinear", "vfmadd vcvtps2dq vpackusdw"),
        (Spec("yuv420p", *FULL_HD), Spec("gbrpf32le", 224, 224), "bilinear", "vpmovzxbd vfmadd"),
    ],
)
def test_the_expected_instructions_work_on_whole_registers(src, dst, filter, expected):
    lines = [line for loop in inner_loops(src, dst, filter=filter, chroma_filter=filter) for line in loop]
    for instruction in expected.split():
        assert any(instruction in line and "%ymm" in line for line in lines), instruction
    assert not [line for line in lines if re.search(r"\tv(pinsr|pextr|\w+s[sd]\t)", line) and "broadcast" not in line]


@pytest.mark.parametrize(("src", "dst"), [("gray", "rgb48le"), ("rgb24", "bgra"), ("yuyv422", "uyvy422")])
def test_a_pure_move_only_shuffles(src, dst):
    (loop,) = inner_loops(Spec(src, *HD), Spec(dst, *HD))
    assert any("vpshufb" in line for line in loop)
    assert not any(re.search("vpmul|vpadd|vcvt|vpack", line) for line in loop)


@pytest.mark.parametrize("filter", ["bilinear", "bicubic", "lanczos"])
def test_scaling_spills_no_vector_register(filter):
    loops = list(inner_loops(Spec("yuv420p", *HD), Spec("yuv420p", *FULL_HD), filter=filter))
    assert len(loops) >= 2
    assert not [line for loop in loops for line in loop if re.search(r"%ymm\d+, -?\d*\(%rsp\)", line)]


@pytest.mark.parametrize(("old", "new"), [(96, 144), (96, 192), (192, 96), (198, 132), (192, 64), (200, 160)])
@pytest.mark.parametrize("filter", slow_except(["area", "bilinear", "bicubic", "lanczos"], ["bicubic"]))
def test_simple_ratios_have_kernels_of_their_own_that_are_accurate(old, new, filter, own_kernels):
    for src, dst in ("yuv420p", "yuv420p"), ("nv12", "rgb24"), ("gray10le", "gray10le"):
        job = Job(Picture(src, old, old // 3), Picture(dst, new, new // 3), filter, filter)
        source = noise(job.src)
        job.assert_faithful(source, job.run(source))


@pytest.mark.parametrize(
    "format",
    slow_except(
        ["rgb24", "rgba", "rgb48le", "nv12", "gray16le", "yuv422p10le", "bgr4_byte"], ["rgb24", "nv12", "gray16le"]
    ),
)
def test_resizing_a_format_is_right_up_to_every_edge(format, own_kernels):
    """Rows are long enough to be read in place, and some are a whole number of cache lines."""
    dice = random.Random(format)
    for ratio, filter in (0.6, "lanczos"), (1.3, "bilinear"), (3.1, "bicubic"), (7, "lanczos"):
        width, height = dice.choice([dice.randint(70, 400), 1088]), dice.randint(30, 70)
        job = Job(
            Picture(format, width, height), Picture(format, int(width / ratio), int(height / ratio)), filter, filter
        )
        source = noise(job.src)
        job.assert_faithful(source, result := job.run(source, threads=1))
        assert job.run(source, at_end=False, threads=2).tobytes() == result.tobytes()
        shifted = Frame.from_buffer(spec_of(job.src), fenced(np.append(source[:16], source), at_end=False)[16:])
        assert job.converter()(shifted).tobytes() == result.tobytes()


@pytest.mark.parametrize(
    ("old", "new", "filter"), [(1024, 2541, "lanczos"), (467, 543, "area"), (7001, 5000, "bilinear")]
)
@pytest.mark.parametrize("flip", [None, "horizontal"])
def test_positions_along_a_long_row_are_fine_enough_for_32_bits(old, new, filter, flip):
    job = Job(Picture("gray32le", old, 2), Picture("gray32le", new, 2), filter, filter)
    source = noise(job.src)
    result = job.run(source, flip=flip).view("<u4").reshape(2, new)[:, :: -1 if flip else 1]
    job.assert_faithful(source, result.ravel().view(np.uint8))


@pytest.mark.parametrize(
    ("format", "filter"), [("rgb24", "lanczos8"), ("rgb48be", "bicubic"), ("rgbaf32le", "bilinear")]
)
def test_pixels_that_no_window_can_take_as_they_lie_are_sorted_apart(format, filter, own_kernels):
    frame, dst = noise_frame(Spec(format, 137, 20)), Spec(format, 500, 29)
    ours, numpys = (
        Converter(frame.spec, dst, filter=filter, premultiply=False, backend=b)(frame) for b in ("llvm", "numpy")
    )
    np.testing.assert_allclose(ours, numpys, atol=1e-5 if "f32" in format else 1)


@pytest.mark.parametrize(
    ("src", "dst", "interleaving"),
    [("rgb24", "rgb24", 3), ("bgra", "bgra", 4), ("rgb24", "bgr24", 1), ("rgb24", "gbrp", 1), ("rgb0", "rgb0", 1)],
)
def test_pixels_stay_interleaved_where_all_components_are_treated_alike(src, dst, interleaving):
    converter = Converter(Spec(src, 900, 600), Spec(dst, 700, 500), premultiply=False, backend="numpy")
    graph, geometry = sole_program(converter)
    (schedule,) = graph.schedules(geometry, compiler_for(EXPORT_TARGETS["avx512"], False).traits)
    assert {kernel.interleaving for kernel, _ in schedule.horizontal_filters} == {interleaving}
    assert len(schedule.stages) == 2 + (interleaving == 1)


def test_a_small_tensor_is_filtered_from_whole_pixels():
    converter = Converter(Spec("rgb24", 325, 240), Spec("gbrpf32le", 224, 224), filter="bilinear", backend="numpy")
    graph, geometry = sole_program(converter)
    (schedule,) = graph.schedules(geometry, compiler_for(EXPORT_TARGETS["avx512"], False).traits)
    assert [kernel.interleaving for kernel, _ in schedule.horizontal_filters] == [3]


@pytest.mark.parametrize("dst", slow_except(["gbrpf32le", "gbrp", "rgb24", "gbrpf16le", "yuv444p"], ["gbrpf32le"]))
@pytest.mark.parametrize("src", slow_except(["rgb24", "0bgr", "rgb48le", "rgb48be", "bgra", "vuyx"], ["rgb24", "0bgr"]))
def test_filtering_whole_pixels_agrees_with_the_plain_back_end(src, dst):
    for width, antialias in (36, True), (43, False), (97, True), (201, False):
        frame, spec = noise_frame(Spec(src, width, 23)), Spec(dst, 67, 17)
        frame = Frame.from_buffer(frame.spec, fenced(np.frombuffer(frame.tobytes(), np.uint8)))
        ours, numpys = (
            Converter(frame.spec, spec, filter="bilinear", antialias=antialias, backend=backend)(frame)
            for backend in ("llvm", "numpy")
        )
        for found, expected in zip(ours.planes, numpys.planes, strict=True):
            np.testing.assert_allclose(found, expected, atol={"gbrpf32le": 1e-5, "gbrpf16le": 1e-3}.get(dst, 1))


@pytest.mark.parametrize("target", ["avx512", "avx2"])
def test_a_filter_that_skips_pixels_reads_each_from_a_window_of_its_own(target):
    converter = Converter(Spec("rgb24", 1920, 1080), Spec("gbrpf32le", 224, 224), antialias=False, backend="numpy")
    graph, geometry = sole_program(converter)
    (schedule,) = graph.schedules(geometry, compiler_for(EXPORT_TARGETS[target], False).traits)
    assert [(kernel.interleaving, kernel.unused) for kernel, _ in schedule.horizontal_filters] == [(4, 1)]


@pytest.mark.parametrize("filter", slow_except(["bilinear", "point", "lanczos"], ["bilinear"]))
@pytest.mark.parametrize("dst", slow_except(["gbrpf32le", "rgb24", "yuv420p"], ["gbrpf32le"]))
@pytest.mark.parametrize(
    "src", slow_except(["rgb24", "bgra", "rgb48le", "rgbf32le", "rgbaf32le", "yuv420p", "nv12", "p010le"], ["rgb24"])
)
@pytest.mark.parametrize("is_general", slow_except([True, False], [True]))
def test_skipping_pixels_and_rows_agrees_with_the_plain_back_end(src, dst, filter, is_general, request):
    if not is_general:
        request.getfixturevalue("own_kernels")
    options = {"filter": filter, "antialias": False, "premultiply": False}
    for size, at_end, flip in ((613, 301), True, None), ((301, 75), False, "both"), ((1500, 1000), True, "vertical"):
        frame, spec = noise_frame(Spec(src, *size)), Spec(dst, 37, 35)
        frame = Frame.from_buffer(frame.spec, fenced(np.frombuffer(frame.tobytes(), np.uint8), at_end))
        ours, numpys = (
            Converter(frame.spec, spec, flip=flip, backend=backend, threads=2, **options)(frame)
            for backend in ("llvm", "numpy")
        )
        for found, expected in zip(ours.planes, numpys.planes, strict=True):
            np.testing.assert_allclose(found, expected, atol=2e-5 if dst == "gbrpf32le" else 1)


@pytest.mark.parametrize("shape", [(90, 300), (90, 300, 3)])
@pytest.mark.parametrize("size", [(100, 30), (900, 270)])
def test_the_point_filter_moves_words_of_any_value(shape, size, backend):
    picture = np.random.default_rng(0).integers(0, 2**16, shape, np.uint16)
    rows, columns = ((np.arange(new) * 2 + 1) * old // (2 * new) for old, new in zip(shape, size[::-1], strict=False))
    assert np.array_equal(convert(picture, size=size, filter="point", backend=backend), picture[rows][:, columns])


def test_rows_that_no_tap_weighs_are_not_read():
    picture = fenced(np.full(60 * mmap.PAGESIZE, 9, np.uint8)).reshape(60, -1)
    for row in picture[::6]:  # the first of every six, whose middle two are the taps
        ctypes.CDLL(None).mprotect(ctypes.c_void_p(row.ctypes.data), ctypes.c_size_t(row.size), 0)
    assert (convert(picture, size=(300, 10), filter="bilinear", antialias=False) == 9).all()


@pytest.mark.parametrize(
    "src", slow_except(["rgb24", "yuv420p", "yuvj444p", "nv12", "rgba", "gray16le"], ["rgb24", "yuv420p"])
)
@pytest.mark.parametrize(("dst", "filter"), [("rgb24", "bicubic"), ("gbrpf32le", "bilinear")])
def test_photos_of_many_sizes_share_a_few_kernels(src, dst, filter):
    dice, schedules, kernels = np.random.default_rng(0), set(), set()
    for size in [(224, 500), (448, 448), *dice.integers(100, 1400, (100, 2)).tolist()]:
        (program,) = Converter(Spec(src, *size), Spec(dst, 224, 224), filter=filter)._conversion.executable.programs
        schedules.add(program.schedules)
        kernels.update(kernel_texts(program._graph, program._geometry, jit.host_target()))
    assert len(schedules) <= 8
    assert len(kernels) <= (40 if src.startswith(("yuv", "nv")) else 16)  # a matrix needs finer sums as filters grow


def test_scratch_grows_with_width_and_not_with_area():
    def scratch(width, height):
        src, dst = Spec("yuv420p", width, height), Spec("rgb24", width * 3 // 2, height * 3 // 2)
        return Converter(src, dst, threads=1)._conversion.executable.programs[0]._job_bytes

    assert scratch(1280, 7200) == scratch(1280, 720) < 256 << 10
    assert scratch(5120, 2880) < 4 * scratch(1280, 720)


def test_memory_stays_flat_over_many_sizes():
    picture = np.zeros((200, 200), np.uint8)

    def held_after(numbers):
        for number in numbers:
            convert(picture[: 100 + number % 100, : 100 + number // 100], size=(32, 32))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(range(0, 10_000, 37))
    tracemalloc.start()
    try:
        early, late = held_after(range(1, 10_000, 41)), held_after(range(2, 10_000, 17))
    finally:
        tracemalloc.stop()
    assert late - early < 100_000
