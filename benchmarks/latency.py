"""What a compiler costs its users: the first call, small frames, and a new size on every call."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle

import numpy as np
from PIL import Image

import pixmill
from benchmarks.timing import time_in_turns

FIRST_CALL = """
import time, numpy
start = time.perf_counter()
import pixmill
src, dst = pixmill.Spec("yuv420p", 1280, 720), pixmill.Spec("rgb24", 1920, 1080)
pixmill.Converter(src, dst)(pixmill.Frame.empty(src))
print(time.perf_counter() - start)
"""


def first_call(kernels, bytecode):
    """Seconds from import to the first frame. Python's bytecode is cached, as it is once a package is installed."""
    environment = os.environ | {"PIXMILL_CACHE_DIR": kernels, "PYTHONPYCACHEPREFIX": bytecode}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))


def call_overhead():
    """Microseconds for one call on a 16x16 frame."""
    src, dst = pixmill.Spec("rgb24", 16, 16), pixmill.Spec("bgra", 16, 16)
    converter, frame, out = pixmill.Converter(src, dst), pixmill.Frame.empty(src), pixmill.Frame.empty(dst)
    return time_in_turns({"": lambda: [converter(frame, out=out) for _ in range(1000)]}, 5)[""]


def mixed_sizes():
    """Speed over Pillow's on 500 photo-sized arrays, each of its own size, compilation included."""
    dice, ours, theirs = np.random.default_rng(0), 0.0, 0.0
    for height, width in dice.integers(300, 1400, (500, 2)):
        array = dice.integers(0, 256, (height, width, 3), np.uint8)
        image = Image.fromarray(array)
        start = time.perf_counter()
        pixmill.convert(array, size=(224, 224), filter="bicubic", threads=1)
        middle = time.perf_counter()
        image.resize((224, 224), Image.Resampling.BICUBIC)
        ours, theirs = ours + middle - start, theirs + time.perf_counter() - middle
    return theirs / ours


def new_size():
    """Mean microseconds by which the first call for a size is slower than the second, once kernels are compiled."""
    dice, excess = np.random.default_rng(1), []
    for (height, width), filter in zip(dice.integers(200, 1000, (900, 2)), cycle(("bilinear", "bicubic", "lanczos"))):
        array, marks = np.zeros((height, width, 3), np.uint8), [time.perf_counter()]
        for _ in range(2):
            pixmill.to_tensor(array, (224, 224), filter=filter, threads=1)
            marks.append(time.perf_counter())
        excess.append(np.diff(marks, 2)[0])
    return -1e6 * np.mean(excess[300:])


def main():
    with tempfile.TemporaryDirectory() as folder:
        bytecode, filled = f"{folder}/bytecode", f"{folder}/filled"
        first_call(filled, bytecode)
        cold = min(first_call(f"{folder}/empty-{n}", bytecode) for n in range(3))
        warm = min(first_call(filled, bytecode) for _ in range(3))
        os.environ["PIXMILL_CACHE_DIR"] = f"{folder}/empty"
        print(f"first frame: {cold:.2f} s with an empty kernel cache, {warm:.2f} s with a filled one")
        print(f"a call on a 16x16 frame: {call_overhead():.1f} us")
        print(f"500 photos, each of a new size, to 224x224: {mixed_sizes():.1f}x Pillow")
        print(f"a new size: {new_size():.0f} us")


if __name__ == "__main__":
    main()
