"""Parses what a user asks for into one frozen record of plain values, which holds none of the user's objects."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from pixmill.backends.base import Settings
from pixmill.backends.choice import BACKENDS
from pixmill.engine.geometry import Edges, GeometryOptions
from pixmill.engine.orientation import FLIPS, ROTATIONS, UPRIGHT, Orientation
from pixmill.engine.placement import FINEST
from pixmill.errors import PixmillError, look_up, unknown_name
from pixmill.model.arrays import Array
from pixmill.model.colour.tags import TAGS, Colour, canonical, parse_colour
from pixmill.model.dither import DITHERS
from pixmill.model.filters import BILINEAR, FILTERS, POINT, Filter, find_filter
from pixmill.model.matrices import Matrix, from_entries
from pixmill.model.options import COLOUR_PARSERS, ColourOptions, Options, checked_threads
from pixmill.model.sizes import Size, checked_size
from pixmill.model.spec import SPEC_TAGS, checked_interlaced, checked_sides
from pixmill.record import record

_BLACK = parse_colour((0, 0, 0))
_WARP_FILTERS = POINT, BILINEAR, FILTERS["bicubic"]
_FARTHEST = 1e30  # pixels; any edge beyond it is as good as at it
_TEXT, _PLAIN_NUMBERS = (str, bytes), {int, float}
_ANCHORS = {
    "-".join(filter(None, (row, column))) or "center": (x * FINEST // 2, y * FINEST // 2)
    for y, row in enumerate(("top", "", "bottom"))
    for x, column in enumerate(("left", "", "right"))
}


@record(eq=False)
class ConversionOptions:
    """The options that hold no size and no rectangle. Equal ones are one object, which is quick to hash."""

    resizing: Options
    at_own_size: Options  # these differ in the default filter for chroma
    pad: Colour
    tags: tuple[Any, ...]  # of the destination, in the order of `SPEC_TAGS`
    backend: str
    settings: Settings

    def tag(self, name: str) -> Any:
        """Return the value that is asked of one of the destination's tags, or None."""
        return self.tags[SPEC_TAGS.index(name)]

    @property
    def only_moves_pixels(self) -> bool:
        """Whether each pixel of the result is one of the source's, with its colour unchanged."""
        return self.resizing.filter is POINT and self.resizing.colour == ColourOptions() and not any(self.tags)


@record(eq=False)
class Request:
    """A conversion as a user asks for it, before its source is known."""

    format: str | None  # None keeps the source's
    crop: Edges | None
    geometry: GeometryOptions
    options: ConversionOptions
    boxes: Array | None = None  # a crop for each row of a batch: its `Edges`, as doubles in C order
    warp: Matrix | None = None  # from the points of the cropped picture to those of the result
    warps: tuple[Matrix, ...] | None = None  # instead, one for each row of a batch

    @property
    def is_batch(self) -> bool:
        return self.boxes is not None or self.warps is not None

    @classmethod
    def parse(cls, format: str | None, size: Any, given: Mapping[str, Any], boxes: Any = None) -> "Request":
        """Parse a format, a size, and options that mix those of a `Converter` with the destination's tags."""
        parsed, geometry = {}, {}
        for name, value in given.items():
            if parse := _CONVERSION_PARSERS.get(name):
                parsed[name] = parse(value)
            elif parse := _GEOMETRY_PARSERS.get(name):
                geometry[name] = parse(value)
            else:
                raise unknown_name("option", name, [*OPTIONS, *SPEC_TAGS])
        options, crop = _conversion_options(**parsed), geometry.pop("crop", None)
        (turn, angle), flip = geometry.pop("rotate", (UPRIGHT, 0)), geometry.pop("flip", UPRIGHT)
        warp, warps = geometry.pop("warp", None) or (None, None)
        placing = GeometryOptions(
            None if size is None else _size(size),
            flip if turn is UPRIGHT else turn.then(flip),
            may_pad=parsed.get("pad") is not None or boxes is not None,
            filter_radius=max(options.resizing.filter.radius, options.resizing.chroma_filter.radius),
            angle=angle,
            has_matrix=warp is not None or warps is not None,
            **geometry,
        )
        if not placing.enlarge and placing.size and placing.fit in ("stretch", "cover") and min(placing.size) > 0:
            raise PixmillError(f'enlarge=False needs fit="inside", "outside" or "contain", not "{placing.fit}"')
        if crop and boxes is not None:
            raise PixmillError("each of the boxes is a crop, so crop cannot be given with them")
        if placing.is_warped:
            _check_warp(placing, options, is_turned=turn is not UPRIGHT or angle != 0)
        if warps is not None and boxes is not None:
            raise PixmillError("boxes and a batch of warp matrices cannot be given together")
        boxes = None if boxes is None else _boxes(boxes)
        return cls(None if format is None else str(format), crop, placing, options, boxes, warp, warps)


