"""What lasts of a stream from one frame to the next, apart from its pictures, and the arrays that a frame fills."""

import ctypes
import math
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array, aligned_bytes
from pixmill.runtime.wavefront import Phase, Wavefront
from pixmill.vp8 import compiled
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.records import (
    FRAME,
    MACROBLOCK,
    MAX_PARTITIONS,
    MODES_RAN_OUT,
    PARTITION_PADDING,
    READER,
    STRIP,
    STRIPS,
)
from pixmill.vp8.tables import BANDS, TOKEN_DEFAULTS, VECTOR_DEFAULTS

SPAN = 8  # macroblocks between reports of progress
_BANDS_PER_THREAD, _MAX_BAND = 6, 8
_RESET_BY_KEY_FRAMES = (
    "successors",
    "sign_bias",
    "segments_are_absolute",
    "segment_quantizers",
    "segment_filter_levels",
    "reference_filter_deltas",
    "mode_filter_deltas",
)


def zeros(dtype: Any, *shape: int) -> Array:
    """Apart from constant tables, all memory that compiled code touches comes from here."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, aligned_bytes(size, zeroed=True))


def _band_for(rows: int, threads: int) -> int:
    """Taller bands pass less between cores, which may not share a cache, but leave cores idle at a frame's ends."""
    return min(math.ceil(rows / (threads * _BANDS_PER_THREAD)), _MAX_BAND) if threads > 1 else 1


class _Partition:
    """Memory that a reader points into."""

    def __init__(self) -> None:
        self._capacity = -1

    def hold(self, content: bytes) -> int:
        """Returns the address of its end, where the padding starts."""
        if len(content) > self._capacity:
            self._capacity = 2 * len(content)
            memory = zeros(np.uint8, self._capacity + PARTITION_PADDING)
            self._memory, self._end = memory.data, memory.ctypes.data + self._capacity
        self._memory[self._capacity - len(content) : self._capacity] = content
        return self._end


class Stream:
    """For frames of one size. Coefficients that are used at once need not be kept, and then stay in the cache."""

    def __init__(self, layout: PictureLayout, *, keeps_coefficients: bool) -> None:
        self.layout, columns, rows = layout, layout.columns, layout.rows
        self.macroblocks = zeros(MACROBLOCK, rows + 1, columns + 1)
        self.subblocks = zeros(np.int32, rows + 1, columns + 1, 16)
        self.strips = zeros(np.int16, rows, columns * STRIPS + 1, STRIP)  # the reader clears one ahead
        self._readers = zeros(READER, 1 + MAX_PARTITIONS)
        self._partitions = [_Partition() for _ in self._readers]

        memory = zeros(FRAME, 1)
        self.frame, self.address = memory[0], memory.ctypes.data
        self.frame["columns"], self.frame["rows"], self.frame["strips_per_row"] = columns, rows, self.strips.shape[1]
        self.frame["keeps_strips"] = keeps_coefficients
        for name in "macroblocks", "subblocks", "strips":
            self.frame[name] = getattr(self, name).ctypes.data
        self.frame["readers"] = self._readers.ctypes.data
        self._probabilities = memory["probabilities"].view(np.uint8)
        self._lasting_probabilities = self._probabilities.copy()

        address = compiled.readers()
        self._read_header = ctypes.CFUNCTYPE(None, ctypes.c_int64)(address("read_header"))
        self._read_modes, self._read_tokens = address("read_modes"), address("read_tokens")
        self._wavefronts: dict[tuple[int, tuple[Phase, ...]], Wavefront] = {}

    def read_header(self, packet: Packet) -> None:
        if packet.is_key:
            self._reset()
        elif not self.frame["keeps_probabilities"]:
            self._probabilities[:] = self._lasting_probabilities
        self._lasting_probabilities[:] = self._probabilities
        self.frame["is_key"] = packet.is_key
        self._start_reader(0, packet.modes)
        self._read_header(self.address)
        for index, tokens in enumerate(packet.token_partitions(int(self.frame["partitions"])), 1):
            self._start_reader(index, tokens)

    def steps(self) -> list[Phase]:
        """Those that fill the arrays. Each partition is one stream of bits, which rows take in turn."""
        columns, partitions = self.layout.columns, int(self.frame["partitions"])
        return [
            Phase(self._read_modes, columns, reach=0, streams=1),
            Phase(self._read_tokens, SPAN if partitions > 1 else columns, reach=0, streams=partitions),
        ]

    def read_macroblocks(self, threads: int, further: tuple[Phase, ...] = ()) -> None:
        """Each row then goes through the `further` steps, while other threads read the next rows."""
        if (key := (int(self.frame["partitions"]), further)) not in self._wavefronts:
            self._wavefronts[key] = Wavefront(self.layout.columns, self.layout.rows, [*self.steps(), *further])
        self.frame["band"] = band = _band_for(self.layout.rows, threads)
        if failure := self._wavefronts[key].run(self.address, threads, band):
            what = "modes" if failure == MODES_RAN_OUT else "coefficients"
            raise PixmillError(f"the VP8 packet is cut off or corrupt: its {what} end before its picture does")

    def _reset(self) -> None:
        for name in _RESET_BY_KEY_FRAMES:
            self.frame[name] = 0
        probabilities = self.frame["probabilities"]
        probabilities["tokens"][:, : len(BANDS)] = TOKEN_DEFAULTS[:, BANDS]
        probabilities["vectors"] = VECTOR_DEFAULTS
        probabilities["luma_modes"], probabilities["chroma_modes"] = (112, 86, 140, 37), (162, 101, 204)

    def _start_reader(self, index: int, partition: bytes) -> None:
        end = self._partitions[index].hold(partition)
        self._readers[index] = end - len(partition), end, 0, -8, 255
