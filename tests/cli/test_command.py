"""`convert`, `info`, `compare` and `batch`, as a shell runs them."""

import json
import os
import pty
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pixmill import convert, read, write
from pixmill.engine.requests import OPTIONS

from support.files import COMMAND, make_video, needs_ffmpeg, noise, y4m


@pytest.fixture
def clip(tmp_path):
    (tmp_path / "in put é.Y4M").write_bytes(y4m())
    return tmp_path / "in put é.Y4M"


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("20X10", (20, 10)),
        ("20\N{MULTIPLICATION SIGN}10", (20, 10)),
        ("10x-1", (10, 5)),
        ("-1x7", (14, 7)),
        ("10x-2", (10, 6)),
        ("144P", (256, 144)),
    ],
)
def test_sizes(command, clip, text, size):
    assert command("convert", clip, "öut.y4m", "--size", text, "--frames", 2, "--backend", "numpy") == (0, "", [])
    assert [frame.planes[0].shape[::-1] for frame in read("öut.y4m")] == [size] * 2


def test_every_option_of_the_library_has_a_flag(command):
    help = command("convert", "--help").out
    assert [name for name in OPTIONS if f"--{name.replace('_', '-')}" not in help] == []


def test_flags_mean_what_the_options_do(command, clip):
    flags = (
        "--crop 2,0,20.5,16 --rotate 90 --flip vertical --fit contain --pad 255,0,0 --filter lanczos --dither ordered"
    )
    flags += " --size 24x24 --format bgr24 --source-matrix bt709 --source-range full --backend numpy"
    assert command("convert", clip, "out.npy", *flags.split()) == (0, "", [])
    options = {"crop": (2, 0, 20.5, 16), "rotate": 90, "flip": "vertical", "fit": "contain", "pad": "red"}
    options |= {"filter": "lanczos", "dither": "ordered", "backend": "numpy"}
    frames = read(clip, matrix="bt709", range="full")
    assert np.array_equal(np.load("out.npy"), [convert(frame, "bgr24", (24, 24), **options) for frame in frames])


def test_overwriting_needs_force_and_may_hit_the_input(command, clip):
    before = clip.read_bytes()
    refusal = f"pixmill: {clip} already exists; use --force to overwrite it"
    assert (command("convert", clip, clip, "--size", "16x8"), clip.read_bytes()) == ((1, "", [refusal]), before)
    expected = [convert(frame, size=(16, 8)).tobytes() for frame in read(clip)]
    assert command("convert", clip, clip, "--size", "16x8", "--force").status == 0
    assert ([frame.tobytes() for frame in read(clip)], os.listdir()) == (expected, [clip.name])


def test_pipes_and_devices_are_written_directly(command, clip):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert command("convert", clip, "pipe", "--type", "raw") == (0, "", [])
        assert reader.read() == b"".join(frame.tobytes() for frame in read(clip))
    assert command("convert", clip, os.devnull) == (0, "", [])
    assert (Path("pipe").is_fifo(), Path(os.devnull).is_char_device()) == (True, True)


@needs_ffmpeg
def test_between_two_ffmpegs():
    first = "ffmpeg -v error -f lavfi -i color=white:s=1280x720:d=0.16 -pix_fmt yuv420p -f yuv4mpegpipe -"
    line = f"{first} | {shlex.join(COMMAND)} convert - - --size 1920x1080 | ffmpeg -v error -i - -f rawvideo -"
    result = subprocess.run(line, shell=True, capture_output=True)
    assert result.stderr == b""
    assert result.stdout == (bytes([235]) * 1920 * 1080 + bytes([128]) * 1920 * 540) * 4


def test_progress_shows_on_a_terminal(command, clip, monkeypatch):
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        assert command("convert", clip, "out.y4m").status == 0
        assert b"[########----------------] 1/3 frames" in screen.read(1000)


def peak_memory(*arguments):
    script = "import sys, pixmill.cli; pixmill.cli.main(sys.argv[1:]); print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", script, *map(str, arguments)], text=True)
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def test_memory_stays_flat(tmp_path):
    peaks = []
    for frames in 20, 200:  # the longer holds 69 MB, and becomes twice that
        (tmp_path / "a.y4m").write_bytes(y4m(640, 360, 0) + y4m(640, 360, 1).partition(b"\n")[2] * frames)
        peaks.append(peak_memory("convert", tmp_path / "a.y4m", os.devnull, "--format", "yuv444p"))
    assert peaks[1] - peaks[0] < 8e6


