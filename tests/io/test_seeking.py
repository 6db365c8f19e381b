"""`open` gives the frames of `read`, whatever the codec, the edits, the parameter sets and the order of access."""

import re
import struct
import warnings
from fractions import Fraction
from functools import cache
from io import BytesIO

import av
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import pixmill

from support.files import noise, seek_counters

PART, GOP, TIMESCALE = 16, 8, 12800

# Each codec's encoder, its options for a GOP structure and a variant, and the first bytes of its parameter sets.
CODECS = {
    "h264": (
        "libx264",
        lambda b, is_open, variant: {
            "crf": str(20 + 8 * variant),
            "x264-params": f"keyint={GOP}:scenecut=0:b-adapt=0:bframes={b}:open-gop={is_open}",
        },
        b"\x67\x68",
    ),
    "hevc": (
        "libx265",
        lambda b, is_open, variant: {
            "preset": "ultrafast",
            "x265-params": f"log-level=none:pools=none:frame-threads=1:info=0:keyint={GOP}:min-keyint={GOP}"
            f":bframes={b}:open-gop={is_open}:cbqpoffs={4 * variant}",
        },
        b"\x40\x42\x44",
    ),
    "mpeg4": (
        "mpeg4",
        lambda b, _, variant: {"g": str(GOP), "bf": str(b), "mpeg_quant": str(variant % 2), "qmin": "4"},
        b"\xb0\xb5\x00\x20",
    ),
    "mpeg2video": (
        "mpeg2video",
        lambda b, _, variant: {
            "g": str(GOP),
            "bf": str(b),
            "aspect": f"{1 + variant}/1",
        },
        b"",
    ),
    "vp9": ("libvpx-vp9", lambda *_: {"g": str(GOP), "deadline": "realtime", "cpu-used": "8"}, b""),
}


