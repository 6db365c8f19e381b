"""Every processor gives the same bytes when asked to, and keeps the accuracy promise when not."""

import platform
import random
import re

import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec
from pixmill.backends.llvm.program.driver import write_driver
from pixmill.codegen.targets import EXPORT_TARGETS, Machine, Target, best_target
from pixmill.runtime import jit

from support.emulation import BOARDS, Case, instructions, output_of, run_exported, tool
from support.frames import noise_frame
from support.jobs import EVERYDAY_FORMATS, Job, noise, random_job, sole_program, spec_of
from support.kernels import kernel_texts
from support.libav import Picture
from support.marks import slow_except


def _job(src, dst, old=(67, 9), new=None, filter="bilinear", **tags):
    return Job(Picture(src, *old, **tags), Picture(dst, *(new or old), **tags), filter, filter)


# Between them they reach every kernel and every primitive.
JOBS = {
    "planar to packed": _job("yuv420p", "rgb24"),
    "packed to planar": _job("rgb24", "yuv420p", filter="area", chroma_location="center"),
    "packed to packed": _job("yuyv422", "bgra", filter="point"),
    "planar to planar": _job("gbrp", "yuv444p"),
    "four bytes to planar": _job("bgra", "yuv444p", matrix="bt709"),
    "four bytes to semiplanar": _job("rgba", "nv12", (131, 6), filter="area", chroma_location="center"),
    "move": _job("rgb24", "bgra"),
    "deep": _job("p010le", "rgb48le"),
    "byte weights": _job("yuv420p", "yuv420p", (48, 10), (72, 15)),
    "enlarge": _job("nv12", "rgb24", (45, 11), (70, 17), "bicubic"),
    "shrink": _job("rgb24", "rgb24", (130, 41), (37, 11), "lanczos"),
    "halve": _job("yuv420p10le", "yuv420p10le", (164, 20), (82, 10), "bicubic"),
    "thumbnail": _job("gray", "gray", (301, 29), (61, 23), "lanczos"),
    "tensor": _job("yuv420p", "gbrpf32le", (97, 40), (18, 9)),
    "tall": _job("gray", "ya8", (53, 42), (53, 46), "bicubic"),
    "deep tensor": _job("yuv420p10le", "gbrpf32le", (97, 40), (18, 9), "bicubic"),
    "doubles": _job("gray16le", "gray16le", (700, 150), (9, 3), "lanczos"),
}


def _case(job, **options):
    options |= {"filter": job.filter, "chroma_filter": job.chroma_filter}
    return Case(Frame.from_buffer(spec_of(job.src), noise(job.src)), spec_of(job.dst), options)


def _half_float_cases():
    """Every half but NaN, and the single floats halfway between them."""
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    halves = np.sort(np.where(np.isnan(halves), np.float16(0), halves)).reshape(16, -1)
    finite = np.clip(halves.astype(np.float32), -65536, 65536)
    ties = (finite + np.roll(finite, 1, axis=1)) / 2
    half, single = Spec("grayf16le", 4096, 16), Spec("grayf32le", 4096, 16)
    return [
        Case(Frame(half, [halves]), single, {"bitexact": True}),
        Case(Frame(single, [ties]), half, {"bitexact": True}),
    ]


def _lookup_cases():
    """Tables of bytes, words and floats, which are small enough for the registers of some processors."""
    pairs = [
        (Spec("rgb8", 70, 4), Spec("rgb24", 70, 4)),
        (Spec("rgb444le", 70, 4), Spec("gbrp14le", 70, 4, range="limited")),
        (Spec("rgb555le", 70, 4, transfer="srgb"), Spec("rgb48le", 70, 4, transfer="linear")),
        (Spec("rgb8", 70, 4, transfer="srgb"), Spec("gbrpf32le", 70, 4, transfer="linear")),
        (Spec("gray", 70, 16, transfer="srgb"), Spec("gray10le", 70, 16, transfer="gamma22", range="limited")),
        (Spec("p010le", 70, 4, transfer="pq"), Spec("gbrp", 70, 4, transfer="bt709")),
        (Spec("rgb24", 70, 16, transfer="srgb"), Spec("gbrpf32le", 70, 16, transfer="linear")),
        (Spec("yuv444p", 70, 4, primaries="bt2020"), Spec("yuv444p10le", 70, 4, primaries="bt709")),
    ]
    return [Case(noise_frame(src), dst, {"bitexact": True}) for src, dst in pairs]


def test_this_processor_looks_up_the_same_bytes():
    _assert_same_as_numpy(_lookup_cases(), [_convert(case, "llvm") for case in _lookup_cases()])


def _bitexact_cases(seed, count):
    dice = random.Random(seed)
    jobs = [random_job(*dice.choices(EVERYDAY_FORMATS, k=2), dice) for _ in range(count)]
    light = {"bitexact": True, "linear_light": True}
    return [
        *(_case(job, bitexact=True) for job in JOBS.values()),
        *(_case(job, bitexact=True, dither=dice.choice(["none", "ordered"])) for job in jobs),
        *_half_float_cases(),
        *_lookup_cases(),
        Case(noise_frame(Spec("rgba", 70, 9)), Spec("rgba", 70, 9, alpha="premultiplied"), {"bitexact": True}),
        Case(noise_frame(Spec("rgba", 33, 9)), Spec("rgb565be", 21, 7), light),
    ]


