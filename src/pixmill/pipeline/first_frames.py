"""Reads a file as one picture, decoded no further than one conversion needs."""

import math
from typing import Any

from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import placements_of
from pixmill.engine.placement import Placement
from pixmill.engine.requests import Request
from pixmill.engine.warps import trimmed
from pixmill.io.formats.opening import open_source
from pixmill.io.sources import Demand, Source
from pixmill.model.filters import POINT
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.raster import Raster
from pixmill.pipeline.reading import raw_hints, take_first


def first_frame(file: Any, format: str | None, request: Request | None) -> tuple[Raster, list[Placement] | None]:
    """Read a file's first frame as it is stored. If it was placed to find how much to decode, return that too."""
    with open_source(file, hints := raw_hints(format)) as source:
        placements = reduce_decoding(source, request) if request and not format else None
        return take_first(source, hints), placements


def reduce_decoding(source: Source, request: Request) -> list[Placement] | None:
    """Have a source decode only what `request` needs, if its reader can. Its frames then serve no other request."""
    if not (source.reduced and source.header):
        return None
    placements = placements_of(request, SourcePicture.of(source.header.spec, source.header.metadata))
    source.frames = source.reduced(_demand(request, placements))
    return placements


def _demand(request: Request, placements: list[Placement]) -> Demand:
    """Find the least that must be decoded for all of the placements."""
    options = request.options.resizing
    right = bottom = 1
    shrink, is_resized = math.inf, False
    for placement in placements:
        (across, down), (columns, rows) = placement.shown_along_result, placement.area
        if not rows:
            continue
        least = min(across.length / len(columns), down.length / len(rows))
        placement, least = trimmed(placement) if placement.warp else (placement, least)
        right, bottom = max(right, placement.shown[0].readable.stop), max(bottom, placement.shown[1].readable.stop)
        shrink, is_resized = min(shrink, least), is_resized or placement.is_resized
    if request.options.settings.bitexact or options.filter is POINT:  # these start from the very pixels of `read`
        return Demand(right, bottom)
    # A decoder averages, and does so on code values rather than light.
    may_reduce = shrink < math.inf and options.antialias and not options.colour.linear_light
    is_to_yuv = request.format is not None and find_format(request.format).family is Family.YUV
    return Demand(right, bottom, shrink if may_reduce else 1, takes_ycbcr=is_resized or is_to_yuv)
