"""Views a user's picture as a raster, whether it is an array, a Pillow image or a PyAV frame."""

import sys
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.interop.arrays import array_raster, as_array, plain_format, plain_raster, raster_in_memory_order
from pixmill.model.formats.catalogue import find_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import checked_size


def is_pillow_image(image: object) -> bool:
    return _is_instance(image, "PIL.Image", "Image")


def is_av_frame(image: object) -> bool:
    return _is_instance(image, "av", "VideoFrame")


def _is_instance(value: object, module: str, name: str) -> bool:
    """Test `isinstance` without importing `module`: if that is not loaded, none of its objects exist."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_array(image: object) -> bool:
    """Whether a picture is bare samples, with no format or tags of its own."""
    return not (isinstance(image, Raster) or is_pillow_image(image) or is_av_frame(image))


def wrap(image: Any, format: str | None, size: Any) -> Raster:
    """View a picture as a raster in its own format. A stated `format` or `size` must agree with what it says itself."""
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
    """Return the raster that is cheapest to convert from, and the format that the user takes the picture to have.

    The two differ for a view such as `rgb[..., ::-1]`, which is read as the BGR that is in memory.
    """
    if format is None and type(image) is np.ndarray and (raster := plain_raster(image)):
        return raster, raster.spec.format
    if is_array(image):
        array = as_array(image)
        name = plain_format(array) if format is None else find_format(format).name
        return raster_in_memory_order(array, name), name
    if is_pillow_image(image):
        from pixmill.interop.pillow import image_metadata, image_samples, image_tags

        array, name = image_samples(image)
        raster = raster_in_memory_order(array, name).retagged(image_tags(image))
        raster = raster.with_metadata(image_metadata(image))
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