def _convert(case, backend):
    return Converter(case.source.spec, case.dst, backend=backend, **case.options)(case.source)


def _assert_same_as_numpy(cases, results):
    for case, result in zip(cases, results, strict=True):
        assert result.tobytes() == _convert(case, "numpy").tobytes(), (case.source.spec, case.dst, case.options)


def _assert_faithful(results):
    for job, result in zip(JOBS.values(), results, strict=True):
        job.assert_faithful(noise(job.src), np.frombuffer(result.tobytes(), np.uint8))


@pytest.fixture(params=slow_except(["avx2", "sse4.1", "ssse3", "sse2", "generic"], ["avx2", "generic"]))
def cap(request, monkeypatch):
    if platform.machine() != "x86_64" and request.param != "generic":
        pytest.skip("this is not an x86 processor")
    if request.param == "avx2" and "avx2" not in jit.host_machine()[1]:
        pytest.skip("this processor has no AVX2")
    monkeypatch.setenv("PIXMILL_CPU", request.param)
    return request.param


@pytest.mark.slow
def test_a_capped_processor_gives_the_same_bytes(cap):
    cases = _bitexact_cases(cap, 6)
    _assert_same_as_numpy(cases, [_convert(case, "llvm") for case in cases])


def test_a_capped_processor_is_accurate(cap):
    assert f"LLVM, {cap} on" in JOBS["move"].converter().explain()
    _assert_faithful([_convert(_case(job, premultiply=False), "llvm") for job in JOBS.values()])


class _Wide(Target):
    """Registers of 64 bytes in generic IR, which any host can run."""

    segments, registers = 4, 32


class _Permuting(_Wide):
    shuffle_span = 64


@pytest.mark.parametrize("kind", slow_except([_Wide, _Permuting], [_Permuting]))
def test_wide_vectors_on_any_host(kind, monkeypatch):
    target = kind(jit.host_machine()[0])
    monkeypatch.setattr(jit, "host_target", lambda: target)
    cases = _bitexact_cases(kind.__name__, 4)
    _assert_same_as_numpy(cases, [_convert(case, "llvm") for case in cases])


@pytest.mark.parametrize(
    ("cpu", "features", "expected"),
    [
        ("znver4", "avx512f avx512bw avx512dq avx512vl avx512vbmi avx512vnni", r"vpdpbusd.*zmm vpermb.*zmm"),
        ("cascadelake", "avx512f avx512bw avx512dq avx512vl avx512vnni", r"vpdpbusd.*ymm vpshufb.*ymm"),
        ("alderlake", "avxvnni", r"vpdpbusd.*ymm vpshufb.*ymm"),
        ("znver3", "", r"vpmaddwd.*ymm vpshufb.*ymm"),
    ],
)
def test_the_instructions_follow_the_features(cpu, features, expected):
    present = f"ssse3 sse4.1 avx2 fma f16c {features}".split()
    target = best_target(Machine("x86_64-unknown-linux-gnu", cpu, ",".join(f"+{name}" for name in present)), present)
    sources = kernel_texts(*sole_program(JOBS["shrink"].converter(backend="numpy")), target)
    listing = "".join(jit.assembly(source, target) for source in sources)
    assert all(re.search(pattern, listing) for pattern in expected.split())
    assert ("zmm" in listing) == ("zmm" in expected)


def test_avx2_with_the_features_of_the_host_is_accurate(monkeypatch):
    machine, features = jit.host_machine()
    target = best_target(machine, features - {"avx512vbmi"})  # with VNNI, it has dot products of 256 bits
    monkeypatch.setattr(jit, "host_target", lambda: target)
    _assert_faithful([_convert(_case(job, premultiply=False), "llvm") for job in JOBS.values()])


def test_a_misspelt_cap_is_refused(monkeypatch):
    monkeypatch.setenv("PIXMILL_CPU", "generik")
    with pytest.raises(PixmillError, match="PIXMILL_CPU 'generik'; did you mean 'generic'"):
        JOBS["move"].converter()


@pytest.mark.parametrize(
    ("triple", "features", "limit", "expected"),
    [
        ("x86_64-pc-linux-gnu", "ssse3 sse4.1 avx2 fma f16c", None, "avx2"),
        ("x86_64-pc-linux-gnu", "ssse3 sse4.1 avx2", None, "sse4.1"),
        ("x86_64-pc-linux-gnu", "ssse3", "avx2", "ssse3"),
        ("x86_64-apple-darwin", "", None, "sse2"),
        ("arm64-apple-darwin", "", None, "neon"),
        ("aarch64-unknown-linux-gnu", "", "generic", "generic"),
        ("riscv64-unknown-linux-gnu", "", None, "generic"),
    ],
)
def test_the_choice_of_target(triple, features, limit, expected):
    assert best_target(Machine(triple, "generic", ""), features.split(), limit).name == expected


