"""Every kind of source gives the right frames or a clear error, in every process."""

import gzip
import mmap
import multiprocessing
import os
import pickle
import re
import tarfile
import tempfile
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from io import BytesIO, FileIO, RawIOBase, StringIO
from pathlib import Path
from types import SimpleNamespace

import fsspec
import numpy as np
import pytest
from upath import UPath

import pixmill
from pixmill import PixmillError, forks

from support.files import clip, make_video, needs_ffmpeg, noise, y4m

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

CONTENT = y4m(frames=40)
FRAMES = [part[: 32 * 24] for part in CONTENT.split(b"FRAME\n")[1:]]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.y4m").write_bytes(CONTENT)


def contents(frames):
    return [frame.tobytes() for frame in frames]


def in_children(function, count=1):
    """What a function returns, or the message of its refusal, in some forked processes that run at once."""

    def work(pipe):
        try:
            pipe.send(function())
        except PixmillError as error:
            pipe.send(str(error))

    context = multiprocessing.get_context("fork")
    pipes = [context.Pipe() for _ in range(count)]
    children = [context.Process(target=work, args=(theirs,), daemon=True) for _, theirs in pipes]
    for child in children:
        child.start()
    results = [ours.recv() if ours.poll(30) else "it hangs" for ours, _ in pipes]
    for child in children:
        child.join(30)
        assert child.exitcode == 0
    return results


def written(file):
    """With the content after some other bytes, and not flushed."""
    file.write(b"junk" + CONTENT)
    file.seek(4)
    return file


def minimal_file(content=CONTENT):
    """It has only the three methods, gives few bytes at a time, and its `seek` returns nothing."""
    inner = BytesIO(content)

    def seek(*where):
        inner.seek(*where)

    return SimpleNamespace(read=lambda size: inner.read(min(size, 100)), seek=seek, tell=inner.tell)


class Inverted(FileIO):
    """Its descriptor gives other bytes than it does."""

    def read(self, size):
        return bytes(255 - value for value in super().read(size))


def inverted_file():
    Path("inverted").write_bytes(bytes(255 - value for value in CONTENT))
    return Inverted("inverted")


def gzipped():
    Path("a.y4m.gz").write_bytes(gzip.compress(CONTENT))
    return "a.y4m.gz"


def in_zip():
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.y4m")
    return fsspec.open(f"zip://a.y4m::{Path.cwd()}/a.zip")


def in_memory():
    (path := UPath("memory://pixmill/a.y4m")).write_bytes(CONTENT)
    return path


