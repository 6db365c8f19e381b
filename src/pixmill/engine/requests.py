"""What a user asks for, which becomes a conversion once the source is known. Recent ones are kept."""

import os
import threading
from collections.abc import Hashable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from pixmill.engine.conversion import OPTIONS, Conversion
from pixmill.engine.framing import Framing
from pixmill.errors import unknown_name
from pixmill.model.formats.catalogue import Family
from pixmill.model.formats.nearest import writable_format
from pixmill.model.metadata import NO_METADATA, Metadata
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size, checked_size, keeping_shape
from pixmill.model.spec import SPEC_TAGS, Spec, format_of

_KNOWN = frozenset((*OPTIONS, *SPEC_TAGS))
_MOST_KEPT = 32


class Request:
    """A format, a size, and options that mix a converter's with the destination's tags. None leaves one as it is."""

    def __init__(self, format: str | None, size: Any, options: Mapping[str, Any]) -> None:
        for name in options.keys() - _KNOWN:
            raise unknown_name("option", name, [*OPTIONS, *SPEC_TAGS])
        self.format, self.size, self.options = format, None if size is None else checked_size(size), options
        self._key = (str(format), self.size, _frozen(tuple(options.items())), _version(options.get("lut")))

    def sized(self, src: Spec) -> Size:
        """The size of the result."""
        shape, _ = _shape(src, self.options)
        return shape if self.size is None else keeping_shape(self.size, shape)

    def job(self, src: Spec, own_format: str | None = None) -> "Job":
        """`own_format` is the one to keep, where the source is a view of it in another."""
        key = (src, own_format, self._key)
        if (found := _kept.get(key)) is None:
            found = Job(src, own_format or src.format, self)
            with _lock:
                if len(_kept) >= _MOST_KEPT:
                    del _kept[next(iter(_kept))]
                _kept[key] = found
        return found


class Job:
    """A request for one spec: a conversion that also carries each picture's metadata on."""

    def __init__(self, src: Spec, own_format: str, request: Request) -> None:
        options = dict(request.options)
        tags = {tag: options.pop(tag) for tag in SPEC_TAGS if tag in options}
        (shape, self._is_transposed), size = _shape(src, options), request.sized(src)
        format = writable_format(own_format) if request.format is None else request.format
        self._conversion = Conversion(src, Spec(format, *size, **tags), **options)
        self.src, self.dst = self._conversion.src, self._conversion.dst
        is_stretched = (
            request.size and min(request.size) > 0 and str(options.get("fit", "stretch")).lower() == "stretch"
        )
        self._stretch = Fraction(shape[0] * size[1], shape[1] * size[0]) if is_stretched else 1
        self._keeps_profile = _light(self.src) == _light(self.dst) and options.get("lut") is None

    def __call__(self, source: Raster, out: Planes | None = None) -> Raster:
        """`out` has been found writable."""
        out, metadata = out or Raster.empty(self.dst).planes, source.metadata
        self._conversion.run(source.planes, out)
        return Raster(self.dst, out, metadata if metadata is NO_METADATA else self._carried(metadata))

    def _carried(self, metadata: Metadata) -> Metadata:
        """The pixels' aspect changes so that the picture keeps its shape on a screen."""
        aspect = metadata.aspect and (1 / metadata.aspect if self._is_transposed else metadata.aspect) * self._stretch
        return metadata._replace(aspect=aspect, icc_profile=metadata.icc_profile if self._keeps_profile else None)


_kept: dict[Hashable, Job] = {}
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def _shape(src: Spec, options: Mapping[str, Any]) -> tuple[Size, bool]:
    """The size of the source once it is cropped and rotated, and whether its rows have become columns."""
    if "crop" not in options and "rotate" not in options:
        return (src.width, src.height), False
    framing = Framing.parse(src, crop=options.get("crop"), rotate=options.get("rotate", 0))
    return framing.size, framing.transposes


def _light(spec: Spec) -> tuple[object, ...]:
    """What an ICC profile describes."""
    return spec.transfer, spec.primaries, format_of(spec).family is Family.GRAY


def _frozen(value: Any) -> object:
    """A key for an option. It holds types, because (1, 0, 0) and (1.0, 0, 0) are different colours."""
    if isinstance(value, tuple | list):
        return tuple([item if type(item) is str else _frozen(item) for item in value])
    if hasattr(value, "__array__"):  # by content: an array may change in place
        array = np.asarray(value)
        return array.dtype, array.shape, array.tobytes()
    try:
        hash(value)
    except TypeError:
        return object()  # equals nothing
    return type(value), value


def _version(path: Any) -> Hashable:
    """Changes when a file does."""
    if isinstance(path, str | os.PathLike):
        with suppress(OSError, ValueError):
            status = os.stat(path)
            return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
    return None
