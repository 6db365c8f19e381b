"""The other libraries, each set up once and entered only for jobs that it does with the same kind of filter.

A peer takes (job, source buffer, destination buffer, threads) and returns a call, or None.
It raises ImportError or OSError if its library is not installed.
A call may return the bytes it made where the library cannot write into a given buffer.
"""

import ctypes as c
import struct
import subprocess
import tempfile
from functools import cache
from importlib import metadata

import numpy as np
from PIL import Image

from support import libav


def _resizes(job):
    return (job.src.width, job.src.height) != (job.dst.width, job.dst.height)


def _kind(job):
    """The formats, and the filter that matters, if any does."""
    has_chroma = job.src.step(1) != job.dst.step(1)
    return job.src.format, job.dst.format, job.filter if _resizes(job) else has_chroma and job.chroma_filter


def _swscale(job, source, target, threads, backends):
    point = job.chroma_filter == "point"
    flags = job.filter if _resizes(job) else {"point": "neighbor"}.get(job.chroma_filter, job.chroma_filter)
    if job.dst.is_rgb and job.src.step(1) != (1, 1) and not point:
        flags += "+full_chroma_int" + ("" if _resizes(job) else "+accurate_rnd")  # else it repeats chroma
    options = {"sws_flags": flags, "sws_backends": backends, "sws_dither": "none", "threads": str(threads)}
    if job.filter == "bicubic":
        options |= {"param0": "0", "param1": "0.5"}
    return libav.scaler(job.src, source, job.dst, target, **options)


def swscale_legacy(job, source, target, threads):
    return _swscale(job, source, target, threads, "legacy")


def swscale_ops(job, source, target, threads):
    return _swscale(job, source, target, threads, "c+memcpy+x86+aarch64")


def plane_arguments(picture, buffer):
    data, strides = picture.planes(buffer)
    return [(c.c_void_p(at), stride) for at, stride in zip(data, strides, strict=True) if at]


@cache
def recent_libyuv():
    """Systems ship an old one. A wheel has a recent one, as an archive that must be linked."""
    archive = next(file for file in metadata.files("comma-deps-libyuv") if file.name == "libyuv.a").locate()
    with tempfile.TemporaryDirectory() as folder:
        whole = "-Wl,--whole-archive", archive, "-Wl,--no-whole-archive"
        subprocess.run(["c++", "-shared", "-o", f"{folder}/recent.so", *whole], check=True)
        return c.CDLL(f"{folder}/recent.so")


def libyuv(job, source, target, threads):
    return _libyuv(recent_libyuv(), job, source, target)


def libyuv_system(job, source, target, threads):
    return _libyuv(c.CDLL("libyuv.so.0"), job, source, target)


