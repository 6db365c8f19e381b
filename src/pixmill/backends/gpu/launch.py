"""Binds a shader to a size and to regions of a conversion's memories: its two frames and its scratch planes."""

from collections.abc import Sequence
from typing import Self

from pixmill.backends.gpu.device import WORD, DeviceBuffer, Dispatch, shared_device
from pixmill.model.arrays import Array
from pixmill.record import record

WORKGROUP = 32, 4


def target_name() -> str:
    device = shared_device()
    return f"WGSL on {device.name}" + (", a software driver" if device.is_software else "")


def padded(row_bytes: int) -> int:
    return row_bytes + -row_bytes % WORD


@record
class Region:
    """A rectangle of bytes in one memory. Its stride is a whole number of words, so no two rows share a word."""

    memory: int
    start: int
    stride: int
    rows: int
    row_bytes: int

    @classmethod
    def of_plane(cls, memory: int, rows: int, row_bytes: int, start: int = 0) -> Self:
        return cls(memory, start, padded(row_bytes), rows, row_bytes)

    @property
    def stop(self) -> int:
        """The offset just past the region, if that is a whole plane."""
        return self.start + self.rows * self.stride


class Launch:
    """A dispatch whose memories are known only by their numbers until it is run. Binding 0 is the job."""

    def __init__(self, text: str, job: Array, buffers: Sequence[DeviceBuffer | int], size: tuple[int, int]) -> None:
        self._device, self._text = shared_device(), text
        self._groups = [-(-invocations // group) for invocations, group in zip(size, WORKGROUP, strict=True)]
        self._device.check_dispatch(1 + len(buffers), self._groups)
        self._buffers = [self._device.buffer_of(job, "a table of weights or colours"), *buffers]

    def dispatch(self, memories: Sequence[DeviceBuffer]) -> Dispatch:
        buffers = [memories[buffer] if isinstance(buffer, int) else buffer for buffer in self._buffers]
        return self._device.dispatch(self._text, buffers, self._groups)
