"""A whole Y4M file from 720p to 1080p, start-up included, beside the ffmpeg command. Also the peak memory of each."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pixmill
from pixmill.cli.testcard import test_card

# A child's peak memory starts from its parent's, so a bare interpreter stands between this process and the entrant.
MEASURE = "import os, sys; print(os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"


def commands(clip, output):
    ours = [sys.executable, "-m", "pixmill", "convert", clip, output, "--size", "1920x1080"]
    theirs = ["ffmpeg", "-nostdin", "-v", "error", "-i", clip, "-s", "1920x1080", "-sws_flags", "bicubic"]
    return {"pixmill": ours, "ffmpeg": [*theirs, "-f", "yuv4mpegpipe", output]}


def seconds(command, output):
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        subprocess.run(["cat"], stdin=process.stdout, stdout=subprocess.DEVNULL, check=True)
    elapsed = time.perf_counter() - start
    if process.returncode:
        raise SystemExit(f"{command[0]} failed")
    if output != "-":
        os.remove(output)
    return elapsed


def peak_megabytes(command, output):
    kilobytes = int(subprocess.check_output([sys.executable, "-S", "-c", MEASURE, *command]))
    os.remove(output)
    return kilobytes / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        short, clip, file = (str(Path(folder, name)) for name in ("short.y4m", "clip.y4m", "out.y4m"))
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy has its bytecode
        os.environ["PYTHONPYCACHEPREFIX"] = folder
        card = test_card(1280, 720)
        for path, frames in (short, max(args.frames // 10, 1)), (clip, args.frames):
            pixmill.write(path, (np.roll(card, shift, axis=1) for shift in range(frames)), "yuv420p")
            seconds(commands(short, file)["pixmill"], file)  # fills the caches
            peaks = [f"{name} {peak_megabytes(command, file):.0f} MB" for name, command in commands(path, file).items()]
            print(f"peak memory, {frames} frames: {', '.join(peaks)}")
        for title, output in ("file to file", file), ("file to pipe", "-"):
            rounds = [[seconds(each, output) for each in commands(clip, output).values()] for _ in range(args.rounds)]
            ours, theirs = map(statistics.median, zip(*rounds, strict=True))
            print(f"{title}: pixmill {ours:.2f} s, ffmpeg {theirs:.2f} s, {theirs / ours:.2f}x")


if __name__ == "__main__":
    main()
