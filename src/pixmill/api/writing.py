"""The public `write`."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from fractions import Fraction
from typing import Any, Literal, Unpack

from pixmill.api.options import ConvertOptions
from pixmill.api.pictures import is_file, pictures_in, source_raster
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.io.formats.opening import open_sink
from pixmill.io.storage.byte_source import SourceLike
from pixmill.io.storage.names import Destination
from pixmill.model.raster import Raster
from pixmill.model.sizes import SizeLike
from pixmill.pipeline.first_frames import first_frame
from pixmill.pipeline.negotiation import FormatNegotiator
from pixmill.pipeline.reading import oriented
from pixmill.pipeline.writing import make_encoding, without_repeats, write_frames


def write(
    path: Destination,
    frames: Any,
    format: str | None = None,
    size: SizeLike | None = None,
    *,
    source_format: str | None = None,
    type: str | None = None,
    rate: float | Fraction | str | None = None,
    quality: int | None = None,
    codec: str | None = None,
    codec_options: Mapping[str, Any] | None = None,
    audio: SourceLike | None = None,
    metadata: Literal["keep", "strip"] | str | None = None,
    overwrite: bool = True,
    **options: Unpack[ConvertOptions],
) -> int:
    """Write one picture or many, and return how many. The file appears only once it is whole.

    Frames are converted to the nearest format that the file can hold, so that they look the same. What it still
    cannot keep is told in one warning.

    Args:
        path: A path, numbered files such as "f%04d.png", "-" for standard output, or a binary file.
        frames: A picture as for `convert`, or any number of them.
        format: The pixel format to store.
        size: The (width, height) to store.
        source_format: What arrays hold, where their shape does not say.
        type: An extension, in place of the path's.
        rate: Frames a second, in place of the frames' own times.
        quality: The quality of a lossy image, from 1 to 100.
        codec: One of FFmpeg's encoders.
        codec_options: That encoder's options, such as {"crf": 20}.
        audio: A source, as for `read`, whose audio is copied, up to the end of the frames.
        metadata: "keep" copies all that the frames carry and the file can hold, and "strip" copies none. By default a
            video keeps its title and its date, and a photo keeps no EXIF or XMP.
        overwrite: Whether a file that exists is replaced.
        options: Those of `convert`.
    """
    encoding = make_encoding(type, rate, quality, codec, codec_options, overwrite, metadata)
    request, pictures = Request.parse(format, size, options), pictures_in(frames, source_format)
    sources = (_source(picture, source_format, request) for picture in ([frames] if pictures is None else pictures))
    notes: list[str] = []
    with ExitStack() as resources:
        sink = resources.enter_context(open_sink(path, encoding))
        if audio is not None:
            from pixmill.io.formats.containers import open_tracks

            if sink.takes_audio:
                sink.tracks = resources.enter_context(open_tracks(audio, only_audio=True))
            elif sink.is_animation:
                notes.append(f"the audio is left out, because {sink.kind} cannot hold any")
            else:
                raise PixmillError(f"{sink.kind} cannot hold audio")
        sink.warn = without_repeats(notes.append)
        negotiator = FormatNegotiator(sink, request, options)
        count = write_frames((negotiator.convert(*source) for source in sources), sink)
        sink.finish(is_cut_short=True)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return count


def _source(picture: Any, format: str | None, request: Request) -> tuple[Raster, str]:
    if not is_file(picture, format):
        return source_raster(picture, format)
    frame = oriented(first_frame(picture, format, None)[0], upright=request.geometry.upright)
    return frame, frame.spec.format
