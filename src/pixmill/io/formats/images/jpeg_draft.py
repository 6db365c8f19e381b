"""A JPEG as Pillow decodes it for one conversion: at a fraction of its size, if the result is much smaller."""

from typing import TYPE_CHECKING

from pixmill.engine.framing import Placement, Presentation
from pixmill.engine.requests import Request
from pixmill.interop.objects import source_raster
from pixmill.model.filters import POINT
from pixmill.model.metadata import Draft
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

if TYPE_CHECKING:
    from PIL.JpegImagePlugin import JpegImageFile

_REDUCTIONS = 8, 4, 2
_LEFT_TO_FILTER = 2  # the least factor, so that the decoder's own crude filter does not show


def draft(image: "JpegImageFile", orientation: int, request: Request) -> Raster:
    width, height = image.size
    wanted = reduction_for(request.placement(Spec("rgb24", width, height), Presentation(orientation)), request)
    drafted = image.draft(None, (max(width // wanted, 1), max(height // wanted, 1)))
    image.load()
    raster, own_format = source_raster(image, None)
    reduction = round(width / drafted[1][2]) if drafted else 1
    return raster._replace(metadata=raster.metadata._replace(draft=Draft(own_format, width, height, reduction)))


def wants_exact_pixels(request: Request) -> bool:
    """A result that is to be exact, or made of single pixels, starts from the very pixels that `read` gives."""
    return request.recipe.settings.bitexact or request.recipe.resizing.filter is POINT


def reduction_for(placement: Placement, request: Request) -> int:
    (x, y), (columns, rows) = placement.shown[:: -1 if placement.transposes else 1], placement.area
    factor = min(x.length / len(columns), y.length / len(rows)) / _LEFT_TO_FILTER
    if factor < _REDUCTIONS[-1] or wants_exact_pixels(request) or request.recipe.resizing.colour.linear_light:
        return 1
    return next(reduction for reduction in _REDUCTIONS if factor >= reduction)
