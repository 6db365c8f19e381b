"""Where the points of a picture go in its result."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from pixmill.api.labels import label_request, labels_in
from pixmill.api.options import ConvertOptions
from pixmill.api.pictures import is_file, source_raster
from pixmill.engine.geometry import SourcePicture, place_upright, upright_size
from pixmill.engine.jobs import placement_of, result_format
from pixmill.engine.requests import Request
from pixmill.engine.warps import warp_placer
from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.model.matrices import rows_of
from pixmill.model.sizes import Size, SizeLike, checked_size
from pixmill.model.spec import Spec
from pixmill.record import record


@record(public=True)
class Transform:
    """Maps coordinates from a source to its result.

    They are in pixels from the top left corner, so the first pixel's centre is at (0.5, 0.5).

    Attributes:
        matrix: Two rows of three numbers, which take (x, y, 1) to (x, y). In perspective, a third gives their divisor.
        source_size: (width, height) of the source.
        size: (width, height) of the result.
    """

    __module__ = "pixmill"

    matrix: tuple[tuple[float, ...], ...]
    source_size: Size
    size: Size

    @property
    def inverse(self) -> "Transform":
        """The transform from the result back to the source."""
        rows = np.linalg.inv([*self.matrix, (0, 0, 1)][:3])[: len(self.matrix)].tolist()
        return Transform(tuple(map(tuple, rows)), self.size, self.source_size)

    def points(self, points: ArrayLike) -> Array:
        """Map `points`, whose last axis holds x and y."""
        matrix = np.array(self.matrix)
        mapped = _coordinates("points", points, 2) @ matrix[:, :2].T + matrix[:, 2]
        with np.errstate(all="ignore"):  # a point on the horizon goes to infinity
            return np.asarray(mapped[..., :2] / mapped[..., 2:] if len(matrix) == 3 else mapped)

    def boxes(self, boxes: ArrayLike, *, clip: bool = False) -> Array:
        """Map `boxes`, whose last axis holds left, top, right and bottom. `clip` keeps them within the picture.

        Where a warp slants a box, the result is the upright box around its four corners.
        """
        given = _coordinates("boxes", boxes, 4)
        corners = np.sort(self.points(given[..., [[0, 1], [2, 1], [2, 3], [0, 3]]]), axis=-2)[..., [0, -1], :]
        return (corners.clip(0, self.size) if clip else corners).reshape(given.shape)


def transform_of(
    image: object,
    size: SizeLike | None = None,
    format: str | None = None,
    *,
    source_format: str | None = None,
    **options: Unpack[ConvertOptions],
) -> Transform:
    """Find how `to_tensor` or `convert` moves the points of a picture, by any crop, rotation, warp, flip and fit.

    Args:
        image: A picture as for `convert`, a `Spec`, or just its (width, height).
        size: As for `to_tensor`.
        format: As for `convert`. It matters only where bars must end between chroma samples.
        source_format: What an array holds, where its shape does not say.
        options: Those of `convert`.
    """
    if source_format is None and (labels := labels_in(image)) is not None:
        request = label_request(labels, size, options, None)
        return transform_for(request, SourcePicture(Spec("gray", labels.shape[1], labels.shape[0]), "gray"))
    if isinstance(image, Spec):
        source = SourcePicture(image, image.format)
    elif isinstance(image, tuple | list):
        source = SourcePicture(Spec("rgb24", *checked_size(image)), "rgb24")
    elif is_file(image, source_format):
        from pixmill.pipeline.headers import first_header

        header = first_header(image, source_format)
        source = SourcePicture.of(header.spec, header.metadata)
    else:
        raster, _ = source_raster(image, source_format)
        source = SourcePicture.of(raster.spec, raster.metadata)
    return transform_for(Request.parse(format or "rgb24", size, options), source)


def transform_for(request: Request, source: SourcePicture) -> Transform:
    """Return the map from the points of a source, once it is upright, to those of its result."""
    geometry, cell = request.geometry, result_format(request.format, source.own_format).chroma
    if geometry.is_warped:
        placement = placement_of(request, source)
        matrix = warp_placer(geometry, source, request.crop, cell).matrix(request.warp)
    else:
        placement = place_upright(geometry, source, request.crop, cell)
        matrix = placement.matrix
    return Transform(rows_of(matrix), upright_size(geometry, source), placement.size)


def _coordinates(name: str, given: ArrayLike, count: int) -> Array:
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise PixmillError(f"{name} must be numbers: {error}") from None
    if array.shape[-1:] != (count,) and array.shape != (0,):
        raise PixmillError(f"{name} must have a last axis of {count}, not the shape {array.shape}")
    return array.reshape(0, count) if array.shape == (0,) else array
