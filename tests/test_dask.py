"""Lazy arrays and batches on a real cluster of worker processes, which listens on loopback only."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pixmill.dask
from pixmill import PixmillError, convert, read, to_tensor, write

from support.files import clip, make_video, needs_ffmpeg, noise, y4m

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=60, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((5, 12, 16, 3), {"size": (8, 6)}),
        ((5, 12, 16, 3), {"format": "gray"}),
        ((5, 12, 16, 3), {"format": "yuv420p"}),
        ((5, 12, 16, 1), {"size": (8, 6)}),
        ((5, 12, 16), {"format": "bgr24", "source_format": "nv12"}),
    ],
)
def test_each_frame_is_converted_whatever_the_chunks(shape, options):
    frames, options = noise(*shape), options | {"backend": "numpy"}
    lazy = pixmill.dask.convert(da.from_array(frames, chunks=2), **options)
    results = [convert(frame, **options) for frame in frames]
    expected = np.array([result if isinstance(result, np.ndarray) else result.to_stacked() for result in results])
    assert (lazy.shape, lazy.dtype, lazy.chunks[0]) == (expected.shape, expected.dtype, (2, 2, 1))
    assert np.array_equal(lazy.compute(scheduler="sync"), expected)


def test_nothing_is_computed_early_but_bad_options_are_refused():
    frames = da.zeros((4, 8, 8), dtype="u1").map_blocks(lambda _: 1 / 0, meta=np.empty((0, 0, 0), "u1"))
    assert pixmill.dask.to_tensor(frames, (4, 2), backend="numpy").shape == (4, 3, 2, 4)
    with pytest.raises(PixmillError, match="did you mean 'bicubic'"):
        pixmill.dask.convert(frames, filter="bicubik")
    with pytest.raises(PixmillError, match="NxHxW"):
        pixmill.dask.convert(frames[0])


@needs_ffmpeg
def test_each_task_opens_its_own_part_of_a_video(client, tmp_path, monkeypatch):
    monkeypatch.setattr(pixmill.dask, "_CHUNK_FRAMES", 16)
    path = clip(tmp_path / "a.mp4", "-g 12")
    expected = to_tensor(list(read(path)), (8, 6))
    lazy = pixmill.dask.to_tensor(path, (8, 6))
    assert (lazy.chunks[0], lazy.dtype) == ((12, 12, 16), np.float32)
    assert np.array_equal(client.compute(lazy).result(120), expected)
    with pixmill.open(path) as video:
        lazy = pixmill.dask.convert(video.take([30, 2, 17, 2, 39]), chunks=2)
        frames = [video[index].to_stacked() for index in (30, 2, 17, 2, 39)]
    assert lazy.chunks[0] == (2, 2, 1)
    assert np.array_equal(lazy.compute(scheduler="threads"), frames)


def test_a_list_of_files_is_opened_only_by_its_tasks(tmp_path):
    paths = [tmp_path / f"{n}.png" for n in range(5)]
    write(paths[0], noise(8, 8, 3))
    lazy, unsized = pixmill.dask.to_tensor(paths, (4, 2), chunks=2), pixmill.dask.convert(paths)
    for n, path in enumerate(paths[1:], 1):
        write(path, noise(8, 8 + n // 4, 3, seed=n))
    assert lazy.chunks == ((2, 2, 1), (3,), (2,), (4,))
    assert np.array_equal(lazy.compute(scheduler="sync"), to_tensor([next(read(path)) for path in paths], (4, 2)))
    with pytest.raises(PixmillError, match=r"4\.png gives uint8 of shape \(8, 9, 3\)"):
        unsized.compute(scheduler="sync")
    with pytest.raises(PixmillError, match="no pictures"):
        pixmill.dask.convert([])


def test_a_list_of_files_contents(tmp_path):
    write(path := tmp_path / "a.png", noise(8, 8, 3))
    lazy = pixmill.dask.to_tensor([path.read_bytes()] * 3, (4, 2), chunks=2)
    assert np.array_equal(lazy.compute(scheduler="sync"), to_tensor([path] * 3, (4, 2)))


def test_an_array_outlives_the_loss_of_a_worker(client, tmp_path):
    def kill_the_first_worker_to_come(block, mark=str(tmp_path / "killed")):
        try:
            os.mkdir(mark)
        except FileExistsError:
            return block
        return os.kill(os.getpid(), signal.SIGKILL)

    frames = noise(6, 12, 16, 3)
    chunks = da.from_array(frames, chunks=(2, -1, -1, -1)).map_blocks(kill_the_first_worker_to_come, meta=frames[:0])
    result = client.compute(pixmill.dask.to_tensor(chunks, (8, 6))).result(120)
    assert (tmp_path / "killed").exists()
    assert np.array_equal(result, to_tensor(frames, (8, 6)))


@pytest.mark.slow
def test_a_batch_outlives_a_bad_file_and_the_loss_of_a_worker(client, command):
    for name in "a.y4m", "done.y4m", "whole":
        Path(name).write_bytes(y4m())
    Path("bad.y4m").write_bytes(y4m()[:-1])
    os.mkdir("out")
    write("out/done.y4m", noise(2, 2))
    os.mkfifo("slow.y4m")  # it holds its worker in the middle of the file
    stalled = os.open("slow.y4m", os.O_RDWR)
    os.write(stalled, y4m(frames=1))
    inputs = "a.y4m", "bad.y4m", "done.y4m", "slow.y4m"
    with ThreadPoolExecutor(1) as pool:
        batch = pool.submit(
            command, "batch", *inputs, "--out-dir", "out", "--size", "16x8", "--scheduler", client.scheduler.address
        )
        try:
            while not (batch.done() or (parts := list(Path("out").glob(".slow*.part")))):
                time.sleep(0.02)
            os.replace("whole", "slow.y4m")
            os.kill(worker_with_open(parts[0].resolve(), client), signal.SIGKILL)
        finally:
            os.close(stalled)
    status, summary, errors = batch.result()
    assert (status, summary) == (1, "2 converted, 1 skipped, 1 failed\n")
    assert ["bad.y4m is cut off" in line for line in errors if line.startswith("pixmill:")] == [True]
    assert sorted(os.listdir("out")) == ["a.y4m", "done.y4m", "slow.y4m"]
    expected = [convert(frame, size=(16, 8)).tobytes() for frame in read("a.y4m")]
    assert [frame.tobytes() for frame in read("out/slow.y4m")] == expected


def worker_with_open(path, client):
    pids = client.run(os.getpid).values()
    return next(pid for pid in pids if any(link.resolve() == path for link in Path(f"/proc/{pid}/fd").iterdir()))


def test_boxes_and_a_stored_orientation_reach_a_lazy_video(tmp_path):
    path, boxes = make_video(tmp_path / "turned.mp4", [0, 40], rotation=(90,)), [(0, 0, 8, 8), (60, 2, 68, 10)]
    lazy = pixmill.dask.convert(path, "gray", boxes=boxes, upright=False, backend="numpy")
    wanted = [convert(frame, "gray", boxes=boxes, backend="numpy") for frame in read(path, upright=False)]
    assert np.array_equal(lazy.compute(scheduler="synchronous"), [list(map(np.asarray, row)) for row in wanted])
    assert pixmill.dask.to_tensor(path, (4, 4), boxes=[]).compute(scheduler="synchronous").shape == (2, 0, 3, 4, 4)
