"""Places a picture that is warped, or rotated by an angle that is no multiple of 90 degrees.

The picture is cropped and then warped into a canvas, which `engine.geometry` flips and fits like any other picture.
"""

import math
from dataclasses import replace
from functools import lru_cache

from pixmill.engine.clipping import clipped
from pixmill.engine.footprints import footprints
from pixmill.engine.geometry import Edges, GeometryOptions, SourcePicture, place, place_upright, upright_aspect
from pixmill.engine.placement import FINEST, WIDEST_CELL, Placement, Span
from pixmill.model.matrices import Matrix, chained, inverted, is_affine, shift
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, checked_sides

_NEGLIGIBLE = 1 / FINEST  # pixels; a smaller distance is a rounding error, as in the sine of 180 degrees
_WIDEST_RADIUS = 2  # of a warp's filters
_LONGEST_SPAN = 1e9  # pixels


class WarpPlacer:
    """Places one crop of a source for any number of matrices. `cell` is as for `place`."""

    def __init__(self, options: GeometryOptions, source: SourcePicture, crop: Edges | None, cell: Size) -> None:
        self._options, self._source, self._cell = options, source, cell
        unwarped = GeometryOptions(upright=options.upright, may_pad=options.may_pad)
        cropped = place_upright(unwarped, source, crop, (1, 1))
        left, top = (span.start / span.unit for span in cropped.shown)
        self._to_crop = shift(-left, -top)
        if options.has_matrix:
            self._rotation, canvas = None, place_upright(replace(unwarped, size=options.size), source, crop, cell).size
            fitting = replace(options, size=None)
        else:
            self._rotation, canvas = _rotation(options, cropped, float(upright_aspect(options, source)))
            fitting = options
        self.canvas = canvas
        on_canvas = SourcePicture(Spec("gray", *checked_sides(*canvas)), "gray")
        self._fit = place_upright(fitting, on_canvas, None, cell).matrix
        self._fitted = place(fitting, on_canvas, None, cell)
        # A warp shows the whole pixels that a crop touches.
        stored = place(unwarped, source, crop)
        x, y = (Span.between(span.readable.start, span.readable.stop) for span in stored.shown)
        self._shown = x, y
        self._is_empty = not (stored.area[0] and self._fitted.area[0])
        columns, rows = self._fitted.area
        self._from_area = chained(shift(columns.start, rows.start), inverted(self._fit))
        to_stored = inverted(place(unwarped, source, None).matrix)
        self._to_shown = chained(shift(left, top), to_stored, shift(-x.start, -y.start))

    def matrix(self, warp: Matrix | None) -> Matrix:
        """Return the matrix from the points of the upright source to those of the result."""
        return chained(self._to_crop, self._onto_canvas(warp), self._fit)

    @property
    def size(self) -> Size:
        return self._fitted.size

    def place(self, warp: Matrix | None) -> Placement:
        """Place the picture for a matrix, or for the options' angle. One that keeps the axes apart needs no warp."""
        backwards = chained(self._from_area, inverted(self._onto_canvas(warp)), self._to_shown)
        if self._is_empty:
            return Placement(self._shown, False, (range(0), range(0)), self.size)
        return self._along_axes(backwards) or Placement(self._shown, False, self._fitted.area, self.size, backwards)

    def _onto_canvas(self, warp: Matrix | None) -> Matrix:
        matrix = warp or self._rotation
        assert matrix
        return matrix

    def _along_axes(self, backwards: Matrix) -> Placement | None:
        """Return the ordinary placement for a matrix that only scales, shifts, flips or turns by quarters."""
        (a, b, c, d, e, f), (columns, rows) = backwards[:6], self._fitted.area
        width, height = len(columns), len(rows)
        transposes = abs(b) * height + abs(d) * width > _NEGLIGIBLE
        if (transposes and abs(a) * width + abs(e) * height > _NEGLIGIBLE) or not is_affine(backwards):
            return None
        spans, lengths = [], (b * height, d * width) if transposes else (a * width, e * height)
        for shown, start, length in zip(self._shown, (c, f), lengths, strict=True):
            if not (1 <= abs(length) < _LONGEST_SPAN and abs(start) < _LONGEST_SPAN):
                return None  # its edges would not be fine enough, or would not fit
            first, last = round(start * FINEST), round((start + length) * FINEST)
            spans.append(Span(first, last, FINEST, range(len(shown.readable))))
        x, y = self._shown
        whole = Placement((spans[0], spans[1]), transposes, (columns, rows), self.size)
        size = len(x.readable), len(y.readable)
        part = clipped(whole, self._source.spec, self._options.filter_radius, size, self._cell)
        return replace(part, shown=(part.shown[0].moved(x.start), part.shown[1].moved(y.start)))


warp_placer = lru_cache(maxsize=32)(WarpPlacer)


def trimmed(placement: Placement) -> tuple[Placement, float]:
    """Trim the last columns and rows that a warp does not read. Also return the least ratio by which it shrinks."""
    assert placement.warp
    (x, y), (columns, rows), spans = placement.shown, placement.area, []
    found = footprints(placement.warp, (len(columns), len(rows)), (len(x.readable), len(y.readable)))
    for span, footprint in zip(placement.shown, found, strict=True):
        read = footprint.readable(len(span.readable), footprint.most_step * WIDEST_CELL, _WIDEST_RADIUS)
        spans.append(Span.between(span.start, span.start + read.stop))
    return replace(placement, shown=(spans[0], spans[1])), min(each.least_step for each in found)


def _rotation(options: GeometryOptions, cropped: Placement, aspect: float) -> tuple[Matrix, Size]:
    """Return the matrix that turns a crop about its centre, into the smallest canvas of square pixels that holds it."""
    cosine, sine = math.cos(math.radians(options.angle)), math.sin(math.radians(options.angle))
    width, height, step = cropped.shown[0].length * aspect, cropped.shown[1].length, options.size_multiple
    columns, rows = (
        max(math.ceil((abs(along * cosine) + abs(other * sine) - _NEGLIGIBLE) / step), 1) * step
        for along, other in ((width, height), (height, width))
    )
    to_centre = aspect, 0.0, -width / 2, 0.0, 1.0, -height / 2, 0.0, 0.0, 1.0
    return chained(to_centre, (cosine, -sine, columns / 2, sine, cosine, rows / 2, 0.0, 0.0, 1.0)), (columns, rows)
