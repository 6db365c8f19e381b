"""The user's picture as a raster."""

import sys
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.interop.arrays import array_raster, as_array, plain_format, plain_raster, raster_as_it_lies
from pixmill.model.formats.catalogue import find_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import checked_size


def is_pillow_image(image: object) -> bool:
    return _is_instance(image, "PIL.Image", "Image")


def is_av_frame(image: object) -> bool:
    return _is_instance(image, "av", "VideoFrame")


def _is_instance(value: object, module: str, name: str) -> bool:
    """Without importing the library: nobody holds its objects before it is loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_array(image: object) -> bool:
    """Whether a picture is bare samples, which say nothing about themselves."""
    return not (isinstance(image, Raster) or is_pillow_image(image) or is_av_frame(image))


def wrap(image: Any, format: str | None, size: Any) -> Raster:
    size = None if size is None else checked_size(size)
    if is_array(image):
        array = as_array(image)
        return array_raster(array, format or plain_format(array), size)
    if is_pillow_image(image):
        from pixmill.interop.pillow import image_raster

        raster = image_raster(image)
    else:
        raster, _ = source_raster(image, None)
    _check_agrees(raster.spec.format, format)
    if size not in (None, own := (raster.spec.width, raster.spec.height)):
        raise PixmillError(f"the picture's own size is {own}, not {size}")
    return raster


def source_raster(image: Any, format: str | None) -> tuple[Raster, str]:
    """The cheapest raster to convert from, and the format that its owner takes it to have."""
    if format is None and type(image) is np.ndarray and (raster := plain_raster(image)):
        return raster, raster.spec.format
    if is_array(image):
        array = as_array(image)
        name = plain_format(array) if format is None else find_format(format).name
        return raster_as_it_lies(array, name), name
    if is_pillow_image(image):
        from pixmill.interop.pillow import image_metadata, image_samples, image_tags

        array, name = image_samples(image)
        raster = raster_as_it_lies(array, name).retagged(image_tags(image))
        raster = raster._replace(metadata=image_metadata(image))
    elif isinstance(image, Raster):
        raster, name = image, image.spec.format
    else:
        from pixmill.interop.pyav import from_av

        raster = from_av(image)
        name = raster.spec.format
    _check_agrees(name, format)
    return raster, name


def _check_agrees(own: str, stated: str | None) -> None:
    if stated is not None and find_format(stated).name != own:
        raise PixmillError(f"the picture's own format is {own}, not {stated}")