@pytest.fixture(scope="module", params=slow_except(["neon", "msa64", "msa32"], ["neon"]))
def emulated(request, tmp_path_factory):
    """A target, its folder, and what it made of `JOBS` and then of the bit-exact cases."""
    target, folder = request.param, tmp_path_factory.mktemp(request.param)
    exact = _bitexact_cases(target, 8)
    results = run_exported(target, [_case(job, premultiply=False) for job in JOBS.values()] + exact, folder)
    return target, folder, results[: len(JOBS)], (exact, results[len(JOBS) :])


def test_an_emulated_processor_is_accurate(emulated):
    _assert_faithful(emulated[2])


def test_an_emulated_processor_gives_the_same_bytes(emulated):
    _assert_same_as_numpy(*emulated[3])


_EXPECTED_INSTRUCTIONS = {
    "neon": {
        "planar to packed": "sqrdmulh sqrshrun st3",
        "packed to planar": "ld3 umlal uadalp sqrdmulh addhn",
        "four bytes to planar": "ld4 umlal umlsl sqrdmulh addhn",
        "packed to packed": "sqrdmulh sqrshrun",
        "planar to planar": "umlal sqrdmulh addhn",
        "shrink": "tbl smlal smlal2",
        "thumbnail": "smlal smlal2",
        "tensor": "fmla",
    },
    "msa": {
        "planar to packed": "mulr_q.h sat_u.h pckev.b vshf.b st.b",
        "packed to planar": "ld.b vshf.b mulr_q.h pckev.b",
        "packed to packed": "mulr_q.h sat_u.h",
        "planar to planar": "mulr_q.h sat_u.h",
        "shrink": "vshf.b dotp_s.w sat_s.w",
        "thumbnail": "dotp_s.w",
        "tensor": "ffint_s.w fmul.w",
    },
}


def test_the_vector_instructions_are_really_there(emulated):
    target, folder, *_ = emulated
    for name, expected in _EXPECTED_INSTRUCTIONS[EXPORT_TARGETS[target].name].items():
        assert set(expected.split()) <= instructions(target, folder / f"job{list(JOBS).index(name)}.o"), name


def test_objects_need_nothing_and_show_one_name(emulated):
    target, folder, *_ = emulated
    listing = output_of(tool(f"{BOARDS[target].prefix}-nm"), "--extern-only", "-j", *folder.glob("*.o")).decode()
    assert set(listing.split()) - {"_gp_disp"} == {path.stem for path in folder.glob("*.o")}  # the linker makes that


@pytest.mark.parametrize("target", slow_except(["avx2", "sse4.1", "ssse3", "sse2"], ["sse2"]))
def test_x86_objects_run_on_the_oldest_processor_of_their_kind(target, tmp_path):
    cases = [_case(JOBS[name], bitexact=True) for name in ("planar to packed", "deep", "enlarge", "tensor")]
    cases += _half_float_cases() + (_lookup_cases() if target == "avx2" else [])
    _assert_same_as_numpy(cases, run_exported(target, cases, tmp_path))


@pytest.mark.parametrize(
    ("triple", "cpu"), [("aarch64-unknown-linux-gnu", "neoverse-v2"), ("arm64-apple-darwin", "apple-m4")]
)
def test_newer_arm_processors_get_neon_and_inline_atomics(triple, cpu):
    target = best_target(Machine(triple, cpu, "+sve,+sve2,+sme"), ["sve", "sve2", "sme"])
    sources = [
        str(write_driver()),
        *kernel_texts(*sole_program(JOBS["enlarge"].converter(backend="numpy")), target),
    ]
    listing = "".join(jit.assembly(source, target) for source in sources)
    assert "smlal" in listing
    assert "ldaddal" in listing
    assert not re.search(r"\bz\d+\b|__aarch64", listing)


def test_arm_keeps_the_features_of_its_host_but_for_the_scalable_ones():
    host = Machine("aarch64-unknown-linux-gnu", "generic", "+dotprod,-i8mm,+sve,+sve2-aes,+f32mm,+sme2,+lse")
    assert best_target(host, []).machine.features == "+dotprod,-i8mm,+lse,+neon,-sve,-sme"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cpu", "features", "emulated_cpu", "dot"),
    [
        ("neoverse-n1", "+dotprod,+lse", "neoverse-n1", "sdot"),
        ("neoverse-v2", "+dotprod,+i8mm,+sve,+sve2", "max,sve=off,sme=off", "usdot"),
    ],
)
def test_code_for_a_newer_arm_processor_is_accurate(cpu, features, emulated_cpu, dot, tmp_path, monkeypatch):
    monkeypatch.setitem(EXPORT_TARGETS, "neon", best_target(Machine("aarch64-unknown-linux-gnu", cpu, features), []))
    monkeypatch.setitem(BOARDS, "neon", BOARDS["neon"]._replace(cpu=emulated_cpu))
    _assert_faithful(run_exported("neon", [_case(job, premultiply=False) for job in JOBS.values()], tmp_path))
    assert dot in instructions("neon", tmp_path / f"job{list(JOBS).index('shrink')}.o")
