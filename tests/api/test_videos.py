"""`open` gives the very frames of `read`, in any order and in every kind of file, and decodes little else."""

import gc
import multiprocessing
import os
import pickle
import random
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from itertools import islice, pairwise
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import pixmill
from pixmill import PixmillError, read, write
from pixmill.api import videos
from pixmill.io.ffmpeg.decoder import Decoder

from support.files import clip, ffmpeg, make_video, needs_ffmpeg, noise, seek_counters, y4m
from support.frames import metadata_of

pytestmark = needs_ffmpeg

H264 = "-c:v libx264 -g 12 -x264-params b-adapt=0:scenecut=0"
OPEN_H264 = f"{H264}:open-gop=1:keyint=10"
HEVC = "-c:v libx265 -x265-params log-level=none:pools=none:keyint=12:min-keyint=12:b-adapt=0:bframes=4"
UNEVEN = r"-vf select=gt(mod(n*n\,7)\,1) -vsync vfr"


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def decoded(monkeypatch):
    """The PTS of all frames that a decoder has given."""
    timestamps, decode = [], Decoder.decode

    def counting(self, packet):
        found = decode(self, packet)
        timestamps.extend(each.pts for each in found)
        return found

    monkeypatch.setattr(Decoder, "decode", counting)
    return timestamps


def facts(frames):
    return [(frame.spec, replace(metadata_of(frame), indexed=None), frame.tobytes()) for frame in frames]


def check_exact(path, **options):
    expected = facts(read(path, **options))
    count, dice = len(expected), random.Random(0)
    with pixmill.open(path, **options) as video:
        assert (len(video), video.spec, video.rate) == (count, expected[0][0], expected[0][1].rate)
        for places in dice.sample(range(count), min(count, 16)), dice.choices(range(count), k=6):
            assert facts(video[place] for place in places) == [expected[place] for place in places]
            assert facts(video.take(places)) == [expected[place] for place in places]
        for part in np.s_[:], np.s_[2::5], np.s_[::-3]:
            assert facts(video[part]) == expected[part]
        times = [metadata.time for _, metadata, _ in expected]
        if None not in times and times == sorted(set(times)):
            assert [video.at(float(moment)).time for moment in times[::3]] == times[::3]
    return count


def remuxed(name, making, flags="", before="", source="whole.mp4"):
    ffmpeg(*before.split(), "-i", clip(source, making), "-c", "copy", *flags.split(), name)
    return name


def edited(name, making, edit):
    Path(name).write_bytes(edit(Path(clip(name, making)).read_bytes()))
    return name


def with_hidden_frames(name, codec):
    flags = f"-c:v {codec} -threads 1 -g 20 -auto-alt-ref 1 -lag-in-frames 16 -b:v 30k -cpu-used 4 -arnr-maxframes 5"
    clip("first.webm", f"{flags} -pass 1", source="testsrc")
    clip(name, f"{flags} -pass 2", source="testsrc")
    with av.open(name) as container:
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    assert any(not p[0] & 0x10 if codec == "libvpx" else p[-1] & 0xE0 == 0xC0 for p in packets)
    return name


