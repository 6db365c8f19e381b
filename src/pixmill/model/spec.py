"""The public `Spec`, which describes a picture, and the checks on its size and tags."""

import operator
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cache
from typing import Any, Literal, TypedDict

from pixmill.errors import PixmillError, unknown_name
from pixmill.model.colour.tags import TAGS, canonical
from pixmill.model.formats.catalogue import Family, Format, find_format
from pixmill.record import changed, record

MAX_SIDE = 65_536
MAX_PIXELS = 2**31
SPEC_TAGS = (*TAGS, "interlaced")

Equivalents = frozenset[tuple[str, str]]  # tags and values that would give the same pixels as a spec's own


MatrixName = Literal["bt601", "bt709", "bt2020", "bt2020c", "smpte240m", "fcc", "ycgco", "ictcp", "rgb"]
RangeName = Literal["limited", "full"]
ChromaLocation = Literal["left", "center", "topleft", "top", "bottomleft", "bottom"]
TransferName = Literal["srgb", "bt709", "linear", "pq", "hlg", "gamma22", "gamma28"]
PrimariesName = Literal["bt709", "bt2020", "display-p3", "dci-p3", "bt470bg", "smpte170m"]
AlphaName = Literal["straight", "premultiplied"]


class Tags(TypedDict, total=False):
    """The tags of a `Spec`, as keywords. H.273 numbers and FFmpeg's spellings work too."""

    matrix: MatrixName | str | int | None
    range: RangeName | str | None
    chroma_location: ChromaLocation | str | None
    transfer: TransferName | str | int | None
    primaries: PrimariesName | str | int | None
    interlaced: bool | None
    alpha: AlphaName | str | None
    peak: float | None


@record(public=True)
class Spec:
    """A pixel format, a size and a colour description. A tag left as None is inherited or guessed.

    Attributes:
        format: One of `formats()`, or an alias.
        width: In pixels.
        height: In pixels.
        matrix: How YUV is made from RGB.
        range: Whether the codes from black to white leave room at both ends, or fill their bits.
        chroma_location: Where a subsampled chroma sample lies among its pixels.
        transfer: The curve between the signal and light.
        primaries: The colours of red, green, blue and white.
        interlaced: Whether even and odd rows are two fields, taken at different times.
        alpha: Whether the colours are multiplied by alpha already.
        peak: The brightest that HDR content gets, in cd/m². It is never guessed.
    """

    __module__ = "pixmill"

    format: str
    width: int
    height: int
    _: KW_ONLY
    matrix: MatrixName | str | None = None
    range: RangeName | str | None = None
    chroma_location: ChromaLocation | str | None = None
    transfer: TransferName | str | None = None
    primaries: PrimariesName | str | None = None
    interlaced: bool | None = None
    alpha: AlphaName | str | None = None
    peak: float | None = None

    def __post_init__(self) -> None:
        format = find_format(self.format)
        width, height = checked_sides(self.width, self.height)
        tags = {tag: value if (value := getattr(self, tag)) is None else canonical(tag, value) for tag in TAGS}
        if format.is_jpeg and tags["range"] == "limited":
            raise PixmillError(f"{format.name} is always full range")
        if format.family in (Family.YUV, Family.GRAY) and tags["matrix"] == "rgb":
            raise PixmillError(f"matrix 'rgb' needs an RGB format, not {format.name}")
        tags["interlaced"] = checked_interlaced(self.interlaced)
        vars(self).update(tags, format=format.name, width=width, height=height)

    def __repr__(self) -> str:
        tags = "".join(f", {tag}={value!r}" for tag, value in stated_tags(self).items())
        return f"Spec({self.format!r}, {self.width}, {self.height}{tags})"


def resized(spec: Spec, width: int, height: int) -> Spec:
    """Return a spec with another size. This is much quicker than `replace`, which checks every tag again."""
    width, height = checked_sides(width, height)
    return changed(spec, width=width, height=height)


def checked_interlaced(value: Any) -> bool | None:
    if value not in (None, False, True):
        raise PixmillError(f"interlaced must be True or False, not {value!r}")
    return None if value is None else bool(value)


def checked_sides(width: Any, height: Any) -> tuple[int, int]:
    """Return a picture's width and height as ints, if they are within the limits."""
    if not (type(width) is type(height) is int and 0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        width, height = _side("width", width), _side("height", height)
    if width * height > MAX_PIXELS:
        raise PixmillError(f"size {width}x{height} is past the limit of 2^31 pixels")
    return width, height


def _side(name: str, value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise PixmillError(f"{name} must be a whole number, not {value!r}")
    side = operator.index(value)
    if side <= 0:
        raise PixmillError(f"{name} must be positive, not {side}")
    if side > MAX_SIDE:
        raise PixmillError(f"{name} {side} is past the limit of {MAX_SIDE}")
    return side


def checked_spec(spec: object) -> Spec:
    if not isinstance(spec, Spec):
        raise PixmillError(f"expected a pixmill.Spec, not {type(spec).__name__}")
    return spec


def checked_tags(tags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tags that are stated, and refuse any name that is no tag."""
    for name in tags.keys() - SPEC_TAGS:
        raise unknown_name("tag", name, SPEC_TAGS)
    return {tag: value for tag, value in tags.items() if value is not None}


_format_named = cache(find_format)  # a spec holds only the formats' own names


def format_of(spec: Spec) -> Format:
    return _format_named(spec.format)


def format_and_size(spec: Spec) -> str:
    """Name a spec in a message, in the form yuv420p 1920x1080."""
    return f"{spec.format} {spec.width}x{spec.height}"


def stated_tags(spec: Spec) -> dict[str, Any]:
    return {tag: value for tag in SPEC_TAGS if (value := getattr(spec, tag)) is not None}


def idle_tags(spec: Spec) -> set[str]:
    """Return the tags that mean nothing for a spec's format."""
    format = format_of(spec)
    idle = {
        "matrix": format.family in (Family.RGB, Family.XYZ),
        "primaries": format.family is Family.XYZ,
        "chroma_location": not format.is_subsampled,
        "alpha": not format.has_alpha,
    }
    return {tag for tag, is_idle in idle.items() if is_idle}


def mismatch(spec: Spec, wanted: Spec, equivalents: Equivalents = frozenset()) -> str | None:
    """Say how a frame's spec contradicts the complete spec `wanted`, if it does. Its peak may differ."""
    if (spec.format, spec.width, spec.height) != (wanted.format, wanted.width, wanted.height):
        return f"it is {format_and_size(spec)}, not {format_and_size(wanted)}"
    for tag, value in stated_tags(spec).items():
        is_idle = tag == "peak" or tag in idle_tags(spec) or (tag, value) in equivalents
        if value != getattr(wanted, tag) and not is_idle:
            return f"its {tag} is {value!r}, not {getattr(wanted, tag)!r}"
    return None
