import gc
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from pixmill.backends.llvm.program.compiler import packed_regrids
from pixmill.cli import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Give the run an empty kernel cache. Its workers and their subprocesses inherit it, and so share it."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="pixmill-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["PIXMILL_CACHE_DIR"] = folder.name
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads spin as each process starts


def pytest_collection_finish():
    gc.freeze()  # or each full garbage collection would walk every module and test again


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def gpu():
    """The shared device."""
    from pixmill import PixmillError
    from pixmill.backends.gpu.device import shared_device

    try:
        return shared_device()
    except PixmillError as error:
        pytest.skip(str(error))


class Result(NamedTuple):
    status: int
    out: str
    errors: list[str]


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        out, errors = capfd.readouterr()
        return Result(status, out, errors.splitlines())

    return run


@pytest.fixture
def own_kernels(monkeypatch):
    """Small pictures get kernels for their own ratio, as large ones do."""
    monkeypatch.setattr("pixmill.ops.grids.SMALL_PIXELS", 0)
    packed_regrids.cache_clear()
    yield
    packed_regrids.cache_clear()


@pytest.fixture(params=["llvm", "numpy"])
def backend(request):
    return request.param


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))


def _fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"in CI a skip is a failure: {report.longrepr}"
    return report
