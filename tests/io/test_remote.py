"""Files behind fsspec, from a web server on loopback."""

import multiprocessing
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import numpy as np
import pytest
from upath import UPath

import pixmill
from pixmill import PixmillError

from support.files import clip, make_video, needs_ffmpeg, noise, y4m

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


class Handler(BaseHTTPRequestHandler):
    """Serves the current folder. The query "plain" turns ranges off, and "unsized" the length too."""

    def do_HEAD(self):
        name, _, query = self.path[1:].partition("?")
        if not Path(name).is_file():
            self.send_error(404)
            return b""
        content, span = Path(name).read_bytes(), re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        is_partial = span and query not in ("plain", "unsized")
        if is_partial and query == "failing" and int(span[1]):
            self.send_error(500)
            return b""
        content = content[int(span[1]) : int(span[2]) + 1] if is_partial else content
        self.send_response(206 if is_partial else 200)
        if query != "unsized":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return content

    def do_GET(self):
        self.server.sent.append(len(content := self.do_HEAD()))
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.sent, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *_: None  # a client may hang up early
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def contents(frames):
    return [frame.tobytes() for frame in frames]


@pytest.mark.slow
@needs_ffmpeg
def test_seeking_fetches_little_and_reading_asks_seldom(server):
    clip("a.mp4", "-vf noise=alls=60:allf=t -c:v libx264 -preset ultrafast -qp 5 -g 12", frames=1500)
    size, places = os.path.getsize("a.mp4"), [100, 500, 900, 1300]
    with pixmill.open(fsspec.open(f"{server.url}/a.mp4")) as remote, pixmill.open("a.mp4") as local:
        assert contents(remote.take(places)) == contents(local.take(places))
    assert sum(server.sent) < size / 10
    server.sent.clear()
    assert sum(1 for _ in pixmill.read(UPath(f"{server.url}/a.mp4"))) == 1500
    assert (sum(server.sent) < size * 1.05, len(server.sent) < 24) == (True, True)


@pytest.mark.parametrize("query", ["key=1", "plain", "unsized"])
def test_any_server_will_do_and_the_name_counts(server, query):
    Path("a_128x128_gray.raw").write_bytes(pictures := noise(20, 128, 128))
    with pixmill.open(fsspec.open(f"{server.url}/a_128x128_gray.raw?{query}")) as video:
        assert contents(video[::-6]) == contents(pictures[::-6])


def send_last_frame(video, pipe):
    pipe.send(video[-1].tobytes())


@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_worker_connects_anew(server, method, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    Path("a.y4m").write_bytes(content := y4m(frames=200))
    context = multiprocessing.get_context(method)
    ours, theirs = context.Pipe()
    with pixmill.open(fsspec.open(f"{server.url}/a.y4m")) as video:
        (worker := context.Process(target=send_last_frame, args=(video, theirs), daemon=True)).start()
        assert ours.poll(60)
        assert ours.recv() == video[-1].tobytes() == content[-32 * 24 :]
        worker.join()


def test_pictures_and_lazy_arrays(server):
    pixmill.write("%d.png", pictures := noise(3, 8, 8, 3))
    pixmill.write("a.npy", pictures)
    files = [fsspec.open(f"{server.url}/1.png"), *(UPath(f"{server.url}/{number}.png") for number in (2, 3))]
    options = {"dtype": "uint8", "layout": "hwc", "backend": "numpy"}
    assert np.array_equal(pixmill.to_tensor(files, **options), pictures)
    for source in files, UPath(f"{server.url}/a.npy"):
        assert np.array_equal(pixmill.dask.to_tensor(source, chunks=2, **options).compute(), pictures)


def test_the_command_takes_urls(server, command):
    Path("a.y4m").write_bytes(y4m())
    url = f"{server.url}/a.y4m?key=1"
    assert command("convert", url, "b.y4m").status == 0
    assert command("batch", url, "--out-dir", "out").status == 0
    assert contents(pixmill.read("b.y4m")) == contents(pixmill.read("out/a.y4m")) == contents(pixmill.read("a.y4m"))
    assert "inf" in command("compare", url, "a.y4m").out


def test_the_sound_is_not_fetched_a_second_time(server, command):
    size = os.path.getsize(make_video("a.mp4", audio="aac"))
    assert command("convert", f"{server.url}/a.mp4", "b.mp4").status == 0
    assert (pixmill.info("b.mp4").audio, sum(server.sent)) == (("aac",), size)


def test_failures_name_the_file(server, command):
    Path("a.y4m").write_bytes(y4m(frames=200))
    for input, output, words in (
        (f"{server.url}/b.y4m", "c.y4m", "b.y4m: No such file or directory (404"),
        (f"{server.url}/a.y4m?failing", "c.y4m", f"cannot read {server.url}/a.y4m: 500"),
        ("nonsense://a.y4m", "c.y4m", "cannot read nonsense://a.y4m"),
        ("a.y4m", f"{server.url}/c.y4m", "an output is a local path"),
    ):
        status, _, (message,) = command("convert", input, output)
        assert (status, words in message) == (1, True), message


def test_a_string_never_reaches_the_network(server):
    for function in pixmill.read, pixmill.open, pixmill.to_tensor, lambda url: pixmill.dask.convert([url]):
        with pytest.raises(PixmillError, match=r"pass fsspec\.open"):
            function(f"{server.url}/a.png")
    assert not server.sent
