"""Whatever a user gives as a picture, on its way down to the engine."""

from collections.abc import Iterable
from typing import Any

from pixmill.frame import Frame, raster_of
from pixmill.interop import objects
from pixmill.interop.arrays import as_array, is_batch
from pixmill.model.raster import Raster


def source_raster(image: Any, format: str | None) -> tuple[Raster, str]:
    """The cheapest raster to convert from, and the format that its owner takes it to have."""
    return objects.source_raster(raster_of(image) if isinstance(image, Frame) else image, format)


def is_array(image: object) -> bool:
    return not isinstance(image, Frame) and objects.is_array(image)


def pictures_in(images: Any, format: str | None = None) -> Iterable[Any] | None:
    """The pictures of a sequence or of a batch, or None for what is itself one picture."""
    if not is_array(images) or isinstance(images, str | bytes | bytearray):
        return None
    if not hasattr(images, "shape"):
        return images if isinstance(images, Iterable) else None
    return as_array(images) if is_batch(tuple(images.shape), format) else None
