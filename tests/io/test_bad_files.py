"""Bad input gets one line that names the cause, and nothing is lost."""

import os
import resource
import signal
import struct
import subprocess
import sys
import time
import zlib
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pixmill import read, write

from support.files import COMMAND, make_video, noise, y4m


def image(kind, array=None):
    write(content := BytesIO(), noise(32, 32, 3) if array is None else array, type=kind, backend="numpy")
    return content.getvalue()


def npy(array):
    np.save(content := BytesIO(), array)
    return content.getvalue()


def huge_png():
    Image.new("1", (1, 1)).save(content := BytesIO(), "PNG")
    header = b"IHDR" + struct.pack(">II", 60_000, 60_000) + content.getvalue()[24:29]
    return content.getvalue()[:12] + header + struct.pack(">I", zlib.crc32(header)) + content.getvalue()[33:]


def video(name, **options):
    content = Path(make_video(name, **options)).read_bytes()
    os.remove(name)
    return content


BAD_FILES = [
    *((f"a.{suffix}", lambda: b"", "is empty") for suffix in ["y4m", "png", "mp4", "npy", "yuv"]),
    ("a.y4m", lambda: y4m()[:-1], "frame 3 has 767 of its 768 bytes"),
    ("a.y4m", lambda: y4m() + b"FRA", "cut off: frame 4"),
    ("a.y4m", lambda: y4m() + b"junk\n", "damaged: frame 4"),
    ("a.y4m", lambda: y4m()[:20], "header: it is cut off"),
    ("a.y4m", lambda: y4m(frames=0), "holds no frames"),
    ("a.y4m", lambda: y4m(tags="X" * 5000), "too long"),
    ("a.y4m", lambda: y4m(tags="C421"), "unknown colour space '421'"),
    ("a.y4m", lambda: y4m(tags="Im"), "mixes interlaced and progressive"),
    ("a.y4m", lambda: b"YUV4MPEG2 W4\nFRAME\n", "no height"),
    ("a.y4m", lambda: b"YUV4MPEG2 W99999999 H4\nFRAME\n", "past the limit"),
    ("a.y4m", lambda: b"YUV4MPEG2 W65536 H32768 C444p16\nFRAME\n", "has 0 of its 12884901888 bytes"),
    ("a.y4m", lambda: image("png"), "not a .y4m file: it holds a PNG image"),
    ("a.png", y4m, "not a .png file: it holds a Y4M stream"),
    ("a_32x16.yuv", y4m, "not a .yuv file: it holds a Y4M stream"),
    ("a.jpg", lambda: b"<html>404 Not Found</html>", "not a .jpg file"),
    ("a.mp4", lambda: b"<html>404 Not Found</html>", "no video at all"),
    ("a.yuv", lambda: bytes(768), "unknown size"),
    ("a_32x16.yuv", lambda: bytes(1000), "1000 bytes, which is no whole number of yuv420p 32x16 frames of 768 bytes"),
    *((f"a.{kind}", lambda kind=kind: image(kind)[:500], "cut off") for kind in ["png", "jpg", "tif", "webp"]),
    ("a.png", lambda: image("png", noise(32, 32, 3, dtype="u2"))[:500], "cut off"),
    ("a.gif", lambda: image("gif")[:1200], "cut off"),
    ("a.ts", lambda: video("a.ts")[:-90], "cut off"),
    ("a.png", huge_png, "too large"),
    ("a.npy", lambda: npy(noise(2, 8, 8, 3))[:-1], "cut off"),
    ("a.npy", lambda: npy(noise(8, 8))[:40], "header cannot be read"),
    ("a.npy", lambda: npy(np.array([[{}]])), "holds no pictures"),
    ("a.npy", lambda: npy(noise(8)), "holds no pictures"),
    ("a.mp4", lambda: video("a.mp4")[:900], "cut off"),
    ("a.mp4", lambda: video("a.mp4", options={"movflags": "faststart"})[:-40], "cut off"),
    ("a.mkv", lambda: video("a.mkv")[:-90], "cut off"),
    ("a.avi", lambda: video("a.avi", stamps=[0, 1, 2])[:-90], "cut off"),
]


