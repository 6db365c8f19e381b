"""The planes of a frame in the GPU's memory."""

from collections.abc import Iterator

import numpy as np

from pixmill.backends.gpu.device import shared_device
from pixmill.backends.gpu.launch import Region
from pixmill.backends.plan import PlaneSizes
from pixmill.errors import PixmillError
from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.planes import Memory, Planes


def plane_regions(sizes: PlaneSizes, memory: int = 0) -> list[Region]:
    """Lay out a frame's planes in one buffer, so that the frame moves in one transfer."""
    regions: list[Region] = []
    for rows, row_bytes in sizes:
        regions.append(Region.of_plane(memory, rows, row_bytes, regions[-1].stop if regions else 0))
    shared_device().check_size(regions[-1].stop, "a frame")
    return regions


class DevicePlanes:
    """The planes of one frame on the device, which start as zeros."""

    is_dense = False

    def __init__(self, sizes: PlaneSizes) -> None:
        self._regions = plane_regions(sizes)
        self.buffer = shared_device().buffer(self._regions[-1].stop, "a frame")

    def check_writable(self, source: Memory) -> None:
        if source is self:
            raise PixmillError("out overlaps the source frame")

    def upload(self, planes: Planes) -> None:
        """Copy dense `planes` to the device. They may be changed as soon as this returns."""
        content = aligned_bytes(self._regions[-1].stop)
        for index, rows in enumerate(self._rows_in(content)):
            rows[...] = planes.byte_rows(index)
        shared_device().upload(self.buffer, content)

    def download(self, planes: Planes) -> None:
        """Wait for the conversions that write this frame, and copy it into dense `planes`."""
        for index, rows in enumerate(self._rows_in(shared_device().download(self.buffer))):
            planes.byte_rows(index)[...] = rows

    def _rows_in(self, content: Array) -> Iterator[Array]:
        return (np.ndarray((r.rows, r.row_bytes), np.uint8, content, r.start, (r.stride, 1)) for r in self._regions)
