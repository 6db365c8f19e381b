"""What each level of x86 gives for 1080p YUV 4:2:0 to RGB with bilinear chroma, from scalar code up."""

import ctypes
import os

import numpy as np

from benchmarks.jobs import JOBS, source
from benchmarks.race import pixmill
from benchmarks.timing import time_in_turns
from pixmill.codegen.ir import I8, I32, POINTER, Module, Variable
from pixmill.runtime import jit

from support import oracle

JOB = JOBS["yuv420-rgb-smooth"]
LEVELS = "sse2", "ssse3", "sse4.1", "avx2", "avx512"
# BT.709 in limited range, for luma and for chroma that is eight times its size, with 16 fraction bits.
LUMA = round(65536 * 255 / 219)
CHROMA = [[round(8192 * 255 / 224 * k) for k in row] for row in ((0, 1.5748), (-0.187324, -0.468124), (1.8556, 0))]


def scalar(stored, target):
    """The loop that one would write in C: two pixels a turn, in 32-bit integers, with chroma sited on the left."""
    width, height, module = JOB.src.width, JOB.src.height, Module()
    f = module.function("run", [POINTER, POINTER])
    planes, rgb = f.arguments
    with f.loop(0, height) as y:
        near, far = y >> 1, ((y >> 1) + (y & 1) * 2 - 1).max(0).min(height // 2 - 1)

        def column(plane, x):
            start = planes + width * height * (4 + plane) // 4 + x
            a, b = ((start + row * (width // 2)).load(I8).cast("zext", I32) for row in (near, far))
            return a * 3 + b - 512

        left = [Variable(column(plane, 0)) for plane in (0, 1)]
        with f.loop(0, width // 2) as x:
            here, right = [v.get() for v in left], [column(plane, (x + 1).min(width // 2 - 1)) for plane in (0, 1)]
            for odd, other in enumerate((here, right)):
                pixel, chroma = y * width + x * 2 + odd, [a + b for a, b in zip(here, other, strict=True)]
                grey = ((planes + pixel).load(I8).cast("zext", I32) - 16) * LUMA + 32768
                for index, row in enumerate(CHROMA):
                    level = sum((c * k for c, k in zip(chroma, row, strict=True) if k), grey) >> 16
                    (rgb + pixel * 3 + index).store(level.max(0).min(255).cast("trunc", I8))
            for variable, value in zip(left, right, strict=True):
                variable.set(value)
    code = jit.MachineCode(str(module), jit.host_target())
    run = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(code.address("run"))
    return lambda keep=code: run(stored.ctypes.data, target.ctypes.data)


def main():
    stored, target = source(JOB.src), JOB.dst.zeros()
    calls, exact = {"scalar": scalar(stored, target)}, JOB.exact(stored)
    for level in LEVELS:
        os.environ["PIXMILL_CPU"] = level
        if jit.host_target().name == level:
            calls[level] = pixmill(JOB, stored, target, 1)
    times = time_in_turns(calls, 25)
    print("| Level | ms | Over scalar | Max error |\n|---|--:|--:|--:|")
    for level, call in calls.items():
        np.copyto(target, 0)
        call()
        error = oracle.errors(target, exact, JOB.dst)[0]
        print(f"| `{level}` | {times[level]:.2f} | {times['scalar'] / times[level]:.1f}x | {error:.2f} |")


if __name__ == "__main__":
    main()
