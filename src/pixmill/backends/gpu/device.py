"""The process's one GPU device. Only this module calls wgpu, and it raises every failure as a `PixmillError`."""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any, NewType

import numpy as np

from pixmill import forks
from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.record import record

WORD = 4  # bytes; a shader reads and writes nothing smaller
_CACHED_PIPELINES = 256
_DOUBLES = "shader-f64", "shader-int64"

DeviceBuffer = NewType("DeviceBuffer", object)


@record
class Limits:
    """The limits of a device that a conversion may reach."""

    buffer_bytes: int
    buffers: int  # the most that one shader can use
    groups: int  # the most workgroups along each axis of a dispatch
    loop_iterations: int | None  # the most for all loops of an invocation together; further ones are silently skipped


@record
class Dispatch:
    """A shader with its buffers, ready to run any number of times."""

    pipeline: Any
    bindings: Any
    groups: tuple[int, ...]


class Device:
    """A wgpu device that threads may share. Uploads, runs and downloads take effect in the order of the calls."""

    def __init__(self, adapter: Any) -> None:
        self.has_doubles = all(feature in adapter.features for feature in _DOUBLES)
        features = _DOUBLES if self.has_doubles else ()
        self._device = _tracked(adapter.request_device_sync(label="pixmill", required_features=features))
        self._lock = threading.Lock()
        self._pipeline = lru_cache(_CACHED_PIPELINES)(self._compile)
        info, limits = adapter.info, self._device.limits
        self.name = f"{info['device']} through {info['backend_type']}"
        self.is_software: bool = info["adapter_type"] == "CPU"
        self.limits = Limits(
            # Shaders count bytes in 32-bit signed integers.
            min(limits["max-storage-buffer-binding-size"], limits["max-buffer-size"], 2**31 - WORD),
            limits["max-storage-buffers-per-shader-stage"],
            limits["max-compute-workgroups-per-dimension"],
            2**16 - 1 if "llvmpipe" in info["device"] else None,
        )

    def check_size(self, size: int, what: str) -> None:
        if size > self.limits.buffer_bytes:
            raise PixmillError(
                f"{what} needs {size} bytes, but a buffer of the GPU ({self.name}) holds {self.limits.buffer_bytes}"
            )

    def check_dispatch(self, buffers: int, groups: Sequence[int]) -> None:
        if buffers > self.limits.buffers:
            raise PixmillError(f"a shader needs {buffers} buffers, but the GPU gives it {self.limits.buffers}")
        if max(groups) > self.limits.groups:
            raise PixmillError(
                f"the frame needs {max(groups)} workgroups along one axis, but the GPU runs {self.limits.groups}"
            )

    def buffer(self, size: int, what: str) -> DeviceBuffer:
        """Allocate a storage buffer of zeros, rounded up to whole words. `what` names it in an error."""
        size = max(size + -size % WORD, WORD)
        self.check_size(size, what)
        with self._calling_driver(f"allocate {size} bytes for {what}"):
            return DeviceBuffer(_tracked(self._device.create_buffer(size=size, usage="STORAGE|COPY_SRC|COPY_DST")))

    def buffer_of(self, content: Array, what: str) -> DeviceBuffer:
        buffer = self.buffer(content.nbytes, what)
        self.upload(buffer, content)
        return buffer

    def upload(self, buffer: DeviceBuffer, content: Array, offset: int = 0) -> None:
        """Copy `content` into a buffer, padded with zeros to whole words."""
        data = np.ascontiguousarray(content).reshape(-1).view(np.uint8)
        if data.size % WORD:
            data = np.pad(data, (0, -data.size % WORD))
        if data.size:
            with self._calling_driver("upload"):
                self._device.queue.write_buffer(buffer, offset, data)

    def download(self, buffer: DeviceBuffer, offset: int = 0, size: int | None = None) -> Array:
        """Wait for all earlier work, and return the buffer's bytes in a new array. The range must be whole words."""
        with self._calling_driver("download"):
            return np.frombuffer(self._device.queue.read_buffer(buffer, offset, size), np.uint8)

    def dispatch(self, shader: str, buffers: Sequence[DeviceBuffer], groups: Sequence[int]) -> Dispatch:
        """Bind `buffers[i]` to `@group(0) @binding(i)` of a shader whose entry point, `main`, uses them all."""
        self.check_dispatch(len(buffers), groups)
        with self._calling_driver("prepare a shader"):
            pipeline, layout = self._pipeline(shader)
            entries = [{"binding": index, "resource": {"buffer": buffer}} for index, buffer in enumerate(buffers)]
            bindings = _tracked(self._device.create_bind_group(layout=layout, entries=entries))
            return Dispatch(pipeline, bindings, tuple(groups))

    def run(self, dispatches: Iterable[Dispatch]) -> None:
        """Start the dispatches, without waiting. Each sees what those before it wrote."""
        dispatches = list(dispatches)
        with self._calling_driver("run a shader"):
            encoder = self._device.create_command_encoder()
            commands = encoder.begin_compute_pass()
            for dispatch in dispatches:
                commands.set_pipeline(dispatch.pipeline)
                commands.set_bind_group(0, dispatch.bindings)
                commands.dispatch_workgroups(*dispatch.groups)
            commands.end()
            self._device.queue.submit([encoder.finish()])

    def _compile(self, shader: str) -> tuple[Any, Any]:
        module = self._device.create_shader_module(code=shader)
        pipeline = self._device.create_compute_pipeline(
            layout="auto", compute={"module": module, "entry_point": "main"}
        )
        return _tracked(pipeline), _tracked(pipeline.get_bind_group_layout(0))

    @contextmanager
    def _calling_driver(self, task: str) -> Iterator[None]:
        """Hold the device's lock, and report a failure of wgpu as the failure to do `task`."""
        from wgpu import GPUError

        check_process()
        with self._lock:
            try:
                yield
            except (GPUError, RuntimeError) as error:
                raise PixmillError(f"the GPU ({self.name}) failed to {task}: {error}") from error


