"""A picture in memory."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pixmill.errors import PixmillError
from pixmill.interop.arrays import stack_planes
from pixmill.interop.objects import wrap
from pixmill.model.arrays import Array
from pixmill.model.metadata import NO_METADATA, Metadata
from pixmill.model.planes import Memory, Planes
from pixmill.model.raster import Raster
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Equivalents, Spec, Tags, checked_spec, format_of, mismatch

if TYPE_CHECKING:
    import av
    from PIL import Image

M = TypeVar("M", bound=Memory)

_DLPACK_CPU = (1, 0)


class BaseFrame(Generic[M]):
    """The base of `Frame` and `DeviceFrame`: a spec, and the memory that holds the planes."""

    __slots__ = ("__weakref__", "_declared", "_matched", "_memory", "_spec")

    def _hold(self, spec: Spec, memory: M) -> None:
        self._spec = spec
        self._declared = spec  # as it was before any converter filled in its tags
        self._matched = spec  # the last spec that it was found to fit
        self._memory = memory

    @classmethod
    def empty(cls, spec: Spec) -> Self:
        """Return a new frame of `spec`."""
        raise NotImplementedError

    @property
    def spec(self) -> Spec:
        """What the frame holds. Once a converter has written the frame, this states every tag."""
        return self._spec

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._spec!r}>"


class Frame(BaseFrame[Planes]):
    """A picture in memory.

    Args:
        spec: What it holds.
        planes: One array for each plane, with any strides. They are wrapped, not copied.
    """

    __module__ = "pixmill"
    __slots__ = ("_metadata",)

    def __init__(self, spec: Spec, planes: Iterable[ArrayLike]) -> None:
        first, *others = format_of(checked_spec(spec)).planes
        if isinstance(planes, np.ndarray) and not others and planes.shape[1:] != first.shape(spec.width, spec.height):
            planes = [planes]
        if not isinstance(planes, Iterable):
            raise PixmillError(f"planes must be a list of arrays, not {type(planes).__name__}")
        self._adopt(Raster.of_arrays(spec, planes))

    def _adopt(self, raster: Raster) -> Self:
        self._hold(raster.spec, raster.planes)
        self._metadata = raster.metadata
        return self

    @classmethod
    def from_buffer(
        cls,
        spec: Spec,
        buffer: Any,
        strides: Sequence[int] | int | None = None,
        offsets: Sequence[int] | int | None = None,
    ) -> Self:
        """View any buffer as a frame, which is writable if the buffer is.

        Args:
            spec: What it holds.
            buffer: Bytes, an array, a memory map or the like.
            strides: For each plane, the bytes from one row to the next. By default rows are tightly packed.
            offsets: For each plane, the byte at which it starts. By default each follows the one before.
        """
        return cls.__new__(cls)._adopt(Raster.from_buffer(checked_spec(spec), buffer, strides, offsets))

    @classmethod
    def empty(cls, spec: Spec) -> Self:
        """Return a new, tightly packed frame of `spec`, with undefined contents."""
        return cls.__new__(cls)._adopt(Raster.empty(checked_spec(spec)))

    @staticmethod
    def wrap(image: Any, format: str | None = None, size: SizeLike | None = None, **tags: Unpack[Tags]) -> "Frame":
        """View another library's picture as a frame, without a copy where possible.

        Args:
            image: An array, a buffer, a DLPack tensor, a Pillow image or a PyAV frame.
            format: What an array holds, where its shape does not say.
            size: The (width, height) of raw bytes.
            tags: Those of `Spec`, in place of the picture's own.
        """
        found = wrap(raster_of(image) if isinstance(image, Frame) else image, format, size)
        return image if isinstance(image, Frame) and not tags else frame_of(found.retagged(tags))

    @property
    def planes(self) -> tuple[Array, ...]:
        """A view of each plane, in the order of the format."""
        return self._memory.views()

    @property
    def time(self) -> Fraction | None:
        """When the frame is shown, in seconds, if it came from a video."""
        return self._metadata.time

    @property
    def rate(self) -> Fraction | None:
        """The frames a second of the video that it came from."""
        return self._metadata.rate

    @property
    def aspect(self) -> Fraction | None:
        """A pixel's width over its height, if the file that it came from says so."""
        return self._metadata.aspect

    def tobytes(self) -> bytes:
        """Return the planes one after another, tightly packed, as FFmpeg's rawvideo stores them."""
        return b"".join(raster_of(self).packed_planes())

    def to_stacked(self) -> Array:
        """Return the planes one below another in rows as wide as the first, as OpenCV holds I420 and NV12."""
        return stack_planes(raster_of(self))

    def to_pillow(self) -> "Image.Image":
        """Return a Pillow image in grey, RGB or RGBA, whichever is nearest to the frame's format."""
        from pixmill.interop.display import to_pillow

        return to_pillow(raster_of(self))

    def to_av(self) -> "av.VideoFrame":
        """Return a PyAV frame with the same format, colour tags and time. It shares the memory where PyAV can."""
        from pixmill.interop.pyav import to_av

        result: av.VideoFrame = to_av(raster_of(self))
        return result

    def _repr_png_(self) -> bytes:
        from pixmill.interop.display import preview

        return preview(raster_of(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        first, *others = self.planes
        if others:
            raise PixmillError(f"{self._spec.format} has {len(others) + 1} planes and is not one array; use .planes")
        return np.array(first, dtype, copy=copy)

    def __dlpack__(self, **options: Any) -> Any:
        return self.__array__().__dlpack__(**options)

    def __dlpack_device__(self) -> tuple[int, int]:
        return _DLPACK_CPU

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: value for name, value in vars(self._metadata).items() if value != getattr(NO_METADATA, name)}
        return type(self), (self._spec, [np.array(array) for array in self._memory.arrays]), state

    def __setstate__(self, state: dict[str, Any] | tuple[None, dict[str, Metadata]]) -> None:
        # The first release pickled its slots, as a tuple.
        self._metadata = Metadata(**state) if isinstance(state, dict) else state[1]["_metadata"]


def frame_of(raster: Raster) -> Frame:
    return Frame.__new__(Frame)._adopt(raster)


def raster_of(frame: Frame) -> Raster:
    return Raster(frame._spec, frame._memory, frame._metadata)


def with_metadata(frame: Frame, metadata: Metadata) -> Frame:
    """Replace a frame's metadata in place, and return the frame."""
    frame._metadata = metadata
    return frame


def readable_memory(frame: BaseFrame[M], spec: Spec, equivalents: Equivalents = frozenset()) -> M:
    """Check that a frame can be read as the complete `spec`, and return its memory."""
    if not isinstance(frame, BaseFrame):
        raise PixmillError(f"expected a pixmill.Frame, not {type(frame).__name__}")
    if frame._matched is not spec:
        if problem := mismatch(frame._spec, spec, equivalents):
            raise PixmillError(f"the frame does not match the converter: {problem}")
        frame._matched = spec
    return frame._memory


def writable_memory(out: BaseFrame[M], spec: Spec, source: Memory) -> M:
    """Check that a frame can be filled from `source`, give it the complete `spec`, and return its memory."""
    if not isinstance(out, BaseFrame):
        raise PixmillError(f"out must be a pixmill.Frame, not {type(out).__name__}")
    if out._spec is not spec and (problem := mismatch(out._declared, spec)):
        raise PixmillError(f"out does not match the converter: {problem}")
    out._memory.check_writable(source)
    out._spec = out._matched = spec
    return out._memory