def _check_warp(placing: GeometryOptions, options: ConversionOptions, *, is_turned: bool) -> None:
    """Refuse the options that have no meaning together with a warp, or with a rotation that takes one."""
    what = "warp" if placing.has_matrix else f"rotate={placing.angle:g}"
    for name, filter in ("filter", options.resizing.filter), ("chroma_filter", options.resizing.chroma_filter):
        if filter not in _WARP_FILTERS:
            raise PixmillError(f'{what} takes the {name} "point", "bilinear" or "bicubic", not "{filter.name}"')
    if options.tag("interlaced"):
        raise PixmillError(f"{what} mixes the rows of both fields, so its result cannot be interlaced")
    if placing.has_matrix and is_turned:
        raise PixmillError("rotate cannot be given with warp; make the rotation a part of the matrix")
    if placing.has_matrix and (placing.fit != "stretch" or not placing.enlarge):
        given = "enlarge=False" if placing.fit == "stretch" else f'fit="{placing.fit}"'
        raise PixmillError(f"{given} cannot be given with warp, whose matrix alone places the picture")


@lru_cache(maxsize=64)
def _conversion_options(
    filter: Filter = FILTERS["bicubic"],
    chroma_filter: Filter | None = None,
    antialias: bool = True,
    dither: str | None = None,
    pad: Colour | None = None,
    bitexact: bool = False,
    backend: str = "auto",
    threads: int | None = None,
    **rest: Any,
) -> ConversionOptions:
    """Assemble parsed values."""
    tags = tuple(rest.pop(tag, None) for tag in SPEC_TAGS)
    colour = ColourOptions(luts=rest.pop("lut", ()), **rest)
    resizing = Options(filter, chroma_filter or filter, dither, colour, antialias)
    at_own_size = Options(filter, chroma_filter or BILINEAR, dither, colour)
    return ConversionOptions(resizing, at_own_size, pad or _BLACK, tags, backend, Settings(bitexact, threads))


def _size(size: Any) -> Size:
    width, height = checked_size(size)
    if not (width and height):
        checked_sides(width, height)
    return width, height


def _rotation(degrees: Any) -> tuple[Orientation, float]:
    """Return the orientation for a multiple of 90 degrees, or else the angle."""
    angle = int(degrees) if isinstance(degrees, Integral) else float(degrees) if isinstance(degrees, Real) else math.nan
    if math.isnan(angle % 360):
        raise PixmillError(f"rotate must be a finite number of degrees, not {degrees!r}")
    if angle % 360 in ROTATIONS:
        return ROTATIONS[angle % 360], 0
    return UPRIGHT, math.fmod(angle, 360) if isinstance(angle, float) else angle % 360


def _numbers(given: Any, count: int) -> list[float] | None:
    """Return the finite numbers of a sequence, an array or a tensor, or None unless it has just `count` of them."""
    try:
        numbers = [] if isinstance(given, _TEXT) else list(given.tolist() if hasattr(given, "tolist") else given)
        if not _PLAIN_NUMBERS.issuperset(map(type, numbers)):
            numbers = [math.nan if isinstance(n, _TEXT) else float(n) for n in numbers]
        return numbers if len(numbers) == count and all(map(math.isfinite, numbers)) else None
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None


def _crop(crop: Any) -> Edges:
    if (numbers := _numbers(crop, 4)) is None:
        raise PixmillError(f"crop must be four finite numbers (x, y, width, height), not {crop!r}")
    x, y, width, height = numbers
    left, top, right, bottom = [
        round((edge if -_FARTHEST < edge < _FARTHEST else math.copysign(_FARTHEST, edge)) * FINEST)
        for edge in (x, y, x + width, y + height)
    ]
    if right <= left or bottom <= top:
        raise PixmillError(f"crop {crop!r} must have a positive width and height")
    return left, top, right, bottom


def _float_array(given: Any, wanted: str) -> Array:
    """Return a sequence, an array or a tensor as an array of doubles. `wanted` begins the message of an error."""
    try:
        return np.asarray(
            given.tolist() if hasattr(given, "__dlpack__") and not isinstance(given, np.ndarray) else given, float
        )
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise PixmillError(f"{wanted}: {error}") from None


