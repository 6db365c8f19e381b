"""Random conversions between fenced buffers, held against the oracle."""

import ctypes
import mmap
from dataclasses import dataclass

import numpy as np

import pixmill

from support import oracle
from support.libav import Picture

EVERYDAY_FORMATS = (
    *("gray", "gray16le", "rgb24", "bgr24", "rgba", "bgra", "rgb48le", "gbrp", "gbrpf32le", "yuv420p"),
    *("yuv422p", "yuv444p", "yuvj420p", "nv12", "nv21", "yuyv422", "uyvy422", "yuv420p10le", "p010le"),
)
AWKWARD_SIZES = (1, 2, 3, 5, 8, 15, 16, 17, 31, 33, 48, 63, 64, 65, 97, 130)
FILTERS = ("point", "area", *oracle.KERNELS)


@dataclass(frozen=True)
class Job:
    src: Picture
    dst: Picture
    filter: str = "bilinear"
    chroma_filter: str = "bilinear"

    def converter(self, **options):
        options = {"filter": self.filter, "chroma_filter": self.chroma_filter, "premultiply": False} | options
        return pixmill.Converter(spec_of(self.src), spec_of(self.dst), **options)

    def run(self, source, *, at_end=True, **options):
        """The result's bytes. Both frames touch an unreadable page, so a stray access ends the process."""
        converter, target = self.converter(**options), fenced(self.dst.zeros() + 0xA5, at_end)
        frame = pixmill.Frame.from_buffer(converter.src, fenced(source, at_end))
        converter(frame, out=pixmill.Frame.from_buffer(converter.dst, target))
        return target

    def exact(self, source):
        return oracle.convert(self.src.unpack(source), self.src, self.dst, self.filter, self.chroma_filter)

    def assert_faithful(self, source, result):
        exact = self.exact(source)
        largest, excess_rms = oracle.errors(result, exact, self.dst)
        assert oracle.is_faithful(largest, excess_rms if exact[0].size >= 1000 else 0), (self, largest, excess_rms)


def spec_of(picture):
    tags = {} if picture.is_rgb else {"matrix": picture.matrix}
    if picture.is_yuv:
        tags |= {"range": "limited" if picture.is_limited else "full", "chroma_location": picture.chroma_location}
    return pixmill.Spec(picture.format, picture.width, picture.height, **tags)


def random_job(src, dst, dice, sizes=AWKWARD_SIZES):
    matrix, first = dice.choice(list(oracle.LUMA)), (dice.choice(sizes), dice.choice(sizes))
    second = dice.choice([first, (dice.choice(sizes), dice.choice(sizes))])
    pictures = [
        Picture(name, *size, matrix, dice.choice(["limited", "full"]), dice.choice(["left", "center", "topleft"]))
        for name, size in ((src, first), (dst, second))
    ]
    return Job(*pictures, dice.choice(FILTERS), dice.choice(FILTERS))


def noise(picture, seed=0):
    dice = np.random.default_rng(seed)
    values = [dice.random(picture.shape(i)) for i in range(len(picture.depths))]
    if not picture.is_float:
        values = [np.floor(v * 2**depth) for v, depth in zip(values, picture.depths, strict=True)]
    return picture.pack(values)


def fenced(content, at_end=True):
    page = mmap.PAGESIZE
    inner = -(-content.size // page) * page
    memory = np.frombuffer(mmap.mmap(-1, inner + 2 * page), np.uint8)
    for offset in (0, page + inner):
        ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + offset), ctypes.c_size_t(page), 0)
    start = page + (inner - content.size if at_end else 0)
    memory[start : start + content.size] = content
    return memory[start : start + content.size]


def sole_program(converter):
    """The graph and the geometry of a conversion that is one step."""
    (step,) = converter._conversion.plan.steps
    return step.graph, step.geometry(converter._conversion.numbers)