# With whether a forked child and a pickle can read it.
SOURCES = {
    "path": (lambda _: "a.y4m", True, True),
    "path as bytes": (lambda _: b"a.y4m", True, True),
    "local UPath": (lambda _: UPath("a.y4m"), True, True),
    "bytes": (lambda _: CONTENT, True, True),
    "bytearray": (lambda _: bytearray(CONTENT), True, True),
    "BytesIO": (lambda _: written(BytesIO()), True, True),
    "open file": (lambda keep: keep(open("a.y4m", "rb")), True, True),  # noqa: SIM115
    "named temporary file": (lambda keep: written(keep(tempfile.NamedTemporaryFile())), True, True),  # noqa: SIM115
    "temporary file": (lambda keep: written(keep(tempfile.TemporaryFile())), True, False),  # noqa: SIM115
    "spooled file": (lambda keep: written(keep(tempfile.SpooledTemporaryFile(10))), True, False),  # noqa: SIM115
    "mmap": (lambda keep: written(keep(mmap.mmap(-1, 4 + len(CONTENT)))), True, False),
    "gzip": (lambda keep: keep(gzip.open(gzipped())), False, False),  # noqa: SIM115
    "subclass": (lambda keep: keep(inverted_file()), False, False),
    "read, seek and tell": (lambda _: minimal_file(), False, False),
    "OpenFile": (lambda _: fsspec.open("a.y4m"), True, True),
    "opened OpenFile": (lambda keep: keep(fsspec.open("a.y4m")), True, True),
    "compressed OpenFile": (lambda _: fsspec.open(gzipped(), compression="infer"), True, True),
    "member of a zip": (lambda _: in_zip(), True, True),
    "UPath": (lambda _: in_memory(), True, True),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_source(kind):
    make, can_fork, can_pickle = SOURCES[kind]
    with ExitStack() as files:
        source = make(files.enter_context)
        position = source.tell() if hasattr(source, "tell") else None
        assert contents(pixmill.read(source)) == FRAMES
        assert position is None or source.tell() == position
        with pixmill.open(source) as video:
            assert contents(video[::-3]) == FRAMES[::-3]
            for result in in_children(lambda: all(contents(video[::-1]) == FRAMES[::-1] for _ in range(5)), 2):
                assert result is True if can_fork else "open it in each process" in result
            assert contents(video) == FRAMES
            if can_pickle:
                with pickle.loads(pickle.dumps(video)) as copy:
                    assert contents(copy) == FRAMES
            else:
                with pytest.raises(PixmillError, match="cannot be pickled"):
                    pickle.dumps(video)


def test_two_readers_of_one_file_object_start_at_the_same_place():
    file = minimal_file()
    with pixmill.open(file) as video:
        assert video[5].tobytes() == FRAMES[5]
        assert contents(pixmill.read(file)) == contents(video) == FRAMES
    assert file.tell() == 0


def test_an_archive_that_the_parent_opened_serves_several_children():
    member = in_zip()
    assert in_children(lambda: all(contents(pixmill.read(member)) == FRAMES for _ in range(20)), 2) == [True] * 2


def test_members_of_an_archive_are_read_on_several_threads():
    with tarfile.open("a.tar", "w") as archive:
        for seed in range(4):
            Path("a.y4m").write_bytes(CONTENT[:-100] + noise(100, seed=seed).tobytes())
            archive.add("a.y4m", str(seed))
    with tarfile.open("a.tar") as archive, ThreadPoolExecutor(4) as pool:
        members = [archive.extractfile(member) for member in archive]
        for seed, frames in enumerate(pool.map(lambda member: contents(pixmill.read(member)), members)):
            assert frames == [*FRAMES[:-1], FRAMES[-1][:-100] + noise(100, seed=seed).tobytes()]


def test_an_object_that_can_only_read_is_a_pipe():
    class OnlyRead(RawIOBase):
        read = BytesIO(CONTENT).read

    for source in SimpleNamespace(read=BytesIO(CONTENT).read), OnlyRead():
        frames = pixmill.read(source)
        assert "a forked child cannot share it" in in_children(frames.__next__)[0]
        assert contents(frames) == FRAMES


def test_what_is_no_source_is_refused():
    (closed := BytesIO(CONTENT)).close()
    with open("a.y4m") as text, open("b.y4m", "wb") as output:
        for source, message in (
            *((other, "expected a path") for other in (None, 3, ["a.y4m"], np.zeros(3), SimpleNamespace(read=3))),
            *((other, 'open the file with "rb"') for other in (text, StringIO("a"), SimpleNamespace(read=str))),
            *((other, "is not open for reading") for other in (closed, output)),
            (b"", "is empty"),
            *((start, "cut off") for start in (b"GIF89a", b"\xff\xd8\xff\xe0")),
            ("s3://bucket/a.mp4", re.escape("fsspec.open('s3://bucket/a.mp4')")),
            ("zip://a%d.png::file://a.zip", "a string is always a local path"),
        ):
            for function in pixmill.read, pixmill.open:
                with pytest.raises(PixmillError, match=message):
                    function(source)


def test_a_file_that_the_user_closes_is_refused():
    with open("a.y4m", "rb") as file:
        video = pixmill.open(file)
    with video, pytest.raises(PixmillError, match="has been closed"):
        video[3]


def test_the_audio_may_be_bytes():
    sound = make_video(Path("sound.mp4"), audio="aac").read_bytes()
    pixmill.write("b.mp4", pixmill.read(sound), audio=sound)
    assert b"mp4a" in Path("b.mp4").read_bytes()


@needs_ffmpeg
@pytest.mark.parametrize("begun", [0, 3])
def test_a_child_goes_on_with_a_reader_or_drops_it(begun):
    expected = contents(pixmill.read(clip("a.mp4", "-c:v libx264", frames=12)))
    frames = pixmill.read("a.mp4")
    assert [next(frames).tobytes() for _ in range(begun)] == expected[:begun]
    assert in_children(lambda: contents(frames), 2) == [expected[begun:]] * 2
    assert in_children(frames.close) == [None]
    assert contents(frames) == expected[begun:]


def test_a_fork_takes_the_locks_by_rank_and_not_by_age():
    inner, outer = (forks.fork_safe_lock(rank) for rank in (forks.LockRank.COMPILER, forks.LockRank.VIDEO))
    newest, has_outer = forks.fork_safe_lock(forks.LockRank.FILE_OBJECT), threading.Event()

    def hold_all():
        with outer:
            has_outer.set()
            threading.Event().wait(0.05)  # for the fork to begin
            with inner, newest:
                pass

    def take_all():
        with outer, inner, newest:
            return os.getpid()

    (thread := threading.Thread(target=hold_all)).start()
    has_outer.wait()
    assert isinstance(in_children(take_all)[0], int)
    thread.join()
