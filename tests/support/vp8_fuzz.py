"""Decodes damaged VP8 streams with every bound checked: `python -m support.vp8_fuzz SEED COUNT`.

Numba checks the readers' indices. For the pixel kernels, each buffer lies against a page that cannot be touched.
"""

import ctypes
import mmap
import os
import random
import sys
from contextlib import suppress

import numpy as np

from pixmill import PixmillError
from pixmill.vp8 import Decoder, memory
from pixmill.vp8.packet import Packet

from support.vp8 import by_pixmill, encoded, random_stream

LARGEST_AREA = 1 << 18  # damage to a key frame's size would only make a case slow


def guarded_bytes(size, rng):
    inner = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, inner + 2 * mmap.PAGESIZE), np.uint8)
    for guard in 0, mmap.PAGESIZE + inner:
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(pages.ctypes.data + guard), mmap.PAGESIZE, 0)
    start = mmap.PAGESIZE + rng.choice([0, inner - size])
    return pages[start : start + size]


def damaged(packet, rng):
    data = bytearray(packet)
    at = rng.randrange(min(len(data), rng.choice([12, 60, len(data)])))
    match rng.randrange(5):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.randint(1, 20)]
        case 2:
            data[at : at + 40] = rng.choice([bytes(40), b"\xff" * 40, rng.randbytes(40)])
        case _:
            data[at] ^= 1 << rng.randrange(8)
    with suppress(PixmillError):
        if (size := Packet(bytes(data)).size) and size[0] * size[1] > LARGEST_AREA:
            return packet
    return bytes(data)


def fuzz(seed, count):
    """Returns how many packets were decoded, and how many refused."""
    rng, outcomes = random.Random(seed), [0, 0]
    memory._zeroed_bytes = lambda size: guarded_bytes(size, rng)
    streams = [encoded(80, 50, 6, profile=profile, slices=1 + profile) for profile in range(4)]
    streams += [encoded(20, 320, 6)]  # tall enough for frames to overlap
    streams += [random_stream(rng, 6, largest_quantizer=128) for _ in range(8)]
    expected = [by_pixmill(packets) for packets in streams]
    for _ in range(count):
        packets, pictures = rng.choice(list(zip(streams, expected, strict=True)))
        decoder = Decoder(rng.choice([1, 3]))
        for packet in packets:
            try:
                decoder.decode(damaged(packet, rng) if rng.random() < 0.3 else packet)
                outcomes[0] += 1
            except PixmillError:
                outcomes[1] += 1
        with suppress(PixmillError):
            list(decoder.decode_all(damaged(packet, rng) if rng.random() < 0.2 else packet for packet in packets))
        assert [frame.tobytes() for frame in decoder.decode_all(packets)] == pictures, "it did not recover"
    return outcomes


def _stop(unraisable):
    """An index out of bounds cannot leave compiled code as an exception."""
    print(repr(unraisable.exc_value), file=sys.stderr, flush=True)
    os._exit(1)


if __name__ == "__main__":
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    sys.unraisablehook = _stop
    print(*fuzz(int(sys.argv[1]), int(sys.argv[2])))
