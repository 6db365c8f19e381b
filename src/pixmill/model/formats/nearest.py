"""Chooses the pixel format that suits a picture best, among those that a file or a library can hold."""

from collections.abc import Iterable
from contextlib import suppress

from pixmill.errors import PixmillError
from pixmill.model.formats.catalogue import Family, Format, find_format

_EVERYDAY_RGB = ("rgb24", "rgb48le")


def nearest_format(name: str, candidates: Iterable[str]) -> str:
    """Return the candidate that loses least of the format `name`, and then wastes least. The first wins a tie."""
    source = find_format(name)
    return min(
        map(find_format, candidates),
        key=lambda destination: (*_distance(source, destination), destination is not source),
    ).name


def holds_the_same(name: str, other: str) -> bool:
    """Whether two formats differ only in how they lay out their samples."""
    *differences, _only_one_is_jpeg = _distance(find_format(name), find_format(other))
    return not any(differences)


def writable_format(name: str) -> str:
    """Return `name` if that format can be written, and else the packed RGB format that holds its pictures."""
    format = find_format(name)
    if format.is_writable:
        return name
    return "rgba" if format.has_alpha else nearest_format(name, _EVERYDAY_RGB)


def writable_among(names: Iterable[str]) -> list[str]:
    """Return the canonical names of those of `names` that Pixmill knows and can write."""
    found = []
    for name in names:
        with suppress(PixmillError):
            if (format := find_format(name)).is_writable:
                found.append(format.name)
    return found


def _distance(source: Format, destination: Format) -> tuple[int, ...]:
    """Return what `destination` loses and then what it wastes of `source`, with the worst first, for sorting."""
    has_colour, extra_bits = source.family is not Family.GRAY, _depth(destination) - _depth(source)
    coarser = sum(theirs > ours for ours, theirs in zip(source.chroma, destination.chroma, strict=True))
    return (
        has_colour and destination.family is Family.GRAY,
        source.has_alpha and not destination.has_alpha,
        max(-extra_bits, 0),
        coarser if has_colour else 0,
        source.family is not destination.family,
        source.planes[0].is_float != destination.planes[0].is_float,
        extra_bits != 0 and _depth(destination),
        destination.has_alpha != source.has_alpha,
        abs(source.chroma[0] * source.chroma[1] - destination.chroma[0] * destination.chroma[1]),
        source.is_jpeg != destination.is_jpeg,
    )


def _depth(format: Format) -> int:
    return max(field.depth for field in format.fields if field)