def _warp(given: Any) -> tuple[Matrix | None, tuple[Matrix, ...] | None]:
    """Return one matrix, or else a batch of them."""
    array = _float_array(given, wanted := "warp must be a 2x3 or a 3x3 matrix, or a batch of them")
    array = array.reshape(0, 2, 3) if array.shape == (0,) else array
    if array.ndim > 3 or array.shape[-2:] not in ((2, 3), (3, 3)):
        raise PixmillError(f"{wanted}, not an array of shape {array.shape}")
    listed = array.reshape(-1, 3 * array.shape[-2]).tolist()
    if not np.isfinite(array).all():
        raise PixmillError(
            f"warp must be finite, but has the matrix {next(m for m in listed if not np.isfinite(m).all())}"
        )
    matrices = tuple(map(from_entries, listed))
    return (matrices[0], None) if array.ndim == 2 else (None, matrices)


def _boxes(boxes: Any) -> Array:
    array = _float_array(boxes, wanted := "boxes must be rows of four numbers (left, top, right, bottom)")
    if array.shape[1:] != (4,) and array.shape != (0,):
        raise PixmillError(f"{wanted}, not an array of shape {array.shape}")
    array = np.ascontiguousarray(array).reshape(-1, 4)
    edges: Array = np.rint(np.maximum(np.minimum(array, _FARTHEST), -_FARTHEST) * FINEST)
    is_finite, has_length = np.isfinite(array), edges[:, 2:] > edges[:, :2]
    if not (is_finite.all() and has_length.all()):
        index = np.argmin(is_finite.all(axis=1) & has_length.all(axis=1))
        fault = "empty" if is_finite[index].all() else "not finite"
        raise PixmillError(f"box {index} is {fault}: {array[index].tolist()}")
    return edges


def edges_of(boxes: Array) -> list[Edges]:
    """Return some of a request's boxes as exact numbers."""
    return [(int(left), int(top), int(right), int(bottom)) for left, top, right, bottom in boxes.tolist()]


def _anchor(anchor: Any) -> tuple[int, int]:
    if anchor is None or isinstance(anchor, str):
        return look_up("anchor", anchor or "center", _ANCHORS)
    if (numbers := _numbers(anchor, 2)) is None or not 0 <= min(numbers) <= max(numbers) <= 1:
        raise PixmillError(f'anchor must be two fractions from 0 to 1, or a name such as "top-left", not {anchor!r}')
    return round(numbers[0] * FINEST), round(numbers[1] * FINEST)


def _center_crop(size: Any) -> Size:
    try:
        return checked_sides(*checked_size(size))
    except PixmillError as error:
        raise PixmillError(f"center_crop: {error}") from None


def checked_switch(name: str, value: Any) -> bool:
    """Parse an option that is on by default. None or "false" would otherwise mean the opposite of what was meant."""
    if not isinstance(value, int | np.bool_):
        raise PixmillError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _optional(parse: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else parse(value)


def _named(kind: str, table: Mapping[str, Any]) -> Callable[[Any], Any]:
    return partial(look_up, kind, table=table)


_GEOMETRY_PARSERS: dict[str, Callable[[Any], Any]] = {
    "crop": _optional(_crop),
    "rotate": _rotation,
    "warp": _optional(_warp),
    "flip": _named("flip", FLIPS),
    "fit": _named("fit", {name: name for name in ("stretch", "contain", "cover", "inside", "outside")}),
    "anchor": _anchor,
    "enlarge": partial(checked_switch, "enlarge"),
    "center_crop": _optional(_center_crop),
    "upright": partial(checked_switch, "upright"),
}
_CONVERSION_PARSERS: dict[str, Callable[[Any], Any]] = {
    "filter": find_filter,
    "chroma_filter": _optional(find_filter),
    "antialias": partial(checked_switch, "antialias"),
    "dither": _named("dither", {"none": None} | {name: name for name in DITHERS}),
    "pad": _optional(partial(parse_colour, name="pad")),
    "bitexact": bool,
    "backend": _named("back end", {name: name for name in BACKENDS}),
    "threads": checked_threads,
    **COLOUR_PARSERS,
    **{tag: partial(canonical, tag) for tag in TAGS},
    "interlaced": checked_interlaced,
}
OPTIONS = [name for name in (*_CONVERSION_PARSERS, *_GEOMETRY_PARSERS) if name not in SPEC_TAGS]
