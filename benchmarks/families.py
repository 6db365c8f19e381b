"""Time alpha, curves, whole ratios, palettes and turns on one thread, beside the fastest library for each."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import numpy as np
from PIL import Image

from benchmarks import peers
from benchmarks.jobs import FULL_HD, HD, source
from benchmarks.timing import time_in_turns
from pixmill import Converter, Frame, Spec

from support.libav import Picture

SAME_JOB = 0.005  # of white: the most that a peer's result may differ from Pixmill's, at the median
H273 = {"bt709": 1, "linear": 8, "bt2020": 9, "srgb": 13, "pq": 16}


class Job(NamedTuple):
    src: Picture
    dst: Picture
    peer_name: str
    peer: Callable  # takes the job, its source and its destination, and returns a call
    options: dict = {}  # noqa: RUF012
    src_tags: dict = {}  # noqa: RUF012
    dst_tags: dict = {}  # noqa: RUF012


def _libyuv(name, *more):
    def prepare(job, stored, target):
        src, dst = (sum(peers.plane_arguments(*side), ()) for side in ((job.src, stored), (job.dst, target)))
        function, old, new = getattr(peers.recent_libyuv(), name), *((p.width, p.height) for p in (job.src, job.dst))
        arguments = (*src, *dst, *old) if old == new else (*src, *old, *dst, *new)
        return lambda: function(*arguments, *more)

    return "libyuv", prepare


def _opencv(interpolation):
    def prepare(job, stored, target):
        import cv2

        cv2.setNumThreads(1)
        src, dst = stored.reshape(job.src.height, job.src.width, -1), target.reshape(job.dst.height, job.dst.width, -1)
        return lambda: cv2.resize(src, dst.shape[1::-1], dst, interpolation=getattr(cv2, interpolation))

    return "opencv", prepare


def _light(tags):
    return H273[tags["transfer"]], H273[tags["primaries"]]


def _zimg_curves(job, stored, target):
    return peers.zimg_call(job.src, stored, job.dst, target, "bilinear", _light(job.src_tags), _light(job.dst_tags))


def _zimg_linear_light(job, stored, target):
    large, small = (Picture("gbrpf32le", each.width, each.height) for each in (job.src, job.dst))
    light, shrunk, srgb, linear = large.zeros(), small.zeros(), (H273["srgb"], 1), (H273["linear"], 1)
    calls = [
        peers.zimg_call(job.src, stored, large, light, "bicubic", srgb, linear),
        peers.zimg_call(large, light, small, shrunk, "bicubic", linear, linear),
        peers.zimg_call(small, shrunk, job.dst, target, "bicubic", linear, srgb),
    ]
    return lambda keep=(light, shrunk): [call() for call in calls]


def _fast_image_resize(job, stored, target):
    import cykooz_resizer as fir

    options = fir.ResizeOptions(fir.ResizeAlg.convolution(fir.FilterType.catmull_rom), use_alpha=True)
    src = fir.ImageData(job.src.width, job.src.height, fir.PixelType.U8x4, stored.tobytes())
    dst, resizer = fir.ImageData(job.dst.width, job.dst.height, fir.PixelType.U8x4), fir.Resizer()
    resizer.resize(src, dst, options)
    target[:] = np.frombuffer(dst.get_buffer(), np.uint8)
    return lambda: resizer.resize(src, dst, options)


def _pillow_palette(job, stored, target):
    image = Image.frombytes("P", FULL_HD, stored[:-1024].tobytes())
    image.putpalette(stored[-1024:].tobytes(), "BGRX")
    return lambda: image.convert("RGB")


def _shrink(format, size, peer, **options):
    return Job(*(Picture(format, *each, chroma_location="center") for each in (FULL_HD, size)), *peer, options)


def _alpha(old, new, function):
    return Job(*[Picture("rgba", *FULL_HD)] * 2, *_libyuv(function), {}, {"alpha": old}, {"alpha": new})


def _curves(*sides):
    """Each side is a format, a transfer and primaries. Its matrix is named like its primaries."""
    pictures = (Picture(format, *FULL_HD, primaries) for format, _, primaries in sides)
    tags = ({"transfer": transfer, "primaries": primaries} for _, transfer, primaries in sides)
    return Job(*pictures, "zimg", _zimg_curves, {}, *tags)


_BOX = 3  # libyuv's filter
JOBS = {
    "premultiply": _alpha("straight", "premultiplied", "ARGBAttenuate"),
    "unpremultiply": _alpha("premultiplied", "straight", "ARGBUnattenuate"),
    "rgba-shrink": _shrink("rgba", (854, 480), ("fast_image_resize", _fast_image_resize), filter="bicubic"),
    "bt2020-bt709": _curves(("yuv420p10le", "bt709", "bt2020"), ("yuv420p10le", "bt709", "bt709")),
    "sdr-pq": _curves(("yuv420p", "bt709", "bt709"), ("yuv420p10le", "pq", "bt2020")),
    "srgb-linear": _curves(("gbrp", "srgb", "bt709"), ("gbrpf32le", "linear", "bt709")),
    "linear-light": _shrink("gbrp", (640, 360), ("zimg", _zimg_linear_light), linear_light=True),
    "halve-rgb": _shrink("rgb24", (960, 540), _opencv("INTER_AREA"), filter="area"),
    "halve-grey": _shrink("gray", (960, 540), _opencv("INTER_AREA"), filter="area"),
    "halve-yuv420": _shrink("yuv420p", (960, 540), _libyuv("I420Scale", _BOX), filter="area"),
    "quarter-yuv420": _shrink("yuv420p", (480, 270), _libyuv("I420Scale", _BOX), filter="area"),
    "aliased-rgb": _shrink("rgb24", (854, 480), _opencv("INTER_LINEAR"), filter="bilinear", antialias=False),
    "aliased-rgb-small": _shrink("rgb24", (224, 224), _opencv("INTER_LINEAR"), filter="bilinear", antialias=False),
    "aliased-grey": _shrink("gray", HD, _opencv("INTER_LINEAR"), filter="bilinear", antialias=False),
    "palette": Job(Picture("pal8", *FULL_HD), Picture("rgb24", *FULL_HD), "pillow", _pillow_palette),
    "half-turn": _shrink("yuv420p", FULL_HD, _libyuv("I420Rotate", 180), rotate=180),
}


def _spec(picture, tags):
    has_chroma = picture.format.startswith("yuv")
    colour = {"matrix": picture.matrix, "chroma_location": picture.chroma_location} if has_chroma else {}
    return Spec(picture.format, picture.width, picture.height, **colour, **tags)


def _source(picture):
    if picture.format == "pal8":
        return np.append(source(Picture("gray", *FULL_HD)), np.random.default_rng(0).integers(0, 256, 1024, np.uint8))
    stored = source(picture)
    if picture.format == "rgba":  # a ramp of alpha, which is valid whether or not it is premultiplied
        pixels = stored.reshape(picture.height, picture.width, 4)
        pixels[..., 3] = np.linspace(40, 255, picture.width)
        np.minimum(pixels, pixels[..., 3:], out=pixels)
    if picture.matrix == "bt2020":  # pale colours, since libraries differ on those outside the result's gamut
        luma, *chroma = picture.unpack(stored)
        return picture.pack([luma, *(512 + (plane - 512) // 4 for plane in chroma)])
    return stored


def race(job, rounds):
    """Return the milliseconds of Pixmill, of Pixmill capped at AVX2 where that is possible, and of the peer."""
    stored, target = _source(job.src), job.dst.zeros()  # the entrants share them, and so find the same in the cache
    specs = _spec(job.src, job.src_tags), _spec(job.dst, job.dst_tags)
    frame, ours = Frame.from_buffer(specs[0], stored), Frame.from_buffer(specs[1], target)
    converter = capped = Converter(*specs, threads=1, **job.options)
    if "avx512" in converter.explain():
        with mock.patch.dict(os.environ, PIXMILL_CPU="avx2"):
            capped = Converter(*specs, threads=1, **job.options)
    peer = job.peer(job, stored, target)
    theirs = np.asarray(made).ravel() if isinstance(made := peer(), Image.Image) else target.copy()
    right = np.frombuffer(converter(frame, out=ours).tobytes(), np.uint8)
    error = max([np.median(np.abs(a - b)) for a, b in zip(*map(job.dst.unpack, (theirs, right)), strict=True)])
    peak = 1 if job.dst.is_float else 2 ** job.dst.depths[0] - 1
    assert error <= SAME_JOB * peak, f"{job.peer_name} did another job"
    calls = {"pixmill": lambda: converter(frame, out=ours), "avx2": lambda: capped(frame, out=ours), "peer": peer}
    return time_in_turns(calls, rounds).values()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the jobs whose names contain one of these")
    parser.add_argument("--rounds", type=int, default=15)
    args = parser.parse_args()
    print("| Job | ms | With AVX2 | Peer | Its ms | Speed-up |\n|---|--:|--:|---|--:|--:|")
    for name, job in JOBS.items():
        if not args.only or any(word in name for word in args.only):
            try:
                ours, capped, theirs = race(job, args.rounds)
            except (ImportError, OSError):
                print(f"{job.peer_name} is not installed, so {name} is not raced", file=sys.stderr)
                continue
            print(f"| `{name}` | {ours:.3g} | {capped:.3g} | {job.peer_name} | {theirs:.3g} | {theirs / ours:.2f}x |")


if __name__ == "__main__":
    main()
