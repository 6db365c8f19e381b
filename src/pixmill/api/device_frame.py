"""A picture in the GPU's memory."""

from typing import Any, NoReturn, Self

from pixmill.backends.gpu.planes import DevicePlanes
from pixmill.errors import PixmillError
from pixmill.frame import BaseFrame, Frame, raster_of, writable_memory
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.spec import Spec, checked_spec, format_of


class DeviceFrame(BaseFrame[DevicePlanes]):
    """A frame of `spec` that stays on the GPU between converters with `backend="gpu"`. A new one holds zeros."""

    __module__ = "pixmill.gpu"
    __slots__ = ()

    def __init__(self, spec: Spec) -> None:
        planes, width, height = format_of(checked_spec(spec)).planes, spec.width, spec.height
        sizes = ((1, PALETTE_SIZE * p.unit) if p.is_palette else (p.rows(height), p.row_bytes(width)) for p in planes)
        self._hold(spec, DevicePlanes(tuple(sizes)))

    @classmethod
    def empty(cls, spec: Spec) -> Self:
        """Return a new frame of `spec`, which holds zeros."""
        return cls(spec)

    @classmethod
    def upload(cls, frame: Frame) -> Self:
        """Copy `frame` to the GPU. It may be changed as soon as this returns."""
        if not isinstance(frame, Frame):
            raise PixmillError(f"expected a pixmill.Frame, not {type(frame).__name__}")
        uploaded = cls(frame.spec)
        uploaded._memory.upload(raster_of(frame).planes.dense())
        return uploaded

    def download(self, out: Frame | None = None) -> Frame:
        """Wait for the conversions that write this frame, copy it into `out` or a new frame, and return that."""
        out = Frame.empty(self._spec) if out is None else out
        if not isinstance(out, Frame):
            raise PixmillError(f"out must be a pixmill.Frame, not {type(out).__name__}")
        writable_memory(out, self._spec, self._memory).fill(self._memory.download)
        return out

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise PixmillError("a DeviceFrame is not an array; download() it first")

    def __reduce__(self) -> NoReturn:
        raise PixmillError("a DeviceFrame cannot be pickled or copied; download() it first")
