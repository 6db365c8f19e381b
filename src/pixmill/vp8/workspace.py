"""The memory of one frame while it is decoded. Several frames may be in flight at once."""

import numpy as np

from pixmill.runtime.wavefront import Phase, Wavefront
from pixmill.vp8.memory import recycled_bytes, zeros
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.records import FRAME, MACROBLOCK, MAX_PARTITIONS, PARTITION_PADDING, READER, STRIP_BYTES, STRIPS

assert FRAME.fields
_HEADER_START = FRAME.fields["is_key"][1]


def _strips_in_a_row(layout: PictureLayout) -> int:
    return layout.columns * STRIPS + 1  # the reader clears one ahead


def strips_in_a_frame(layout: PictureLayout) -> int:
    """Return how many strips of coefficients to allocate for a frame. The partitions share them equally."""
    return -(-layout.rows // MAX_PARTITIONS) * MAX_PARTITIONS * _strips_in_a_row(layout)


class _Partition:
    """A padded copy of one partition, which a reader points into."""

    def __init__(self) -> None:
        self._capacity = -1

    def load(self, content: bytes) -> int:
        """Copy `content` in, and return the address of its end, where the padding starts."""
        if len(content) > self._capacity:
            self._capacity = 2 * len(content)
            memory = zeros(np.uint8, self._capacity + PARTITION_PADDING)
            self._memory, self._end = memory.data, memory.ctypes.data + self._capacity
        self._memory[self._capacity - len(content) : self._capacity] = content
        return self._end


class Workspace:
    """The buffers of one frame in flight, and the `FRAME` struct that points to them.

    Without `keeps_coefficients`, each row's coefficients must be used before the next row is read. All rows then share
    their memory, which stays in the cache.
    """

    def __init__(self, layout: PictureLayout, *, keeps_coefficients: bool) -> None:
        self._layout, columns, rows = layout, layout.columns, layout.rows
        self.macroblocks = zeros(MACROBLOCK, rows + 1, columns + 1)
        self.subblocks = zeros(np.int32, rows + 1, columns + 1, 16)
        strips = strips_in_a_frame(layout) if keeps_coefficients else _strips_in_a_row(layout)
        self.strips = recycled_bytes(strips * STRIP_BYTES)[0].reshape(strips, STRIP_BYTES)
        self.readers = zeros(READER, 1 + MAX_PARTITIONS)
        self.lowest_references = zeros(np.int32, rows)
        self.unfiltered = layout.unfiltered_lines(zeros(np.uint8, (rows + 1) * 2 * layout.stride))
        self._partitions = [_Partition() for _ in self.readers]
        self._wavefronts: dict[tuple[Phase, ...], Wavefront] = {}  # at most 12: by partition count and filter

        memory = zeros(FRAME, 1)
        self.frame = frame = memory[0]
        self.address = memory.ctypes.data
        self.header = memory.view(np.uint8)[_HEADER_START:]
        self.probabilities = memory["probabilities"].view(np.uint8)
        frame["columns"], frame["rows"], frame["stride"], frame["planes"] = columns, rows, layout.stride, layout.planes
        frame["strip_count"], frame["keeps_strips"] = strips, keeps_coefficients
        for name in "macroblocks", "subblocks", "strips", "readers", "lowest_references", "unfiltered":
            frame[name] = getattr(self, name).ctypes.data

    def start_reader(self, index: int, partition: bytes) -> None:
        """Point the boolean decoder `index` at the start of `partition`."""
        end = self._partitions[index].load(partition)
        self.readers[index] = end - len(partition), end, 0, -8, 255

    def filled_strips(self) -> list[slice]:
        """Return the strips that each partition has filled, once the frame has been read."""
        partitions, ends = int(self.frame["partitions"]), self.macroblocks["first_strip"][1:, 0]
        share = len(self.strips) // partitions
        return [slice(index * share, int(ends[index::partitions][-1])) for index in range(min(partitions, len(ends)))]

    def wavefront(self, phases: tuple[Phase, ...]) -> Wavefront:
        if phases not in self._wavefronts:
            self._wavefronts[phases] = Wavefront(self._layout.columns, self._layout.rows, phases)
        return self._wavefronts[phases]
