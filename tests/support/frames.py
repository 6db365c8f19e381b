"""Small frames for tests."""

import numpy as np

from pixmill import Frame
from pixmill.frame import raster_of


def noise_frame(spec, seed=0):
    frame, dice = Frame.empty(spec), np.random.default_rng(seed)
    for plane in frame.planes:
        is_float = plane.dtype.kind == "f"
        plane[...] = dice.random(plane.shape) if is_float else dice.integers(0, 256**plane.itemsize, plane.shape)
    return frame


def flat_frame(spec, *values):
    """One value, or one for each word of a unit, for each plane."""
    frame = Frame.empty(spec)
    for plane, value in zip(frame.planes, values, strict=True):
        plane[...] = value
    return frame


def metadata_of(frame):
    return raster_of(frame).metadata
