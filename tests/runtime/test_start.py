"""A second process loads a conversion from the disk, and never a stale one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pixmill
from pixmill import Filter
from pixmill.runtime.fingerprints import NoFingerprint, fingerprint

SCRIPT = """
import sys, numpy as np, pixmill
width, options = int(sys.argv[1]), dict(argument.split("=") for argument in sys.argv[2:])
result = pixmill.convert(np.full((90, width, 3), 200, np.uint8), "bgra", (64, 64), fit="contain", **options)
compiler = "plan.naive", "optimize.rules", "lower.schedule.passes", "backends.llvm.kernels.map_kernel"
print(result[32, 32, 0], "compiled" if any(f"pixmill.{name}" in sys.modules for name in compiler) else "loaded")
"""


@pytest.fixture
def start(tmp_path):
    def run(*arguments, **environment):
        command = [sys.executable, "-c", SCRIPT, *map(str, arguments)]
        environment = os.environ | {"PIXMILL_CACHE_DIR": str(tmp_path / "cache")} | environment
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()

    return run


def test_a_second_process_converts_another_size_without_the_compiler(start):
    assert [start(150), start(152)] == ["200 compiled", "200 loaded"]


@pytest.mark.slow
def test_a_changed_lut_or_processor_is_compiled_anew(start, tmp_path):
    lut = tmp_path / "a.cube"
    for level, expected in ("1.0", "255 compiled"), ("1.0", "255 loaded"), ("0.2", "51 compiled"):
        lut.write_text("LUT_1D_SIZE 2\n" + f"{level} {level} {level}\n" * 2)
        assert start(150, f"lut={lut}") == expected
    assert start(150, f"lut={lut}", PIXMILL_CPU="generic") == "51 compiled"


@pytest.mark.slow
def test_a_change_to_the_source_is_seen_even_with_its_size_and_time_kept(start, tmp_path):
    shutil.copytree(Path(pixmill.__file__).parent, tmp_path / "copy/pixmill")
    environment, file = {"PYTHONPATH": str(tmp_path / "copy")}, tmp_path / "copy/pixmill/optimize/rules.py"
    assert [start(150, **environment) for _ in range(2)] == ["200 compiled", "200 loaded"]
    before = file.stat()
    file.write_bytes(file.read_bytes().replace(b" the ", b" THE ", 1))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert start(150, **environment) == "200 compiled"


def test_a_users_own_filter_is_never_taken_for_another():
    with pytest.raises(NoFingerprint):
        fingerprint((Filter(abs, 1, "bilinear"),))
