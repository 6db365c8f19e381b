"""Compressed video in and out: what survives besides the pixels."""

import os
import subprocess
from fractions import Fraction
from io import BytesIO
from itertools import islice

import av
import numpy as np
import pytest

from pixmill import PixmillError, Spec, read, write
from pixmill.io.ffmpeg.muxer import Muxer

from support.files import COMMAND, ffmpeg, make_video, needs_ffmpeg, noise, y4m
from support.frames import noise_frame

UNEVEN = [0, 40, 80, 200, 240, 400, 440]


def audio_packets(path):
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size] if container.streams.audio else []


@pytest.mark.parametrize("output", ["b.mp4", "b.MKV"])
def test_times_aspect_and_tags_survive(command, output):
    tags = {"colorspace": 9, "color_trc": 18, "color_primaries": 9, "color_range": 2}
    make_video("a.mkv", UNEVEN, sample_aspect_ratio=Fraction(4, 3), **tags)
    assert command("convert", "a.mkv", output, "--size", "32x24") == (0, "", [])
    with av.open(output) as container:
        frames, stream = list(container.decode(video=0)), container.streams.video[0]
        assert [round(frame.time * 1000) for frame in frames] == UNEVEN
        assert {tag: getattr(frames[0], tag) for tag in tags} == tags
        assert (frames[0].width, stream.sample_aspect_ratio) == (32, Fraction(4, 3))


def test_what_a_container_cannot_store_is_told_once(command, tmp_path):
    (tmp_path / "a.y4m").write_bytes(y4m(tags="F25:1 A4:3"))
    (message,) = command("convert", "a.y4m", "b.avi", "--source-matrix", "bt709").errors
    assert "cannot store matrix bt709 (readers will assume" in message


@pytest.mark.parametrize(("kind", "codec"), [("webm", "libvpx-vp9"), ("mkv", "ffv1")])
def test_matroska_holds_the_pixel_aspect_of_any_codec(tmp_path, kind, codec):
    frames, sound = list(read(BytesIO(y4m(48, 16, tags="F25:1 A4:3")))), make_video(tmp_path / "a.mkv", audio="libopus")
    write(path := tmp_path / f"b.{kind}", frames, codec=codec, audio=sound)
    write(memory := BytesIO(), frames, codec=codec, type=kind)
    for written in path, BytesIO(memory.getvalue()):
        with av.open(written) as container:
            video = container.streams.video[0]
            assert (video.sample_aspect_ratio, "title" in video.metadata) == (Fraction(4, 3), False)
            assert len(list(container.decode(video))) == 3
    with open(path, "wb") as unreadable:
        write(unreadable, frames, codec=codec, type=kind, backend="numpy")
    assert next(read(path)).spec.width == 64


@pytest.mark.parametrize("output", ["b.mp4", "b.avi", "b.mov", "b.ts"])
def test_the_frame_rate_survives(command, tmp_path, output):
    (tmp_path / "a.y4m").write_bytes(y4m(frames=8, tags="F30000:1001"))
    assert command("convert", "a.y4m", output).status == 0
    assert [frame.rate for frame in read(output)] == [Fraction(30000, 1001)] * 8


def test_a_frame_rate_that_the_codec_lacks_is_named(tmp_path):
    with pytest.raises(PixmillError, match="no frame rate of 10; the nearest is 24000/1001"):
        write(tmp_path / "clip.mpg", [noise_frame(Spec("yuv420p", 32, 32))], codec="mpeg1video", rate=10)


def test_uneven_times_get_one_warning_in_y4m(command):
    (message,) = command("convert", make_video("a.mkv", UNEVEN), "b.y4m").errors
    assert "cannot store uneven timestamps" in message


def test_times_carry_on_when_clips_are_joined_and_a_rate_replaces_them(tmp_path):
    frames = list(read(make_video(tmp_path / "a.mkv", [0, 40, 120])))
    for rate, expected in (None, [0, 40, 120, 160, 200, 280]), (10, [0, 100, 200, 300, 400, 500]):
        write(tmp_path / "b.mkv", frames * 2, rate=rate)
        assert [frame.time * 1000 for frame in read(tmp_path / "b.mkv")] == expected


