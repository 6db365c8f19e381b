import subprocess
import sys

import av
import numpy as np
from PIL import Image

from pixmill import formats


def pixmill(*arguments, **options):
    return subprocess.run([sys.executable, "-m", "pixmill", *map(str, arguments)], capture_output=True, **options)


def test_help_loads_neither_llvm_nor_pyav():
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pixmill", "--help"], capture_output=True, text=True
    )
    assert "pixmill.cli" in imports.stderr
    assert not {"llvmlite", "av", "numpy"} & set(imports.stderr.split())


def test_real_video_from_720p_to_1080p(shared_data, tmp_path):
    clip = shared_data / "bigbuckbunny.mp4"
    assert pixmill("convert", clip, tmp_path / "out.y4m", "--size", "1920x1080").returncode == 0
    with av.open(clip) as old, av.open(tmp_path / "out.y4m") as new:
        assert new.streams.video[0].average_rate == old.streams.video[0].average_rate
        for before, after in zip(old.decode(video=0), new.decode(video=0), strict=True):
            last = before, after
        theirs = last[0].reformat(1920, 1080, interpolation="BICUBIC").to_ndarray()
        assert np.abs(theirs.astype(int) - last[1].to_ndarray()).mean() < 0.5


def test_y4m_through_pipes():
    stream = b"YUV4MPEG2 W2 H1 F30:1 Cmono XCOLORRANGE=FULL\n" + b"FRAME\n\x0a\x14" * 2
    header, frames = pixmill("convert", "-", "-", "--size", "1x1", input=stream).stdout.split(b"\n", 1)
    assert {b"W1", b"H1", b"F30:1", b"Cmono"} <= set(header.split())
    assert frames == b"FRAME\n\x0f" * 2


def test_explain():
    text = pixmill("explain", "yuv420p:1280x720:range=full", "rgb24:640x360", "--asm", text=True).stdout
    for part in "range full,", "bt709 (guessed)", "naive ops", "optimized ops", "unused", "error bound", "kernel:":
        assert part in text


def test_formats():
    assert [line.split()[0] for line in pixmill("formats", text=True).stdout.splitlines()[1:]] == formats()


def test_demo(tmp_path):
    assert "frames a second" in pixmill("demo", cwd=tmp_path, text=True).stdout
    with Image.open(tmp_path / "pixmill-demo.png") as image:
        assert image.size == (1920, 1080)


def test_a_refusal_is_one_line():
    result = pixmill("explain", "yuv420", "rgb24", text=True)
    assert (result.returncode, result.stderr) == (
        1,
        "pixmill: unknown pixel format 'yuv420'; did you mean 'yuv420p'?\n",
    )
