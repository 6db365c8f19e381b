"""Where the points of a picture go in its result."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pixmill.api.options import ConvertOptions
from pixmill.api.pictures import is_file, source_raster
from pixmill.engine.framing import AS_STORED, Placement
from pixmill.engine.requests import Request, presentation_of
from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.model.sizes import Size, SizeLike, checked_size
from pixmill.model.spec import Spec


@dataclass(frozen=True)
class Transform:
    """Maps coordinates from a source to its result.

    They are in pixels from the top left corner, so the first pixel's centre is at (0.5, 0.5).

    Attributes:
        matrix: Two rows of three numbers, which take (x, y, 1) to (x, y).
        source_size: (width, height) of the source.
        size: (width, height) of the result.
    """

    __module__ = "pixmill"

    matrix: tuple[tuple[float, ...], ...]
    source_size: Size
    size: Size

    @property
    def inverse(self) -> "Transform":
        """From the result back to the source."""
        rows = np.linalg.inv([*self.matrix, (0, 0, 1)])[:2].tolist()
        return Transform(tuple(map(tuple, rows)), self.size, self.source_size)

    def points(self, points: ArrayLike) -> Array:
        """Where `points` go. Their last axis holds x and y."""
        matrix = np.array(self.matrix)
        return np.asarray(_coordinates("points", points, 2) @ matrix[:, :2].T + matrix[:, 2])

    def boxes(self, boxes: ArrayLike, *, clip: bool = False) -> Array:
        """Where `boxes` go. Their last axis holds left, top, right and bottom. `clip` keeps them within the picture."""
        given = _coordinates("boxes", boxes, 4)
        corners = np.sort(self.points(given.reshape(*given.shape[:-1], 2, 2)), axis=-2)
        return (corners.clip(0, self.size) if clip else corners).reshape(given.shape)


def transform_of(
    image: object,
    size: SizeLike | None = None,
    format: str | None = None,
    *,
    source_format: str | None = None,
    **options: Unpack[ConvertOptions],
) -> Transform:
    """How `to_tensor` or `convert` moves the points of a picture, by any crop, rotation, flip and fit.

    Args:
        image: A picture as for `convert`, a `Spec`, or just its (width, height).
        size: As for `to_tensor`.
        format: As for `convert`. It matters only where bars must end between chroma samples.
        source_format: What an array holds, where its shape does not say.
        options: Those of `convert`.
    """
    presentation = AS_STORED
    if isinstance(image, Spec):
        spec = image
    elif isinstance(image, tuple | list):
        spec = Spec("rgb24", *checked_size(image))
    else:
        from pixmill.api.reading import read

        picture: Any = image
        raster, _ = source_raster(next(read(picture, source_format)) if is_file(picture) else picture, source_format)
        spec, presentation = raster.spec, presentation_of(raster.metadata)
    request = Request(format, size, options)
    result = request.sized(spec, presentation)
    return transform_between(spec, result, request.placement(spec, presentation))


def transform_between(src: Spec, size: Size, placement: Placement) -> Transform:
    rows = []
    for side, axis in zip(placement.area, (1, 0) if placement.transposes else (0, 1), strict=True):
        start, stop = placement.shown[axis].edges
        scale = len(side) / (stop - start)
        rows.append((float(scale * (axis == 0)), float(scale * (axis == 1)), float(side.start - start * scale)))
    return Transform(tuple(rows), (src.width, src.height), size)


def _coordinates(name: str, given: ArrayLike, count: int) -> Array:
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise PixmillError(f"{name} must be numbers: {error}") from None
    if array.shape[-1:] != (count,) and array.shape != (0,):
        raise PixmillError(f"{name} must have a last axis of {count}, not the shape {array.shape}")
    return array.reshape(0, count) if array.shape == (0,) else array
