"""Transfers, frames that stay on the GPU, threads, limits, and life without a GPU."""

import os
import pickle
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec
from pixmill.gpu import DeviceFrame

from support.frames import noise_frame

SRC, MIDDLE, DST = Spec("yuv420p", 35, 21), Spec("yuv420p", 50, 30), Spec("rgb24", 50, 30)
PRELUDE = """
import os, sys
from pixmill import *
def attempt(work):
    try:
        work()
    except PixmillError as error:
        print(error, flush=True)
def make(**options):
    return Converter(Spec("pal8", 8, 4), Spec("gray", 9, 9), rotate=90, fit="contain", **options)
def imported(*names):
    return [name for name in sys.modules if name.startswith(names)]
frame = Frame.from_buffer(Spec("pal8", 8, 4), bytes(2000))
"""


def python(code, **environment):
    command = [sys.executable, "-c", PRELUDE + code]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=120, check=True
    ).stdout


@pytest.fixture
def traffic(gpu, monkeypatch):
    """Counts the calls of wgpu's queue."""
    counts, queue = Counter(), gpu._device.queue

    def counted(name, method):
        return lambda *arguments: (counts.update([name]), method(*arguments))[1]

    for name in "write_buffer", "read_buffer":
        monkeypatch.setattr(queue, name, counted(name, getattr(queue, name)))
    return counts


@pytest.mark.parametrize("options", [{}, {"rotate": 90, "fit": "contain"}], ids=["one step", "many steps"])
def test_one_upload_and_one_download_a_frame(traffic, options):
    converter = Converter(SRC, MIDDLE, backend="gpu", **options)
    traffic.clear()
    for seed in range(3):
        converter(noise_frame(SRC, seed))
    assert traffic == {"write_buffer": 3, "read_buffer": 3}


def test_frames_stay_on_the_device_between_converters(traffic):
    scale, to_rgb = Converter(SRC, MIDDLE, backend="gpu"), Converter(MIDDLE, DST, backend="gpu")
    frame, middle, out = noise_frame(SRC), DeviceFrame(MIDDLE), Frame.empty(DST)
    expected = to_rgb(scale(frame))

    traffic.clear()
    result = to_rgb(scale(DeviceFrame.upload(frame)))
    assert traffic == {"write_buffer": 1}
    assert (result.spec, result.download().tobytes()) == (expected.spec, expected.tobytes())

    traffic.clear()
    assert scale(frame, out=middle) is middle
    assert to_rgb(middle, out=out) is out
    assert traffic == {"write_buffer": 1, "read_buffer": 1}
    assert (middle.spec, out.tobytes()) == (scale.dst, expected.tobytes())


@pytest.mark.parametrize("format", ["yuv420p", "rgb24", "v210", "pal8", "monow", "gbrapf32be"])
def test_a_frame_survives_the_round_trip(gpu, format):
    frame = noise_frame(Spec(format, 7, 5))
    expected, uploaded = frame.tobytes(), DeviceFrame.upload(frame)
    frame.planes[0][...] = 0
    assert uploaded.download(out=frame).tobytes() == expected
    assert not any(DeviceFrame(frame.spec).download().tobytes())


def test_misuse_of_a_device_frame(gpu):
    copy, frame = Converter(SRC, SRC, backend="gpu"), DeviceFrame(SRC)
    read_only = Frame.from_buffer(SRC, bytes(2000))
    for misuse, message in [
        (lambda: copy(DeviceFrame(DST)), "the frame does not match"),
        (lambda: copy(frame, out=DeviceFrame(DST)), "out does not match"),
        (lambda: copy(frame, out=frame), "overlaps"),
        (lambda: copy(frame, out=read_only), "read-only"),
        (lambda: copy(frame, out=np.zeros(3)), "out must be"),
        (lambda: copy(None), "expected a pixmill.Frame"),
        (lambda: Converter(SRC, SRC)(frame), "not DeviceFrame"),
        (lambda: frame.download(out=Frame.empty(DST)), "out does not match"),
        (lambda: DeviceFrame.upload(frame), "expected a pixmill.Frame"),
        (lambda: DeviceFrame("gray"), "expected a pixmill.Spec"),
        (lambda: np.asarray(frame), "download"),
        (lambda: pickle.dumps(frame), "download"),
    ]:
        with pytest.raises(PixmillError, match=message):
            misuse()


def test_threads_share_a_converter(gpu):
    converter = pickle.loads(pickle.dumps(Converter(SRC, MIDDLE, rotate=90, backend="gpu")))
    assert "WGSL on" in converter.explain()
    frames = [noise_frame(SRC, seed) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(converter, frames))
    assert [result.tobytes() for result in results] == [converter(frame).tobytes() for frame in frames]


def test_a_frame_past_the_limits_is_refused(gpu):
    huge = Spec("rgba64le", 32768, 16384)
    for make in lambda: DeviceFrame(huge), lambda: Converter(huge, huge, backend="gpu"):
        with pytest.raises(PixmillError, match=r"a frame needs 4294967296 bytes, but"):
            make()


@pytest.mark.parametrize(
    ("limit", "message"),
    [({"buffer_bytes": 2400}, "needs .* bytes"), ({"buffers": 2}, "buffers"), ({"groups": 2}, "workgroups")],
)
def test_work_past_the_limits_is_refused(gpu, monkeypatch, limit, message):
    monkeypatch.setattr(gpu, "limits", replace(gpu.limits, **limit))
    with pytest.raises(PixmillError, match=message):
        Converter(Spec("gray", 40, 40), Spec("gray", 48, 48), backend="gpu")


@pytest.mark.slow
def test_nothing_runs_on_the_processors_back_ends(gpu):
    modules = "'llvmlite.binding', 'pixmill.backends.llvm', 'pixmill.backends.numpy'"
    assert python(f"make(backend='gpu')(frame); print(imported({modules}))") == "[]\n"


def test_auto_does_not_choose_it():
    assert python("make()(frame); print(imported('wgpu', 'pixmill.backends.gpu'))") == "[]\n"


def test_a_missing_extra():
    assert "pixmill[gpu]" in python("sys.modules['wgpu'] = None; attempt(lambda: make(backend='gpu'))")


def test_a_missing_adapter(gpu):
    output = python("attempt(lambda: make(backend='gpu'))", WGPUPY_WGPU_ADAPTER_NAME="no such adapter")
    assert "no GPU adapter was found" in output


@pytest.mark.slow
def test_a_forked_child_is_refused_and_exits_cleanly(gpu):
    code = """
converter = make(backend="gpu")
converter(frame)
if not (child := os.fork()):
    import signal
    signal.alarm(60)
    attempt(lambda: converter(frame))
    attempt(lambda: make(backend="gpu"))
    del converter
    sys.exit()
print(os.waitpid(child, 0)[1], converter(frame).spec.format)
"""
    first, second, parent = python(code).splitlines()
    assert "forked" in first
    assert (second, parent) == (first, "0 gray")