INDEXED = {
    "B-frames": lambda: clip("a.mp4", H264, audio=True),
    "no B-frames": lambda: clip("a.mov", f"{H264} -bf 0"),
    "negative offsets": lambda: clip("a.mp4", f"{H264} -movflags negative_cts_offsets"),
    "open GOPs": lambda: clip("a.mp4", OPEN_H264),
    "open GOPs in Matroska": lambda: clip("a.mkv", OPEN_H264, audio=True),
    "open GOPs in MPEG-TS": lambda: clip("a.ts", OPEN_H264, audio=True),
    "HEVC": lambda: clip("a.mp4", HEVC),
    "temporal layers": lambda: clip("a.mkv", f"{HEVC}:temporal-layers=1"),
    "an edit list": lambda: remuxed("a.mp4", H264, before="-ss 0.7"),
    "an edit list in an open GOP": lambda: remuxed("a.mp4", OPEN_H264, before="-ss 0.5"),
    "a start in an open GOP": lambda: remuxed("a.mkv", OPEN_H264, "-ss 0.2"),
    "a start between key frames": lambda: edited("a.ts", H264, lambda ts: ts[:564] + ts[188 * 40 :]),
    "uneven times": lambda: clip("a.mp4", f"{H264} {UNEVEN}"),
    "fragments": lambda: clip("a.mp4", f"{H264} -movflags frag_keyframe"),
    "indexed fragments": lambda: clip("a.mp4", f"{H264} -movflags dash+frag_keyframe+global_sidx"),
    "Matroska without cues": lambda: clip("a.mkv", f"{H264} -live 1"),
    "FLV": lambda: clip("a.flv", H264),
    "MPEG-2": lambda: clip("a.ts", "-c:v mpeg2video -bf 2 -g 9 -flags +ilme+ildct -top 0"),
    "hidden frames in VP8": lambda: with_hidden_frames("a.webm", "libvpx"),
    "hidden frames in VP9": lambda: with_hidden_frames("a.webm", "libvpx-vp9"),
    "alpha": lambda: clip("a.webm", "-c:v libvpx-vp9 -g 10 -pix_fmt yuva420p -deadline realtime"),
    "AV1": lambda: clip("a.mp4", "-c:v libaom-av1 -g 16 -cpu-used 8"),
    "AVI": lambda: clip("a.avi", f"-c:v mpeg4 -g 12 {UNEVEN}"),
    "only key frames": lambda: clip("a.avi", "-c:v mjpeg -pix_fmt yuvj420p"),
    "a display matrix": lambda: remuxed("a.mp4", H264, "-metadata:s:v rotate=90"),
}
SCANNED = {
    "B-frames in AVI": lambda: clip("a.avi", "-c:v mpeg4 -bf 2 -g 9"),
    "H.264 in AVI": lambda: clip("a.avi", H264),
    "no container": lambda: clip("a.h264", OPEN_H264),
    "times in the order of decoding": lambda: remuxed("a.mp4", H264, source="whole.h264"),
    "no true key frames": lambda: clip("a.mp4", f"{H264}:intra-refresh=1:bframes=0:ref=1"),
    "MPEG-PS": lambda: clip("a.mpg", "-c:v mpeg2video -bf 2 -g 9"),
    "joined recordings": lambda: edited("a.ts", H264, lambda ts: ts * 2),
    "interlaced H.264": lambda: clip("a.ts", f"{H264}:bff=1"),
    "another codec": lambda: clip("a.ogv", "-c:v libtheora -g 10"),
}


@pytest.mark.parametrize(
    ("kind", "threads"), [(kind, n) for kind in INDEXED for n in ([1, 3] if "open GOP" in kind else [2])]
)
def test_exact_without_decoding_it_all(kind, threads, decoded, monkeypatch):
    monkeypatch.setattr(pixmill, "open", lambda path: videos.open(path, threads=threads))
    monkeypatch.setattr("pixmill.io.ffmpeg.seeker.DecodeScan", None)
    with warnings.catch_warnings(action="ignore" if kind.startswith("a start") else "error"):
        count = check_exact(path := INDEXED[kind]())
    decoded.clear()
    with pixmill.open(path) as video:
        assert (len(video), decoded) == (count, [])
        video[-1]
    assert 0 < len(decoded) < count


@pytest.mark.filterwarnings("ignore:.*lost or broken")
@pytest.mark.parametrize("kind", SCANNED)
def test_exact_by_a_decode_scan(kind):
    assert check_exact(SCANNED[kind]()) > 30


def animation(name):
    first, *others = map(Image.fromarray, noise(6, 8, 8, 3))
    first.save(name, save_all=True, append_images=others, duration=[20, 50, 300, 20, 70, 100])
    return name


def saved(name, content):
    Path(name).write_bytes(content)
    return name


def numbered(pattern, make):
    for number in 1, 2, 10:
        make(pattern % number, number)
    return pattern


