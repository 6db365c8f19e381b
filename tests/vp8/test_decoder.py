import hashlib
import os
import platform
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pixmill
from pixmill import PixmillError
from pixmill.runtime import jit
from pixmill.vp8 import Decoder, memory
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.pixels.phases import write_phases

from support.vp8 import by_library, by_pixmill, encoded, ivf_packets, random_frame, random_stream

ENCODES = {
    "usual": (176, 144, {}),
    "profile 1": (175, 143, {"profile": 1}),
    "profile 2": (97, 66, {"profile": 2}),
    "profile 3": (97, 66, {"profile": 3}),
    "one pixel": (1, 1, {}),
    "one column": (9, 130, {}),
    "tall, so that frames overlap": (150, 460, {"slices": 2}),
    "one row": (450, 7, {}),
    "partitions": (420, 150, {"slices": 8}),
    "more partitions than rows": (48, 40, {"slices": 8}),
    "segments": (176, 144, {"error_resilient": "default", "deadline": "realtime"}),
    "fine": (96, 80, {"qmin": 0, "qmax": 0, "deadline": "best"}),
    "coarse and sharp": (96, 80, {"qmin": 63, "qmax": 63, "sharpness": 7}),
    "key frames": (96, 80, {"g": 3}),
    "layers": (96, 80, {"ts_parameters": "ts_number_layers=3:ts_target_bitrate=100,200,300:ts_layering_mode=3"}),
}


@cache
def encode(name):
    width, height, options = ENCODES[name]
    return encoded(width, height, **options)


def run_python(*arguments, **variables):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])} | variables
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("name", ENCODES)
def test_encodes_match_libvpx(name):
    expected = by_library(encode(name))
    assert len(expected) == 12
    for threads in 1, 2, 9:
        assert by_pixmill(encode(name), threads=threads) == expected
    assert [frame.tobytes() for frame in map(Decoder(3).decode, encode(name))] == expected


@pytest.mark.parametrize("seed", range(6))
def test_random_streams_match_libvpx(seed):
    rng = random.Random(seed)
    for _ in range(20):
        packets = random_stream(rng, versions=(0, 0, 1, 2, 5))
        assert by_pixmill(packets, threads=rng.choice([1, 3])) == by_library(packets)


def test_random_frames_with_whole_pixel_chroma_match_ffmpeg_or_libvpx():
    """In profile 3, libvpx skips the chroma of some vectors that point outside the frame. FFmpeg has other quirks."""
    rng = random.Random(0)
    for _ in range(40):
        packets = random_stream(rng, 3, versions=(3,))
        assert by_pixmill(packets) in (by_library(packets, name) for name in ("libvpx", "vp8"))


@pytest.mark.parametrize("cpu", ["generic", *(["ssse3"] if platform.machine() == "x86_64" else [])])
@pytest.mark.slow
def test_narrower_instruction_sets(monkeypatch, cpu):
    monkeypatch.setenv("PIXMILL_CPU", cpu)
    rng = random.Random(0)
    for packets in [encode("usual"), *(random_stream(rng, versions=(0, 1)) for _ in range(10))]:
        assert by_pixmill(packets) == by_library(packets)


def test_the_kernels_use_no_more_than_two_segments():
    class Wider(type(jit.host_target())):
        segments = 4

    assert write_phases(Wider(jit.host_target().machine)) == write_phases(jit.host_target())


def test_conformance_vectors(shared_data):
    paths = sorted((shared_data / "vp8").glob("*.ivf"))
    assert paths
    for path in paths:
        sums = [hashlib.md5(picture).hexdigest() for picture in by_pixmill(ivf_packets(path.read_bytes()), threads=2)]
        assert sums == Path(f"{path}.md5").read_text().split()[::2], path.name


@pytest.mark.usefixtures("gpu")
def test_the_gpu_is_bit_exact():
    rng = random.Random(0)
    streams = [encode(name)[:4] for name in ("usual", "profile 1", "profile 3", "one pixel", "one column")]
    for packets in streams + [random_stream(rng, 6, 50, largest_quantizer=128) for _ in range(15)]:
        assert by_pixmill(packets, backend="gpu") == by_pixmill(packets)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the fuzzer needs mprotect")
def test_damaged_streams_stay_in_bounds_and_recover():
    result = run_python("-m", "support.vp8_fuzz", "0", "400")
    assert result.returncode == 0, result.stderr
    assert min(map(int, result.stdout.split())) > 200  # both decoded and refused


