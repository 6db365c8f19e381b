"""The public `read`."""

import os
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any, Unpack

from pixmill import forks
from pixmill.api.options import DecoderName
from pixmill.frame import Frame, frame_of
from pixmill.io.formats.opening import open_source
from pixmill.io.prefetch import prefetched
from pixmill.io.sources import Hints
from pixmill.io.storage.byte_source import ByteSource, SourceLike
from pixmill.io.storage.input import numbered_paths
from pixmill.model.raster import Raster
from pixmill.model.sizes import SizeLike
from pixmill.model.spec import Tags, checked_tags
from pixmill.pipeline.reading import make_hints, upright_frames


def read(
    path: SourceLike,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    decoder: DecoderName | str = "auto",
    deinterlace: bool = False,
    upright: bool = True,
    **tags: Unpack[Tags],
) -> Generator[Frame]:
    """Read the frames of a video, an image or numbered images, upright and otherwise as they are stored.

    The next frames are read while one is in use, and each stays valid for as long as it is kept.

    Args:
        path: A path, numbered files such as "f%04d.png", "-" for standard input, a file's bytes, a binary file, or an
            `OpenFile` or a `UPath` of fsspec's.
        format: The pixel format of raw video, where its name does not say.
        size: The (width, height) of raw video, likewise.
        decoder: The decoder for VP8: "pixmill", "library" for PyAV or Pillow, or "auto" for the faster.
        deinterlace: Whether each interlaced frame is made progressive, by FFmpeg's bwdif.
        upright: Whether the file's orientation is applied. Otherwise it is ignored.
        tags: Tags as for `Spec`, which replace those of the file.
    """
    hints = make_hints(format, size, decoder, deinterlace=deinterlace, upright=upright)
    frames = _read(path, hints, checked_tags(tags))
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
        with closing(frames if source.is_piped else prefetched(frames)) as frames:
            yield from frames