_opening = threading.Lock()
_opened_by: int | None = None  # the ID of the process that opened the device


def shared_device() -> Device:
    """Return the process's device, which is opened on first use."""
    global _opened_by
    check_process()
    _opened_by = os.getpid()
    try:
        with _opening:
            return _open()
    except PixmillError:
        _opened_by = None
        raise


def check_process() -> None:
    """Raise an error in a process that was forked after the device was opened. Call this before taking a lock.

    The driver's threads do not survive a fork, so the child would wait for them for ever.
    """
    if _opened_by not in (None, os.getpid()):
        raise PixmillError(
            "the GPU cannot be used in a process that was forked after its parent opened it; "
            'start processes with the "spawn" or "forkserver" method'
        )


@cache
def _open() -> Device:
    try:
        import wgpu
        from wgpu.backends.wgpu_native.extras import set_instance_extras
    except (ImportError, OSError, RuntimeError) as error:
        raise PixmillError(f'the GPU back end needs wgpu (pip install "pixmill[gpu]"): {error}') from error
    # Once loaded, Mesa's OpenGL driver crashes a forked child as it exits. The application may have chosen already.
    with suppress(RuntimeError):
        set_instance_extras(backends=["Primary"])
    try:
        return Device(wgpu.gpu.request_adapter_sync(power_preference="high-performance"))
    except (wgpu.GPUError, RuntimeError, ValueError) as error:
        raise PixmillError(f"no GPU adapter was found; it needs a Vulkan, Metal or Direct3D driver: {error}") from error


def _tracked(handle: Any) -> Any:
    """Return a wgpu handle, and keep a forked child from ever freeing it, since that would call the driver."""
    forks.never_free_in_child(handle)
    return handle