@pytest.mark.parametrize(("name", "make", "cause"), BAD_FILES)
def test_a_bad_file_gets_one_line_and_harms_nothing(command, name, make, cause):
    Path(name).write_bytes(make())
    Path("out.y4m").write_bytes(b"old")
    status, _, (line,) = command("convert", name, "out.y4m", "--force", "--backend", "numpy")
    assert (status, name in line) == (1, True)
    assert cause in line
    assert (sorted(os.listdir()), Path("out.y4m").read_bytes()) == ([name, "out.y4m"], b"old")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.y4m b.y4m", "missing.y4m: No such file"),
        ("f%d.png b.y4m", "no file matches f%d.png"),
        (". b.y4m", "Is a directory"),
        ("a.y4m nowhere/b.y4m", "nowhere/b.y4m: No such file"),
        ("a.y4m b", "no extension"),
        ("a.y4m b.xyzzy", "cannot write video or pictures to a .xyzzy file"),
        ("a.y4m b.png", "holds one frame"),
        ("a.y4m b%d.mp4", "only images"),
        ("a.y4m b.y4m --format rgb24", "Y4M cannot hold rgb24"),
        ("a.y4m b.y4m --format yuv420", "did you mean 'yuv420p'"),
        ("a.y4m b.y4m --size big", "a size is WIDTHxHEIGHT"),
        ("a.y4m b.y4m --size 99999x2", "past the limit"),
        ("a.y4m b.y4m --frames 0", "positive whole number"),
        ("a.y4m b.y4m --rate 0", "a frame rate is"),
        ("a.y4m b.y4m --source-size 8x8", "says that it is yuv420p 32x16"),
        ("a.y4m b.y4m --quality 80", "JPEG and WebP"),
        ("a.y4m b.mp4 --codec nothing", "no encoder 'nothing'"),
        ("a.y4m b.webm --codec libx264", "does not support"),
        ("a.y4m b.mp4 --codec-option crff=1", "did you mean 'crf'"),
        ("a.y4m b.mp4 --size 31x16 --format yuv420p", "needs an even size"),
        *(
            (f"a.y4m /dev/full --frames 1 --type {kind}", "/dev/full: No space left on device")
            for kind in ["y4m", "png", "mp4"]
        ),
    ],
)
def test_a_bad_request_gets_one_line(command, arguments, cause):
    Path("a.y4m").write_bytes(y4m())
    status, _, (line,) = command("convert", *arguments.split(), "--backend", "numpy")
    assert (status > 0, os.listdir()) == (True, ["a.y4m"])
    assert cause in line


@pytest.mark.parametrize(
    ("missing", "arguments", "extra"),
    [
        ("av", "convert a.mp4 b.y4m", "av"),
        ("av", "convert a.y4m b.mp4", "av"),
        ("imagecodecs", "convert a.y4m b.avif --frames 1 --format gbrp10le --backend numpy", "codecs"),
        ("pillow_heif", "convert a.y4m b.heic --frames 1 --backend numpy", "heic"),
        ("distributed", "batch a.y4m --out-dir out --scheduler unused", "dask"),
    ],
)
def test_a_missing_extra_is_named(command, monkeypatch, missing, arguments, extra):
    Path("a.y4m").write_bytes(y4m())
    make_video("a.mp4")
    monkeypatch.setitem(sys.modules, missing, None)
    status, _, (line,) = command(*arguments.split())
    assert (status, line.endswith(f"install pixmill[{extra}]")) == (1, True)


@pytest.mark.parametrize("output", ["b.y4m", "b.mkv"])
def test_a_disk_that_fills_up_midway(command, output, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # the limit would cut that short too
    Path("a.y4m").write_bytes(y4m(64, 64, 10))
    Path(output).write_bytes(b"old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8000, limits[1]))
    try:
        result = command("convert", "a.y4m", output, "--force", "--backend", "numpy")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == (1, "", [f"pixmill: {output}: File too large"])
    assert (sorted(os.listdir()), Path(output).read_bytes()) == (["a.y4m", output], b"old")


def start(*arguments, **options):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([*COMMAND, "convert", *map(str, arguments), "--backend", "numpy"], **pipes, **options)


@pytest.mark.parametrize("ending", [KeyboardInterrupt, OSError])
def test_an_interrupt_or_a_fault_passes_through_pyav(tmp_path, ending):
    class Failing(BytesIO):
        def read(self, size):
            if self.tell() + size > 200:
                raise ending
            return super().read(size)

    with pytest.raises(ending):
        list(read(Failing(video(tmp_path / "a.mkv"))))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_while_the_input_stalls(tmp_path, ending):
    (output := tmp_path / "out.y4m").write_bytes(b"old")
    with start("-", output, "--force", preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL)) as process:
        process.stdin.write(y4m())
        process.stdin.flush()
        while process.poll() is None and not any(path.stat().st_size > 2000 for path in tmp_path.iterdir()):
            time.sleep(0.01)
        process.send_signal(ending)
        assert (process.wait(60), process.stderr.read()) == (128 + ending, b"")
    assert (list(tmp_path.iterdir()), output.read_bytes()) == ([output], b"old")


def test_a_closed_pipe_ends_quietly():
    with start("-", "-") as process:
        process.stdout.close()
        process.stdin.write(y4m())
        process.stdin.flush()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_the_parsers_survive_fuzzing():
    fuzzer = [sys.executable, "-m", "support.fuzz_files", "2000"]
    accepted, refused = map(int, subprocess.check_output(fuzzer, cwd=Path(__file__).parents[1]).split())
    assert min(accepted, refused) > 300
