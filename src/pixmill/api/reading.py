"""Frames from files."""

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any, Unpack

from pixmill import forks
from pixmill.api.options import DecoderName
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError, look_up
from pixmill.frame import Frame, frame_of
from pixmill.io.formats.opening import open_source
from pixmill.io.prefetch import prefetched
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import ByteSource, SourceLike
from pixmill.io.storage.input import numbered_paths
from pixmill.model.formats.catalogue import find_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import SizeLike, checked_size
from pixmill.model.spec import Spec, Tags, checked_tags

# What turns a picture upright, by EXIF's number for its orientation.
ORIENTATIONS: dict[int, dict[str, Any]] = {
    2: {"flip": "horizontal"},
    3: {"rotate": 180},
    4: {"flip": "vertical"},
    5: {"rotate": 90, "flip": "horizontal"},
    6: {"rotate": 90},
    7: {"rotate": 90, "flip": "vertical"},
    8: {"rotate": 270},
}


def read(
    path: SourceLike,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    decoder: DecoderName | str = "auto",
    **tags: Unpack[Tags],
) -> Generator[Frame]:
    """The frames of a video, an image or numbered images, upright and otherwise as they are stored.

    The next frames are read while one is in use, and each stays valid for as long as it is kept.

    Args:
        path: A path, numbered files such as "f%04d.png", "-" for standard input, or a binary file.
        format: The pixel format of raw video, where its name does not say.
        size: The (width, height) of raw video, likewise.
        decoder: Who decodes VP8: "pixmill", "library" for PyAV or Pillow, or "auto" for the faster.
        tags: Those of `Spec`, in place of the file's own.
    """
    frames = _read(path, make_hints(format, size, decoder), checked_tags(tags))
    next(frames)  # so that a bad file is refused here, and a good one is closed however the frames are dropped
    return frames


def _read(where: SourceLike, hints: Hints, tags: Mapping[str, Any]) -> Generator[Any]:
    """Yield None once the file is open, and then its frames. A forked child opens it again and goes on from there."""
    with ExitStack() as resources:
        source = where if numbered_paths(where) else resources.enter_context(closing(ByteSource(where)))
        given = 0
        while True:
            process, reader = os.getpid(), _prefetched_frames(source, hints, tags)
            forks.never_free_in_child(reader)  # its threads, and the decoder's, exist only in this process
            try:
                for raster in islice(reader, given, None):
                    given += 1
                    yield raster and frame_of(raster)
                    if process != os.getpid():
                        break
                else:
                    return
            finally:
                if process == os.getpid():
                    reader.close()


def _prefetched_frames(
    where: SourceLike | ByteSource, hints: Hints, tags: Mapping[str, Any]
) -> Generator[Raster | None]:
    with open_source(where, hints) as source:
        yield None
        frames = upright_frames(source, hints, tags)
        # A thread that waits on a pipe would keep the interpreter from ending.
        with closing(frames if source.is_piped else prefetched(frames)) as flow:
            yield from flow


def make_hints(format: str | None, size: Any, decoder: str) -> Hints:
    decoder = look_up("decoder", decoder, {name: name for name in ("auto", "pixmill", "library")})
    return Hints(format and find_format(format).name, None if size is None else checked_size(size), decoder)


def stored_frames(source: Source, hints: Hints, tags: Mapping[str, Any]) -> Iterator[Raster]:
    """At least one."""
    if (first := next(source.frames, None)) is None:
        raise PixmillError(f"{source.name} holds no frames")
    check_hints(source.name, hints, first.spec)
    yield as_stated(first, tags)
    del first
    for frame in source.frames:
        yield as_stated(frame, tags)


def check_hints(name: str, hints: Hints, spec: Spec) -> None:
    if hints.format not in (None, spec.format) or hints.size not in (None, (spec.width, spec.height)):
        own = f"{spec.format} {spec.width}x{spec.height}"
        raise PixmillError(f"{name} says that it is {own}; a format or a size is stated only for raw video")


def as_stated(frame: Raster, tags: Mapping[str, Any]) -> Raster:
    """The user's word overrides the file's, also that of its ICC profile."""
    frame = frame.retagged(tags)
    if tags.get("transfer") or tags.get("primaries"):
        return frame._replace(metadata=frame.metadata._replace(icc_profile=None))
    return frame


def upright_frames(source: Source, hints: Hints, tags: Mapping[str, Any]) -> Generator[Raster]:
    return (upright(frame) for frame in stored_frames(source, hints, tags))


def upright(frame: Raster) -> Raster:
    """A draft is left as it is, for its one conversion to turn."""
    if frame.metadata.draft or not (options := ORIENTATIONS.get(frame.metadata.orientation)):
        return frame
    turned = Request(None, None, options).job(frame.spec)(frame)
    return turned._replace(metadata=turned.metadata._replace(orientation=1))
