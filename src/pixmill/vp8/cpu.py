"""Makes pictures on the CPU, in the same wavefront that reads the bitstream."""

import weakref
from typing import NamedTuple

import numpy as np

from pixmill.model.arrays import Array
from pixmill.runtime.wavefront import Phase
from pixmill.vp8 import compiled
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.predictors import SUBBLOCK_TAPS, Profile
from pixmill.vp8.stream import SPAN, Stream, zeros

_MAX_SPARE_PICTURES = 4


class _Picture(NamedTuple):
    pixels: Array  # read-only, since later frames are predicted from what the user holds
    address: int


class CpuPictures:
    def __init__(self, layout: PictureLayout) -> None:
        self.stream = Stream(layout, keeps_coefficients=False)
        frame = self.stream.frame
        self._unfiltered = layout.unfiltered_lines(zeros(np.uint8, (layout.rows + 1) * 2 * layout.stride))
        frame["stride"], frame["planes"] = layout.stride, layout.planes
        frame["unfiltered"], frame["predictors"] = self._unfiltered.ctypes.data, SUBBLOCK_TAPS.ctypes.data
        address = compiled.kernels()
        self._reconstruct = Phase(address("reconstruct"), SPAN)
        self._filters = Phase(address("filter_normal"), SPAN), Phase(address("filter_simple"), SPAN)
        self._references: list[_Picture] = []  # after the current one
        self._spare: list[Array] = []

    def decode(self, profile: Profile, threads: int, *, is_shown: bool) -> Array | None:
        frame, current = self.stream.frame, self._new_picture()
        pictures = [current, *(self._references or [current] * 3)]
        frame["pictures"] = [picture.address for picture in pictures]
        frame["motion_taps"], frame["chroma_mask"] = profile.motion_taps.ctypes.data, profile.chroma_mask
        loop_filter = [self._filters[int(frame["has_simple_filter"])]] if frame["filter_level"] else []
        self.stream.read_macroblocks(threads, (self._reconstruct, *loop_filter))
        self._references = [pictures[index] for index in frame["successors"].tolist()[1:]]
        return current.pixels if is_shown else None

    def _new_picture(self) -> _Picture:
        """Fresh memory costs a fault for each page, so memory is used again once the last view of it has gone."""
        del self._spare[_MAX_SPARE_PICTURES:]
        memory = self._spare.pop() if self._spare else zeros(np.uint8, self.stream.layout.size)
        pixels = np.frombuffer(memory.data.toreadonly(), np.uint8)
        weakref.finalize(pixels, self._spare.append, memory).atexit = False
        return _Picture(pixels, memory.ctypes.data)
