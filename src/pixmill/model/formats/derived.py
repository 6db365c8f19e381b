"""Formats with no name of their own, which hold a picture between two steps of a conversion."""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from pixmill.model.dither import diffused_bits
from pixmill.model.formats.catalogue import Format
from pixmill.model.formats.layout import BitPosition, Field, Plane


@lru_cache(maxsize=256)
def transposed(format: Format) -> Format:
    """Return the format with rows and columns swapped, so that 4:2:2 becomes 4:4:0. It may not have macropixels."""
    if format.chroma[0] == format.chroma[1]:
        return format
    planes = tuple(
        replace(plane, subsampling_x=plane.subsampling_y, subsampling_y=plane.subsampling_x) for plane in format.planes
    )
    fields = tuple(field and replace(field, plane=planes[field.index]) for field in format.fields)
    return replace(format, name=f"transposed {format.name}", planes=planes, fields=fields, chroma=format.chroma[::-1])


@lru_cache(maxsize=256)
def planar(format: Format, unrounded: Collection[int] = ()) -> Format:
    """Return a format of the same codes with a plane for each component. `unrounded` ones get fraction bits."""
    fields: dict[int, Field] = {}
    for c, field in enumerate(format.fields):
        if field:
            fraction = diffused_bits(field.depth) if c in unrounded else 0
            depth, (horizontal, vertical) = field.depth + fraction, format.chroma if c in (1, 2) else (1, 1)
            plane = Plane(next(word for word in (1, 2, 4) if depth <= 8 * word), 1, horizontal, vertical)
            fields[c] = Field(len(fields), plane, (BitPosition(0, 0),), depth, fraction)
    return replace(
        format,
        name=f"{'unrounded' if unrounded else 'planar'} {format.name}",
        planes=tuple(field.plane for field in fields.values()),
        fields=tuple(map(fields.get, range(len(format.fields)))),
    )


@lru_cache(maxsize=256)
def without_fractions(format: Format) -> Format:
    """Return a format that reads the same memory, but ignores the fraction bits."""
    fields = tuple(
        field and Field(field.index, field.plane, (BitPosition(0, field.fraction),), field.depth - field.fraction)
        for field in format.fields
    )
    return replace(format, name=f"whole codes of {format.name}", fields=fields)
