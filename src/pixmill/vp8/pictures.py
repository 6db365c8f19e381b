"""The memory layout of a decoded picture."""

import numpy as np

from pixmill.frame import Frame, frame_of
from pixmill.model.arrays import ALIGNMENT, Array
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_of

# What intra prediction sees outside the frame.
ABOVE_FRAME, LEFT_OF_FRAME = 127, 129
UNFILTERED_MARGIN = 4  # bytes before each plane's part of an unfiltered line

_MIN_PADDING = 32  # after a line of luma; kernels may write to it
_MARGIN_LINES = 5  # above each plane and below the last, so that the frame's edges need no code of their own


class PictureLayout:
    """The strides and offsets of a picture's three planes, which hold whole macroblocks and share one buffer."""

    def __init__(self, width: int, height: int) -> None:
        self.picture_size = width, height
        self.spec = Spec("yuv420p", width, height, matrix="bt601", range="limited")
        self.columns, self.rows = -(-width // 16), -(-height // 16)
        # An odd number of cache lines, so that a macroblock's lines fall into different cache sets.
        self.stride = (-(-(16 * self.columns + _MIN_PADDING) // ALIGNMENT) | 1) * ALIGNMENT
        margin, luma = _MARGIN_LINES * self.stride, 16 * self.rows * self.stride
        self.planes = (margin, 2 * margin + luma, 3 * margin + luma + luma // 4)
        self.size = self.planes[2] + luma // 4 + margin
        self._layouts = format_of(self.spec).planes
        self._views = [
            ((-(-height // step), -(-width // step)), start, (self.stride // step, 1))
            for step, start in zip((1, 2, 2), self.planes, strict=True)
        ]

    def frame_in(self, picture: Array) -> Frame:
        """View a picture's buffer as a `Frame` of the visible size."""
        views = [np.ndarray(shape, np.uint8, picture, start, strides) for shape, start, strides in self._views]
        return frame_of(Raster(self.spec, Planes(views, self._layouts, is_distinct=True)))

    def unfiltered_lines(self, memory: Array) -> Array:
        """View `memory` as the unfiltered lines of Y, U and V between the rows, and fill in their borders."""
        lines = memory.reshape(self.rows + 1, 2 * self.stride)
        lines[0], lines[1:] = np.uint8(ABOVE_FRAME), np.uint8(LEFT_OF_FRAME)
        return lines