@pytest.mark.parametrize("name", ["b.mkv", "b.y4m"])
def test_a_repeated_frame_lasts_longer(tmp_path, name):
    write(tmp_path / name, list(read(make_video(tmp_path / "a.mkv", [0]))) * 3)
    assert [frame.time * 1000 for frame in read(tmp_path / name)] == [0, 40, 80]


@needs_ffmpeg
def test_reordered_frames_in_a_container_without_timestamps(command):
    ffmpeg("-f", "lavfi", "-i", "testsrc=s=64x48:d=0.8", "-c:v", "libx264", "-x264-params", "b-adapt=0", "a.avi")
    assert command("convert", "a.avi", "b.mkv").status == 0
    assert set(np.diff([frame.time for frame in read("b.mkv")])) == {Fraction(1, 25)}


@pytest.mark.parametrize(("output", "start"), [("b.mkv", 2), ("b.avi", 0)])
def test_a_late_start_is_kept_where_it_can_be(command, output, start):
    assert command("convert", make_video("a.mkv", [2000, 2040]), output).status == 0
    assert [frame.time for frame in read(output)] == [start, start + Fraction(1, 25)]


@pytest.mark.parametrize("name", ["a:b é.mkv", os.fsdecode(b"\xff.mkv"), "pipe:0.mkv"])
def test_a_name_is_never_taken_for_a_protocol(command, name):
    write(name, noise(16, 16))
    assert (os.listdir(), len(list(read(name)))) == ([name], 1)


@pytest.mark.parametrize("order", ["t", "b"])
@pytest.mark.parametrize("codec", ["libx264", "ffv1"])
def test_the_field_order_survives(tmp_path, order, codec):
    write(tmp_path / "a.mkv", read(BytesIO(y4m(32, 32, tags=f"F25:1 I{order}"))), codec=codec)
    write(back := BytesIO(), read(tmp_path / "a.mkv"))
    assert f" I{order} ".encode() in back.getvalue()[:60]


@pytest.mark.parametrize(
    ("rotation", "shape", "corner"),
    [
        ((90,), (64, 48), (-1, 0)),
        ((-90,), (64, 48), (0, -1)),
        ((180,), (48, 64), (-1, -1)),
        ((0, True), (48, 64), (0, -1)),
    ],
)
def test_a_turned_video_is_read_upright(tmp_path, rotation, shape, corner):
    *_, luma = (frame.planes[0] for frame in read(make_video(tmp_path / "a.mp4", [0, 40], rotation=rotation)))
    assert (luma.shape, luma[corner] > 200) == (shape, True)


def test_audio_is_copied_or_its_loss_is_told(command):
    packets = audio_packets(make_video("a.mp4", audio="aac"))
    assert command("convert", "a.mp4", "whole.mkv").errors == []
    assert audio_packets("whole.mkv") == packets
    command("convert", "a.mp4", "half.mp4", "--frames", 5)
    write("also.mp4", islice(read("a.mp4"), 5), audio="a.mp4")
    assert audio_packets("half.mp4") == audio_packets("also.mp4") == packets[:11]  # 0.2 s, after a priming packet
    command("convert", "a.mp4", "silent.mp4", "--no-audio")
    assert audio_packets("silent.mp4") == []
    assert "frame rate has changed" in command("convert", "a.mp4", "slow.mp4", "--rate", 5).errors[0]


def test_containers_through_pipes_keep_their_audio(tmp_path):
    source = make_video(tmp_path / "a.mkv", audio="aac")
    result = subprocess.run(
        [*COMMAND, "convert", "-", "-", "--type", "mp4"], input=source.read_bytes(), capture_output=True
    )
    assert (result.stderr, len(list(read(BytesIO(result.stdout))))) == (b"", 10)
    assert audio_packets(BytesIO(result.stdout)) == audio_packets(source)


