"""A resized film is the same film: its sound, subtitles, chapters and tags come along, or their loss is told."""

import subprocess
from io import BytesIO
from pathlib import Path

import av
import numpy as np
import pytest

from pixmill import read, write

from support.files import COMMAND, clip, ffmpeg, make_video, needs_ffmpeg, noise

pytestmark = needs_ffmpeg

CUES = [(0.1, 0.3, "One"), (0.4, 0.9, "Two"), (1.2, 1.8, "Three")]
CHAPTERS = [(0, 0.4, "Start"), (0.4, 1, "Middle"), (1, 2, "End")]
TAGS = {"title": "Example", "date": "2020", "creation_time": "2020-01-02T03:04:05.000000Z"}
PRIVATE = {"location": "+48.8577+002.2950/", "comment": "At home"}


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    """Two seconds in MKV and in MP4. The second audio track is the default, and both beep from 1.0 to 1.2 seconds."""
    folder = tmp_path_factory.mktemp("films")
    cues = (f"1\n00:00:{start:06.3f} --> 00:00:{end:06.3f}\n{text}\n\n" for start, end, text in CUES)
    (folder / "a.srt").write_text("".join(cues))
    chapters = (
        f"[CHAPTER]\nTIMEBASE=1/10\nSTART={a * 10:g}\nEND={b * 10:g}\ntitle={name}\n" for a, b, name in CHAPTERS
    )
    (folder / "a.txt").write_text(";FFMETADATA1\n" + "".join(chapters))
    line = (
        r"-f lavfi -i testsrc2=s=32x32:d=2 -f lavfi -i aevalsrc=sin(3000*t)*between(t\,1\,1.2):d=2:s=44100 -i a.srt"
        " -i a.txt -map 0 -map 1 -map 1 -map 2 -map_chapters 3 -g 10 -c:a aac -ac:a:1 6 -metadata:s:v language=jpn"
        " -metadata:s:a:0 language=fra -metadata:s:a:1 language=ita -metadata:s:s language=eng"
        " -disposition:v default -disposition:a:0 0 -disposition:a:1 default -disposition:s default"
    )
    flags = line.split()
    flags += [word for name, value in (TAGS | PRIVATE).items() for word in ("-metadata", f"{name}={value}")]
    ffmpeg(*flags, "-c:s", "mov_text", "a.mp4", cwd=folder)
    ffmpeg(*flags, "-c:s", "subrip", "-avoid_negative_ts", "disabled", "a.mkv", cwd=folder)
    return folder


def tags_of(path):
    with av.open(path) as container:
        tags = {name.lower(): value for name, value in container.metadata.items()}
    return {name: tags[name] for name in (*TAGS, *PRIVATE) if name in tags}


def tracks_of(path):
    with av.open(path) as container:
        streams = [stream for stream in container.streams if stream.type != "data"]
        return [(each.type, each.language, bool(each.disposition & av.stream.Disposition.default)) for each in streams]


def chapters_of(path):
    with av.open(path) as container:
        return [
            (*(round(float(each[end] * each["time_base"]), 2) for end in ("start", "end")), each["metadata"]["title"])
            for each in container.chapters()
        ]


def cues_of(path):
    with av.open(path) as container:
        return [
            (*(round(float(pts * packet.time_base), 2) for pts in (packet.pts, packet.pts + packet.duration)), text)
            for packet in container.demux(subtitles=0)
            if packet.size
            for text in (each.dialogue.decode() for each in packet.decode())
            if text
        ]


def beep_of(path, track=0):
    """When it starts and ends, and when the sound ends."""
    filters = "aresample=48000:async=1:min_hard_comp=0:first_pts=0"
    flags = f"-map 0:a:{track} -ac 1 -af {filters} -f f32le -".split()
    samples = np.abs(np.frombuffer(ffmpeg("-i", path, *flags).stdout, "f4"))
    return *np.flatnonzero(samples > samples.max() / 2)[[0, -1]] / 48000, len(samples) / 48000


@pytest.mark.parametrize(
    ("input", "output"),
    [("a.mkv", "b.mkv"), ("a.mkv", "b.mp4"), ("a.mp4", "b.mov"), ("a.mp4", "b.mkv"), ("a.mp4", "b.webm")],
)
def test_everything_comes_along_and_is_cut_to_match(command, films, input, output):
    assert command("convert", films / input, output, "--size", "16x16") == (0, "", [])
    assert (tags_of(output), tracks_of(output)) == (TAGS, tracks_of(films / input))
    assert [cue[2] for cue in cues_of(output)] == [cue[2] for cue in CUES]
    assert np.allclose([cue[:2] for cue in cues_of(output)], [cue[:2] for cue in CUES], atol=0.03)
    assert chapters_of(output) == CHAPTERS
    assert command("convert", films / input, output, "--force", "--start", 0.6, "--end", 1.4) == (0, "", [])
    assert cues_of(output) == [(0, 0.3, "Two"), (0.6, 0.8, "Three")]
    assert chapters_of(output) == [(0, 0.4, "Middle"), (0.4, 0.8, "End")]
    for track in 0, 1:
        assert beep_of(output, track) == pytest.approx((0.4, 0.6, 0.8), abs=0.035)


def test_through_pipes(films):
    flags = ["convert", "-", "-", "--type", "mkv", "--start", "0.6", "--end", "1.4"]
    done = subprocess.run([*COMMAND, *flags], input=(films / "a.mkv").read_bytes(), capture_output=True, check=True)
    assert (done.stderr, cues_of(BytesIO(done.stdout))) == (b"", [(0, 0.3, "Two"), (0.6, 0.8, "Three")])
    assert chapters_of(BytesIO(done.stdout)) == [(0, 0.4, "Middle"), (0.4, 0.8, "End")]


