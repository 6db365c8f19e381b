"""Reads a file as one picture, decoded no further than one conversion needs."""

from typing import Any

from pixmill.engine.requests import Request, presentation_of
from pixmill.io.formats.opening import open_source
from pixmill.io.sources import Demand, Header, Source
from pixmill.model.filters import POINT
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.raster import Raster
from pixmill.pipeline.reading import make_hints, stored_frames


def first_frame(file: Any, format: str | None, request: Request | None) -> Raster:
    """Read a file's first frame as it is stored. The conversion turns it upright."""
    with open_source(file, hints := make_hints(format, None, "auto")) as source:
        if request and not format:
            reduce_decoding(source, request)
        return next(stored_frames(source, hints, {}))


def reduce_decoding(source: Source, request: Request) -> None:
    """Have a source decode only what `request` needs, if its reader can. Its frames then serve no other request."""
    if source.reduced and source.header:
        source.frames = source.reduced(_demand(request, source.header))


def _demand(request: Request, header: Header) -> Demand:
    placement, recipe = request.placement(header.spec, presentation_of(header.metadata)), request.recipe
    right, bottom = (span.pixels.stop for span in placement.shown)
    if recipe.settings.bitexact or recipe.resizing.filter is POINT:  # these start from the very pixels of `read`
        return Demand(right, bottom)
    (x, y), (columns, rows) = placement.shown[:: -1 if placement.transposes else 1], placement.area
    # A decoder averages code values, not light.
    shrink = 1 if recipe.resizing.colour.linear_light else min(x.length / len(columns), y.length / len(rows))
    is_to_yuv = request.format is not None and find_format(request.format).family is Family.YUV
    return Demand(right, bottom, shrink, takes_ycbcr=placement.is_resized or is_to_yuv)
