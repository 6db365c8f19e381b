"""The VP8 decoder at 1080p against libvpx and FFmpeg, and the gain that its critical path allows on more cores.

It encodes a generated scene, or decodes the IVF file that is given as its argument.
"""

import sys
import time
from pathlib import Path

import av
import numpy as np

from benchmarks.timing import time_in_turns
from pixmill.runtime.wavefront import Wavefront
from pixmill.vp8 import Decoder
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.stream import SPAN, Stream

from support.vp8 import encoded, ivf_packets, moving_pictures

CORES = (2, 4, 8, 16)


def whole_stream(packets, make_decode):
    def run():
        decode = make_decode()
        for packet in packets:
            decode(packet)

    return run


def library(name):
    context = av.CodecContext.create(name, "r")
    context.thread_count = 1
    return lambda packet: context.decode(av.Packet(packet))


def reader(layout, steps):
    """Reads the header and then only so many steps of the bitstream."""
    stream = Stream(layout, keeps_coefficients=False)

    def read(packet):
        stream.read_header(Packet(packet))
        Wavefront(layout.columns, layout.rows, stream.steps()[:steps]).run(stream.address, 1)

    return read


def seconds_per_packet(packets, make_decode):
    def once(decode):
        return np.diff([time.thread_time(), *((decode(packet), time.thread_time())[1] for packet in packets)])

    return np.min([once(make_decode()) for _ in range(3)], axis=0)


def print_critical_path(packets):
    layout = PictureLayout(*Packet(packets[0]).size)
    sums = [seconds_per_packet(packets, lambda steps=steps: reader(layout, steps)) for steps in range(3)]
    total = seconds_per_packet(packets, lambda: Decoder(threads=1).decode)
    header, modes, tokens, pixels = np.diff([*sums, total], axis=0, prepend=0)
    shares = {"header": header, "modes": modes, "coefficients": tokens, "pixels": pixels}
    print("share of the work:", ", ".join(f"{name} {part.sum() / total.sum():.0%}" for name, part in shares.items()))

    # A row starts a step once the row above has finished it, or for pixels, is two spans ahead.
    slowest = np.max([modes, tokens, pixels * min(1, 2 * SPAN / layout.columns)], axis=0)
    work = total - header
    path = (work + (layout.rows - 1) * slowest) / layout.rows
    gains = [total.sum() / (header + np.maximum(path, work / cores)).sum() for cores in CORES]
    print("gain at most:", ", ".join(f"{gain:.2f} on {cores} cores" for gain, cores in zip(gains, CORES, strict=True)))


def main():
    if sys.argv[1:]:
        packets = [packet for packet in ivf_packets(Path(sys.argv[1]).read_bytes()) if packet]
    else:
        frames = moving_pictures(1920, 1080, 25, grain=1)
        packets = encoded(1920, 1080, bit_rate=6_000_000, frames=frames, deadline="good", cpu_used=5)
    entrants = {
        "libvpx": lambda: library("libvpx"),
        "FFmpeg": lambda: library("vp8"),
        "Pixmill, 1 thread": lambda: Decoder(threads=1).decode,
        "Pixmill, 2 threads": lambda: Decoder(threads=2).decode,
    }
    times = time_in_turns({name: whole_stream(packets, make) for name, make in entrants.items()}, rounds=5)
    print(f"{len(packets)} frames of {sum(map(len, packets)) // len(packets)} bytes on average")
    for name, milliseconds in times.items():
        ratio = min(times["libvpx"], times["FFmpeg"]) / milliseconds
        print(f"{name:20}{1000 * len(packets) / milliseconds:6.0f} frames/s{ratio:6.2f}x the faster library")
    print(f"gain from 2 threads: {times['Pixmill, 1 thread'] / times['Pixmill, 2 threads']:.2f}")
    print_critical_path(packets)


if __name__ == "__main__":
    main()