def test_a_stream_that_changes_size_midway(command, tmp_path):
    parts = [make_video(tmp_path / f"{size}.h264", [0, 40], size=(size, 48)).read_bytes() for size in (64, 32)]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    assert [frame.spec.width for frame in read("a.h264")] == [64, 64, 32, 32]
    assert command("convert", "a.h264", "b.mp4").status == 0
    assert [(frame.spec.width, frame.planes[0][0, 24] > 200) for frame in read("b.mp4")] == [(64, False)] * 2 + [
        (64, True)
    ] * 2


@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le", "gbrp16le", "bgra"])
def test_a_lossless_codec_gets_our_very_samples(tmp_path, format):
    frame = noise_frame(Spec(format, 18, 10))
    for plane in frame.planes:
        plane &= 1023 if "10" in format else np.iinfo(plane.dtype).max
    write(tmp_path / "a.mkv", frame, codec="ffv1")
    assert next(read(tmp_path / "a.mkv")).tobytes() == frame.tobytes()


@pytest.mark.parametrize(("width", "format"), [(32, "yuv420p"), (31, "yuv444p")])
@pytest.mark.parametrize(("codec", "tag"), [("libx264", "avc1"), ("libx265", "hvc1")])
def test_rgb_becomes_what_players_expect(tmp_path, recwarn, width, format, codec, tag):
    write(tmp_path / "a.mp4", noise(2, 16, width, 3), codec=codec, codec_options={"crf": 10}, backend="numpy")
    assert ["many players refuse" in str(each.message) for each in recwarn] == [True] * (width % 2)
    with av.open(tmp_path / "a.mp4") as container:
        assert container.streams.video[0].codec_context.codec_tag == tag
    assert [(frame.spec.format, frame.spec.matrix) for frame in read(tmp_path / "a.mp4")] == [(format, "bt601")] * 2


@pytest.mark.parametrize(("name", "codec"), [("a.ts", "libvpx-vp9"), ("a.mpg", "ffv1"), ("a.vob", "mjpeg")])
def test_a_codec_that_no_player_would_find_is_refused(tmp_path, name, codec):
    with pytest.raises(PixmillError, match="file cannot hold"):
        write(tmp_path / name, noise(2, 16, 16, 3), codec=codec, backend="numpy")
    assert not list(tmp_path.iterdir())


class WithUninitialisedDts:
    """Stands for a stream of x265 on a used heap: the DTS of one or two frames is whatever its memory held."""

    def __init__(self, stream, error):
        self.stream, self.error = stream, error

    def __getattr__(self, name):
        return getattr(self.stream, name)

    def encode(self, frame):
        packets = self.stream.encode(frame)
        for packet in packets:
            packet.dts = packet.pts + self.error
        return packets


@pytest.mark.parametrize(("name", "count", "error"), [("a.mp4", 2, 1 << 40), ("a.mkv", 1, 7), ("a.ts", 2, -1000)])
def test_the_shortest_hevc_clips_do_not_rely_on_the_encoders_dts(tmp_path, monkeypatch, name, count, error):
    add_video = Muxer.add_video
    monkeypatch.setattr(Muxer, "add_video", lambda *arguments: WithUninitialisedDts(add_video(*arguments), error))
    write(tmp_path / name, noise(count, 64, 64, 3), codec="libx265", rate=25, backend="numpy")
    with av.open(tmp_path / name) as container:
        assert [frame.pts * frame.time_base * 25 for frame in container.decode(video=0)] == list(range(count))


@needs_ffmpeg
def test_hdr_metadata_gives_the_peak(tmp_path):
    settings = "log-level=none:max-cll=1200,300:transfer=smpte2084:colorprim=bt2020:colormatrix=bt2020nc"
    ffmpeg("-f", "lavfi", "-i", "color=s=64x64:d=0.12", "-c:v", "libx265", "-x265-params", settings, tmp_path / "a.mp4")
    assert [(frame.spec.transfer, frame.spec.peak) for frame in read(tmp_path / "a.mp4")] == [("pq", 1200)] * 3
