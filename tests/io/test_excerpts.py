"""--start, --end and --fps."""

import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from pixmill import read

from support.files import COMMAND, clip, ffmpeg, make_video, needs_ffmpeg, noise, y4m


def chosen(command, input, flags):
    """The indices of the frames that come out."""
    every = [frame.tobytes() for frame in read(input)]
    assert command("convert", input, "out.y4m", "--force", "--quiet", *flags.split()) == (0, "", [])
    return [every.index(frame.tobytes()) for frame in read("out.y4m")]


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.avi", "a.y4m", "a_96x64.yuv"])
def test_times_count_from_the_first_frame(command, name):
    clip(name, "" if "y" in name else "-c:v libx264 -g 12")
    assert chosen(command, name, "--start 0.6 --end 0:01") == list(range(15, 25))
    assert chosen(command, name, "--start 1,41") == [36, 37, 38, 39]
    assert chosen(command, name, "--end .1") == [0, 1, 2]
    assert chosen(command, name, "--start 0.41 --fps 5 --frames 4") == [10, 15, 20, 25]


def test_fps_takes_the_frame_on_show(command):
    assert chosen(command, make_video("a.mkv", [0, 40, 200, 240]), "--fps 20") == [0, 1, 1, 1, 2, 3]
    assert {frame.rate for frame in read("out.y4m")} == {20}
    rounded = make_video("b.mkv", [round(n * 1000 / 30) for n in range(9)])
    assert chosen(command, rounded, "--fps 30")[:9] == list(range(9))
    Path("a.y4m").write_bytes(y4m())
    assert chosen(command, "a.y4m", "--fps 50") == [0, 0, 1, 1, 2, 2]


@needs_ffmpeg
@pytest.mark.parametrize(
    ("input", "output"), [("a.mp4", "b.mp4"), ("a.ts", "b.mkv"), ("joined.ts", "b.mp4"), ("-", "b.mp4")]
)
def test_the_audio_is_cut_to_match(command, input, output):
    """It beeps from 1.0 to 1.2 seconds."""
    inputs = r"-f lavfi -i testsrc2=s=32x32:d=2 -f lavfi -i aevalsrc=sin(3000*t)*between(t\,1\,1.2):d=2:s=48000"
    ffmpeg(*inputs.split(), "-c:v", "libx264", "-g", 10, "-c:a", "aac", source := "a.mp4" if "mp4" in input else "a.ts")
    Path("joined.ts").write_bytes(Path(source).read_bytes() * 2)
    start = 2.6 if input == "joined.ts" else 0.6
    flags = "--start", str(start), "--end", str(start + 1), "--fps", "10"
    if input == "-":
        subprocess.run([*COMMAND, "convert", "-", output, *flags], input=Path(source).read_bytes(), check=True)
    else:
        assert command("convert", input, output, *flags).status == 0
    assert [frame.time for frame in read(output)] == [Fraction(n, 10) for n in range(10)]
    sound = ffmpeg("-i", output, "-af", "aresample=async=1:min_hard_comp=0:first_pts=0", "-f", "f32le", "-").stdout
    loud = np.flatnonzero(np.abs(samples := np.frombuffer(sound, "f4")) > 0.3) / 48000
    assert (loud[0], loud[-1], len(samples) / 48000) == pytest.approx((0.4, 0.6, 1), abs=0.03)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--start 5", "past the video's end, at 0.12 seconds"),
        ("--start 5 --fps 5", "past the video's end"),
        ("--start 0.01 --end 0.02", "no frame starts between"),
        ("--start 2 --end 1", "--end must be later"),
        ("--start soon", "expected seconds"),
        ("--fps 0", "a frame rate is"),
    ],
)
def test_refusals(command, flags, cause):
    Path("a.y4m").write_bytes(y4m())
    status, _, (line,) = command("convert", "a.y4m", "b.y4m", *flags.split())
    assert (status > 0, cause in line, Path("b.y4m").exists()) == (True, True, False)


def test_a_still_is_one_frame(command):
    np.save("a.npy", noise(8, 8))
    assert command("convert", "a.npy", "b.png", "--fps", 1).status == 0