def test_fewer_frames_or_no_audio_keep_the_rest(command, films):
    assert command("convert", films / "a.mkv", "b.mp4", "--frames", 15, "--no-audio") == (0, "", [])
    assert [kind for kind, *_ in tracks_of("b.mp4")] == ["video", "subtitle"]
    assert chapters_of("b.mp4") == [(0, 0.4, "Start"), (0.4, 0.6, "Middle")]


@pytest.mark.parametrize("output", ["b.mp4", "b.mkv"])
def test_metadata_is_the_users_choice(command, films, output):
    for choice, tags, chapters in ("keep", TAGS | PRIVATE, CHAPTERS), ("strip", {}, []):
        assert command("convert", films / "a.mp4", output, "--force", "--metadata", choice) == (0, "", [])
        assert (tags_of(output), chapters_of(output), tracks_of(output)) == (tags, chapters, tracks_of(films / "a.mp4"))
    for choice, tags in (None, TAGS), ("keep", TAGS | PRIVATE), ("strip", {}):
        write(output, read(films / "a.mkv"), metadata=choice, audio=films / "a.mkv")
        assert (tags_of(output), [kind for kind, *_ in tracks_of(output)]) == (tags, ["video", "audio", "audio"])


def test_a_phones_own_tags_are_kept_only_on_request(command):
    name = "com.apple.quicktime.location.ISO6709"
    clip("a.mov", f"-movflags use_metadata_tags -metadata {name}=+48.8577+002.2950/", frames=2)
    command("convert", "a.mov", "b.mov")
    command("convert", "a.mov", "c.mov", "--metadata", "keep")
    assert b"48.8577" not in Path("b.mov").read_bytes()
    with av.open("c.mov") as container:
        assert container.metadata[name] == "+48.8577+002.2950/"


def test_one_warning_names_what_is_left_out(command, films):
    (message,) = command("convert", films / "a.mkv", "b.ts").errors
    assert message.endswith(
        "left out of the output: subtitle track 3 (srt); chapters; the tag creation_time; the tag date; the tag title"
    )
    (message,) = command("convert", films / "a.mkv", "b.mkv", "--rate", 50).errors
    assert (message.count("because the frame rate has changed"), len(tracks_of("b.mkv"))) == (4, 1)
    write("cover.png", noise(8, 8, 3))
    flags = "-i cover.png -map 0:v -map 0:v -map 1 -c copy -disposition:v:2 attached_pic -timecode 01:00:00:00 c.mp4"
    ffmpeg("-i", make_video("a.mp4"), *flags.split())
    (message,) = command("convert", "c.mp4", "d.mp4").errors
    assert all(words in message for words in ("video track 1 (h264)", "the timecode", "cover art"))


def test_attachments_and_a_tracks_title_stay_in_matroska(command):
    Path("a.ttf").write_bytes(b"a font")
    clip("a.mkv", "-attach a.ttf -metadata:s:t mimetype=font/ttf -metadata:s:v title=Main -aspect 2", frames=2)
    assert command("convert", "a.mkv", "b.mkv") == (0, "", [])
    with av.open("b.mkv") as container:
        video, font = container.streams
        assert (video.metadata["title"], font.name, font.data) == ("Main", "a.ttf", b"a font")
    assert command("convert", "a.mkv", "b.mp4").errors == ["pixmill: warning: left out of the output: attachments"]


@pytest.mark.parametrize(
    ("codec", "output", "usual"), [("pcm_s16le", "b.ts", "mp2"), ("ac3", "b.webm", "opus"), ("libopus", "b.avi", "mp3")]
)
def test_audio_gets_the_containers_usual_codec(command, codec, output, usual):
    clip("a.mkv", f"-c:a {codec} -ac 6", frames=10, audio=True)
    assert command("convert", "a.mkv", output, "--codec", "libx264" if output != "b.webm" else "libvpx").errors == []
    with av.open(output) as container:
        assert container.streams.audio[0].codec_context.codec.canonical_name == usual
        assert sum(frame.samples / frame.rate for frame in container.decode(audio=0)) == pytest.approx(0.4, abs=0.06)


def test_pcm_of_no_stated_layout_is_encoded_for_flv(command):
    clip("a.mkv", "-c:a pcm_s16le -ar 44100", frames=10, audio=True)
    assert command("convert", "a.mkv", "b.flv").errors == []
    with av.open("b.flv") as container:
        assert container.streams.audio[0].codec_context.codec.canonical_name == "mp3"


def test_audio_that_changes_midway_is_encoded_whole(command):
    parts = [Path(clip("a.ts", f"-c:a ac3 -ac {channels}", frames=10, audio=True)).read_bytes() for channels in (2, 6)]
    Path("a.ts").write_bytes(b"".join(parts))
    assert command("convert", "a.ts", "b.webm").status == 0
    with av.open("b.webm") as container:
        assert sum(frame.samples / frame.rate for frame in container.decode(audio=0)) == pytest.approx(0.8, abs=0.06)


def test_the_index_of_an_mp4_comes_first(command):
    frames = list(read(make_video("a.mkv")))
    write("b.mp4", frames)
    (memory := BytesIO()).write(b"before")
    write(memory, frames, type="mp4")
    assert memory.tell() == len(memory.getvalue())
    for content in Path("b.mp4").read_bytes(), memory.getvalue().removeprefix(b"before"):
        assert content.index(b"moov") < content.index(b"mdat")
        assert len(list(read(content))) == len(frames)
