"""The VP8 decoder at 1080p against libvpx and FFmpeg, and the gain to be expected of more cores.

It encodes a generated scene, or decodes the IVF file that is given as its argument.
"""

import sys
from collections import deque
from functools import partial
from pathlib import Path

import av

from benchmarks.timing import time_in_turns
from benchmarks.vp8_cores import print_gains
from pixmill.vp8 import Decoder

from support.vp8 import encoded, ivf_packets, moving_pictures


def by_library(packets, name, threads):
    context = av.CodecContext.create(name, "r")
    context.thread_count, context.thread_type = threads, "AUTO"
    deque(map(context.decode, [*map(av.Packet, packets), None]), 0)


def by_pixmill(packets, threads):
    deque(Decoder(threads).decode_all(packets), 0)


def main():
    if sys.argv[1:]:
        packets = [packet for packet in ivf_packets(Path(sys.argv[1]).read_bytes()) if packet]
    else:
        frames = moving_pictures(1920, 1080, 25, grain=1)
        packets = encoded(1920, 1080, bit_rate=6_000_000, frames=frames, deadline="good", cpu_used=5)
    entrants = {
        "libvpx": partial(by_library, packets, "libvpx", 1),
        "FFmpeg": partial(by_library, packets, "vp8", 1),
        "FFmpeg, 2 threads": partial(by_library, packets, "vp8", 2),
        "Pixmill, 1 thread": partial(by_pixmill, packets, 1),
        "Pixmill, 2 threads": partial(by_pixmill, packets, 2),
    }
    times = time_in_turns(entrants, rounds=5)
    print(f"{len(packets)} frames of {sum(map(len, packets)) // len(packets)} bytes on average")
    for name, milliseconds in times.items():
        ratio = min(times["libvpx"], times["FFmpeg"]) / milliseconds
        print(f"{name:20}{1000 * len(packets) / milliseconds:6.0f} frames/s{ratio:6.2f}x the faster library")
    print(f"gain from 2 threads: {times['Pixmill, 1 thread'] / times['Pixmill, 2 threads']:.2f}")
    print_gains(packets)


if __name__ == "__main__":
    main()
