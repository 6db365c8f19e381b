"""Writes and compiles the kernel of each stage, with caches in memory."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from pixmill.backends.llvm.kernels import horizontal
from pixmill.backends.llvm.kernels.map_kernel import write_map_kernel
from pixmill.backends.llvm.kernels.tiling import choose_tiling
from pixmill.backends.llvm.kernels.windows import Windows
from pixmill.codegen.targets import Target
from pixmill.lower.ir.stages import MapKernel, Schedule, Stage
from pixmill.record import record


@record(eq=False)
class KernelSource:
    text: str
    overrun: int  # lanes that it may go past the end of a row that is not a frame's
    vector_width: int = 1  # the fewest lanes that it can do
    step_multiple: int = 1  # the steps of a call are a multiple of this
    windows: Windows | None = None  # of a horizontal filter


def kernel_sources(
    schedules: Sequence[Schedule], windows: Iterable[Windows], target: Target, *, may_fuse: bool
) -> list[KernelSource]:
    """Return the source of each stage's kernel. `windows` has an entry for each that filters horizontally."""
    following = iter(windows)
    return [
        _map_source(stage.kernel, target, may_fuse)
        if isinstance(stage.kernel, MapKernel)
        else _horizontal_source(next(following), _feed(schedule, stage), may_fuse, stage.is_sink)
        for schedule in schedules
        for stage in schedule.stages
    ]


def _feed(schedule: Schedule, stage: Stage) -> horizontal.Feed:
    if stage.inputs[0].buffer.is_frame:
        return horizontal.Feed.FRAME
    first = next(maker for maker, readers in schedule.readers.items() if (stage, 0) in readers).accesses[0]
    return horizontal.Feed.UNPACKED if first.buffer.is_frame and not first.weights else horizontal.Feed.OTHER


@lru_cache(maxsize=256)
def _map_source(kernel: MapKernel, target: Target, may_fuse: bool) -> KernelSource:
    tiling = choose_tiling(kernel, target)
    return KernelSource(str(write_map_kernel(kernel, target, tiling, may_fuse=may_fuse)), tiling.width, tiling.width)


@lru_cache(maxsize=256)
def _horizontal_source(windows: Windows, feed: horizontal.Feed, may_fuse: bool, is_sink: bool) -> KernelSource:
    text = str(horizontal.write_kernel(windows, feed, may_fuse=may_fuse, stays_within=is_sink))
    return KernelSource(
        text,
        max(windows.width, windows.window_bytes // windows.stage.sample_bytes),
        step_multiple=horizontal.ROWS,
        windows=windows,
    )
