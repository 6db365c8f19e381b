"""A file's content or name never makes FFmpeg open another file or a connection."""

import os
import select
import socket
import struct
from io import BytesIO
from pathlib import Path

import pytest

import pixmill
from pixmill import PixmillError, read, write

from support.files import clip, make_video, needs_ffmpeg, noise

pytestmark = [needs_ffmpeg, pytest.mark.usefixtures("command")]


def hls(*names):
    """A playlist without its end mark."""
    return "#EXTM3U\n#EXT-X-TARGETDURATION:10\n" + "".join(f"#EXTINF:0.2,\n{name}\n" for name in names)


def ffconcat(*names):
    return "ffconcat version 1.0\n" + "".join(f"file '{name}'\n" for name in names)


def saved(name, text):
    Path(name).write_text(text)
    return name


@pytest.fixture
def folders():
    os.makedirs("upload/below")
    content = make_video(Path("private.ts"), range(0, 200, 40), audio="aac").read_bytes()
    for name in "upload/a.ts", "upload/below/b.ts":
        Path(name).write_bytes(content)


@pytest.mark.parametrize("playlist", [hls, ffconcat])
def test_only_a_playlists_extension_makes_a_playlist(folders, playlist):
    text = playlist("private.ts")
    with open(saved("real.m3u8" if playlist is hls else "real.ffconcat", text), "rb") as file:
        for source in BytesIO(text.encode()), saved("a.mp4", text), saved("a.txt", text), saved("a", text), file:
            for use in read, pixmill.open, pixmill.to_tensor, lambda it: write("b.mkv", noise(16, 16), audio=it):
                getattr(source, "seek", str)(0)
                with pytest.raises(PixmillError, match="is a playlist"):
                    use(source)


def test_a_playlist_behind_an_id3_tag_is_not_read_either(folders):
    with pytest.raises(PixmillError, match="no video at all"):
        read(BytesIO(b"ID3\4\0\0\0\0\0\x08" + bytes(8) + ffconcat("private.ts", "private.ts").encode()))


@pytest.mark.filterwarnings("ignore:.*lost or broken")
@pytest.mark.parametrize(("playlist", "name"), [(hls, "upload/it's 5%d.m3u8"), (ffconcat, "upload/list.ffconcat")])
def test_a_playlist_names_only_files_in_its_folder(folders, playlist, name):
    frames = [frame.tobytes() for frame in read(saved(name, playlist("a.ts", "below/b.ts")))]
    assert frames == [frame.tobytes() for frame in read("private.ts")] * 2
    with pixmill.open(name) as video:
        assert [frame.tobytes() for frame in video[::-3]] == frames[::-3]
    os.symlink("../private.ts", "upload/link.ts")
    os.mkfifo("upload/pipe.ts")
    outside = os.path.abspath("private.ts")
    for other in "../private.ts", outside, f"file:{outside}", "link.ts", "pipe.ts", "missing.ts":
        with pytest.raises(PixmillError, match=" names '"):
            list(read(saved(name, playlist("a.ts", other))))


def test_a_playlist_cannot_reach_further_through_another(folders):
    saved("upload/below/inner.m3u8", hls("b.ts"))
    master = saved("upload/master.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nbelow/inner.m3u8\n")
    assert len(list(read(master))) == 5
    inner = saved("upload/below/inner.m3u8", hls("../../private.ts") + "#EXT-X-ENDLIST\n")
    os.symlink("../private.ts", "upload/link.ts")
    saved("upload/script.ts", ffconcat("link.ts"))
    for outer in (
        master,
        saved("upload/a.ffconcat", ffconcat(os.path.relpath(inner, "upload")) + "option format_whitelist hls,mpegts\n"),
        saved("upload/b.ffconcat", ffconcat("script.ts")),
        saved("upload/c.m3u8", hls("script.ts")),
    ):
        with pytest.raises(PixmillError):
            list(read(outer))


def test_a_slide_show_keeps_its_durations_and_its_names():
    for name in "1.jpg", "it's.jpg":
        write(name, noise(16, 16, 3), backend="numpy")
    os.rename("1.jpg", "%d.jpg")
    script = "ffconcat version 1.0\n# slides\nfile %d.jpg\nduration 2\nfile it\\'s.jpg\n"
    assert [frame.time for frame in read(saved("a.ffconcat", script))] == [0, 2]


def test_no_playlist_connects():
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        for name, text in ("a.m3u8", hls(url)), ("a.ffconcat", ffconcat(url)):
            with pytest.raises(PixmillError):
                list(read(saved(name, text)))
        assert not select.select([server], [], [], 0)[0]


@pytest.mark.parametrize("name", ["f%d.tga", "f%*.tga", "concat:f1.tga|f2.tga"])
def test_a_name_is_no_pattern(name):
    clip("f%d.tga", "-pix_fmt bgr24", frames=3)
    os.rename("f3.tga", name)
    (frame,) = read(name)
    assert frame.tobytes() != next(read("f1.tga")).tobytes()


def test_a_movie_that_refers_to_another_file_is_not_followed():
    content = bytearray(Path(clip("private.mov", frames=2)).read_bytes())
    path = b"private.mov\0"
    alias = bytes(10) + bytes(28) + bytes(12) + bytes(64) + bytes(16) + struct.pack(">2H16x", 1, 1)
    alias += struct.pack(">2H", 2, len(path)) + path + b"\xff\xff\0\0"
    entry = content.rindex(b"dref") + 12
    content[entry : entry + 12] = struct.pack(">I4sI", 12 + len(alias), b"alis", 0) + alias
    for kind in b"moov", b"trak", b"mdia", b"minf", b"dinf", b"dref":
        start = content.rindex(kind, 0, entry) - 4
        content[start : start + 4] = (int.from_bytes(content[start : start + 4]) + len(alias)).to_bytes(4)
    Path("a.mov").write_bytes(content)
    with pytest.raises(PixmillError, match="no frames"):
        list(read("a.mov"))


@pytest.mark.parametrize("name", ["a.m3u8", "a.mpd", "a%d.mp4", "a.ffconcat"])
def test_writing_makes_one_file_or_none(name):
    with pytest.raises(PixmillError):
        write(name, noise(16, 16))
    assert os.listdir() == []
