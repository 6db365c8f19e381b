"""Converts between a palette picture's colours and its indices."""

from dataclasses import replace

import numpy as np

from pixmill.interop.arrays import array_raster
from pixmill.model.arrays import Array
from pixmill.model.metadata import Indexed
from pixmill.model.raster import Raster


def looked_up(indexed: Indexed) -> tuple[Array, str]:
    """Return a palette picture's colours and their format, which is RGB unless a colour is not opaque."""
    if (indexed.colours[:, 3] == 255).all():
        return indexed.colours[:, :3].take(indexed.indices, axis=0), "rgb24"
    return indexed.colours.take(indexed.indices, axis=0), "rgba"


def palette_raster(indexed: Indexed) -> Raster:
    """Make a raster of a palette picture's colours, whose metadata keeps the indices."""
    return array_raster(*looked_up(indexed)).with_metadata(indexed=indexed)


def as_pal8(raster: Raster) -> Raster | None:
    """Return the indices and the palette of a picture that had one, unless it has been drawn on since it was read."""
    spec, indexed = raster.spec, raster.metadata.indexed
    if spec.format == "pal8":
        return raster
    if indexed is None or spec.format not in ("rgb24", "rgba"):
        return None
    if not np.array_equal(looked_up(indexed)[0], raster.planes.arrays[0]):
        return None
    planes = [indexed.indices, np.ascontiguousarray(indexed.colours[:, [2, 1, 0, 3]])]
    return Raster.of_arrays(replace(spec, format="pal8"), planes).with_metadata(raster.metadata)
