"""How far two videos or pictures lie apart."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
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
from pixmill.model.formats.nearest import nearest_format, writable_format
from pixmill.model.raster import Raster
from pixmill.model.spec import stated_tags

_LETTERS = {Family.GRAY: "Y--A", Family.YUV: "YUVA", Family.RGB: "RGBA", Family.XYZ: "XYZA"}


@dataclass
class Difference:
    """Of one component, in code values."""

    peak: float
    samples: int = 0
    squares: float = 0.0
    largest: float = 0.0

    @property
    def psnr(self) -> float:
        if self.squares in (0, math.inf):
            return math.inf if self.squares == 0 else -math.inf
        return 10 * math.log10(self.peak**2 * self.samples / self.squares)

    def add(self, ours: Array, theirs: Array) -> None:
        with np.errstate(invalid="ignore"):
            errors = np.abs(np.subtract(ours, theirs, dtype=np.float64))
        if ours.dtype.kind == "f":  # a NaN or an infinity equals its like, and is infinitely far from all else
            errors[np.isnan(errors)] = math.inf
            errors[(ours == theirs) | (np.isnan(ours) & np.isnan(theirs))] = 0
        self.samples += errors.size
        self.squares += float(np.vdot(errors, errors))
        self.largest = max(self.largest, float(errors.max()))


def compare(first: Iterable[Raster], second: Iterable[Raster]) -> tuple[int, dict[str, Difference]]:
    """The number of frames, and each component's difference. The second's frames take the format of the first's."""
    count, differences, name = 0, dict[str, Difference](), None
    for count, (ours, theirs) in enumerate(zip_longest(first, second), 1):
        if ours is None or theirs is None:
            raise PixmillError(f"the {'first' if ours is None else 'second'} file ends early, after {count - 1} frames")
        if len(sizes := {f"{frame.spec.width}x{frame.spec.height}": None for frame in (ours, theirs)}) > 1:
            raise PixmillError(f"the sizes differ at frame {count}: {' and '.join(sizes)}")
        name = name or _with_plain_samples(writable_format(ours.spec.format))
        tags = stated_tags(complete(ours.spec)) if ours.spec.format != theirs.spec.format else {}
        pair = [_converted(f, name, tags) for f in (ours, theirs)]
        format = find_format(name)
        for letter, field in zip(_LETTERS[format.family], format.fields, strict=True):
            if field:
                peak, position = 1 if field.plane.is_float else 2**field.depth - 1, field.positions[0]
                planes = (np.atleast_3d(frame.planes.arrays[field.index])[..., position.word] for frame in pair)
                samples = (plane >> position.shift if position.shift else plane for plane in planes)
                differences.setdefault(letter, Difference(peak)).add(*samples)
    return count, differences


def _converted(frame: Raster, format: str, tags: dict[str, str]) -> Raster:
    if frame.spec.format == format:
        return frame
    request = Request.parse(format, None, tags)
    frame = interpreted(frame, request.options)
    return Job(request, SourcePicture(frame.spec, frame.spec.format))(frame)


def _with_plain_samples(name: str) -> str:
    """The nearest format in which each sample has a word to itself."""
    return (
        name
        if _is_plain(find_format(name))
        else nearest_format(name, (n for n in formats() if _is_plain(find_format(n))))
    )


def _is_plain(format: Format) -> bool:
    fields = [field for field in format.fields if field]
    words = {(field.index, field.positions[0].word) for field in fields if len(field.positions) == 1}
    return format.is_writable and len(words) == len(fields)
