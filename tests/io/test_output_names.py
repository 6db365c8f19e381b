"""Percent signs in names, and parts that were left behind."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import pixmill
from pixmill.io.storage import parts

PICTURE = np.zeros((8, 8, 3), np.uint8)
ON_POSIX = pytest.mark.skipif(os.name != "posix", reason="it needs signals")


@pytest.mark.parametrize("name", ["100%done.png", "a%d.png", "shot%04d.png", "50%.png"])
def test_a_batch_keeps_names(command, name):
    pixmill.write("plain.png", PICTURE)
    os.rename("plain.png", name)
    assert command("batch", name, "--out-dir", "out").out.startswith("1 converted")
    assert os.listdir("out") == [name]
    assert "1 skipped" in command("batch", name, "--out-dir", "out").out


@pytest.mark.parametrize(
    ("name", "written"), [("100%done.png", "100%done.png"), ("take2%d.png", "take21.png"), ("%dth.png", "1th.png")]
)
def test_a_percentage_is_no_pattern(tmp_path, name, written):
    pixmill.write(tmp_path / name, PICTURE)
    assert os.listdir(tmp_path) == [written]


def test_a_batch_of_numbered_files_stays_numbered(command):
    pixmill.write("f%02d.png", [PICTURE] * 2)
    assert command("batch", "f%02d.png", "--out-dir", "out").status == 0
    assert sorted(os.listdir("out")) == ["f01.png", "f02.png"]


@ON_POSIX
def test_the_part_of_a_killed_run_goes_and_that_of_a_running_one_stays(tmp_path, monkeypatch):
    script = """
import sys
from pixmill.io.storage.staging import Staging
with Staging() as staging, staging.open("slow.y4m"):
    print(flush=True)
    sys.stdin.read()
"""
    monkeypatch.setattr(parts, "_SECONDS_BETWEEN_SEARCHES", 0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        pixmill.write(tmp_path / "a.png", PICTURE)
        assert len(list(tmp_path.glob(".slow*.part"))) == 1
        writer.send_signal(signal.SIGKILL)
    pixmill.write(tmp_path / "a.png", PICTURE)
    assert os.listdir(tmp_path) == ["a.png"]


def test_parts_from_elsewhere_go_after_a_day_of_silence(tmp_path):
    ages = {
        ".old.png.0123abcd.part": 25,
        ".f1.png.7@00000000-0123abcd.part": 25,
        ".new.png.0123abcd.part": 1,
        ".g1.png.8@00000000-0123abcd.part": 25,
        ".g2.png.8@00000000-0123abcd.part": 1,
        "download.part": 25,
    }
    for name, hours in ages.items():
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - 3600 * hours,) * 2)
    pixmill.write(tmp_path / "a.png", PICTURE)
    assert set(os.listdir(tmp_path)) == {"a.png", *list(ages)[2:]}
