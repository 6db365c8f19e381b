"""A picture in memory, as the layers below the public `Frame` pass it around."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array, aligned_bytes
from pixmill.model.formats.catalogue import find_format
from pixmill.model.metadata import NO_METADATA, Metadata
from pixmill.model.planes import PlaneBatch, Planes, carve, checked_view
from pixmill.model.spec import Spec, checked_tags, format_and_size, format_of
from pixmill.record import changed, record

PerPlane = Sequence[int] | int | None


@record
class Raster:
    """A picture in memory: its spec, its planes and its metadata. A `Frame` is the public view of one."""

    spec: Spec
    planes: Planes
    metadata: Metadata = NO_METADATA

    @classmethod
    def of_arrays(cls, spec: Spec, arrays: Iterable[Any]) -> "Raster":
        """Wrap one array for each plane, with any strides."""
        layouts, given = format_of(spec).planes, list(arrays)
        if len(given) != len(layouts):
            raise PixmillError(f"{spec.format} has {len(layouts)} planes, but {len(given)} were given")
        views: list[Array] = []
        try:
            for array, layout in zip(given, layouts, strict=True):
                views.append(checked_view(array, layout, spec.width, spec.height))
        except PixmillError as error:
            raise PixmillError(f"plane {len(views)} of {format_and_size(spec)} {error}") from None
        return cls(spec, Planes(views, layouts))

    @classmethod
    def from_buffer(cls, spec: Spec, buffer: Any, strides: PerPlane = None, offsets: PerPlane = None) -> "Raster":
        layouts = format_of(spec).planes
        arrays = carve(buffer, layouts, spec.width, spec.height, strides, offsets)
        return cls(spec, Planes(arrays, layouts, is_distinct=offsets is None))

    @classmethod
    def empty(cls, spec: Spec) -> "Raster":
        """Allocate a tightly packed picture, with undefined contents."""
        size, planes = _packing(spec.format, spec.width, spec.height)
        memory = aligned_bytes(size)
        arrays = [np.ndarray(shape, dtype, memory, start, strides) for shape, dtype, start, strides in planes]
        return cls(spec, Planes(arrays, format_of(spec).planes, is_distinct=True))

    def copy(self) -> "Raster":
        """Return a tightly packed copy, with the same metadata."""
        return Raster(self.spec, Raster.empty(self.spec).planes.copy_from(self.planes), self.metadata)

    def retagged(self, tags: Mapping[str, Any]) -> "Raster":
        """Return the same samples, with some tags replaced."""
        return Raster(replace(self.spec, **checked_tags(tags)), self.planes, self.metadata) if tags else self

    def with_metadata(self, metadata: Metadata | None = None, /, **changes: Any) -> "Raster":
        """Return the same samples with other metadata, or with some of its fields changed."""
        metadata = metadata or self.metadata
        return Raster(self.spec, self.planes, changed(metadata, **changes) if changes else metadata)

    def packed_planes(self) -> list[memoryview]:
        """Return the bytes of each plane, tightly packed. Only a plane that is not so already is copied."""
        parts = []
        for array, layout in zip(self.planes.arrays, self.planes.layouts, strict=True):
            rows = np.ascontiguousarray(array, layout.dtype).reshape(len(array), -1).view(np.uint8)
            if padding := layout.packed_stride(self.spec.width) - rows.shape[1]:
                rows = np.pad(rows, ((0, 0), (0, padding)))
            parts.append(rows.reshape(-1).data)
        return parts


def empty_batch(spec: Spec, count: int) -> PlaneBatch:
    """Allocate `count` tightly packed pictures, with undefined contents."""
    size, planes = _packing(spec.format, spec.width, spec.height)
    memory = aligned_bytes(max(count, 1) * size)
    arrays = [
        np.ndarray((count, *shape), dtype, memory, start, (size, *strides)) for shape, dtype, start, strides in planes
    ]
    return PlaneBatch(arrays, format_of(spec).planes)


def frame_bytes(spec: Spec) -> int:
    """Count the bytes of a tightly packed frame."""
    return _packing(spec.format, spec.width, spec.height)[0]


@lru_cache(maxsize=64)
def _packing(format: str, width: int, height: int) -> tuple[int, list[tuple[Any, ...]]]:
    """Return the size of a tightly packed frame, and the shape, dtype, offset and strides of each plane."""
    size, planes = 0, []
    for layout in find_format(format).planes:
        shape, stride = layout.shape(width, height), layout.packed_stride(width)
        inner = (layout.word,) if len(shape) == 2 else (layout.word * shape[2], layout.word)
        planes.append((shape, layout.dtype, size, (stride, *inner)))
        size += stride * shape[0]
    return size, planes
