"""Views arrays of labels, such as segmentation masks, as pixels, so that they are moved but never blended."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pixmill.api.pictures import is_array
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.interop.arrays import as_array
from pixmill.model.arrays import Array
from pixmill.model.filters import POINT
from pixmill.model.options import ColourOptions

# For each size of label in bytes, the sample type of the grey or RGBA pixel of that size.
_SAMPLES = {1: "u1", 2: "<u2", 4: "u1", 8: "<u2"}


def labels_in(image: object) -> Array | None:
    """Return an array or a tensor as an array if it has integers of a kind that no picture has."""
    if not (hasattr(image, "dtype") and is_array(image)):
        return None
    array = as_array(image, may_convert=False)
    return array if array.dtype.kind == "i" or (array.dtype.kind == "u" and array.itemsize > 2) else None


def as_pixels(labels: Array) -> Array:
    """Return a view of labels in which a further last axis holds the samples of a pixel with the same bytes."""
    return labels[..., None].view(_SAMPLES[labels.itemsize])


def as_labels(pixels: Array, dtype: np.dtype[Any]) -> Array:
    """Undo `as_pixels`."""
    return pixels.view(dtype)[..., 0]


def label_request(labels: Array, size: Any, options: Mapping[str, Any], boxes: Any) -> Request:
    """Parse the options for labels. `pad` is then a label, and nothing may mix or recolour them."""
    pad, dtype = options.get("pad"), labels.dtype
    try:
        samples = as_pixels(np.array([0 if pad is None else operator.index(pad)], dtype))[0]
    except (TypeError, OverflowError):
        raise PixmillError(f"the pad of labels must be one whole number that fits {dtype}, not {pad!r}") from None
    colour = np.resize(samples / np.iinfo(samples.dtype).max, max(len(samples), 3))
    request = Request.parse(None, size, {**options, "pad": colour, "premultiply": False}, boxes)
    pixels = request.options.resizing
    only_moves = pixels.filter is POINT and pixels.colour == ColourOptions(premultiply=False)
    if labels.ndim != 2 or not only_moves or any(request.options.tags):
        raise PixmillError(
            f"no pixel format has dtype {dtype}; use uint8, uint16, a float type or bool. "
            'Labels of that dtype are taken as an HxW array, with filter="point" and no option of colour'
        )
    return replace(request, geometry=replace(request.geometry, may_pad=pad is not None or boxes is not None))
