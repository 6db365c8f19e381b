"""Generated code does not depend on where it, or a library of the system, lies in memory."""

import ctypes
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pixmill.codegen.ir import I64, POINTER, Module
from pixmill.runtime import jit

from support.foreign_system import digest_of_work, undefined_symbols

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="it relies on Linux's system calls")
host_digest = cache(digest_of_work)


def python(*arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])}
    result = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@ON_LINUX
def test_a_kernel_loads_when_the_last_free_page_lies_beyond_a_large_array():
    script = """
import ctypes, mmap, numpy as np, pixmill
white = np.full((64, 64, 3), 255, np.uint8)
pixmill.convert(white, "bgra")
large, pages = mmap.mmap(-1, 5 << 30, mmap.MAP_PRIVATE, mmap.PROT_READ), []
start = np.frombuffer(large, np.uint8).ctypes.data
while ctypes.addressof(ctypes.c_char.from_buffer(page := mmap.mmap(-1, mmap.PAGESIZE))) > start:
    pages.append(page)
pages and pages.pop().close()
print(pixmill.convert(white, "yuv420p").planes[0].min())
"""
    assert python("-c", script) == ["235"]


@ON_LINUX
@pytest.mark.parametrize("triple", ["arm64-apple-darwin", "x86_64-apple-darwin", "x86_64-pc-windows-msvc"])
@pytest.mark.slow
def test_every_kind_of_kernel_loads_for_another_system_and_needs_nothing_of_it(triple):
    expected = host_digest()
    assert python("-m", "support.foreign_system", triple) == [expected]


@pytest.mark.parametrize("triple", ["arm64-apple-darwin", "x86_64-pc-windows-msvc"])
def test_an_undefined_symbol_would_be_noticed_and_a_large_frame_needs_none(triple):
    module = Module()
    f = module.function("f", [])
    f.call("outside", I64, f.stack(I64, 10_000))
    code = jit.emit_object(str(module), jit.Target.least(triple))
    assert [name.lstrip("_") for name in undefined_symbols(code)] == ["outside"]


def test_a_copy_moves_just_its_bytes():
    module = Module()
    f = module.function("copy", [POINTER, POINTER, I64])
    f.copy(*f.arguments)
    code = jit.MachineCode(str(module), jit.host_target())
    copy = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(code.address("copy"))
    source = np.arange(1, 101, dtype=np.uint8)
    for size in range(70):
        destination = np.zeros(100, np.uint8)
        copy(destination.ctypes.data + 20, source.ctypes.data, size)
        assert destination.tolist() == [0] * 20 + source[:size].tolist() + [0] * (80 - size)
