"""`deinterlace=True` and --deinterlace give one progressive frame for each frame, as FFmpeg's bwdif does."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import pixmill
from pixmill import PixmillError, read, write

from support.files import clip, needs_ffmpeg, noise, y4m

pytestmark = pytest.mark.usefixtures("command")


def by_ffmpeg(path):
    """The planes that bwdif gives, left to find the field order itself."""
    with av.open(path) as container:
        graph, results = av.filter.Graph(), []
        source = graph.add_buffer(template=container.streams.video[0])
        graph.link_nodes(source, graph.add("bwdif", "mode=send_frame"), graph.add("buffersink")).configure()
        for number, frame in enumerate([*container.decode(video=0), None]):
            graph.vpush(frame)
            if number:
                results.append(graph.vpull().to_ndarray().tobytes())
    return results


@needs_ffmpeg
@pytest.mark.parametrize("top_first", [0, 1])
def test_the_frames_are_those_of_bwdif_wherever_the_command_starts(command, top_first):
    expected = by_ffmpeg(clip("a.mkv", f"-c:v mpeg2video -g 6 -flags +ilme+ildct -top {top_first}", frames=16))
    frames, stored = list(read("a.mkv", deinterlace=True)), list(read("a.mkv"))
    assert [frame.tobytes() for frame in frames] == expected != [frame.tobytes() for frame in stored]
    assert [(frame.time, frame.spec.interlaced) for frame in frames] == [(frame.time, False) for frame in stored]
    assert command("convert", "a.mkv", "b.y4m", "--deinterlace", "--start", 0.24, "--fps", 12.5) == (0, "", [])
    assert [frame.tobytes() for frame in read("b.y4m")] == expected[6::2]
    assert b" Ip " in Path("b.y4m").read_bytes()[:60]


def test_progressive_frames_pass_untouched():
    content = y4m(tags="F25:1 Ip") + y4m(frames=2, tags="F25:1 It") + y4m(16, 16, tags="F25:1 Ib") + y4m()
    pairs = list(zip(read(content, deinterlace=True), read(content), strict=True))
    assert [a.tobytes() == b.tobytes() for a, b in pairs] == [True] * 3 + [False] * 5 + [True] * 3
    assert [(a.time, bool(a.spec.interlaced)) for a, _ in pairs] == [(Fraction(n, 25), False) for n in range(11)]


@pytest.mark.parametrize(("format", "planar"), [("uyvy422", "yuv422p"), ("nv12", "yuv420p"), ("rgb24", "gbrp")])
def test_a_packed_format_gives_the_samples_of_its_planar_one(format, planar):
    frames = [pixmill.convert(picture, planar) for picture in noise(3, 16, 16, 3)]
    results = []
    for name in format, planar:
        write(f"{name}.raw", frames, name, chroma_location="left")
        results.append(list(read(f"{name}.raw", name, (16, 16), interlaced=True, deinterlace=True)))
    assert [frame.spec.format for frame in results[0]] == [format] * 3
    assert [pixmill.convert(frame, planar).tobytes() for frame in results[0]] == [
        frame.tobytes() for frame in results[1]
    ]


def test_a_frame_that_is_too_small_is_refused():
    np.zeros(4, np.uint8).tofile("a_2x2_gray.raw")
    with pytest.raises(PixmillError, match="cannot deinterlace gray 2x2"):
        list(read("a_2x2_gray.raw", interlaced=True, deinterlace=True))
