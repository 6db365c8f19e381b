"""Pairs the frames of two files, brings them to one format, and measures how far they lie apart."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest

import numpy as np

from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import Job
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.interop.icc import interpreted
from pixmill.model.arrays import Array
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Family, Format, find_format, formats
from pixmill.model.formats.layout import Field
from pixmill.model.formats.nearest import nearest_format, writable_format
from pixmill.model.raster import Raster
from pixmill.model.spec import stated_tags
from pixmill.pipeline.metrics import Difference, difference_of

_LETTERS = {Family.GRAY: "Y--A", Family.YUV: "YUVA", Family.RGB: "RGBA", Family.XYZ: "XYZA"}


def frame_differences(first: Iterable[Raster], second: Iterable[Raster]) -> Iterator[dict[str, Difference]]:
    """Yield the differences of each pair of frames, by the component's letter, in the first frame's format."""
    name = None
    for index, (ours, theirs) in enumerate(zip_longest(first, second)):
        if ours is None or theirs is None:
            raise PixmillError(f"the {'first' if ours is None else 'second'} file ends early, after {index} frames")
        if len(sizes := {f"{frame.spec.width}x{frame.spec.height}": None for frame in (ours, theirs)}) > 1:
            raise PixmillError(f"the sizes differ at frame {index + 1}: {' and '.join(sizes)}")
        name = name or _with_plain_samples(writable_format(ours.spec.format))
        tags = stated_tags(complete(ours.spec)) if ours.spec.format != theirs.spec.format else {}
        ours, theirs, format = _converted(ours, name, tags), _converted(theirs, name, tags), find_format(name)
        yield {
            letter: difference_of(_samples(ours, field), _samples(theirs, field), _peak(field))
            for letter, field in zip(_LETTERS[format.family], format.fields, strict=True)
            if field
        }


def _samples(frame: Raster, field: Field) -> Array:
    position = field.positions[0]
    words = np.atleast_3d(frame.planes.arrays[field.index])[..., position.word]
    return words >> position.shift if position.shift else words


def _peak(field: Field) -> int:
    return 1 if field.plane.is_float else (1 << field.depth) - 1


def _converted(frame: Raster, format: str, tags: dict[str, str]) -> Raster:
    if frame.spec.format == format:
        return frame
    request = Request.parse(format, None, tags)
    frame = interpreted(frame, request.options)
    return Job(request, SourcePicture(frame.spec, frame.spec.format))(frame)


def _with_plain_samples(name: str) -> str:
    """Return the nearest format in which each sample has a word to itself."""
    if _is_plain(find_format(name)):
        return name
    return nearest_format(name, (other for other in formats() if _is_plain(find_format(other))))


def _is_plain(format: Format) -> bool:
    fields = [field for field in format.fields if field]
    words = {(field.index, field.positions[0].word) for field in fields if len(field.positions) == 1}
    return format.is_writable and len(words) == len(fields)
