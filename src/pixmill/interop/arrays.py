"""Views NumPy arrays, and other objects that expose their memory, as rasters."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.lib.stride_tricks import as_strided

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array, address_of
from pixmill.model.formats.catalogue import Format, find_format
from pixmill.model.planes import PlaneBatch, Planes
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.spec import Spec, format_and_size, format_of, resized

# The format that is inferred for an array: by its dtype's kind and size, and then by its number of channels.
_PLAIN = {
    "u1": {1: "gray", 3: "rgb24", 4: "rgba"},
    "u2": {1: "gray16le", 3: "rgb48le", 4: "rgba64le"},
    "f2": {1: "grayf16le", 3: "rgbf16le", 4: "rgbaf16le"},
    "f4": {1: "grayf32le", 3: "rgbf32le", 4: "rgbaf32le"},
}
PLAIN_FORMATS = tuple(name for by_channels in _PLAIN.values() for name in by_channels.values())
# The format in memory beneath a view that reverses the channels, and beneath one that drops the fourth.
_REVERSED = {"rgb24": "bgr24", "rgba": "abgr", "bgra": "argb", "rgb48le": "bgr48le"}
_REVERSED |= {theirs: ours for ours, theirs in _REVERSED.items()}
_PADDED = {"rgb24": "rgb0", "bgr24": "bgr0"}
# For a packed format: the planar one with the same samples, and the channel that each of its planes holds.
_PLANAR: dict[str, tuple[str, tuple[int, ...]]] = {
    "rgb24": ("gbrp", (1, 2, 0)),
    "bgr24": ("gbrp", (1, 0, 2)),
    "rgba": ("gbrap", (1, 2, 0, 3)),
    "rgb48le": ("gbrp16le", (1, 2, 0)),
    "rgbf16le": ("gbrpf16le", (1, 2, 0)),
    "rgbf32le": ("gbrpf32le", (1, 2, 0)),
}
_DLPACK_HOST_MEMORY = (1, 3)  # plain, and pinned for CUDA


@cache
def _untagged(format: str) -> Spec:
    return Spec(format, 1, 1)


def as_array(image: Any, *, may_convert: bool = True) -> Array:
    """View any object that exposes its memory as an array.

    No pixel format holds float64 or bool, so with `may_convert` these are copied to float32 and uint8.
    """
    array = image if isinstance(image, np.ndarray) else _foreign_array(image)
    if may_convert and array.dtype.kind == "b":
        return np.where(array, np.uint8(255), np.uint8(0))
    if may_convert and array.dtype.kind == "f" and array.itemsize > 4:
        with np.errstate(over="ignore"):
            return array.astype(np.float32)
    return np.asarray(array)


def _foreign_array(image: Any) -> Array:
    kind = type(image).__name__
    try:
        if hasattr(image, "__dlpack__"):
            if image.__dlpack_device__()[0] in _DLPACK_HOST_MEMORY:
                return np.from_dlpack(image)
            raise BufferError("it is not in the CPU's memory")
        if hasattr(image, "__array_interface__") or hasattr(image, "__array__"):
            return np.asarray(image)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise PixmillError(f"cannot read this {kind}: {error}") from None
    try:
        return np.asarray(memoryview(image))
    except (TypeError, ValueError):
        raise PixmillError(f"cannot convert a {kind}; give a Frame, an array, a Pillow image or a PyAV frame") from None


def plain_format(array: Array) -> str:
    """Infer the pixel format of an HxW, HxWx3 or HxWx4 array from its shape and dtype: grey, RGB or RGBA."""
    by_channels = _PLAIN.get(array.dtype.str[1:])
    if by_channels is None:
        raise PixmillError(f"no pixel format has dtype {array.dtype}; use uint8, uint16, a float type or bool")
    channels = 1 if array.ndim == 2 else array.shape[2] if array.ndim == 3 else 0
    if channels not in by_channels:
        advice = "give one picture at a time" if array.ndim > 3 else "state its format"
        if array.ndim == 1:
            advice = "for raw samples state their format, and for the contents of a file give io.BytesIO(contents)"
        elif array.ndim == 3 and len(array) in by_channels:
            advice = 'move the channels last, or give to_tensor source_layout="chw"'
        raise PixmillError(f"an array of shape {array.shape} is not HxW, HxWx3 or HxWx4; {advice}")
    return by_channels[channels]


def plain_raster(array: Array) -> Raster | None:
    """View a grey, RGB or RGBA array as a raster without further checks, or return None if it needs them.

    This is the fast path of `raster_in_memory_order`. It needs the pixels of a row to be contiguous.
    """
    if (spec := _plain_spec(array.dtype, array.shape[2:], array.strides[1:])) is None:
        return None
    return Raster(resized(spec, array.shape[1], len(array)), Planes((array.view(),), format_of(spec).planes))


@lru_cache(maxsize=64)
def _plain_spec(dtype: np.dtype[Any], channels: tuple[int, ...], strides: tuple[int, ...]) -> Spec | None:
    count, size = channels[0] if channels else 1, dtype.itemsize
    name = _PLAIN.get(dtype.str[1:], {}).get(count)
    return _untagged(name) if name and strides == ((count * size, size) if count > 1 else (size,)) else None


def is_batch(shape: tuple[int, ...], format: str | None = None) -> bool:
    """Whether an array's first axis counts pictures.

    That is so with four axes, and with three if a picture of the stated `format` has only two.
    """
    if len(shape) != 3 or format is None:
        return len(shape) == 4
    stated = find_format(format)
    has_two_axes = stated.is_subsampled if len(stated.planes) > 1 else len(stated.planes[0].shape(64, 64)) == 2
    return has_two_axes and shape[2] > 1


def array_raster(array: Array, name: str, size: tuple[int, int] | None = None) -> Raster:
    """View an array as a raster of the format `name`.

    The array holds the format's only plane, or its planes stacked as in OpenCV, or, if `size` is given, its raw bytes.
    """
    format = find_format(name)
    if size is not None and array.ndim == 1:
        return _from_bytes(array, Spec(name, *size))
    if array.ndim not in (2, 3):
        raise PixmillError(f"an array of shape {array.shape} is not a picture; for raw bytes, state the size")
    if len(format.planes) > 1:
        return _from_stacked_planes(array, format, size)
    layout = format.planes[0]
    words = array.shape[1] * (array.shape[2] if array.ndim == 3 else 1)
    if size is None and (words % layout.words or (array.ndim == 3 and array.shape[2] not in (1, *_channels(format)))):
        raise PixmillError(f"an array of shape {array.shape} cannot hold {format.name}")
    spec = resized(_untagged(format.name), *(size or (words // layout.words * layout.subsampling_x, len(array))))
    return Raster.of_arrays(spec, [array])


def _channels(format: Format) -> tuple[int, ...]:
    layout = format.planes[0]
    return layout.shape(layout.subsampling_x, 1)[2:]


def _from_bytes(array: Array, spec: Spec) -> Raster:
    if array.nbytes != (size := frame_bytes(spec)):
        raise PixmillError(f"{format_and_size(spec)} takes {size} bytes, not {array.nbytes}")
    return Raster.from_buffer(spec, np.ascontiguousarray(array))


def _from_stacked_planes(array: Array, format: Format, size: tuple[int, int] | None) -> Raster:
    layouts = format.planes
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if array.ndim == 3 and len(array) == len(layouts) and not format.is_subsampled:
        return Raster.of_arrays(Spec(format.name, *(size or (array.shape[2], array.shape[1]))), list(array))
    words_per_pixel = sum(layout.words / (layout.subsampling_x * layout.subsampling_y) for layout in layouts)
    spec = Spec(format.name, *(size or (array.shape[1], max(round(len(array) / words_per_pixel), 1))))
    counts = [layout.rows(spec.height) * layout.units(spec.width) * layout.words for layout in layouts]
    if array.ndim != 2 or array.size != sum(counts):
        raise PixmillError(f"an array of shape {array.shape} does not hold the stacked planes of {format.name}")
    planes, start = [], 0
    for layout, count in zip(layouts, counts, strict=True):
        # Whole rows first, so that a plane as wide as the array stays a view whatever the strides.
        top, skipped = divmod(start, array.shape[1])
        rows = array[top : -(-(start + count) // array.shape[1])]
        words = rows if rows.size == count else rows.reshape(-1)[skipped : skipped + count]
        planes.append(words.reshape(layout.shape(spec.width, spec.height)))
        start += count
    return Raster.of_arrays(spec, planes)


def raster_in_memory_order(array: Array, name: str) -> Raster:
    """View an array of the format `name` as the format that is really in memory, so that it needs no copy.

    For example, a transposed CHW array is planar RGB, and `rgb[..., ::-1]` is BGR.
    """
    if array.ndim == 3 and array.strides[1] == array.itemsize and array.shape[1] > 1 and name in _PLANAR:
        planar, channels = _PLANAR[name]  # a CHW array that was transposed to HWC
        if array.shape[2] == len(channels):
            spec = resized(_untagged(planar), array.shape[1], len(array))
            return Raster.of_arrays(spec, [array[..., channel] for channel in channels])
    return array_raster(*_underlying_packed(array, name))


def _underlying_packed(array: Array, name: str) -> tuple[Array, str]:
    """Undo a view such as `a[..., ::-1]` or `a[..., :3]`, and return the array and the format beneath it."""
    if array.ndim != 3 or array.flags.c_contiguous:
        return array, name
    if array.strides[2] == -array.itemsize and name in _REVERSED:
        array, name = array[..., ::-1], _REVERSED[name]
    if name in _PADDED and array.shape[2] == 3 and array.strides[1:] == (4, 1) and isinstance(array.base, np.ndarray):
        padded = as_strided(array, (*array.shape[:2], 4), writeable=False)
        if byte_bounds(padded)[1] <= byte_bounds(array.base)[1]:
            return padded, _PADDED[name]
    return array, name


def batch_of(stack: Array, first: Raster, last: Raster) -> PlaneBatch | None:
    """View the planes of all the pictures in an array, given its first and its last. None if those are not alike."""
    (count, *_), (step, *_), planes = stack.shape, stack.strides, first.planes
    if first.spec != last.spec:
        return None
    for ours, theirs in zip(planes.arrays, last.planes.arrays, strict=True):
        is_view = np.may_share_memory(ours, stack) and np.may_share_memory(theirs, stack)
        if not is_view or address_of(theirs) != address_of(ours) + (count - 1) * step:
            return None
    arrays = [as_strided(each, (count, *each.shape), (step, *each.strides), writeable=False) for each in planes.arrays]
    return PlaneBatch(arrays, planes.layouts)


def stack_planes(raster: Raster) -> Array:
    """Return a raster's planes as one array, stacked as in OpenCV. It is a view if they are contiguous."""
    spec, planes = raster.spec, raster.planes.views()
    first, dtype = planes[0], format_of(spec).planes[0].dtype
    if len(planes) == 1:
        return first
    rows, rest = divmod(sum(plane.size for plane in planes), first[0].size)
    if rest:
        raise PixmillError(f"the planes of {format_and_size(spec)} do not stack into whole rows")
    if _are_contiguous(planes) and first.dtype == dtype:
        return as_strided(first, (rows, first[0].size), (first[0].nbytes, first.itemsize))
    return np.concatenate([np.frombuffer(part, dtype) for part in raster.packed_planes()]).reshape(rows, -1)


def _are_contiguous(planes: tuple[Array, ...]) -> bool:
    owner, end = planes[0].base, planes[0].ctypes.data
    for plane in planes:
        if plane.base is not owner or not plane.flags.c_contiguous or plane.ctypes.data != end:
            return False
        end += plane.nbytes
    return True
