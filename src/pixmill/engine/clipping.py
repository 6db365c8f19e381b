"""Clips a placement whose spans leave the source, or whose area leaves the result."""

import math

from pixmill.engine.placement import FINEST, WIDEST_CELL, Placement, Span
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_of

_WIDEST_PIXEL = 256  # source pixels that one of the result may show, unless the source has more


def clipped(whole: Placement, spec: Spec, filter_radius: float, size: Size, cell: Size) -> Placement:
    """Keep the part of a placement that lies both within the result and within the upright source of that `size`."""
    (columns, rows), (width, height) = whole.area, whole.size
    format, order = format_of(spec), -1 if whole.transposes else 1
    # Where every component has a sample for each pixel, a pixel that only moves depends on no other.
    is_plain = cell == format.chroma == (1, 1) and not format.mosaic
    multiples = cell[0], cell[1] * (2 if spec.interlaced and not whole.transposes else 1)
    spans, area = [], []
    for span, pixels, side, length, multiple in zip(
        whole.shown_along_result, (columns, rows), (width, height), size[::order], multiples, strict=True
    ):
        if not (visible := _visible(span, pixels, side, length, multiple)):
            nothing = Span.between(0, 1)
            return Placement((nothing, nothing), whole.transposes, (range(0), range(0)), whole.size)
        scale = max(span.length / len(pixels), 1)
        reach = math.ceil(filter_radius * (scale * multiple + WIDEST_CELL)) + WIDEST_CELL
        spans.append(_part(span, pixels, visible, length, 0 if is_plain and span.is_whole(len(pixels)) else reach))
        area.append(visible)
    return Placement((spans[::order][0], spans[::order][1]), whole.transposes, (area[0], area[1]), whole.size)


def _visible(span: Span, pixels: range, side: int, length: int, multiple: int) -> range:
    """Return those of the `pixels` which show a span that are in the result, and whose centres are in the source."""
    shown = span.stop - span.start
    # The source's two edges in the result, in half pixels that are rounded down.
    ends = sorted(2 * pixels.start + 2 * (edge * span.unit - span.start) * len(pixels) // shown for edge in (0, length))
    start, stop = (
        side if end >= 2 * side else min((max(end, 0) + multiple) // (2 * multiple) * multiple, side)
        for end in (max(ends[0], 2 * pixels.start), min(ends[1], 2 * pixels.stop))
    )
    return range(start, stop)


def _part(span: Span, pixels: range, visible: range, length: int, reach: int) -> Span:
    """Return the part of a span that the `visible` pixels show. A filter may still read `reach` pixels beyond it."""
    shown, count = span.stop - span.start, len(pixels)
    start, stop = (span.start * count + shown * (edge - pixels.start) for edge in (visible.start, visible.stop))
    touched = Span.between(start, stop, span.unit * count).readable
    first = min(max(touched.start - reach, span.readable.start, 0), length - 1)
    end = max(min(touched.stop + reach, span.readable.stop, length), first + 1)
    if abs(shown) <= (widest := max(length, _WIDEST_PIXEL)) * span.unit * count:
        return Span(start, stop, span.unit * count, range(first, end))
    # One pixel shows far more than the source. Narrow it around its centre, or its filter's cost would have no bound.
    centre = min(max((start + stop) * FINEST // (2 * span.unit * count), 0), length * FINEST)
    half = widest * len(visible) * FINEST // 2 * (1 if shown > 0 else -1)
    return Span(centre - half, centre + half, FINEST, range(first, end))
