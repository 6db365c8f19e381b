"""Small files for tests, and the command run on them."""

import shutil
import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pytest

COMMAND = [sys.executable, "-m", "pixmill"]
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="the ffmpeg command is not installed")


def noise(*shape, dtype=np.uint8, seed=0):
    dice = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return dice.random(shape).astype(dtype)
    return dice.integers(0, np.iinfo(dtype).max + 1, shape, dtype)


def y4m(width=32, height=16, frames=3, tags="F25:1 C420mpeg2"):
    """4:2:0 noise."""
    pictures = noise(frames, width * height * 3 // 2)
    return f"YUV4MPEG2 W{width} H{height} {tags}\n".encode() + b"".join(b"FRAME\n" + p.tobytes() for p in pictures)


def make_video(path, stamps=range(0, 400, 40), *, size=(64, 48), audio=None, rotation=None, options=None, **settings):
    """H.264 by PyAV alone, with timestamps in milliseconds. Its top left corner is bright."""
    with av.open(str(path), "w", container_options=options or {}) as container:
        video = container.add_stream("libx264", 25, width=size[0], height=size[1], time_base=Fraction(1, 1000))
        for name, value in settings.items():
            setattr(video.codec_context, name, value)
        if rotation:
            video.set_display_rotation(*rotation)
        sound = audio and container.add_stream(audio, 48000)
        for index, stamp in enumerate(stamps):
            picture = np.full((size[1] * 3 // 2, size[0]), 128, np.uint8)
            picture[: size[1]], picture[:16, :16] = 40 + index, 220
            frame = av.VideoFrame.from_ndarray(picture, "yuv420p")
            frame.pts, frame.time_base = stamp, Fraction(1, 1000)
            container.mux(video.encode(frame))
        container.mux(video.encode(None))
        if sound:
            samples = av.AudioFrame.from_ndarray(noise(2, 48 * (stamp + 40), dtype="f4"), "fltp", "stereo")
            samples.rate, samples.pts = 48000, 0
            container.mux(sound.encode(samples) + sound.encode(None))
    return path


def ffmpeg(*arguments, **options):
    return subprocess.run(
        ["ffmpeg", "-v", "error", *map(str, arguments)], check=True, stdout=subprocess.PIPE, **options
    )


def clip(name, flags="", *, frames=40, source="testsrc2", audio=False):
    """A moving picture of 96x64 at 25 a second, by the ffmpeg command."""
    inputs = f"-f lavfi -i {source}=s=96x64:d={frames / 25}" + f" -f lavfi -i sine=d={frames / 25}:r=48000" * audio
    ffmpeg(*f"-y {inputs} -pix_fmt yuv420p -threads 1 {flags}".split(), name)
    return name


def seek_counters(video):
    """How often the decoder of an open compressed video has sought, and how much it has decoded."""
    with video._file.access.seeker() as seeker:
        return seeker.counters
