"""Finds the numbers and the plans of many boxes at once, with no Python for each.

This fast path needs boxes that are only stretched to one size, so that they differ in nothing but their spans.
"""

import numpy as np

from pixmill.backends.plan import ExecutionPlan, Numbers
from pixmill.engine.cases import OUTPUTS, SOURCE_HEIGHT, SOURCE_WIDTH, UNIT, X, Y
from pixmill.engine.conversion import Conversion
from pixmill.engine.geometry import FINEST, GeometryOptions, SourcePicture
from pixmill.engine.orientation import UPRIGHT
from pixmill.model.arrays import Array
from pixmill.model.spec import format_of


def only_stretches(options: GeometryOptions, source: SourcePicture) -> bool:
    """Whether a box within the source is neither turned nor fitted, and its case follows from its two spans."""
    is_turned = options.is_warped or options.orientation != UPRIGHT or (options.upright and source.orientation != 1)
    is_fitted = options.size is None or options.squares_pixels or options.center_crop
    return not (is_turned or is_fitted or source.spec.interlaced or format_of(source.spec).mosaic)


def boxes_outside(boxes: Array, source: SourcePicture) -> list[int]:
    """Return the indices of the boxes that reach beyond the part of the source that was decoded."""
    (width, height), unit = source.size, _unit(source)
    right, bottom = min(width * FINEST, source.spec.width * unit), min(height * FINEST, source.spec.height * unit)
    is_outside = (boxes < 0) | (boxes > (right, bottom, right, bottom))
    return [*dict.fromkeys(is_outside.nonzero()[0].tolist())]


def plan_stretched(
    conversion: Conversion, source: SourcePicture, whole: Numbers, boxes: Array
) -> tuple[list[ExecutionPlan], Array]:
    """Return the plan and a row of numbers for each box. `whole` has the numbers of the whole source's placement."""
    unit = _unit(source)
    low, high = np.ascontiguousarray(boxes.T, np.int64).reshape(2, 2, -1)  # each by the axis and the box
    (first, start), shown = np.divmod(low, unit), high - low
    count = (start + shown + (unit - 1)) // unit
    numbers = np.empty((len(boxes), len(whole)), np.int64)
    numbers[:] = whole
    groups = numbers[:, X:].reshape(len(boxes), 2, -1).T  # a view, by a group's number, the axis and the box
    groups[:UNIT], groups[UNIT] = (first, count, start, start + shown), unit
    # All that an `AxisCase` depends on, where the spans run forwards and the outputs are the same.
    sizes = whole[SOURCE_WIDTH : SOURCE_HEIGHT + 1], whole[X + OUTPUTS :: Y - X], conversion.cases.periods[0]
    lengths, outputs, periods = np.array(sizes)[..., None]
    facts = first % periods, count % periods, count == lengths, (shown == outputs * unit) & (start == 0)
    keys = list(zip(*np.concatenate(facts).tolist(), strict=True))
    examples = dict(zip(keys, range(len(keys)), strict=True))
    plans = {key: conversion.plan(tuple(numbers[index].tolist()))[0] for key, index in examples.items()}
    return [plans[key] for key in keys], numbers


def _unit(source: SourcePicture) -> int:
    """Return the steps of a box's edges in one of the pixels that were decoded."""
    return FINEST * (source.reduced.reduction if source.reduced else 1)
