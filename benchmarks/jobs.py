"""The jobs of the race, and a picture to run them on."""

from functools import cache

import av
import numpy as np

from pixmill.cli.testcard import test_card

from support import oracle
from support.jobs import Job
from support.libav import Picture

HD, FULL_HD, UHD = (1280, 720), (1920, 1080), (3840, 2160)


def _convert(src, dst, chroma_filter="bilinear", **colour):
    return Job(Picture(src, *FULL_HD, **colour), Picture(dst, *FULL_HD, **colour), chroma_filter=chroma_filter)


def _resize(src, old, dst, new, filter):
    return Job(Picture(src, *old), Picture(dst, *new), filter, filter)


# BT.601 where libyuv or OpenCV offers nothing else.
JOBS = {
    "yuv420-rgb-smooth": _convert("yuv420p", "rgb24"),
    "yuv420-bgra-point": _convert("yuv420p", "bgra", "point", matrix="bt601"),
    "nv12-rgb-point": _convert("nv12", "rgb24", "point", matrix="bt601"),
    "yuyv-bgra-point": _convert("yuyv422", "bgra", "point", matrix="bt601"),
    "p010-rgb48": _convert("p010le", "rgb48le", matrix="bt2020", chroma_location="topleft"),
    "rgb-yuv444": _convert("rgb24", "yuv444p", matrix="bt601"),
    "rgb-yuv420": _convert("rgb24", "yuv420p", "area", matrix="bt601", chroma_location="center"),
    "bgra-yuv420": _convert("bgra", "yuv420p", "area", matrix="bt601", chroma_location="center"),
    "gray-rgb48": _convert("gray", "rgb48le"),
    "rgb-bgra": _convert("rgb24", "bgra"),
    "10bit-8bit": _convert("yuv420p10le", "yuv420p"),
    "720-1080-bilinear": _resize("yuv420p", HD, "yuv420p", FULL_HD, "bilinear"),
    "720-1080-bicubic": _resize("yuv420p", HD, "yuv420p", FULL_HD, "bicubic"),
    "1080-720-lanczos": _resize("yuv420p", FULL_HD, "yuv420p", HD, "lanczos"),
    "4k-1080-10bit": _resize("yuv420p10le", UHD, "yuv420p10le", FULL_HD, "bicubic"),
    "rgb-thumbnail": _resize("rgb24", FULL_HD, "rgb24", (448, 252), "lanczos"),
    "nv12-720-rgb": _resize("nv12", FULL_HD, "rgb24", HD, "bicubic"),
    "yuv420-tensor": _resize("yuv420p", FULL_HD, "gbrpf32le", (224, 224), "bilinear"),
}

# Other formats, sizes and ratios, which show whether a gain is general.
MORE_JOBS = {
    "rgb-yuv420-smooth": _convert("rgb24", "yuv420p"),
    "nv12-yuv420": _convert("nv12", "yuv420p"),
    "yuv422-yuv420-10bit": _convert("yuv422p10le", "yuv420p10le"),
    "10bit-planar-rgb": _convert("yuv420p10le", "gbrp"),
    "float-yuv444-12bit": _convert("gbrpf32le", "yuv444p12le"),
    "4k-1080-bilinear": _resize("yuv420p", UHD, "yuv420p", FULL_HD, "bilinear"),
    "1080-4k-lanczos": _resize("yuv420p", FULL_HD, "yuv420p", UHD, "lanczos"),
    "1080-480-bicubic": _resize("yuv420p", FULL_HD, "yuv420p", (864, 486), "bicubic"),
    "576-1080-10bit": _resize("yuv422p10le", (704, 576), "yuv422p10le", FULL_HD, "bicubic"),
    "1080-720-10bit": _resize("yuv420p10le", FULL_HD, "yuv420p10le", HD, "lanczos"),
    "1080-720-16bit": _resize("yuv444p16le", FULL_HD, "yuv444p16le", HD, "lanczos"),
    "float-enlarge": _resize("gbrpf32le", HD, "gbrpf32le", FULL_HD, "bicubic"),
    "float-shrink": _resize("gbrpf32le", FULL_HD, "gbrpf32le", HD, "bilinear"),
    "rgb-enlarge": _resize("rgb24", (1001, 667), "rgb24", (1502, 1000), "bicubic"),
    "rgb-photo": _resize("rgb24", (4032, 3024), "rgb24", (512, 384), "bicubic"),
    "4k-tensor": _resize("yuv420p", UHD, "gbrpf32le", (640, 360), "bicubic"),
}


@cache
def _original(clip):
    """A frame of a clip, or a test card with some grain."""
    if clip is None:
        grain = np.random.default_rng(0).normal(0, 4, (720, 1280, 3))
        return list(np.moveaxis((test_card(*HD) + grain).clip(0, 255), -1, 0)), Picture("rgb24", *HD)
    with av.open(clip) as container:
        frame = next(frame for index, frame in enumerate(container.decode(video=0)) if index == 60)
    picture = Picture("yuv420p", frame.width, frame.height)
    return picture.unpack(frame.to_ndarray(format="yuv420p").ravel()), picture


def source(picture, clip=None):
    """The original, stored as `picture`."""
    return oracle.quantise(oracle.convert(*_original(clip), picture, "bicubic", "bicubic"), picture)
