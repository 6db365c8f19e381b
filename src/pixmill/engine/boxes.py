"""Finds the numbers of many boxes at once, in compiled code.

This fast path needs boxes that are only stretched to one size, so that they differ in nothing but their spans. A test
holds it equal to placing each.
"""

import ctypes
from array import array
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from pixmill.backends.choice import BACKENDS
from pixmill.backends.plan import Numbers
from pixmill.engine import cases
from pixmill.engine.geometry import SourcePicture
from pixmill.engine.orientation import UPRIGHT
from pixmill.engine.placement import FINEST
from pixmill.engine.requests import Request
from pixmill.model.arrays import Array, address_of
from pixmill.model.spec import format_of
from pixmill.record import record
from pixmill.runtime.cache import persistent

if TYPE_CHECKING:
    from pixmill.codegen.targets import Target

OUTSIDE = -1  # the key of a box that reaches beyond the pixels that were decoded


@record(eq=False)
class StretchedBoxes:
    """The placements of a request's boxes. Those with equal keys have one case."""

    numbers: Array  # a row for each box, which is undefined for one that is `OUTSIDE`
    keys: list[int]


def only_stretches(request: Request, source: SourcePicture) -> bool:
    """Whether the fast path can take a request's boxes."""
    options = request.geometry
    is_turned = options.is_warped or options.orientation != UPRIGHT or (options.upright and source.orientation != 1)
    is_fitted = options.size is None or options.squares_pixels or options.center_crop
    has_more_cases = source.spec.interlaced or format_of(source.spec).mosaic
    return not (is_turned or is_fitted or has_more_cases) and BACKENDS[request.options.backend]().runs_compiled_code


def stretch(boxes: Array, source: SourcePicture, whole: Numbers) -> StretchedBoxes:
    """Place the boxes of a request, given the numbers of the whole source's placement."""
    unit = FINEST * (source.reduced.reduction if source.reduced else 1)
    given = array("q", (*whole, unit, *source.size, *cases.source_periods(format_of(source.spec))))
    numbers, keys = np.empty((len(boxes), len(whole)), np.int64), np.empty(len(boxes), np.int64)
    _code, function = _loaded()
    function(address_of(boxes), len(boxes), given.buffer_info()[0], address_of(numbers), address_of(keys))
    return StretchedBoxes(numbers, keys.tolist())


@cache
def _loaded() -> tuple[object, Callable[..., None]]:
    """Return the code, which must be kept, and its function."""
    from pixmill.runtime import jit

    code, word = jit.load_object(_compile(target := jit.host_target()), target), ctypes.c_void_p
    return code, ctypes.PYFUNCTYPE(None, word, ctypes.c_int64, word, word, word)(code.address("stretch"))


@persistent(maxsize=0)
def _compile(target: "Target") -> bytes:
    from pixmill.engine.box_code import write_stretch
    from pixmill.runtime import jit

    return jit.compile_object(str(write_stretch(OUTSIDE)), target)
