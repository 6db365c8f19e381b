"""Compiled kernels, kept in memory by what they compute."""

from dataclasses import dataclass
from functools import lru_cache

from pixmill.backends.llvm.kernels import horizontal_columns, horizontal_windows
from pixmill.backends.llvm.kernels.map_kernel import write_map_kernel
from pixmill.backends.llvm.kernels.tiling import choose_tiling
from pixmill.backends.llvm.records import KERNEL_NAME
from pixmill.codegen.targets import Target
from pixmill.lower.ir.stages import HorizontalKernel, MapKernel
from pixmill.runtime import jit


@dataclass(frozen=True, eq=False)
class KernelSource:
    text: str
    vector_width: int = 1  # the fewest lanes that it can do
    steps: int | None = None  # how many it does in each call, if that is fixed


@lru_cache(maxsize=256)
def kernel_source(kernel: MapKernel | HorizontalKernel, target: Target, may_fuse: bool) -> KernelSource:
    if isinstance(kernel, MapKernel):
        tiling = choose_tiling(kernel, target)
        return KernelSource(str(write_map_kernel(kernel, target, tiling, may_fuse=may_fuse)), vector_width=tiling.width)
    if kernel.window:
        return KernelSource(str(horizontal_windows.write_kernel(kernel, target)), steps=horizontal_windows.ROWS)
    module = horizontal_columns.write_kernel(kernel, target, may_fuse=may_fuse)
    return KernelSource(str(module), steps=horizontal_columns.rows_at_once(kernel, target))


@lru_cache(maxsize=256)
def load_kernel(text: str, target: Target) -> tuple[jit.MachineCode, int]:
    """The code, which must be kept alive, and the kernel's address."""
    code = jit.MachineCode(text, target)
    return code, code.address(KERNEL_NAME)
