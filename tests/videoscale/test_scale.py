"""`scale`, against its definition in plain integers."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from pixmill import Frame, Spec
from pixmill.backends.choice import BACKENDS
from pixmill.codegen.targets import EXPORT_TARGETS
from pixmill.frame import frame_of, raster_of
from pixmill.ops.grids import Extent, Geometry
from pixmill.runtime import jit
from pixmill.videoscale.scaler import MODES, SIMD, VideoScaler
from pixmill.videoscale.simd import _TwoTapGraph

from support.files import COMMAND, noise
from support.frames import noise_frame
from support.kernels import kernel_texts


def scale_rows(rows, count, bits):
    length, result = len(rows), []
    for i in range(count):
        place, weight = i * length // count, ((i * length % count) << bits) // count
        total = rows[place] * ((1 << bits) - weight) + rows[min(place + 1, length - 1)] * weight
        result.append((total + (1 << bits) // 2) >> bits)
    return np.array(result)


def defined(frame, size, bits=8):
    sizes = [size, *[[-(-side // 2) for side in size]] * 2]
    planes = (
        scale_rows(scale_rows(plane.T.astype(np.int64), width, bits).T, height, bits)
        for plane, (width, height) in zip(frame.planes, sizes, strict=True)
    )
    return b"".join(plane.astype(np.uint8).tobytes() for plane in planes)


@pytest.mark.parametrize(
    ("source", "target", "bits"),
    [
        ((176, 144), (352, 288), 8),
        ((128, 72), (192, 108), 8),
        ((191, 107), (77, 45), 8),
        ((640, 200), (33, 7), 8),  # taps too far apart for a window
        ((64, 48), (64, 99), 8),
        ((64, 48), (99, 48), 8),
        ((64, 48), (64, 48), 8),
        ((1, 1), (5, 7), 8),
        ((5, 3), (1, 1), 8),
        ((3, 2), (70, 41), 8),
        *(((50, 30), (77, 41), bits) for bits in (0, 1, 14, 15, 32)),
    ],
)
def test_all_modes_give_the_defined_bytes(source, target, bits):
    frame = noise_frame(Spec("yuv420p", *source))
    for mode in MODES:
        scaled = frame_of(VideoScaler(source, target, bits, mode, threads=2)(raster_of(frame))).tobytes()
        assert scaled == defined(frame, target, bits)


def test_the_stages_mean_the_same_to_the_numpy_back_end(monkeypatch):
    monkeypatch.setitem(BACKENDS, "auto", BACKENDS["numpy"])
    frame = noise_frame(Spec("yuv420p", 50, 30))
    assert frame_of(VideoScaler((50, 30), (77, 41), 8, SIMD)(raster_of(frame))).tobytes() == defined(frame, (77, 41))


@pytest.mark.parametrize(("processor", "instruction"), [("avx2", "vpmaddwd"), ("neon", "smull")])
def test_mode_two_multiplies_vectors(processor, instruction):
    target, geometry = EXPORT_TARGETS[processor], Geometry(Extent.whole(176, 352), Extent.whole(144, 288))
    for text in kernel_texts(_TwoTapGraph(8, (True, True), False), geometry, target):
        assert instruction in jit.assembly(text, target)


def test_the_defaults_through_pipes():
    frames = noise(2, 176 * 144 * 3 // 2)
    result = subprocess.run([*COMMAND, "scale"], input=frames.tobytes(), capture_output=True)
    assert (result.stdout, result.stderr) == (defined(Frame.wrap(frames[0], "i420", (176, 144)), (352, 288)), b"")


def test_flags_and_overwriting_without_force(command):
    (frames := noise(3, 72)).tofile("a")
    assert command(
        "scale", "-i", "a", "-o", "a", *["-w", "8", "-h", "6", "-x", "5", "-y", "9", "-f", "2", "-a", "4", "-m", "0"]
    ) == (0, "", [])
    assert Path("a").read_bytes() == b"".join(defined(Frame.wrap(f, "i420", (8, 6)), (5, 9), 4) for f in frames[:2])


@pytest.mark.parametrize(
    ("length", "flags", "status", "message"),
    [
        (0, "", 1, "is empty"),
        (100, "", 1, "no whole number"),
        (72, "-m 3", 1, "0, 1 or 2"),
        (72, "-a 33", 1, "from 0 to 32 bits"),
        (72, "-x 0", 2, "positive whole number"),
        (72, "-f 5", 0, "ended after 1 of 5 frames"),
    ],
)
def test_what_it_complains_of(command, length, flags, status, message):
    Path("a").write_bytes(bytes(length))
    result = command("scale", "-i", "a", "-o", "b", "-w", 8, "-h", 6, *flags.split())
    assert (result.status, len(result.errors), Path("b").exists()) == (status, 1, status == 0)
    assert message in result.errors[0]
