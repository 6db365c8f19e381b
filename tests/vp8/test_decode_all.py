"""Several frames under way at once."""

import random
import subprocess
import sys
from functools import cache
from itertools import cycle, islice

import pytest

from pixmill import PixmillError
from pixmill.vp8 import Decoder

from support.vp8 import by_library, by_pixmill, encoded, random_frame

THREADS = pytest.mark.parametrize("threads", [1, 2, 5])


@cache
def stream():
    return encoded(176, 300, 10, g=6)


def until_it_fails(frames, error, message):
    got = []
    with pytest.raises(error, match=message):
        got.extend(frame.tobytes() for frame in frames)
    return got


def test_vectors_that_point_far_down_wait_for_their_rows():
    rng = random.Random(0)
    for _ in range(10):
        packets = [random_frame(rng, (32, 400), is_key=index == 0) for index in range(6)]
        assert by_pixmill(packets, threads=4) == by_library(packets)


@THREADS
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda packet: packet[:2], "frame tag"),
        (lambda packet: packet[: len(packet) // 2], "coefficients end before"),
        (lambda packet: packet[:6] + b"\xff\x01\xff\x0f" + packet[10:], "end before its picture"),
        (lambda packet: "text", "not str"),
    ],
)
def test_an_error_comes_after_all_the_frames_before_it(threads, damage, message):
    decoder, packets = Decoder(threads), stream()
    frames = decoder.decode_all([*packets[:4], damage(packets[0]), *packets[1:]])
    assert until_it_fails(frames, PixmillError, message) == by_library(packets[:4])
    assert [frame.tobytes() for frame in decoder.decode_all(packets)] == by_library(packets)


@THREADS
def test_an_error_of_the_iterable_comes_after_its_frames(threads):
    def packets():
        yield from stream()[:3]
        raise OSError("unplugged")

    assert until_it_fails(Decoder(threads).decode_all(packets()), OSError, "unplugged") == by_library(stream()[:3])


@THREADS
def test_it_reads_a_bounded_way_ahead(threads):
    taken = []
    endless = (taken.append(packet) or packet for packet in cycle(stream()))
    for count, _ in enumerate(islice(Decoder(threads).decode_all(endless), 30)):
        assert len(taken) - count <= 2 * threads
    assert threads == 1 or len(taken) > 30


def test_decode_carries_on_from_the_last_packet_that_was_taken():
    decoder, packets = Decoder(2), iter(stream())
    frames = decoder.decode_all(packets)
    first = [next(frames), next(frames)]
    last = list(map(decoder.decode, packets))
    assert [frame.tobytes() for frame in (*first, *frames, *last)] == by_library(stream())


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_frames_under_way_survive_a_fork_and_are_dropped_safely():
    packets = encoded(640, 480, 6)
    script = f"""
import os, pixmill.vp8
def under_way():
    frames = pixmill.vp8.Decoder(3).decode_all({packets!r})
    next(frames), next(frames)
    return frames
expected = [frame.tobytes() for frame in under_way()]
for _ in range(20):
    under_way()
frames, left_at_exit = under_way(), under_way()
if os.fork():
    os.wait()
print([frame.tobytes() for frame in frames] == expected)
"""
    assert by_pixmill(packets)  # so that the decoder is in the cache
    result = subprocess.run([sys.executable, "-"], input=script, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout.split()) == (0, ["True", "True"]), result.stderr
