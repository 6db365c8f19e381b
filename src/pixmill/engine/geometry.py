"""Places a picture: turns a crop, a rotation, a flip and a fit into plain numbers.

All of it is pure and exact. It runs for every picture and for every box, so it keeps to integers.
"""

import math
from fractions import Fraction

from pixmill.engine.clipping import clipped
from pixmill.engine.orientation import EXIF, UPRIGHT, Orientation
from pixmill.engine.placement import FINEST, Placement, Span
from pixmill.errors import PixmillError
from pixmill.model.metadata import Metadata, ReducedDecode
from pixmill.model.sizes import Size, keeping_shape
from pixmill.model.spec import Spec, checked_sides
from pixmill.record import record

_FLOAT32_BITS = 21  # within which a box that was clipped to its picture in float32 agrees with the picture's size
_LONGEST_SLIVER = 2**32  # the longest side of a picture, enlarged from a width of one to that length

Edges = tuple[int, int, int, int]  # left, top, right and bottom, in steps of `FINEST`


@record
class GeometryOptions:
    """The options that place a picture, apart from its crop."""

    size: Size | None = None  # a negative side follows from the other
    orientation: Orientation = UPRIGHT
    fit: str = "stretch"
    anchor: tuple[int, int] = (FINEST // 2, FINEST // 2)
    enlarge: bool = True
    center_crop: Size | None = None
    upright: bool = True  # a file's own orientation comes first
    may_pad: bool = False  # a crop may reach outside the picture
    filter_radius: float = 1  # the largest, in pixels at the same size
    size_multiple: int = 1  # of the sides that `inside` and `outside` give
    angle: float = 0  # degrees clockwise, of a rotation that `orientation` cannot hold
    has_matrix: bool = False  # the request has a warp's matrix, or a batch of them

    @property
    def is_warped(self) -> bool:
        return self.has_matrix or self.angle != 0

    @property
    def squares_pixels(self) -> bool:
        """Whether the result's size follows the picture's shape on a screen, so that its own pixels are square."""
        return self.size is not None and (self.fit != "stretch" or min(self.size) < 0)


@record
class SourcePicture:
    """All that decides how a picture is converted, apart from the request."""

    spec: Spec
    own_format: str  # what its owner takes it to be, where `spec` is a view of it in another format
    orientation: int = 1  # this and the rest are as in `Metadata`
    aspect: Fraction | None = None
    reduced: ReducedDecode | None = None

    @classmethod
    def of(cls, spec: Spec, metadata: Metadata, own_format: str | None = None) -> "SourcePicture":
        reduced = metadata.reduced
        own_format = reduced.format if reduced else own_format or spec.format
        return cls(spec, own_format, metadata.orientation, metadata.aspect, reduced)

    @property
    def size(self) -> Size:
        """The size of the picture as it is stored, before any reduced decode."""
        whole = self.reduced or self.spec
        return whole.width, whole.height


def place(options: GeometryOptions, source: SourcePicture, crop: Edges | None, cell: Size = (1, 1)) -> Placement:
    """Find which part of a source, as it is stored, goes where in the result.

    `cell` is the size of the result's chroma cell. Padding ends between cells, so that none is part picture.
    """
    stored = EXIF[source.orientation] if options.upright else UPRIGHT
    whole = place_upright(options, source, crop, cell)
    if options.center_crop or (options.may_pad and not _is_within(whole, upright_size(options, source))):
        whole = clipped(whole, source.spec, options.filter_radius, upright_size(options, source), cell)
    if stored is UPRIGHT or source.orientation == 1:
        return whole
    (x, y), (width, height) = whole.shown[::-1] if stored.transposes else whole.shown, source.size
    shown = x.mirrored(width) if stored.reverses_x else x, y.mirrored(height) if stored.reverses_y else y
    return Placement(shown, whole.transposes != stored.transposes, whole.area, whole.size)


def upright_size(options: GeometryOptions, source: SourcePicture) -> Size:
    """Return the size of a source as people see it, in which its crop is counted."""
    return source.size[::-1] if _is_stored_transposed(options, source) else source.size


def upright_aspect(options: GeometryOptions, source: SourcePicture) -> Fraction:
    """Return the shape of a source's pixels as people see them."""
    aspect = source.aspect or Fraction(1)
    return 1 / aspect if _is_stored_transposed(options, source) else aspect


def place_upright(options: GeometryOptions, source: SourcePicture, crop: Edges | None, cell: Size) -> Placement:
    """Place the upright picture, without clipping: its spans may leave the source, and its area the result."""
    turn, (width, height) = options.orientation, upright_size(options, source)
    if crop is None:
        x, y = Span(0, width, 1, range(width)), Span(0, height, 1, range(height))
    else:
        x, y = _crop_spans(crop, width, height, may_pad=options.may_pad)
    across, down = (y, x) if turn.transposes else (x, y)
    # With no size to fill, pixels keep whatever shape they have.
    aspect = source.aspect.as_integer_ratio() if source.aspect and options.size else (1, 1)
    aspect = aspect[::-1] if turn.transposes != _is_stored_transposed(options, source) else aspect
    size = _resized_size(options, across, down, aspect)
    # A sliver may outgrow the limits on size, where only its middle is computed.
    if not (options.center_crop and options.fit == "outside" and max(size) <= _LONGEST_SLIVER):
        checked_sides(*size)
    area, field_rows = (range(size[0]), range(size[1])), 2 if source.spec.interlaced else 1
    if options.fit == "contain":
        cell = cell if turn.transposes else (cell[0], cell[1] * field_rows)
        area = _contained(options, across, down, aspect, size, cell)
    elif options.fit == "cover":
        x, y = _covering(options, x, y, aspect, size, field_rows)
    if options.center_crop:
        (columns, rows), (new_width, new_height) = area, options.center_crop
        area, size = (_centred(columns, size[0], new_width), _centred(rows, size[1], new_height)), options.center_crop
    shown = x.reversed() if turn.reverses_x else x, y.reversed() if turn.reverses_y else y
    return Placement(shown, turn.transposes, area, size)


def _is_stored_transposed(options: GeometryOptions, source: SourcePicture) -> bool:
    return options.upright and EXIF[source.orientation].transposes


def _crop_spans(crop: Edges, width: int, height: int, *, may_pad: bool) -> tuple[Span, Span]:
    left, top, right, bottom = crop
    if left < 0 or top < 0 or right > width * FINEST or bottom > height * FINEST:
        (left, right), (top, bottom) = _snapped(left, right, width), _snapped(top, bottom, height)
        if not may_pad and (left < 0 or top < 0 or right > width * FINEST or bottom > height * FINEST):
            numbers = ", ".join(f"{edge / FINEST:.10g}" for edge in (left, top, right - left, bottom - top))
            advice = "state a pad colour to fill the rest"
            raise PixmillError(f"crop ({numbers}) reaches outside the picture, which is {width}x{height}; {advice}")
    return Span.between(left, right, FINEST), Span.between(top, bottom, FINEST)


def _snapped(start: int, stop: int, length: int) -> tuple[int, int]:
    """Move edges that lie outside a picture by no more than a rounding error onto its edges."""
    end = length * FINEST
    slack = end >> _FLOAT32_BITS
    return 0 if -slack <= start < 0 < stop else start, end if start < end < stop <= end + slack else stop


def _resized_size(options: GeometryOptions, across: Span, down: Span, aspect: Size) -> Size:
    """Return the size of the result before any `center_crop`."""
    size, fit = options.size, options.fit
    if size and size[0] > 0 and size[1] > 0 and fit != "inside" and fit != "outside":
        return size
    width, height = max(round(across.length), 1), max(round(down.length), 1)
    if size is None:
        return width, height
    wide, high, step = width * aspect[0], height * aspect[1], options.size_multiple  # its shape on a screen
    if min(size) < 0:
        fitted, step = keeping_shape(size, (wide, high)), -min(size)
    elif fit == "inside":
        nearest = (2 * size[1] * wide + high) // (2 * high), (2 * size[0] * high + wide) // (2 * wide)
        fitted = _round_down((min(size[0], nearest[0]), min(size[1], nearest[1])), step)
    else:
        longer = max(size[0], size[1] * wide // high), max(size[1], size[0] * high // wide)
        fitted = _round_down((longer[0] + step - 1, longer[1] + step - 1), step)
    own = _round_half_even(wide, aspect[1]), height
    return fitted if options.enlarge or (fitted[0] <= own[0] and fitted[1] <= own[1]) else _round_down(own, step)


def _round_down(size: Size, step: int) -> Size:
    return max(size[0] // step, 1) * step, max(size[1] // step, 1) * step


def _round_half_even(numerator: int, denominator: int) -> int:
    whole, rest = divmod(2 * numerator + denominator, 2 * denominator)
    return whole - (not rest and whole & 1)


def _contained(
    options: GeometryOptions, across: Span, down: Span, aspect: Size, size: Size, cell: Size
) -> tuple[range, range]:
    """Return the largest area of the picture's shape that fits in the result, at its anchor."""
    (width, height), unit = size, across.unit * down.unit * aspect[1]
    wide = (across.stop - across.start) * down.unit * aspect[0]
    high = (down.stop - down.start) * across.unit * aspect[1]
    scale = (width, wide) if wide * height > high * width else (height, high)
    if not options.enlarge and scale[0] * unit > scale[1]:
        scale = 1, unit
    return (
        _anchored(wide * scale[0], scale[1], width, cell[0], options.anchor[0]),
        _anchored(high * scale[0], scale[1], height, cell[1], options.anchor[1]),
    )


def _anchored(length: int, unit: int, side: int, multiple: int, anchor: int) -> range:
    """Return about `length / unit` pixels of a side, whose ends lie at multiples of `multiple`."""
    if _round_half_even(length, unit) == side:
        return range(side)
    count = min(max(_round_half_even(length, unit * multiple), 1) * multiple, side)
    start = (side - count) * anchor // FINEST // multiple * multiple
    return range(start, start + count)


def _covering(
    options: GeometryOptions, x: Span, y: Span, aspect: Size, size: Size, field_rows: int
) -> tuple[Span, Span]:
    """Return the largest part of the picture that has the result's shape, at the anchor."""
    turn, order = options.orientation, -1 if options.orientation.transposes else 1
    (columns, rows), (pixel_width, pixel_height), (left, top) = size[::order], aspect[::order], options.anchor[::order]
    wide, high = (x.stop - x.start) * y.unit * pixel_width * rows, (y.stop - y.start) * x.unit * pixel_height * columns
    if wide > high:
        return _trimmed(x, high, wide, columns, 1, FINEST - left if turn.reverses_x else left), y
    return x, _trimmed(y, wide, high, rows, field_rows, FINEST - top if turn.reverses_y else top)


def _trimmed(span: Span, part: int, whole: int, side: int, multiple: int, anchor: int) -> Span:
    """Return `part / whole` of a span, to fill a side. At its own size it skips whole pixels, so as not to blur."""
    unit, length = span.unit * whole * FINEST, (span.stop - span.start) * part * FINEST
    skipped = (span.stop - span.start) * (whole - part) * anchor
    start = span.start * whole * FINEST + (skipped - skipped % (multiple * unit) if length == side * unit else skipped)
    common = math.gcd(start, length, unit)
    return Span.between(start // common, (start + length) // common, unit // common)


def _centred(pixels: range, side: int, new_side: int) -> range:
    """Return where pixels lie once a side has been cut down or padded around its middle, as torchvision rounds it."""
    shift = -_round_half_even(side - new_side, 2) if side >= new_side else (new_side - side) // 2
    return range(pixels.start + shift, pixels.stop + shift)


def _is_within(whole: Placement, size: Size) -> bool:
    x, y = whole.shown
    return min(x.readable.start, y.readable.start) >= 0 and x.readable.stop <= size[0] and y.readable.stop <= size[1]
