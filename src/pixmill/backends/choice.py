"""The back ends by name. Each is imported only when it is asked for."""

import warnings
from collections.abc import Callable
from functools import cache

from pixmill.backends.base import Backend
from pixmill.errors import PixmillError


def _numpy() -> Backend:
    from pixmill.backends.numpy.executable import numpy_executable

    return Backend(numpy_executable)


@cache
def _llvm() -> Backend:
    try:
        from pixmill.backends.llvm.executable import llvm_executable
        from pixmill.backends.llvm.program.batch import run_batch
        from pixmill.runtime.jit import host_machine

        host_machine()
    except (ImportError, OSError, RuntimeError) as error:
        raise PixmillError(f"machine code cannot be run here: {error}") from error
    return Backend(llvm_executable, run_batch, runs_compiled_code=True)


def _gpu() -> Backend:
    from pixmill.backends.gpu.executable import GpuExecutable

    return Backend(GpuExecutable)


@cache
def _auto() -> Backend:
    try:
        return _llvm()
    except PixmillError as error:
        warnings.warn(f"{error}; Pixmill falls back to its much slower NumPy back end", RuntimeWarning, stacklevel=4)
        return _numpy()


BACKENDS: dict[str, Callable[[], Backend]] = {"auto": _auto, "llvm": _llvm, "numpy": _numpy, "gpu": _gpu}
