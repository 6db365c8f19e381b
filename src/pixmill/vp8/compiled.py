"""Compiles and loads the decoder's machine code.

Numba takes seconds to compile the bitstream readers, and most of a second just to be imported. So the IR that it writes
goes into the kernel cache, and later processes do without Numba.
"""

import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from importlib.util import find_spec

import llvmlite

from pixmill import forks
from pixmill.codegen.targets import Target
from pixmill.errors import PixmillError
from pixmill.runtime import cache as disk
from pixmill.runtime import jit

Addresses = Callable[[str], int]  # gives the address of a function by its name

_lock = threading.Lock()


def _new_lock() -> None:
    global _lock
    _lock = threading.Lock()


forks.call_in_child(_new_lock)


def check_installed() -> None:
    """Raise an error if Numba is missing, or if this system cannot run generated code."""
    if not find_spec("numba"):
        raise PixmillError('the VP8 decoder needs Numba: pip install "pixmill[vp8]"')
    try:
        jit.host_target()
    except (OSError, RuntimeError) as error:
        raise PixmillError(f"the VP8 decoder needs machine code, which cannot be run here: {error}") from error


def is_compiled() -> bool:
    """Whether a decoder can start without compiling."""
    return disk.load(_readers_key()) is not None


def readers() -> Addresses:
    """Return the addresses of the bitstream readers, which are compiled on first use."""
    with _lock:
        return _readers()


def kernels() -> Addresses:
    """Return the addresses of the pixel kernels, which are compiled on first use."""
    with _lock:
        return _kernels(jit.host_target())


@cache
def _readers() -> Addresses:
    if (source := disk.load(_readers_key())) is None:
        print("pixmill: compiling the VP8 decoder; this is done once", file=sys.stderr, flush=True)
        try:
            from pixmill.vp8.bitstream.library import ReaderLibrary
        except ImportError as error:
            raise PixmillError(f"the VP8 decoder cannot load Numba: {error}") from error
        library = ReaderLibrary()
        if (source := library.standalone_source()) is None:
            return library.address
        disk.save(_readers_key(), source)
    return jit.MachineCode(source.decode(), jit.host_target()).address


@cache
def _readers_key() -> str:
    """Return the readers' key in the kernel cache: a hash of their source and of all else that shapes their code."""
    package = files("pixmill.vp8")
    paths = [package / "records.py", package / "tables.py", *sorted((package / "bitstream").iterdir(), key=str)]
    sources = [path.read_text("utf-8") for path in paths if path.name.endswith(".py")]
    return disk.key_of(
        *sources, str(jit.host_machine()[0]), llvmlite.__version__, os.environ.get("NUMBA_BOUNDSCHECK", "")
    )


@cache
def _kernels(target: Target) -> Addresses:
    from pixmill.vp8.pixels.phases import write_phases

    return jit.MachineCode(write_phases(target), target).address