def facts(result):
    return {line[:17].strip(): line[17:] for line in result.out.splitlines()}


def test_info_marks_its_guesses(command, tmp_path):
    (tmp_path / "a_32x16.yuv").write_bytes(bytes(768 * 2))
    raw = {"format": "yuv420p (guessed)", "size": "32x16", "frames": "2", "frame rate": "25 (guessed)"}
    assert facts(command("info", "a_32x16.yuv")).items() >= raw.items()
    make_video("a.mkv", audio="aac", colorspace=1, color_range=1)
    video = {"matrix": "bt709", "transfer": "bt709 (guessed)", "frames": "10", "frame rate": "25", "audio": "aac"}
    assert facts(command("info", "a.mkv")).items() >= video.items()
    make_video("a.mp4", rotation=(-90,))
    assert facts(command("info", "a.mp4"))["orientation"] == "rotate 90 (applied when read)"


@pytest.mark.parametrize(("format", "dtype", "unit", "peak"), [("nv12", "u1", 1, 255), ("p010le", "<u2", 64, 1023)])
def test_compare(command, format, dtype, unit, peak):
    samples = np.full((2, 6, 4), 100 * unit, dtype)
    samples.tofile("a.yuv")
    samples[1, 0, 0] += 3 * unit
    samples[0, 5, 1] -= 8 * unit
    samples.tofile("b.yuv")
    lines = command("compare", "a.yuv", "b.yuv", "--source-size", "4x4", "--source-format", format).out.splitlines()
    luma, red = (f"{10 * np.log10(peak**2 / mean_square):.2f}" for mean_square in (9 / 32, 64 / 8))
    assert [line.split() for line in lines[1:]] == [
        ["Y", luma, "3"],
        ["U", "inf", "0"],
        ["V", red, "8"],
        ["2", "frames"],
    ]


def test_compare_across_layouts_and_its_refusals(command, clip, tmp_path):
    write("a_32x16_nv21.yuv", read(clip))
    assert command("compare", "a_32x16_nv21.yuv", clip).out.count("inf") == 3
    (tmp_path / "short.y4m").write_bytes(y4m(frames=2))
    (tmp_path / "small.y4m").write_bytes(y4m(8, 8))
    assert command("compare", clip, "short.y4m").errors == ["pixmill: the second file ends early, after 2 frames"]
    assert command("compare", clip, "small.y4m").errors == ["pixmill: the sizes differ at frame 1: 32x16 and 8x8"]


def test_batch_skips_what_is_done_and_outlives_a_bad_file(command, tmp_path):
    os.makedirs("in/deep")
    for name in "a.png", "deep/a.png", "z.tif":
        write(f"in/{name}", noise(8, 8))
    (tmp_path / "in/bad.png").write_bytes(b"")
    (tmp_path / "in/notes.txt").write_text("no picture")
    batch = "batch", "in", "--out-dir", "in/out", "--size", "4x4", "--type", "bmp"
    assert command(*batch) == (1, "3 converted, 0 skipped, 1 failed\n", ["pixmill: in/bad.png is empty"])
    assert np.array_equal(next(read("in/out/deep/a.bmp")), convert(noise(8, 8), size=(4, 4)))
    write("in/bad.png", noise(8, 8))
    assert command(*batch) == (0, "1 converted, 3 skipped, 0 failed\n", [])
    assert command(*batch, "--force", "--jobs", 1).out == "4 converted, 0 skipped, 0 failed\n"


def test_batch_never_lets_two_files_share_an_output(command):
    for name in "a.png", "a.tif":
        write(name, noise(8, 8))
    result = command("batch", "a.png", "a.tif", "a.png", "--out-dir", "out", "--type", "jpg")
    assert result == (1, "1 converted, 0 skipped, 1 failed\n", ["pixmill: a.tif and a.png would both become out/a.jpg"])


def test_info_as_json(command):
    Path("a.y4m").write_bytes(y4m(tags="F30000:1001 Ib A4:3 C420mpeg2 XCOLORRANGE=FULL"))
    assert json.loads(command("info", "a.y4m", "--json").out) == {
        "type": "Y4M",
        "size": [32, 16],
        "format": "yuv420p",
        "matrix": "bt601",
        "range": "full",
        "chroma_location": "left",
        "transfer": "bt709",
        "primaries": "bt709",
        "interlaced": "bottom field first",
        "pixel_aspect": [4, 3],
        "frames": 3,
        "frame_rate": [30000, 1001],
        "guessed": ["matrix", "transfer", "primaries"],
    }
