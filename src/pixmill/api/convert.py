"""One-call conversion."""

import os
from typing import IO, TYPE_CHECKING, Any, TypeVar, Unpack, overload

from pixmill.api.options import ConvertOptions, PackedFormat
from pixmill.api.pictures import is_array, prepared
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.frame import Frame, frame_of, with_metadata, writable_memory
from pixmill.interop.arrays import array_raster, as_array
from pixmill.model.arrays import Array
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Spec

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
        source_format: What an array holds, where its shape does not say.
        out: A frame or an array to fill and return.
        full_decode: Decode a JPEG just as `read` does, rather than only as far as the result needs.
        options: Those of `Converter`, and the result's tags as in `Spec`.

    Returns:
        An array for an array, where the result has one plane. Otherwise a `Frame`.
    """
    source, job = prepared(image, source_format, Request.parse(format, size, options), full_decode=full_decode)
    if out is not None:
        frame = out if isinstance(out, Frame) else _as_frame(out, job.dst)
        with_metadata(frame, job(source, writable_memory(frame, job.dst, source.planes)).metadata)
        return out
    result = job(source)
    if not is_array(image, source_format) or len(planes := result.planes.arrays) > 1:
        return frame_of(result)
    has_channel_axis = planes[0].ndim == 2 and tuple(getattr(image, "shape", ()))[2:] == (1,)
    return planes[0][..., None] if has_channel_axis else planes[0]


def _as_frame(out: Any, spec: Spec) -> Frame:
    array = as_array(out, may_convert=False)
    if not array.flags.c_contiguous and array.ndim < 3 and array.shape[:1] != (spec.height,):
        raise PixmillError("out must be contiguous to take stacked planes or raw bytes")
    return frame_of(array_raster(array, spec.format, (spec.width, spec.height)))
