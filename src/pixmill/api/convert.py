"""The public `convert`."""

import os
from typing import IO, TYPE_CHECKING, Any, TypeVar, Unpack, overload

from numpy.typing import ArrayLike

from pixmill.api.labels import as_labels, as_pixels, label_request, labels_in
from pixmill.api.options import ConvertOptions, PackedFormat
from pixmill.api.pictures import is_array, prepared, prepared_batch
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.frame import Frame, frame_of, with_metadata, writable_memory
from pixmill.interop.arrays import array_raster, as_array
from pixmill.model.arrays import Array
from pixmill.model.planes import PlaneBatch, Planes
from pixmill.model.raster import Raster, empty_batch
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Spec, format_of

if TYPE_CHECKING:
    from PIL import Image

Out = TypeVar("Out")


@overload
def convert(
    image: Array,
    format: PackedFormat | None = None,
    size: SizeLike | None = None,
    *,
    source_format: PackedFormat | None = None,
    out: None = None,
    full_decode: bool = False,
    **options: Unpack[ConvertOptions],
) -> Array: ...
@overload
def convert(
    image: "Frame | Image.Image | str | os.PathLike[str] | IO[bytes]",
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    source_format: str | None = None,
    out: None = None,
    full_decode: bool = False,
    **options: Unpack[ConvertOptions],
) -> Frame: ...
@overload
def convert(
    image: object,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    boxes: ArrayLike | None = None,
    source_format: str | None = None,
    out: None = None,
    full_decode: bool = False,
    **options: Unpack[ConvertOptions],
) -> Any: ...
@overload
def convert(
    image: object,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    boxes: ArrayLike | None = None,
    source_format: str | None = None,
    out: Out,
    full_decode: bool = False,
    **options: Unpack[ConvertOptions],
) -> Out: ...


def convert(
    image: object,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    boxes: ArrayLike | None = None,
    source_format: str | None = None,
    out: Any = None,
    full_decode: bool = False,
    **options: Unpack[ConvertOptions],
) -> Any:
    """Convert a picture to another format, size or colour space.

    Args:
        image: A frame, an array, a tensor, a Pillow image, a PyAV frame; or a path or a binary file, for its first
            frame, upright.
        format: The result's pixel format. The default is the picture's own.
        size: (width, height), or text such as "1080p". A side of -1 keeps the shape.
        boxes: Rows of (left, top, right, bottom), each of which is converted as that `crop` would be.
        source_format: What an array holds, where its shape does not say.
        out: A frame or an array to fill and return.
        full_decode: Decode a JPEG just as `read` does, rather than only as far as the result needs.
        options: Those of `Converter`, and the result's tags as in `Spec`.

    Returns:
        An array for an array, where the result has one plane. Otherwise a `Frame`.
        With `boxes`, or several matrices as `warp`, an array with a further first axis, or a list of frames.
    """
    if format is None and source_format is None and (labels := labels_in(image)) is not None:
        request = label_request(labels, size, options, boxes)
        pixels = _convert(as_pixels(labels), None, request, out if out is None else as_pixels(_labels_out(out, labels)))
        return as_labels(pixels, labels.dtype) if out is None else out
    return _convert(image, source_format, Request.parse(format, size, options, boxes), out, full_decode=full_decode)


def _convert(image: Any, source_format: str | None, request: Request, out: Any, *, full_decode: bool = False) -> Any:
    if request.is_batch:
        return _convert_batch(image, source_format, request, out, full_decode=full_decode)
    source, job = prepared(image, source_format, request, full_decode=full_decode)
    if out is not None:
        frame = out if isinstance(out, Frame) else _as_frame(out, job.dst)
        with_metadata(frame, job(source, writable_memory(frame, job.dst, source.planes)).metadata)
        return out
    result = job(source)
    if not is_array(image, source_format) or len(planes := result.planes.arrays) > 1:
        return frame_of(result)
    return planes[0][..., None] if planes[0].ndim == 2 and _has_channel_axis(image) else planes[0]


def _convert_batch(image: Any, source_format: str | None, request: Request, out: Any, *, full_decode: bool) -> Any:
    source, job = prepared_batch(image, source_format, request, full_decode=full_decode)
    results = empty_batch(job.dst, len(job)) if out is None else _as_batch(out, job.dst, len(job), source.planes)
    job.run(source.planes, results)
    if out is not None:
        return out
    if not is_array(image, source_format) or len(arrays := results.arrays) > 1:
        rows = enumerate(job.carried(source.metadata))
        return [frame_of(Raster(job.dst, results[index], metadata)) for index, metadata in rows]
    return arrays[0][..., None] if arrays[0].ndim == 3 and _has_channel_axis(image) else arrays[0]


def _has_channel_axis(image: object) -> bool:
    """Whether a grey array is HxWx1, as its result then is too."""
    return tuple(getattr(image, "shape", ()))[2:] == (1,)


def _labels_out(out: Any, labels: Array) -> Array:
    if (array := as_array(out, may_convert=False)).dtype != labels.dtype:
        raise PixmillError(f"out has dtype {array.dtype}, but the labels have {labels.dtype}")
    return array


def _as_batch(out: Any, spec: Spec, count: int, source: Planes) -> PlaneBatch:
    array, (layout, *others) = as_array(out, may_convert=False), format_of(spec).planes
    shape = (count, *layout.shape(spec.width, spec.height))
    if others:
        raise PixmillError(f"for a batch, out takes only a format of one plane, and {spec.format} has more")
    if array.shape not in (shape, (*shape, 1)) or array.dtype != layout.dtype:
        raise PixmillError(f"out is {array.dtype} of shape {array.shape}, but needs {layout.dtype} of shape {shape}")
    (batch := PlaneBatch([array.reshape(shape)], [layout])).check_writable(source)
    return batch


def _as_frame(out: Any, spec: Spec) -> Frame:
    array = as_array(out, may_convert=False)
    if not array.flags.c_contiguous and array.ndim < 3 and array.shape[:1] != (spec.height,):
        raise PixmillError("out must be contiguous to take stacked planes or raw bytes")
    return frame_of(array_raster(array, spec.format, (spec.width, spec.height)))
