"""Whole jobs on one core, from a file to the result, beside the libraries that people use for them."""

import argparse
import io
import os
import random
import statistics
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from PIL import Image

import pixmill
from benchmarks import pipeline_peers as peers
from pixmill.cli.testcard import test_card

to_tensor = partial(pixmill.to_tensor, size=(peers.SIDE,) * 2, mean=peers.MEAN, std=peers.STD, filter="bilinear")
as_opencv = partial(to_tensor, antialias=False)


class Pipeline(NamedTuple):
    name: str
    calls: Callable  # gives the arguments of each call of a round
    pixmill: Callable
    peers: dict
    decoding: Callable | None  # alone


def scenes(clip):
    """A clip's frames, or a test card that drifts."""
    if clip:
        return [np.asarray(pixmill.convert(frame, "rgb24")) for frame in islice(pixmill.read(clip), 132)]
    return [np.roll(test_card(1280, 720), (step, 3 * step), (0, 1)) for step in range(132)]


def save_photos(folder, pictures, sizes):
    """With a sensor's grain, which is much of the work of decoding."""
    dice, paths = np.random.default_rng(0), []
    for picture, (width, height) in zip(cycle(pictures[::12]), sizes, strict=False):
        grainy = pixmill.convert(picture, size=(width, height)) + dice.normal(0, 3, (height, width, 1))
        paths.append(f"{folder}/{len(paths)}-{width}x{height}.jpg")
        Image.fromarray(grainy.clip(0, 255).astype(np.uint8)).save(paths[-1], quality=90)
    return paths


def decode_photo(path, size=None):
    with Image.open(path) as image:
        image.draft(None, size)
        image.load()


def random_crop(rgb, dice):
    height, width = (dice.integers(side * 3 // 10, side) for side in rgb.shape[:2])
    top, left = dice.integers(rgb.shape[0] - height), dice.integers(rgb.shape[1] - width)
    return rgb[top : top + height, left : left + width]


def train_on(content, draws):
    return to_tensor(content, crop=peers.training_crop(*pixmill.info(content).size, draws), flip="horizontal")


def random_boxes(dice):
    """Return 40 boxes of about a person's shape in a 1080p frame."""
    corners = dice.integers(0, (1700, 650), (40, 2))
    return np.hstack([corners, corners + dice.integers((30, 60), (200, 420), (40, 2))])


def take_frames(path, places):
    with pixmill.open(path) as video:
        return to_tensor(video.take(places))


def decode_frames(path, places):
    """Every frame by bare PyAV, or some by Pixmill's seeking."""
    with av.open(path) as container, pixmill.open(path) as video:
        deque(container.decode(video=0) if len(places) == len(video) else video.take(places), 0)


def pipelines(folder, pictures):
    dice = np.random.default_rng(0)
    small = save_photos(folder, pictures, (2 * dice.integers(150, 400, (150, 2))).tolist())
    yield Pipeline(
        "JPEG photos to 224x224 tensors",
        lambda: zip(small),
        partial(to_tensor, fit="cover"),
        peers.PHOTOS,
        decode_photo,
    )
    contents = [Path(path).read_bytes() for path in small]
    yield Pipeline(
        "Training crops from JPEGs' bytes",
        lambda: [(content, dice.random(4).tolist()) for content in contents],
        train_on,
        peers.TRAINING,
        lambda content, _: decode_photo(io.BytesIO(content)),
    )
    large = save_photos(folder, pictures, [(4032, 3024), (4000, 3000), (3264, 2448), (4608, 3456)])
    yield Pipeline(
        "Thumbnails of 12-megapixel JPEGs",
        lambda: zip(large),
        partial(pixmill.convert, format="rgb24", size=peers.THUMBNAIL, filter="lanczos"),
        peers.THUMBNAILS,
        partial(decode_photo, size=tuple(2 * side for side in peers.THUMBNAIL)),
    )
    arrays = [np.array(Image.open(path)) for path in small] * 4
    crops = lambda: [(random_crop(rgb, dice),) for rgb in arrays]  # noqa: E731
    yield Pipeline("Random crops of arrays to tensors", crops, to_tensor, peers.CROPS, None)
    frames = [pixmill.convert(picture, size=(1920, 1080)) for picture in pictures[::17]]
    letterbox = partial(as_opencv, size=peers.DETECTOR, fit="contain", pad=peers.GREY)
    yield Pipeline("A 1080p frame letterboxed to 640x640", lambda: zip(frames * 4), letterbox, peers.LETTERBOX, None)
    yield Pipeline(
        "40 boxes of a frame to 64x128",
        lambda: [(rgb, random_boxes(dice)) for rgb in frames * 4],
        lambda rgb, boxes: as_opencv(rgb, size=peers.PERSON, boxes=boxes),
        peers.BOXES,
        None,
    )
    for name, loops, wanted in ("Eight frames of a long video", 8, 8), ("Every frame of a video", 1, len(pictures)):
        path = str(Path(folder, f"{loops}.mp4"))
        count = pixmill.write(path, pictures * loops, codec="libx264", codec_options={"preset": "faster"})
        call = path, sorted(dice.choice(count, wanted, replace=False).tolist())
        yield Pipeline(f"{name} to tensors", lambda call=call: [call], take_frames, peers.FRAMES, decode_frames)


def race(pipeline, rounds, missing):
    """Median milliseconds for a call, by entrant."""
    entrants, samples = {"Pixmill": pipeline.pixmill, **pipeline.peers, "decoding": pipeline.decoding}, {}
    for number in range(rounds + 1):  # the first imports and compiles
        calls = list(pipeline.calls())
        # In a new order, since whoever follows a pause finds that a virtual machine has given its free memory away.
        for name, entrant in random.Random(number).sample(list(entrants.items()), len(entrants)):
            if entrant and name not in missing:
                start = time.perf_counter()
                try:
                    for arguments in calls:
                        entrant(*arguments)
                except ImportError:
                    missing.add(name)
                    continue
                samples.setdefault(name, []).append((time.perf_counter() - start) * 1000 / len(calls))
    return {name: statistics.median(times[1:]) for name, times in samples.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs whose names have one of these")
    parser.add_argument("--clip", help="make the files from this video's frames, not from a test card")
    parser.add_argument("--rounds", type=int, default=5)
    args, missing = parser.parse_args(), set()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| Job | ms | Times decoding alone | Fastest peer | Its ms | Speed-up |\n|---|--:|--:|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for pipeline in pipelines(folder, scenes(args.clip)):
            if args.words and not any(word in pipeline.name for word in args.words):
                continue
            times = race(pipeline, args.rounds, missing)
            ours, decoding = times.pop("Pixmill"), times.pop("decoding", None)
            peer = min(times, key=times.get, default=None)
            against = f"{peer} | {times[peer]:.2f} | {times[peer] / ours:.2f}x" if peer else " | | "
            print(f"| {pipeline.name} | {ours:.2f} | {f'{ours / decoding:.2f}' if decoding else ''} | {against} |")
    if missing:
        print(f"Not installed, so not raced: {', '.join(sorted(missing))}", file=sys.stderr)


if __name__ == "__main__":
    main()
