"""Threads, forks, the kernel cache, and life without machine code."""

import itertools
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pixmill import Converter, Spec
from pixmill.runtime import cache, thread_policy
from pixmill.runtime.cpus import container_quota

from support.frames import noise_frame

SRC, DST = Spec("yuv420p", 320, 240), Spec("rgb24", 480, 360)
CONVERT = """
import pixmill, numpy as np
def work(**options):
    return pixmill.convert(np.full((240, 320, 3), 7, np.uint8), "bgra", (480, 360), **options).sum()
EXPECTED = 480 * 360 * (21 + 255)
"""


def python(code, **environment):
    command = [sys.executable, "-c", CONVERT + code]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=120, check=True
    )


def test_a_converter_is_shared_between_threads():
    converter, frames = Converter(SRC, DST, threads=3), [noise_frame(SRC, seed) for seed in range(8)]
    expected = [converter(frame).tobytes() for frame in frames]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda frame: converter(frame).tobytes(), frames * 25)) == expected * 25


def test_a_converter_pickles():
    converter, frame = Converter(SRC, DST, filter="lanczos4", dither="ordered"), noise_frame(SRC)
    assert pickle.loads(pickle.dumps(converter))(frame).tobytes() == converter(frame).tobytes()


def test_a_forked_child_converts_on_threads_of_its_own():
    code = """
import os, threading
work(threads=2)
if os.fork() == 0:
    print(work(threads=2) == work(threads=2, filter="area") == EXPECTED, threading.active_count(), flush=True)
    os._exit(0)
os.wait()
"""
    assert python(code).stdout == "True 2\n"


@pytest.mark.parametrize(
    "sabotage",
    [
        "import sys; sys.modules['llvmlite'] = None",
        "import llvmlite.binding as b\ndef refuse(): raise OSError('not allowed')\nb.check_jit_execution = refuse",
    ],
    ids=["no llvmlite", "no executable memory"],
)
def test_without_machine_code_numpy_takes_over_with_one_warning(sabotage):
    result = python(f"{sabotage}\nprint(work() == work(filter='area') == EXPECTED)", PYTHONWARNINGS="always")
    assert result.stdout == "True\n"
    assert result.stderr.count("NumPy back end") == 1


def test_a_filled_cache_compiles_nothing_and_a_damaged_one_is_rebuilt(tmp_path):
    counting = """
from pixmill.runtime import jit
emit, calls = jit.emit_object, []
jit.emit_object = lambda *a: calls.append(a) or emit(*a)
print(work() == EXPECTED, len(calls))
"""
    first = python(counting, PIXMILL_CACHE_DIR=str(tmp_path)).stdout
    assert python(counting, PIXMILL_CACHE_DIR=str(tmp_path)).stdout == "True 0\n" != first
    for index, entry in enumerate(tmp_path.rglob("*.kernel")):
        content = entry.read_bytes()
        entry.write_bytes(content[:100] if index % 2 else content[:200] + bytes([content[200] ^ 1]) + content[201:])
    assert python(counting, PIXMILL_CACHE_DIR=str(tmp_path)).stdout == first


def test_an_unwritable_cache_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    result = python("print(work() == EXPECTED)", PIXMILL_CACHE_DIR=str(tmp_path / "file"))
    assert (result.stdout, result.stderr) == ("True\n", "")


def test_processes_fill_one_cache_at_once(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda _: python("print(work() == EXPECTED)", PIXMILL_CACHE_DIR=str(tmp_path)), range(3))
    assert [result.stdout for result in results] == ["True\n"] * 3
    assert not list(tmp_path.rglob("partial-*"))


def test_the_cache_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv("PIXMILL_CACHE_DIR", str(tmp_path))
    cache.save(key := cache.key_of("a"), b"code")
    assert cache.load(key) == b"code"
    assert all(path.stat().st_mode & 0o077 == 0 for path in tmp_path.rglob("*"))
    (tmp_path / "kernels").chmod(0o777)
    assert cache.load(key) is None


def test_the_cache_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("PIXMILL_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 20_000)
    for number in range(600):
        cache.save(key := cache.key_of(str(number)), bytes(1000))
    assert len(list(tmp_path.rglob("*.kernel"))) < 100
    assert cache.load(key) == bytes(1000)


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"pod/box/cpu.max": "max 100000", "pod/cpu.max": "150000 100000"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_container_quotas(tmp_path, files, quota):
    for name, text in (files | {"membership": "0::/pod/box"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert container_quota(tmp_path / "membership", tmp_path) == quota


def test_the_default_threads_respect_affinity():
    code = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(pixmill.Converter(pixmill.Spec("rgb24", 3840, 2160), pixmill.Spec("bgra", 3840, 2160)).explain())
"""
    assert ", 1 thread\n" in python(code).stdout


@pytest.mark.parametrize(
    ("seconds", "pause", "expected"),
    [(1e-3, 1e-2, [1, 1, 1]), (1e-3, 1e-5, [1, 1, 4, 4]), (1e-1, 1e-2, [1, 4, 4])],
)
def test_workers_are_woken_only_for_long_jobs_or_a_run_of_them(monkeypatch, seconds, pause, expected):
    now, used = [0.0], []

    def job(threads):
        used.append(threads)
        now[0] += seconds / threads

    monkeypatch.setattr(thread_policy, "perf_counter", lambda: now[0])
    monkeypatch.setattr(thread_policy.ThreadPolicy, "_last_finished", float("-inf"))
    policy = thread_policy.ThreadPolicy(seconds=0)
    for _ in expected:
        policy.run(job, 4)
        now[0] += pause
    assert used == expected


@pytest.mark.parametrize(("stalls_one_in", "least_gain"), [(1, 0.9), (4, 0.9), (100, 1.7)])
def test_jobs_run_alone_while_sharing_costs_time(monkeypatch, stalls_one_in, least_gain):
    now, shared = [0.0], itertools.count(1)

    def job(threads):
        now[0] += 1e-3 / threads + (4e-3 if threads > 1 and next(shared) % stalls_one_in == 0 else 0)

    monkeypatch.setattr(thread_policy, "perf_counter", lambda: now[0])
    monkeypatch.setattr(thread_policy.ThreadPolicy, "_last_finished", float("-inf"))
    policy = thread_policy.ThreadPolicy(seconds=0)
    for _ in range(1000):
        policy.run(job, 2)
    assert 1 / now[0] > least_gain