OTHERS = {
    "Y4M": lambda: saved("a.y4m", y4m(frames=6)),
    "Y4M that changes": lambda: saved("a.y4m", y4m().replace(b"FRAME\n", b"FRAME Xa\n", 2) + y4m(8, 8, 4, "F5:1")),
    "raw": lambda: saved("a_8x8_nv12.yuv", noise(6, 96).tobytes()),
    "raw with a rate": lambda: saved("a_8x8_30fps.yuv", noise(6, 96).tobytes()),
    "NumPy": lambda: np.save("a.npy", noise(6, 8, 8, 3)) or "a.npy",
    **{suffix: lambda suffix=suffix: animation(f"a.{suffix}") for suffix in ("gif", "png", "webp", "tif")},
    "numbered images": lambda: numbered("f%d.jpg", lambda name, n: write(name, noise(8, 8 * n, 3))),
    "numbered videos": lambda: numbered("f%d.y4m", lambda name, n: saved(name, y4m(8, 2 * n, n))),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_exact_in_other_kinds_of_file(kind):
    assert check_exact(OTHERS[kind]()) >= 3


def test_it_takes_what_read_takes():
    assert check_exact(saved("a.bin", noise(4, 192).tobytes()), format="rgb24", size=(8, 8), transfer="linear") == 4
    assert (
        check_exact(clip("a.webm", "-c:v libvpx -threads 1 -g 10", frames=12), decoder="library", matrix="bt709") == 12
    )
    os.mkdir("50%d")
    assert check_exact(saved("50%d/100%done.y4m", y4m())) == 3
    expected = facts(read(clip("a.mkv", H264)))
    saved("late", b"junk" + Path("a.mkv").read_bytes())
    with open("late", "rb") as plain, BytesIO(Path("late").read_bytes()) as memory:
        for file in plain, memory:
            file.seek(4)
            with pixmill.open(file) as video:
                assert facts(video[::-7]) == expected[::-7]
            assert not file.closed


def test_a_damaged_video_is_as_read_gives_it(command):
    with av.open(clip("a.mp4", H264)) as container:
        packet = [packet for packet in container.demux() if packet.size][13]
    content = bytearray(Path("a.mp4").read_bytes())
    content[packet.pos : packet.pos + 8] = b"\xff" * 8
    with pytest.warns(UserWarning, match="1 lost or broken packet"):
        expected = [frame.time for frame in read(saved("a.mp4", content))]
    with pixmill.open("a.mp4") as video, pytest.warns(UserWarning, match="1 lost or|packets promised 40"):
        assert (video[20].time, len(video)) == (expected[20], len(expected))
    assert command("convert", "a.mp4", "b.mkv", "--start", 0.2).status == 0
    assert [frame.time + Fraction(1, 5) for frame in read("b.mkv")] == expected[5:]


def test_each_gop_is_decoded_once_and_needless_frames_not_at_all(decoded):
    with pixmill.open(clip("a.mp4", f"{H264}:b-pyramid=none"), threads=1) as video:
        lazy = video.take([35, 14, 33, 14])
        assert decoded == []
        assert [place for place, _ in lazy._in_decoding_order()] == [1, 3, 2, 0]
        indices = [pts // 512 for pts in decoded]
        assert indices == [0, 12, 14, 24, 28, 32, 33, 35]
        decoded.clear()
        assert len([video[index] for index in range(40)]) == len(decoded) == 40


def test_a_long_reversal_holds_few_frames(monkeypatch):
    monkeypatch.setattr(videos, "_MAX_HELD_BYTES", 30_000)
    with pixmill.open(clip("a.mp4", H264)) as video:
        assert facts(reversed(video)) == facts(read("a.mp4"))[::-1]


def test_times_and_places():
    def times(frames):
        return [frame.time * 1000 for frame in frames]

    with pixmill.open(make_video("a.mkv", [1000, 1040, 1080, 1300, 1340, 1700])) as video:
        assert (video.duration, video.rate) == (Fraction(740, 1000), 25)
        assert times(map(video.at, [1, 1.299, 1.3, np.float32(1.3), Fraction(1739, 1000)])) == [
            1000,
            1080,
            1300,
            1300,
            1700,
        ]
        assert times(video.between(1.04, 1.34)) == [1040, 1080, 1300]
        assert times(video[::-1].between(1.1)) == [1700, 1340, 1300]
        assert times(video.between(2, 1)) == times(video.take([])) == []
        assert times(video[1:].take(np.array([-1, 0]))[::-1]) == [1040, 1700]
        assert [times(video.sample(n)) for n in (1, 3)] == [[1080], [1000, 1300, 1700]]
        assert (times(video.sample(6)), times(video[:2].sample(4))) == (times(video), [1000, 1000, 1040, 1040])
        for moment in 0.9, 1.74, float("inf"):
            with pytest.raises(PixmillError, match=r"its times run from 1 to 1\.74"):
                video.at(moment)
        with pytest.raises(IndexError, match="no frame 6 among 6"):
            video.take([0, 6])
        with pytest.raises(TypeError, match="at for a time"):
            video[1.5]
        with pytest.raises(PixmillError, match="positive whole number"):
            video.sample(0)
    with pixmill.open(OTHERS["raw"]()) as video:
        assert (video.rate, video.duration, len(video.between(0.04, 0.12))) == (None, Fraction(6, 25), 2)
    with pixmill.open(SCANNED["joined recordings"]()) as video, warnings.catch_warnings(action="ignore"):
        assert (video.duration, len(video.between(2, 2.2))) == (Fraction(80, 25), 10)


@pytest.mark.parametrize(
    ("name", "rate"), [("a.mkv", "30"), ("a.mp4", "30"), ("a.mov", "30000/1001"), ("a.h264", "30")]
)
def test_a_frame_is_found_at_its_nominal_time(name, rate):
    clip(name, f"-vf fps={rate} -s 32x32" + " -video_track_timescale 600" * name.endswith("mov"), frames=50)
    with pixmill.open(name) as video:
        every, period = list(range(len(video))), 1 / Fraction(rate)
        exact = [index * period for index in every]
        for times in exact, np.float64(exact), np.float32(exact), np.float32(exact).tolist():
            assert video.at(times).indices.tolist() == every
            assert [video.between(a, b).indices.tolist() for a, b in pairwise(times)] == [[n] for n in every[:-1]]
        assert video.at([time - Fraction(2, 1000) for time in exact[1:]]).indices.tolist() == every[:-1]
        assert video[1:].sample(fps=rate).indices.tolist() == every[1:]


@pytest.mark.parametrize("kind", ["B-frames", "open GOPs", "open GOPs in Matroska", "an edit list", "uneven times"])
def test_times_and_key_frames_need_no_decoding(kind):
    with av.open(path := INDEXED[kind]()) as container:
        times, keys = zip(*((frame.time, frame.key_frame) for frame in container.decode(video=0)), strict=True)
    with pixmill.open(path) as video:
        assert video.times.tolist() == pytest.approx(times)
        assert video.keyframes.tolist() == np.flatnonzero(keys).tolist()
        assert video.at(video.times[::-1] + 0.01).indices.tolist() == video[::-1].indices.tolist()
        ticks = np.arange(times[0], times[0] + float(video.duration) - 1e-6, 1 / 7)
        for frames in video, video.take(range(len(video))):  # one is searched by its index, and the other played
            assert frames.sample(fps=7).indices.tolist() == (np.searchsorted(times, ticks + 1e-6) - 1).tolist()
        assert seek_counters(video).packets == 0


def test_clips_by_time():
    with pixmill.open(make_video("a.mkv", [1000, 1040, 1080, 1300, 1340, 1700])) as video:
        chosen = video.at([1.5, 1, 1.5])
        assert (chosen.indices.tolist(), chosen.times.tolist()) == ([4, 0, 4], [1.34, 1, 1.34])
        assert [frame.time for frame in chosen] == [video[n].time for n in (4, 0, 4)]
        assert (video.at(np.array(1.5)).time, len(video.at([])), video.at([]).times.shape) == (video[4].time, 0, (0,))
        assert video.sample(fps=5).indices.tolist() == [0, 2, 4, 4]
        assert video.between(1.04, 1.4).sample(fps=4).indices.tolist() == [1, 2, 4]
        assert video.sample(fps=0.01).indices.tolist() == [0]
        for wrong in (lambda: video.at([1, 2]), lambda: video.at("1"), video.sample, lambda: video.sample(2, fps=2)):
            with pytest.raises(PixmillError):
                wrong()
    with pixmill.open(SCANNED["joined recordings"]()) as video, warnings.catch_warnings(action="ignore"):
        assert video.at([video[0].time + 1]).indices.tolist() == [25]
        assert video.sample(fps=1).indices.tolist() == [0, 25, 50, 75]
        assert video.keyframes.tolist() == [0, 12, 24, 36, 40, 52, 64, 76]


class CountingFile(BytesIO):
    taken = 0

    def read(self, size=-1):
        self.taken += len(content := super().read(size))
        return content


def long_video(name):
    clip("part.mp4", "-s 160x96 -vf noise=alls=40:allf=t -g 25 -preset veryfast", frames=50, audio=True)
    ffmpeg("-stream_loop", 99, "-i", "part.mp4", "-c", "copy", name)
    return CountingFile(Path(name).read_bytes())


def test_the_start_of_a_matroska_file_does_not_need_the_rest():
    with pixmill.open(file := long_video("a.mkv")) as video:
        found = facts([video[0], *video[1:30], video.at(video[40].time), next(iter(video))])
        assert file.taken < len(file.getvalue()) / 10
        copy = pickle.loads(pickle.dumps(video))
        assert (len(copy), facts([copy[-1]])) == (5000, facts([video[4999]]))
    expected = facts(islice(read("a.mkv"), 41))
    assert found == [*expected[:30], expected[40], expected[0]]


def test_a_few_frames_of_a_long_mp4_take_little_of_it():
    with pixmill.open(file := long_video("a.mp4")) as video:
        assert len(list(video.at([10, 40.5, 77, 110]))) == 4
    assert file.taken < len(file.getvalue()) / 10


def test_drawing_on_a_frame_spoils_no_other():
    expected = facts(read(clip("a.mp4", H264)))
    with pixmill.open("a.mp4") as video:
        video[0].planes[0][...] = 0
        for frame, right in zip(video, expected, strict=True):
            assert facts([frame]) == [right]
            frame.planes[0][...] = 0


def test_refusals():
    os.mkfifo("pipe.y4m")
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe, open(writing, "wb"):
        for where in "pipe.y4m", "-", pipe:
            with pytest.raises(PixmillError, match="is a pipe"):
                pixmill.open(where)
    with pytest.raises(PixmillError, match="cut off: frame 3"):
        pixmill.open(saved("a.y4m", y4m()[:-1]))
    with pytest.raises(PixmillError, match="says that it is yuv420p 32x16"):
        pixmill.open(saved("a.y4m", y4m()), size=(8, 8))
    with pixmill.open("a.y4m") as video:
        part, pickled = video[:2], pickle.dumps(video)
    with pytest.raises(PixmillError, match="has been closed"):
        part[0]
    saved("a.y4m", y4m(frames=4))
    with pytest.raises(PixmillError, match="has changed"):
        pickle.loads(pickled)[0]


def send_frames(frames, pipe):
    pipe.send(facts(frames[::-9]))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_in_a_worker(method, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    expected, context = facts(read(clip("a.mp4", H264))), multiprocessing.get_context(method)
    ours, theirs = context.Pipe()
    with pixmill.open("a.mp4", threads=2) as video:
        frames = iter(video)
        next(frames)
        monkeypatch.chdir("/")
        (worker := context.Process(target=send_frames, args=(video, theirs), daemon=True)).start()
        assert facts(frames) == expected[1:]
        assert ours.poll(60)
        assert ours.recv() == expected[::-9]
        worker.join()


def test_threads_share_a_video():
    expected = facts(read(clip("a.mp4", OPEN_H264)))
    with pixmill.open("a.mp4") as video, ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda n: facts(video[n::3]), range(3))) == [expected[n::3] for n in range(3)]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it counts what Linux lists")
@pytest.mark.parametrize("make", [INDEXED["B-frames"], SCANNED["MPEG-PS"], OTHERS["gif"]])
@pytest.mark.parametrize("is_closed", [True, False])
def test_nothing_leaks(make, is_closed):
    def in_use():
        return len(os.listdir("/proc/self/fd")), len(os.listdir("/proc/self/task")) - threading.active_count()

    path = make()
    gc.collect()
    gc.disable()
    try:
        before, video = in_use(), pixmill.open(path, threads=2)
        frame = video[len(video) // 2]
        if is_closed:
            video.close()
        else:
            del video
        deadline = time.monotonic() + 5  # Linux lists a thread for a moment after it has been joined
        while any(now > then for now, then in zip(in_use(), before, strict=True)):
            assert time.monotonic() < deadline
        assert frame.tobytes()
    finally:
        gc.enable()


def test_open_is_documented_but_never_hides_the_built_in():
    exec("from pixmill import *", names := {})
    assert ("open" in names, "Video" in names, "open" in dir(pixmill)) == (False, True, True)
