"""Warps beside OpenCV on one thread: whole 1080p frames, and faces that become a model's input."""

from functools import partial

import cv2
import numpy as np

from benchmarks.timing import time_in_turns
from pixmill import Converter, Frame, Spec, to_tensor

from support.frames import noise_frame
from support.warps import turning

SIZE, FACE = (1920, 1080), (112, 112)
TILTED = np.vstack([turning(-7, 1.1, (960, 540), (960, 540)), [0, 0, 1]])
FRAMES = {
    "RGB": ("rgb24", "bilinear", TILTED),
    "RGB, by 80 degrees": ("rgb24", "bilinear", np.vstack([turning(80, 1.8, (960, 540), (960, 540)), [0, 0, 1]])),
    "RGB, in perspective": ("rgb24", "bilinear", np.vstack([TILTED[:2], [4e-5, -8e-5, 1]])),
    "RGB, bicubic": ("rgb24", "bicubic", TILTED),
    "Grey": ("gray", "bilinear", TILTED),
    "16-bit grey": ("gray16le", "bilinear", TILTED),
}
HALF_PIXEL = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])


def for_opencv(matrix):
    return np.linalg.inv(HALF_PIXEL) @ np.vstack([matrix, [0, 0, 1]])[:3] @ HALF_PIXEL


def whole_frame(format, filter, matrix):
    frame = noise_frame(Spec(format, *SIZE))
    converter = Converter(frame.spec, frame.spec, warp=matrix, filter=filter, antialias=False, threads=1)
    function, rows = (cv2.warpPerspective, 3) if matrix[2, 0] else (cv2.warpAffine, 2)
    flags, source = cv2.INTER_LINEAR if filter == "bilinear" else cv2.INTER_CUBIC, frame.planes[0]
    theirs = partial(function, source, for_opencv(matrix)[:rows], SIZE, source.copy(), flags)
    return partial(converter, frame, Frame.empty(frame.spec)), theirs


def faces(format, *, antialias):
    """Twenty faces of one frame. OpenCV converts a video frame to RGB first, and never antialiases."""
    frame = noise_frame(Spec(format, *SIZE))
    places = np.random.default_rng(0).uniform((-30, 0.5, 200, 200), (30, 1.5, 1700, 880), (20, 4))
    matrices = np.array([turning(degrees, scale, centre, (56, 56)) for degrees, scale, *centre in places])
    shifted, samples = [for_opencv(each)[:2] for each in matrices], np.frombuffer(frame.tobytes(), np.uint8)

    def theirs():
        rgb = (
            frame.planes[0] if format == "rgb24" else cv2.cvtColor(samples.reshape(-1, SIZE[0]), cv2.COLOR_YUV2RGB_NV12)
        )
        return cv2.dnn.blobFromImages([cv2.warpAffine(rgb, each, FACE) for each in shifted], 2 / 255, mean=(127.5,) * 3)

    options = {"mean": 0.5, "std": 0.5, "filter": "bilinear", "antialias": antialias, "threads": 1}
    return partial(to_tensor, frame, FACE, warp=matrices, **options), theirs


def main():
    cv2.setNumThreads(1)
    jobs = {name: whole_frame(*job) for name, job in FRAMES.items()}
    jobs["20 faces of RGB"] = faces("rgb24", antialias=False)
    jobs["20 faces of NV12"] = faces("nv12", antialias=False)
    jobs["20 faces of RGB, antialiased"] = faces("rgb24", antialias=True)
    print(f"{'job':30}{'ms':>7}{'OpenCV, ms':>12}{'speed-up':>10}")
    for name, (ours, theirs) in jobs.items():
        times = time_in_turns({"ours": ours, "theirs": theirs}, rounds=9)
        print(f"{name:30}{times['ours']:7.2f}{times['theirs']:12.2f}{times['theirs'] / times['ours']:9.2f}x")


if __name__ == "__main__":
    main()