@cache
def encoded(codec, b_frames, is_open, variant):
    """The content, PTS, DTS and key flag of each packet of one part. Every key frame has its parameter sets."""
    name, options, _ = CODECS[codec]
    encoder = av.CodecContext.create(name, "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.thread_count = 64, 48, "yuv420p", 1
    encoder.time_base, encoder.framerate = Fraction(1, 25), 25
    encoder.options = options(b_frames, int(is_open), variant)
    texture, packets = noise(18, 16, seed=variant).repeat(4, 0).repeat(4, 1), []
    for pts in range(PART):
        frame = av.VideoFrame.from_ndarray(np.roll(texture, pts, 1) // 2 + 4 * pts, "yuv420p")
        frame.pts = pts
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    return [(bytes(packet), packet.pts, n - b_frames, packet.is_keyframe) for n, packet in enumerate(packets)]


def without_parameter_sets(content, codec):
    units = re.split(b"(?=\0\0\1)", content)
    return b"".join(unit for unit in units if len(unit) > 3 and unit[3] not in CODECS[codec][2])


def joined(codec, container, parts, b_frames=0, is_open=False, edits=()):
    """One track of parts, each a variant and whether every key frame repeats its parameter sets or only the first."""
    with av.open(file := BytesIO(), "w", container) as output:
        stream = output.add_mux_stream(codec, 25, width=64, height=48, time_base=Fraction(1, TIMESCALE))
        for part, (variant, repeats) in enumerate(parts):
            for number, (content, pts, dts, is_key) in enumerate(encoded(codec, b_frames, is_open, variant)):
                if number and not repeats and CODECS[codec][2]:
                    content = without_parameter_sets(content, codec)
                packet = av.Packet(content)
                packet.pts, packet.dts, packet.duration = pts + part * PART, dts + part * PART, 1
                packet.stream, packet.time_base, packet.is_keyframe = stream, Fraction(1, 25), is_key
                output.mux(packet)
    return with_edits(file.getvalue(), edits) if edits else file.getvalue()


def with_edits(content, edits):
    """Replace the edit list of an MP4 whose index comes last. Each edit is a first frame and a number of frames."""
    content, frame = bytearray(content), TIMESCALE // 25
    start = content.rindex(b"elst") - 4
    length, _, _, _, _, delay = struct.unpack_from(">I4sIIIi", content, start)
    (movie_scale,) = struct.unpack_from(">I", content, content.rindex(b"mvhd") + 16)
    rows = b"".join(struct.pack(">IiI", movie_scale * n // 25, delay + frame * first, 1 << 16) for first, n in edits)
    content[start : start + length] = struct.pack(">I4sII", 16 + len(rows), b"elst", 0, len(edits)) + rows
    for kind in b"moov", b"trak", b"edts":
        place = content.rindex(kind) - 4
        struct.pack_into(">I", content, place, int.from_bytes(content[place : place + 4]) + 16 + len(rows) - length)
    return bytes(content)


def facts(frames):
    return [(frame.time, frame.tobytes()) for frame in frames]


@st.composite
def videos(draw):
    """The arguments of `joined`."""
    codec = draw(st.sampled_from(["h264", *CODECS]))
    container = "matroska" if codec == "vp9" else draw(st.sampled_from(["mp4", "mp4", "matroska", "mpegts"]))
    parts = draw(st.lists(st.tuples(st.integers(0, 2), st.booleans()), min_size=1, max_size=3))
    edit = st.tuples(st.integers(0, PART * len(parts) - 4), st.integers(3, 20))
    edits = draw(st.lists(edit, max_size=3)) if container == "mp4" else []
    return codec, container, parts, draw(st.sampled_from([0, 2])) * (codec != "vp9"), draw(st.booleans()), edits


def check_against_read(content, threads, requests):
    with warnings.catch_warnings(action="ignore"), pixmill.open(content, threads=threads) as video:
        expected = facts(pixmill.read(content))
        for request in requests:
            places = [place % len(expected) for place in request]
            assert facts(video.take(places)) == [expected[place] for place in places]
        assert len(video) == len(expected)


def damaged_frames(content):
    with av.open(BytesIO(content)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        return [index for index, frame in enumerate(container.decode()) if frame.is_corrupt]


@pytest.mark.parametrize("examples", [80, pytest.param(1000, marks=pytest.mark.slow)])
def test_any_order_of_access_gives_the_frames_of_read(examples):
    request = st.lists(st.integers(0, 3 * PART), min_size=1, max_size=3)

    @settings(max_examples=examples)
    @given(videos(), st.integers(1, 3), st.lists(request, min_size=2, max_size=10))
    def check(video, threads, requests):
        # An edit can cut out the only parameter sets, and FFmpeg conceals errors differently on each number of threads.
        assume(not damaged_frames(content := joined(*video)))
        check_against_read(content, threads, requests)

    check()


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("edits", [[(20, 6), (3, 10)], [(2, 5), (9, 10)]])
def test_each_pair_of_frames_across_two_edits(edits, is_open):
    content = joined("h264", "mp4", [(0, False)] * 2, 2, is_open, edits)
    for first in range(2, 8):
        check_against_read(content, 2, [[index] for second in range(first + 1, 12) for index in (first, second)])


@pytest.mark.parametrize("container", ["mp4", "matroska", "mpegts"])
@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_parameter_sets_that_change_midway(codec, container):
    repeated = joined(codec, container, [(0, False), (1, True)])
    check_against_read(repeated, 2, [[28], [12], [20], [3]])
    with pixmill.open(repeated, threads=1) as video:
        video[28], video[12]
        assert seek_counters(video).frames < 2 * GOP  # no decode scan was needed
    stated_once = joined(codec, container, [(0, False), (1, False)])
    check_against_read(stated_once, 2, [[28], [12], [20], [3]])


def test_a_frame_whose_errors_are_concealed_is_not_taken_from_the_index():
    """The decoder conceals them from the frames before, which a seek to this key frame has not decoded."""
    content = bytearray(joined("h264", "mp4", [(0, False)] * 2))
    with av.open(BytesIO(content)) as container:
        key = list(container.demux())[3 * GOP]
    content[key.pos + key.size // 2 : key.pos + key.size] = noise(key.size - key.size // 2).tobytes()
    assert damaged_frames(content) == [3 * GOP]
    with pixmill.open(content, threads=1) as video, pytest.warns(UserWarning, match="has 1 damaged frame"):
        after_a_seek = facts([video[3 * GOP + 1]])
    with pixmill.open(content, threads=1) as video, pytest.warns(UserWarning, match="has 1 damaged frame"):
        assert after_a_seek == facts(video)[3 * GOP + 1 :][:1]
