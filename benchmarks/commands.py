"""The command beside `ffmpeg` and `vipsthumbnail`, as whole processes: time, peak memory and output size."""

import argparse
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pixmill
from benchmarks.pipelines import save_photos, scenes
from pixmill.record import record

# A child's peak memory starts from its parent's, so a bare interpreter stands between this process and the entrant.
MEASURE = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, "sh", ["sh", "-c", sys.argv[1]]), 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1e3)
sys.exit(bool(status))
"""
OUR_PRESET, THEIR_PRESET = "--codec-option preset=veryfast", "-preset veryfast"
QUICK_HEVC = "-c:v libx265 -preset ultrafast -x265-params log-level=none"
TO_HDR = "zscale=tin=bt709:pin=bt709:min=bt709:t=smpte2084:p=bt2020:m=bt2020nc:npl=400,format=yuv420p10le"
TO_SDR = (
    "zscale=1280:720:t=linear:npl=203:f=bicubic,format=gbrpf32le,zscale=p=bt709,tonemap=mobius,"
    "zscale=t=bt709:m=bt709:r=tv,format=yuv420p"
)
TO_GIF = "fps=10,scale=480:270,split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none"


@record
class Job:
    """Two shell commands that do the same. $IN is the folder of the inputs."""

    name: str
    ours: str
    theirs: str


JOBS = [
    Job(
        "Y4M from 720p to 1080p",
        "convert $IN/720.y4m out.y4m --size 1080p",
        "$FFMPEG -i $IN/720.y4m -s 1920x1080 out.y4m",
    ),
    Job(
        "H.264 from 1080p to 360p",
        f"convert $IN/1080.mp4 out.mp4 --size 360p {OUR_PRESET}",
        f"$FFMPEG -i $IN/1080.mp4 -s 640x360 {THEIR_PRESET} out.mp4",
    ),
    Job(
        "4K HDR to 720p SDR",
        f"convert $IN/hdr.mkv out.mp4 --size 720p --transfer bt709 --format yuv420p {OUR_PRESET}",
        f"$FFMPEG -i $IN/hdr.mkv -vf {TO_SDR} {THEIR_PRESET} out.mp4",
    ),
    Job(
        "Every frame to JPEG",
        "convert $IN/1080.mp4 %04d.jpg --size 960x540",
        "$FFMPEG -i $IN/1080.mp4 -s 960x540 -q:v 2 %04d.jpg",
    ),
    Job(
        "100 frames to PNG",
        "convert $IN/1080.mp4 %04d.png --frames 100 --size 360p",
        "$FFMPEG -i $IN/1080.mp4 -frames:v 100 -s 640x360 -pred mixed %04d.png",
    ),
    Job(
        "One frame a second to JPEG",
        "convert $IN/1080.mp4 %04d.jpg --fps 1 --size 360p",
        "$FFMPEG -i $IN/1080.mp4 -vf fps=1,scale=640:360 -q:v 2 %04d.jpg",
    ),
    Job(
        "A video to a GIF",
        "convert $IN/1080.mp4 out.gif --size 480x270 --fps 10",
        f"$FFMPEG -i $IN/1080.mp4 -vf '{TO_GIF}' out.gif",
    ),
    Job(
        "One frame of a video",
        "convert $IN/1080.mp4 out.jpg --start 1 --frames 1 --size 360p",
        "$FFMPEG -ss 1 -i $IN/1080.mp4 -frames:v 1 -s 640x360 -q:v 2 out.jpg",
    ),
    *(
        Job(
            f"One {name} to a thumbnail",
            f"convert $IN/large.{extension} out.jpg --size 400x-1",
            f"vipsthumbnail $IN/large.{extension} -s 400 -o $PWD/out.jpg[Q=90]",
        )
        for name, extension in (("12-megapixel JPEG", "jpg"), ("48-megapixel PNG", "png"))
    ),
    Job(
        "120 photos to thumbnails",
        "batch $IN/photos --out-dir out --size 256x-1",
        "ls $IN/photos/* | xargs -n 30 -P $(nproc) vipsthumbnail -s 256x -o $PWD/%s.jpg[Q=90]",
    ),
]


def make_inputs(folder, clip):
    pictures = scenes(clip)
    (folder / "photos").mkdir(parents=True)
    pixmill.write(folder / "720.y4m", pictures * 3, "yuv420p")
    for flags in (
        "-vf scale=1920:1080,noise=alls=4:allf=t -preset faster -crf 24 -colorspace bt709 1080.mp4",
        f"-frames:v 100 -vf scale=3840:2160,{TO_HDR} {QUICK_HEVC} hdr.mkv",
    ):
        subprocess.run(f"$FFMPEG -i 720.y4m {flags}", shell=True, cwd=folder, check=True)
    save_photos(folder / "photos", pictures, np.random.default_rng(0).integers(900, 2400, (120, 2)).tolist())
    medium, large = save_photos(folder, pictures[60:], [(4032, 3024), (8000, 6000)])
    os.rename(medium, folder / "large.jpg")
    pixmill.write(folder / "large.png", large)


def measure(line, scratch):
    """Run a shell command in an empty folder. Return its seconds, peak megabytes and megabytes written."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        said = subprocess.check_output([sys.executable, "-S", "-c", MEASURE, line], cwd=folder)
        return *map(float, said.split()[-2:]), sum(path.stat().st_size for path in Path(folder).rglob("*.*")) / 1e6


def race(job, rounds, scratch):
    lines = f"{shlex.quote(sys.executable)} -m pixmill {job.ours} --quiet", job.theirs
    measure(lines[0], scratch)  # fills the kernel cache
    runs = [[measure(line, scratch) for line in lines] for _ in range(rounds)]
    ours, theirs = (
        [statistics.median(figure) for figure in zip(*side, strict=True)] for side in zip(*runs, strict=True)
    )
    peer = "libvips" if "vipsthumbnail" in job.theirs else "FFmpeg"
    print(
        f"| {job.name} | {ours[0]:.2f} | {peer} | {theirs[0]:.2f} | {theirs[0] / ours[0]:.2f}x "
        f"| {ours[1]:.0f} / {theirs[1]:.0f} | {ours[2] / theirs[2]:.2f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs whose names hold one of these")
    parser.add_argument("--clip", help="a 720p video to make the inputs from (default: a test card)")
    parser.add_argument("--inputs", type=Path, help="a folder that keeps the inputs between runs")
    parser.add_argument("--scratch", help="the folder for outputs; /dev/shm leaves the disk out")
    parser.add_argument("--ffmpeg", default="ffmpeg", help="a build with libx264, libx265 and zimg")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        inputs = (args.inputs or Path(temporary, "inputs")).absolute()
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy has its bytecode
        os.environ.update(IN=str(inputs), FFMPEG=f"{args.ffmpeg} -v error -nostdin")
        if not (inputs / "large.png").exists():
            make_inputs(inputs, args.clip)
        print("| Job | Seconds | Peer | Its seconds | Speed-up | Peak MB, ours / its | Output size, ours over its |")
        for job in JOBS:
            if args.words and not any(word.lower() in job.name.lower() for word in args.words):
                continue
            if "vipsthumbnail" in job.theirs and not shutil.which("vipsthumbnail"):
                print(f"{job.name} is left out, since vipsthumbnail is not installed")
            else:
                race(job, args.rounds, args.scratch)


if __name__ == "__main__":
    main()