@pytest.mark.skipif(sys.platform == "win32", reason="the fuzzer needs mprotect")
def test_damaged_streams_touch_no_guard_page_and_recover():
    """A short run of the same, with the cached readers, whose indices Numba does not check."""
    result = run_python("-c", "from support.vp8_fuzz import fuzz; print(*fuzz(1, 60))")
    assert result.returncode == 0, result.stderr
    assert min(map(int, result.stdout.split())) > 30


def test_a_later_start_neither_compiles_nor_imports_numba(tmp_path):
    (packet := tmp_path / "packet").write_bytes(encode("usual")[0])
    expected = hashlib.md5(Decoder().decode(packet.read_bytes()).tobytes()).hexdigest()
    script = f"""
import hashlib, pathlib, sys, pixmill
frame = pixmill.vp8.Decoder().decode(pathlib.Path({str(packet)!r}).read_bytes())
print(hashlib.md5(frame.tobytes()).hexdigest(), "numba" in sys.modules)
"""
    result = run_python("-c", script)
    assert (result.stdout.split(), result.stderr) == ([expected, "False"], "")


def test_the_first_use_says_that_it_compiles(tmp_path):
    script = f"import pixmill.vp8; pixmill.vp8.Decoder().decode({encode('one pixel')[0]!r})"
    result = run_python("-c", script, PIXMILL_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="1")  # which cuts it short
    assert result.stderr.startswith("pixmill: compiling the VP8 decoder")
    assert "PixmillError: the VP8 decoder cannot be compiled" in result.stderr


def test_frames_are_read_only_and_outlive_the_decoder():
    frames = list(map(Decoder().decode, encode("profile 1")))
    assert frames[0].spec == pixmill.Spec("yuv420p", 175, 143, matrix="bt601", range="limited")
    assert not any(plane.flags.writeable for plane in frames[0].planes)
    assert [frame.tobytes() for frame in frames] == by_library(encode("profile 1"))


def test_a_view_of_a_plane_keeps_its_pixels_while_other_memory_is_reused():
    decoder, (first, second, *others) = Decoder(), encode("usual")
    decoder.decode(first)
    corner = decoder.decode(second).planes[0][:16, :16]
    kept = corner.copy()
    addresses = {decoder.decode(packet).planes[0].ctypes.data for packet in others}
    np.testing.assert_array_equal(corner, kept)
    assert len(addresses) <= 4


def test_spare_memory_is_bounded_and_its_content_does_not_show():
    lent = [memory.recycled_bytes(PictureLayout(176, 144).size)[0] for _ in range(100)]
    for array in lent:
        array[:] = 0xA5
    del lent, array
    assert len(memory._spare) == 32
    assert by_pixmill(encode("usual"), threads=2) == by_library(encode("usual"))


def test_decoders_run_side_by_side():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda name: by_pixmill(encode(name), threads=2), list(ENCODES)))
    assert results == [by_library(encode(name)) for name in ENCODES]


def test_empty_packets_and_other_buffers():
    first, second, third, *_ = encode("usual")
    packets = [b"", bytearray(first), b"", memoryview(second), np.frombuffer(third, np.uint8)]
    assert by_pixmill(packets) == by_library([first, second, third])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda packet: packet[:2], "frame tag"),
        (lambda packet: packet[:8], "key frame header"),
        (lambda packet: packet[:30], "first partition"),
        (lambda packet: packet[: len(packet) // 2], "coefficients end before"),
        (lambda packet: packet[:3] + b"abc" + packet[6:], "no start code"),
        (lambda packet: packet[:6] + b"\0\0" + packet[8:], "0x144"),
        (lambda packet: packet[:6] + b"\xff\x3f\xff\x3f" + packet[10:], "end before its picture"),
    ],
)
def test_a_bad_packet_is_named_and_the_next_key_frame_mends_it(damage, message):
    decoder, packets = Decoder(), encode("usual")
    decoder.decode(packets[0])
    with pytest.raises(PixmillError, match=message):
        decoder.decode(damage(packets[0]))
    with pytest.raises(PixmillError, match="key frame is needed"):
        decoder.decode(packets[1])
    assert [decoder.decode(packet).tobytes() for packet in packets] == by_library(packets)


def test_a_cut_among_the_partitions_is_named():
    packet = encode("partitions")[0]
    with pytest.raises(PixmillError, match=r"partition \d of tokens"):
        Decoder().decode(packet[: len(packet) // 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Decoder(threads=0), "threads"),
        (lambda: Decoder(backend="numpy"), "choose from auto, llvm, gpu"),
        (lambda: Decoder().decode("text"), "not str"),
        (lambda: Decoder().decode(random_frame(random.Random(0), (16, 16), is_key=False)), "key frame is needed"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(PixmillError, match=message):
        call()