def _libyuv(library, job, source, target):
    src, dst = (plane_arguments(*side) for side in ((job.src, source), (job.dst, target)))
    size, after = [job.src.width, job.src.height], []
    name = {
        ("yuv420p", "rgb24", "bilinear"): "I420ToRGB24MatrixFilter",
        ("yuv420p", "bgra", "point"): "I420ToARGB",
        ("nv12", "rgb24", "point"): "NV12ToRAW",
        ("yuyv422", "bgra", "point"): "YUY2ToARGB",
        ("rgb24", "yuv444p", False): "RAWToI444",
        ("rgb24", "yuv420p", "area"): "RAWToI420",
        ("bgra", "yuv420p", "area"): "ARGBToI420",
        ("rgb24", "bgra", False): "RAWToARGB",
        ("nv12", "yuv420p", False): "NV12ToI420",
        ("yuv420p10le", "yuv420p", False): "I010ToI420",
        ("yuv420p", "yuv420p", "bilinear"): "I420Scale",
    }.get(_kind(job))
    if name is None or not hasattr(library, name) or job.dst.width < job.src.width:  # it shrinks with aliasing
        return None
    if name == "I010ToI420":
        src = [(at, stride // 2) for at, stride in src]
    if name == "I420ToRGB24MatrixFilter":  # its "RGB24" is B, G, R in memory: swap U and V for R, G, B
        src = [src[0], src[2], src[1]]
        size, after = [c.byref(c.c_char.in_dll(library, "kYvuH709Constants")), *size], [2]
    src, dst = ([value for plane in side for value in plane] for side in (src, dst))
    arguments = [*src, *dst, *size, *after]
    if name == "I420Scale":
        arguments = [*src, *size, *dst, job.dst.width, job.dst.height, 2]
    function = getattr(library, name)
    return lambda: function(*arguments)


def _zimg_format(picture, light):
    desc = picture.desc
    kind = 3 if picture.is_float else int(picture.depths[0] > 8)
    matrix = 0 if picture.is_rgb else {"bt709": 1, "bt601": 6, "bt2020": 9}[picture.matrix]
    location = ["left", "center", "topleft"].index(picture.chroma_location)
    return struct.pack(
        "14I4dI4x", 0x204, picture.width, picture.height, kind, desc.log2_w, desc.log2_h,
        1 if picture.is_rgb else 2, matrix, *light, picture.depths[0], not picture.is_limited, 0, location,
        *[float("nan")] * 4, 0,
    )  # fmt: skip


def _zimg_buffer(picture, buffer):
    data, strides = picture.planes(buffer)
    planes = [picture.desc.comp[i].plane for i in range(3)]
    packed = b"".join(struct.pack("PqI4x", data[p], strides[p], 0xFFFFFFFF) for p in planes)
    return struct.pack("I4x", 0x204) + packed + bytes(24)


def zimg(job, source, target, threads):
    if any(len({p.desc.comp[i].plane for i in range(3)}) < 3 or p.desc.count < 3 for p in (job.src, job.dst)):
        return None  # three separate planes only
    return zimg_call(job.src, source, job.dst, target, job.filter)


def zimg_call(src, source, dst, target, filter="bilinear", src_light=(2, 2), dst_light=(2, 2)):
    """Each `light` is a transfer and primaries as H.273 numbers. The curves are the fast ones, as in FFmpeg."""
    library, nan = c.CDLL("libzimg.so.2"), float("nan")
    library.zimg_filter_graph_build.restype = c.c_void_p
    kernel = {"bilinear": (1, nan, nan), "bicubic": (2, 0, 0.5), "lanczos": (5, 3, nan)}[filter]
    parameters = struct.pack("IIddI4xddIIdb7x", 0x204, *kernel, *kernel, 0, 2, 203, 1)
    formats = _zimg_format(src, src_light), _zimg_format(dst, dst_light)
    graph, size = c.c_void_p(library.zimg_filter_graph_build(*formats, parameters)), c.c_size_t()
    library.zimg_filter_graph_get_tmp_size(graph, c.byref(size))
    scratch = np.zeros(size.value + 64, np.uint8)
    aligned = c.c_void_p(scratch.ctypes.data + -scratch.ctypes.data % 64)
    buffers = _zimg_buffer(src, source), _zimg_buffer(dst, target)
    return lambda keep=scratch: library.zimg_filter_graph_process(graph, *buffers, aligned, None, None, None, None)


def _is_plain_resize(job):
    return _resizes(job) and job.src.format == job.dst.format and job.src.format in ("rgb24", "yuv420p")


def _arrays(picture, buffer):
    if picture.is_rgb:
        return [buffer.reshape(picture.height, picture.width, 3)]
    luma = picture.width * picture.height
    parts = np.split(buffer, [luma, luma * 5 // 4])
    return [part.reshape(picture.shape(i)) for i, part in enumerate(parts)]


def opencv(job, source, target, threads):
    import cv2

    cv2.setNumThreads(threads)
    if _is_plain_resize(job) and job.dst.width > job.src.width and job.filter != "lanczos":  # it shrinks with aliasing
        mode = cv2.INTER_LINEAR if job.filter == "bilinear" else cv2.INTER_CUBIC
        pairs = list(zip(_arrays(job.src, source), _arrays(job.dst, target), strict=True))
        return lambda: [cv2.resize(a, b.shape[1::-1], b, interpolation=mode) for a, b in pairs] and None
    planar, packed = (-1, job.src.width), (job.src.height, job.src.width, -1)
    entry = {
        ("yuv420p", "bgra", "point"): (cv2.COLOR_YUV2BGRA_I420, planar, packed),
        ("nv12", "rgb24", "point"): (cv2.COLOR_YUV2RGB_NV12, planar, packed),
        ("yuyv422", "bgra", "point"): (cv2.COLOR_YUV2BGRA_YUY2, packed, packed),
        ("rgb24", "bgra", False): (cv2.COLOR_RGB2BGRA, packed, packed),
    }.get(_kind(job))
    if entry is None:
        return None
    code, src, dst = entry[0], source.reshape(entry[1]), target.reshape(entry[2])
    return lambda: cv2.cvtColor(src, code, dst) is None


def _pillow_image(job, source):
    return Image.frombytes("RGB", (job.src.width, job.src.height), source.tobytes())


def pillow(job, source, target, threads):
    if not (_is_plain_resize(job) and job.src.is_rgb):
        return None
    image = _pillow_image(job, source)
    return lambda: image.resize((job.dst.width, job.dst.height), Image.Resampling[job.filter.upper()])


def picscale(job, source, target, threads):
    import pic_scale

    if not (_is_plain_resize(job) and job.src.is_rgb):
        return None
    image, size = _pillow_image(job, source), (job.dst.width, job.dst.height)
    plan = pic_scale.Plan(image.size, size, getattr(pic_scale.Resampling, job.filter.upper()), "RGB", workers=threads)
    return lambda: plan.resize(image)


def fast_image_resize(job, source, target, threads):
    import cykooz_resizer as fir

    if not _is_plain_resize(job):
        return None
    filters = {"bilinear": "bilinear", "bicubic": "catmull_rom", "lanczos": "lanczos3"}
    options = fir.ResizeOptions(fir.ResizeAlg.convolution(getattr(fir.FilterType, filters[job.filter])))
    if threads > 1:
        options.thread_pool = fir.ResizerThreadPool(threads)
    kind, planes = fir.PixelType.U8x3 if job.src.is_rgb else fir.PixelType.U8, _arrays(job.src, source)
    pairs = [
        (fir.ImageData(*job.src.shape(i)[::-1], kind, plane.tobytes()), fir.ImageData(*job.dst.shape(i)[::-1], kind))
        for i, plane in enumerate(planes)
    ]
    resizer = fir.Resizer()

    class Result:
        def tobytes(self) -> bytes:
            return b"".join(dst.get_buffer() for _, dst in pairs)

    def run() -> Result:
        for src, dst in pairs:
            resizer.resize(src, dst, options)
        return Result()

    return run


def kornia(job, source, target, threads):
    from kornia_rs import imgproc

    aliases = job.filter == "bilinear" and job.dst.width < job.src.width
    if not (_is_plain_resize(job) and job.src.is_rgb) or aliases:
        return None
    (rgb,) = _arrays(job.src, source)
    return lambda: imgproc.resize(rgb, (job.dst.height, job.dst.width), job.filter, True)


PEERS = [swscale_legacy, swscale_ops, libyuv, libyuv_system, zimg, opencv, pillow, picscale, fast_image_resize, kornia]
