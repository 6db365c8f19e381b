"""A file as one picture, decoded no further than a request needs."""

import os
from contextlib import suppress
from typing import Any

from pixmill.api.reading import make_hints, stored_frames
from pixmill.engine.requests import Request
from pixmill.io.formats.images.jpeg_planes import stored_planes
from pixmill.io.formats.opening import open_source
from pixmill.model.raster import Raster

_SMALL_FILE = 1 << 20  # bytes


def first_frame(file: Any, format: str | None, request: Request | None) -> Raster:
    """As it is stored. Its job sets it upright."""
    # Telling what kind of file it is would take a tenth as long as decoding an everyday photo does.
    if request and not format and (content := _named_jpeg(file)) and (raster := stored_planes(content, request)):
        return raster
    hints = make_hints(format, None, "auto")._replace(request=None if format else request)
    with open_source(file, hints) as source:
        return next(stored_frames(source, hints, {}))


def _named_jpeg(file: Any) -> bytes | None:
    """The content of a small, plain file with that extension."""
    if isinstance(file, str | os.PathLike) and (path := str(file)).lower().endswith((".jpg", ".jpeg")):
        with suppress(OSError, ValueError):
            if 0 < (size := os.stat(path).st_size) <= _SMALL_FILE:  # which no pipe or device is
                with open(path, "rb", buffering=0) as stream:
                    return content if len(content := stream.read(size + 1)) == size else None
    return None
