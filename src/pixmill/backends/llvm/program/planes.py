"""Runs the steps that have kernels of their own: moves of a plane's units, and error diffusion."""

import ctypes
import struct
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from pixmill.backends.base import Settings
from pixmill.backends.llvm.kernels import diffusion, moves
from pixmill.backends.llvm.records import KERNEL_NAME
from pixmill.backends.plan import Diffuse, Mask, PaletteLookup, PlaneStep, Transpose
from pixmill.codegen.ir import Module
from pixmill.codegen.targets import Target
from pixmill.model.planes import Planes
from pixmill.model.sizes import Size
from pixmill.runtime import jit, pool
from pixmill.runtime.thread_policy import ThreadPolicy
from pixmill.runtime.wavefront import Phase, Wavefront

_MoveJob = ctypes.c_int64 * len(moves.JOB.offsets)


def _move_writer(step: PlaneStep, target: Target) -> tuple[Callable[..., Module], tuple[object, ...]]:
    """Return the function that writes a step's kernel, and its arguments."""
    if isinstance(step, Mask):
        return moves.write_mask, (step.kept,)
    if isinstance(step, PaletteLookup):
        return moves.write_palette_lookup, (target, step.unit)
    return moves.write_transposition if isinstance(step, Transpose) else moves.write_mirror, (target, step.unit)


def write_move(step: PlaneStep, target: Target) -> Module:
    write, arguments = _move_writer(step, target)
    return write(*arguments)


@cache
def _move_code(
    target: Target, write: Callable[..., Module], arguments: tuple[object, ...]
) -> tuple[jit.MachineCode, int]:
    code = jit.MachineCode(str(moves.add_sharing(write(*arguments))), target)
    return code, code.address(moves.SHARING)


@cache
def _diffusion_code(target: Target, word: int, fraction: int) -> tuple[jit.MachineCode, int]:
    code = jit.MachineCode(str(diffusion.write_kernel(target, word, fraction)), target)
    return code, code.address(KERNEL_NAME)


class _Compiled:
    """The base of the programs that are one kernel, which threads share by bands of rows."""

    schedules = ()
    _code: jit.MachineCode

    def _choose_threads(self, plane_bytes: int, settings: Settings, bands: int, bytes_per_second: float) -> None:
        moved = 2 * plane_bytes  # each byte is read and written
        self._threads = pool.threads_for(settings.threads, moved, bands)
        self._policy = ThreadPolicy(moved / bytes_per_second) if self._threads > 1 and not settings.threads else None

    def _share(self, job: Callable[[int], object]) -> None:
        self._policy.run(job, self._threads) if self._policy else job(self._threads)

    @property
    def target(self) -> str:
        return f"LLVM, {self._code.target.name} on {self._code.target.machine.cpu}, threads: {self._threads}"

    def listings(self) -> Iterator[str]:
        yield jit.assembly(self._code.source, self._code.target)


class LlvmMove(_Compiled):
    """Transposes, mirrors or masks a plane, or looks it up in a palette."""

    def __init__(self, step: PlaneStep, size: Size, settings: Settings) -> None:
        target, (width, height) = jit.host_target(), size
        self._code, self._address = _move_code(target, *_move_writer(step, target))
        self._call = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(self._address)
        self._sizes = struct.pack("3q", width, height, 0)
        bands = -(-height // moves.BAND)
        self._choose_threads(step.unit * width * height, settings, bands, target.tuning.moved_per_second)

    def run(self, source: Planes, destination: Planes) -> None:
        job = _MoveJob.from_buffer_copy(
            source.table[: moves.SOURCE_BYTES] + destination.table[: moves.DESTINATION_BYTES] + self._sizes
        )
        if self._threads == 1:
            self._call(job, 0)
        else:
            self._share(partial(pool.run, self._address, ctypes.addressof(job)))


class LlvmDiffusion(_Compiled):
    """Diffuses the errors of a plane in place. It must be a scratch plane, since the kernel runs into its margins."""

    def __init__(self, step: Diffuse, size: Size, settings: Settings) -> None:
        word, (width, height) = step.unit, size
        self._code, self._address = _diffusion_code(jit.host_target(), word, step.fraction)
        self._width = width
        columns, bands = diffusion.tiles(word, width), diffusion.bands(word, height)
        self._wavefront = Wavefront(columns, bands, [Phase(self._address, diffusion.SPAN, diffusion.REACH)])
        self._choose_threads(step.unit * width * height, settings, bands, self._code.target.tuning.diffused_per_second)
        self._states_bytes = self._threads * diffusion.STATE_BYTES
        self._line_bytes = diffusion.line_bytes(word, width)

    def run(self, source: Planes, destination: Planes) -> None:
        memory = np.zeros(self._states_bytes + self._line_bytes, np.uint8)
        states, (address, stride) = memory.ctypes.data, destination.origin(0)
        slots = diffusion.JOB.pack(
            plane=address, stride=stride, width=self._width, states=states, line=states + self._states_bytes
        )
        job = (ctypes.c_int64 * len(slots))(*slots)
        self._share(partial(self._wavefront.run, ctypes.addressof(job)))
