"""The three modes of `pixmill scale`, on one frame from 720p to 1080p and one thread."""

from functools import partial

import pixmill
from benchmarks.timing import time_in_turns
from pixmill.cli.testcard import test_card
from pixmill.frame import raster_of
from pixmill.videoscale.scaler import MODES, VideoScaler


def main():
    frame = raster_of(pixmill.convert(test_card(1280, 720), "yuv420p"))
    calls = {mode: partial(VideoScaler((1280, 720), (1920, 1080), 8, mode, threads=1), frame) for mode in MODES}
    if len({b"".join(call().packed_planes()) for call in calls.values()}) != 1:
        raise SystemExit("the modes give different bytes")
    times = time_in_turns(calls)
    for mode, milliseconds in times.items():
        print(f"-m {mode}: {milliseconds:7.2f} ms a frame, {times[0] / milliseconds:5.1f}x mode 0")


if __name__ == "__main__":
    main()
