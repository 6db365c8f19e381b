"""Pictures as a model's input."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from pixmill.api.options import CommonOptions
from pixmill.api.pictures import pictures_in, source_raster
from pixmill.engine.requests import Job, Request
from pixmill.errors import PixmillError, look_up
from pixmill.interop.arrays import as_array
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster
from pixmill.model.sizes import SizeLike

Out = TypeVar("Out")

_IS_PLANAR = {"chw": True, "hwc": False}


@overload
def to_tensor(
    image: object,
    size: SizeLike | None = None,
    *,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    layout: Literal["chw", "hwc"] | str = "chw",
    dtype: object = None,
    source_format: str | None = None,
    out: None = None,
    **options: Unpack[CommonOptions],
) -> Array: ...
@overload
def to_tensor(
    image: object,
    size: SizeLike | None = None,
    *,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    layout: Literal["chw", "hwc"] | str = "chw",
    dtype: object = None,
    source_format: str | None = None,
    out: Out,
    **options: Unpack[CommonOptions],
) -> Out: ...


def to_tensor(
    image: object,
    size: SizeLike | None = None,
    *,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    layout: Literal["chw", "hwc"] | str = "chw",
    dtype: object = None,
    source_format: str | None = None,
    out: Any = None,
    **options: Unpack[CommonOptions],
) -> Any:
    """A model's input, in one pass: RGB that is clamped to 0..1, less `mean` and over `std`.

    Args:
        image: A picture as for `convert`. A sequence of them, or an array with a further first axis, gives a batch.
        size: (width, height). A side of -1 keeps the shape.
        mean: One number, or one each for R, G and B. The default is 0.
        std: Likewise. The default is 1.
        layout: Whether the channels come first or last.
        dtype: float32, which is the default, or float16.
        source_format: What an array holds, where its shape does not say.
        out: An array or a CPU tensor to fill and return. It gives the size and the dtype where they are not stated.
        options: Those of `convert`. `fit="cover"` crops, and `fit="contain"` letterboxes.
    """
    is_planar = look_up("layout", layout, _IS_PLANAR)
    destination = None if out is None else as_array(out, may_convert=False)
    element = _element(dtype if dtype is not None or destination is None else destination.dtype)
    if size is None and destination is not None and destination.ndim >= 3:
        size = (
            (destination.shape[-1], destination.shape[-2])
            if is_planar
            else (destination.shape[-2], destination.shape[-3])
        )
    if "normalize" in options:
        raise PixmillError("to_tensor takes mean= and std=, not normalize=")
    format = f"{'gbrp' if is_planar else 'rgb'}f{8 * element.itemsize}le"
    normalize = 0 if mean is None else mean, 1 if std is None else std
    request = Request(format, size, {"range": "full", "normalize": normalize, **options})

    batch = pictures_in(image, source_format)
    frames = [source_raster(each, source_format)[0] for each in ([image] if batch is None else batch)]
    jobs = [request.job(frame.spec) for frame in frames]
    shape = _shape(jobs, is_planar)
    destination = _checked_destination(destination, shape if batch is None else (len(frames), *shape), element)
    slots: Iterable[Array] = [destination] if batch is None else destination
    for frame, job, slot in zip(frames, jobs, slots, strict=True):
        planes = Raster.of_arrays(job.dst, [slot[1], slot[2], slot[0]] if is_planar else [slot]).planes
        planes.check_writable(frame.planes)
        job(frame, planes)
    return destination if out is None else out


def _element(dtype: Any) -> np.dtype[Any]:
    try:
        name = np.dtype(np.float32 if dtype is None else dtype).name
    except TypeError:  # another library's, such as torch.float16
        name = str(dtype).rpartition(".")[2]
    if name not in ("float32", "float16"):
        raise PixmillError(f"a tensor is float32 or float16, not {name}")
    return np.dtype(name)


def _shape(jobs: Sequence[Job], is_planar: bool) -> tuple[int, ...]:
    sizes = {(job.dst.height, job.dst.width) for job in jobs}
    if len(sizes) != 1:
        raise PixmillError("the pictures differ in size; state one" if sizes else "there are no pictures to convert")
    return (3, *sizes.pop()) if is_planar else (*sizes.pop(), 3)


def _checked_destination(destination: Array | None, shape: tuple[int, ...], element: np.dtype[Any]) -> Array:
    if destination is None:
        try:
            return np.empty(shape, element)
        except MemoryError:
            raise PixmillError(f"not enough memory for a tensor of shape {shape}") from None
    if (destination.shape, destination.dtype) != (shape, element):
        raise PixmillError(
            f"out is {destination.dtype} of shape {destination.shape}, but needs {element} of shape {shape}"
        )
    return destination
