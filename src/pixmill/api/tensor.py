"""The public `to_tensor`."""

import warnings
from functools import partial
from typing import Any, Literal, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from pixmill.api.options import CommonOptions
from pixmill.api.pictures import is_array, pictures_in, prepared, prepared_batch
from pixmill.api.tensor_batches import convert_each, convert_stack
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError, look_up
from pixmill.interop.tensors import Tensor, channels_last
from pixmill.model.arrays import Array
from pixmill.model.colour.tags import HDR_TRANSFERS
from pixmill.model.sizes import SizeLike

Out = TypeVar("Out")
Layout = Literal["chw", "hwc"]

_IS_PLANAR = {"chw": True, "hwc": False}
_HDR_WARNING = (
    'the tensor holds an HDR signal, which a model of ordinary pictures sees as washed out; give transfer="srgb" to '
    "tone map it, or the source's own transfer to keep it"
)


@overload
def to_tensor(
    image: object,
    size: SizeLike | None = None,
    *,
    boxes: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    layout: Layout | str = "chw",
    dtype: object = None,
    source_format: str | None = None,
    source_layout: Layout | str = "hwc",
    out: None = None,
    full_decode: bool = False,
    **options: Unpack[CommonOptions],
) -> Array: ...
@overload
def to_tensor(
    image: object,
    size: SizeLike | None = None,
    *,
    boxes: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    layout: Layout | str = "chw",
    dtype: object = None,
    source_format: str | None = None,
    source_layout: Layout | str = "hwc",
    out: Out,
    full_decode: bool = False,
    **options: Unpack[CommonOptions],
) -> Out: ...


def to_tensor(
    image: object,
    size: SizeLike | None = None,
    *,
    boxes: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    layout: Layout | str = "chw",
    dtype: object = None,
    source_format: str | None = None,
    source_layout: Layout | str = "hwc",
    out: Any = None,
    full_decode: bool = False,
    **options: Unpack[CommonOptions],
) -> Any:
    """Make a model's input in one pass: RGB that is clamped to 0..1, less `mean` and over `std`.

    Args:
        image: A picture as for `convert`. Several of them, or an array with a further first axis, give a batch, which
            is decoded and converted on all cores.
        size: (width, height). A side of -1 keeps the shape.
        boxes: Rows of (left, top, right, bottom) in one picture. Each gives a row of a batch, as that `crop` would.
        mean: One number, or one each for R, G and B. The default is 0.
        std: Likewise. The default is 1.
        layout: Whether the result's channels come first or last.
        dtype: float32, which is the default, float16, bfloat16, or uint8 for codes from 0 to 255.
        source_format: What an array holds, where its shape does not say.
        source_layout: Whether an array's channels come first or last.
        out: An array or a CPU tensor to fill and return. It gives the size and the dtype where they are not stated.
        full_decode: As for `convert`.
        options: Those of `convert`. `fit="cover"` crops, and `fit="contain"` letterboxes. Several matrices as
            `warp` give a batch, as `boxes` do.
    """
    tensor = Tensor(look_up("layout", layout, _IS_PLANAR), dtype, out)
    if "normalize" in options:
        raise PixmillError("to_tensor takes mean= and std=, not normalize=")
    wanted: dict[str, Any] = {"range": "full", "interlaced": False, **options}
    if tensor.is_real:
        wanted["normalize"] = 0 if mean is None else mean, 1 if std is None else std
    elif mean is not None or std is not None:
        raise PixmillError("a uint8 tensor holds codes from 0 to 255, and takes no mean or std")
    if size is None and options.get("center_crop") is None:  # with a centre crop, that is what `out` holds
        size = tensor.size
    is_planar = look_up("source layout", source_layout, _IS_PLANAR)
    transfers: set[str | None] = set()

    def fill(request: Request, picture: Any, place: int | None) -> None:
        picture = channels_last(picture) if is_planar and is_array(picture) else picture
        raster, job = prepared(picture, source_format, request, full_decode=full_decode)
        job.run(raster.planes, tensor.planes(place, job.dst, raster.planes))
        transfers.add(job.dst.transfer)

    request = Request.parse(tensor.format, size, wanted, boxes)
    if request.is_batch:
        picture = channels_last(image) if is_planar and is_array(image) else image
        raster, job = prepared_batch(picture, source_format, request, full_decode=full_decode)
        job.run(raster.planes, tensor.rows(len(job), job.dst, raster.planes))
        transfers.add(job.dst.transfer)
    elif (batch := pictures_in(image, source_format)) is None:
        fill(request, image, None)
    elif isinstance(batch, np.ndarray) and (done := convert_stack(batch, source_format, is_planar, request, tensor)):
        transfers.add(done.dst.transfer)
    else:
        asked = request.options.settings.threads

        def filler(threads: int | None) -> "partial[None]":
            each = request if threads == asked else Request.parse(tensor.format, size, wanted | {"threads": threads})
            return partial(fill, each)

        convert_each(batch, tensor, filler, asked)
    if options.get("transfer") is None and not transfers.isdisjoint(HDR_TRANSFERS):
        warnings.warn(_HDR_WARNING, stacklevel=2)
    return tensor.array if out is None else out
