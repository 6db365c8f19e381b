"""--start, --end and --fps."""

import subprocess
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from pixmill import read
from pixmill.io.ffmpeg import decoder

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


def test_a_trim_allows_for_times_that_were_rounded(command):
    rounded = make_video("a.mkv", [round(n * 1000 / 30) for n in range(9)])
    assert chosen(command, rounded, "--start 0.0333 --end 0.1333") == [1, 2, 3]
    assert chosen(command, rounded, "--start 0.04 --end 0.05") == [1]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize(("end", "times"), [(1.2, [0, 700, 740, 780]), (0.7, [0])])
def test_a_trim_within_a_held_frame_keeps_it_and_all_its_sound(command, name, end, times):
    held = list(read(make_video(name, [0, 40, 1100, 1140, 1180, 1220], audio="aac")))[1]
    assert command("convert", name, "b.mp4", "--start", 0.4, "--end", end) == (0, "", [])
    frames = list(read("b.mp4"))
    assert [round(frame.time * 1000) for frame in frames] == times
    assert np.median(frames[0].planes[0]) == np.median(held.planes[0])
    with av.open("b.mp4") as container:
        lengths = [float(stream.duration * stream.time_base) for stream in container.streams]
    assert lengths == pytest.approx([end - 0.4] * 2, abs=0.04)


@needs_ffmpeg
@pytest.mark.filterwarnings("ignore:.*lost or broken")
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "joined.ts"])
def test_fps_skips_only_the_frames_that_it_drops(command, monkeypatch, name):
    content = Path(clip(name, "-c:v libx264 -g 12 -x264-params b-adapt=0")).read_bytes()
    Path(name).write_bytes(content * (1 + name.startswith("joined")))
    count = len(list(read(name)))
    monkeypatch.setattr(decoder, "Counters", lambda counters=decoder.Counters(): counters)  # noqa: B008
    for start, fps in (0, 2), (0.5, 0.3), (0.5, 60):
        times = np.arange(start, count / 25 - 1e-9, 1 / fps)
        assert chosen(command, name, f"--start {start} --fps {fps}") == [int(t * 25 + 1e-9) % 40 for t in times]
    before = decoder.Counters().frames
    assert command("convert", name, "f%d.png", "--fps", 2).status == 0
    assert decoder.Counters().frames - before < (20 if count == 40 else 2 * count)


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
