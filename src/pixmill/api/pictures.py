"""Turns whatever a user gives as a picture into a raster, and a job for the engine."""

import mmap
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from pixmill.engine.batches import BatchJob
from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import Job, result_format
from pixmill.engine.placement import Placement
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.frame import Frame, raster_of
from pixmill.interop import objects
from pixmill.interop.arrays import as_array, is_batch
from pixmill.interop.icc import interpreted
from pixmill.interop.palettes import as_pal8
from pixmill.io.kinds import has_signature
from pixmill.io.storage.remote import is_fsspec_path
from pixmill.model.raster import Raster


def source_raster(image: Any, format: str | None) -> tuple[Raster, str]:
    """Return the cheapest raster of a picture in memory, and the format that its owner takes it to have."""
    return objects.source_raster(raster_of(image) if isinstance(image, Frame) else image, format)


def prepared(image: Any, format: str | None, request: Request, *, full_decode: bool) -> tuple[Raster, Job]:
    """Return any picture as a raster, with the job that converts it."""
    raster, source, placements = _loaded(image, format, request, full_decode)
    return raster, Job(request, source, placements[0] if placements else None)


def prepared_batch(image: Any, format: str | None, request: Request, *, full_decode: bool) -> tuple[Raster, BatchJob]:
    """Return one picture as a raster, with the job that converts each of a request's boxes."""
    if pictures_in(image, format) is not None:
        raise PixmillError("boxes and matrices are of one picture, not of a batch; call once for each picture")
    raster, source, placements = _loaded(image, format, request, full_decode)
    return raster, BatchJob(request, source, placements)


def _loaded(
    image: Any, format: str | None, request: Request, full_decode: bool
) -> tuple[Raster, SourcePicture, list[Placement] | None]:
    """Return a picture as a raster, with its placements if they have decided how much of a file was decoded."""
    own_format = placements = None
    if type(image) is not np.ndarray and is_file(image, format):
        from pixmill.pipeline.first_frames import first_frame

        raster, placements = first_frame(image, format, None if full_decode else request)
    else:
        raster, own_format = source_raster(image, format)
    wants_palette = request.format and result_format(request.format, raster.spec.format).has_palette
    if wants_palette and (indices := as_pal8(raster)):
        raster, own_format = indices, None
    own_format, raster = own_format or raster.spec.format, interpreted(raster, request.options)
    return raster, SourcePicture.of(raster.spec, raster.metadata, own_format), placements


def is_file(image: object, format: str | None = None) -> bool:
    """Whether a picture is a path, an open file or a file's contents. Bytes with a stated `format` are samples."""
    if isinstance(image, bytes | bytearray | memoryview):
        return format is None and (not isinstance(image, memoryview) or _is_flat(image)) and has_signature(image)
    is_open_file = hasattr(image, "read") and not isinstance(image, mmap.mmap)
    return isinstance(image, str | os.PathLike) or is_open_file or is_fsspec_path(image)


def _is_flat(view: memoryview) -> bool:
    return view.ndim == view.itemsize == 1 and view.contiguous


def is_array(image: object, format: str | None = None) -> bool:
    """Whether a picture is bare samples: an array, a tensor or a buffer."""
    if type(image) is np.ndarray:
        return True
    return not (isinstance(image, Frame) or is_file(image, format)) and objects.is_array(image)


def pictures_in(images: Any, format: str | None = None) -> Iterable[Any] | None:
    """Return the pictures of a sequence or of a batch, or None for what is itself one picture."""
    if (shape := getattr(images, "shape", None)) is None:
        is_many = not isinstance(images, str | bytes | bytearray) and is_array(images) and isinstance(images, Iterable)
        return images if is_many else None
    if len(shape) == 1 and getattr(getattr(images, "dtype", None), "kind", "") in ("U", "O"):
        return list(images)  # a column of paths
    return as_array(images) if is_batch(tuple(shape), format) else None
