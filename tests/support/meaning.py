"""A conversion's naive op list, evaluated in float64, for planar formats."""

import numpy as np

from pixmill.ops.evaluate import evaluate


def distances_from_meaning(converter, frame):
    """For each component, how many code values each sample lies from its unrounded value."""
    (step,) = converter._conversion.plan.steps
    read, *ops, write = step.graph.ops.naive
    stored = {}
    for c, channel in read.items():
        plane = frame.planes[channel.field.index]
        stored[c] = (plane if plane.dtype.kind == "f" else plane & 2**channel.field.depth - 1).astype(float)
    planes = converter(frame).planes
    is_float = planes[0].dtype.kind == "f"
    exact = evaluate(
        [read, *(ops if is_float else ops[:-1]), write], stored, step.geometry(converter._conversion.numbers)
    )
    return [
        np.abs(planes[channel.field.index] - exact[c]) * (2**16 / np.maximum(np.abs(exact[c]), 1) if is_float else 1)
        for c, channel in write.items()
    ]
