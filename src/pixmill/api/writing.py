"""Frames to files."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

from pixmill.api.options import ConvertOptions
from pixmill.api.pictures import pictures_in, source_raster
from pixmill.engine.requests import Job, Request
from pixmill.errors import PixmillError
from pixmill.frame import Frame, frame_of, raster_of
from pixmill.io.flow import Buffers
from pixmill.io.formats.opening import open_sink
from pixmill.io.sinks import Encoding, Sink
from pixmill.io.streams import Where
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.formats.nearest import holds_the_same, nearest_format, writable_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import SizeLike, checked_rate
from pixmill.model.spec import SPEC_TAGS, Spec, format_of, stated_tags

_HOW_NOT_WHAT = {"filter", "chroma_filter", "bitexact", "backend", "threads"}  # these alone change no picture


def write(
    path: Where,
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
    audio: Where | None = None,
    overwrite: bool = True,
    **options: Unpack[ConvertOptions],
) -> int:
    """Write one picture or many, and return how many. The file appears only once it is whole.

    Frames are converted to the nearest format that the file can hold. What it cannot keep is told in one warning.

    Args:
        path: A path, numbered files such as "f%04d.png", "-" for standard output, or a binary file.
        frames: A picture as for `convert`, or any number of them.
        format: The pixel format to store.
        size: The (width, height) to store.
        source_format: What arrays hold, where their shape does not say.
        type: An extension, in place of the path's.
        rate: Frames a second, in place of the frames' own times.
        quality: Of a lossy image, from 1 to 100.
        codec: One of FFmpeg's encoders.
        codec_options: That encoder's options, such as {"crf": 20}.
        audio: A file whose audio is copied, up to the end of the frames.
        overwrite: Whether a file that exists is replaced.
        options: Those of `convert`.
    """
    encoding = make_encoding(type, rate, quality, codec, codec_options, overwrite)
    request, pictures = Request(format, size, options), pictures_in(frames, source_format)
    sources = (source_raster(picture, source_format) for picture in ([frames] if pictures is None else pictures))
    notes: list[str] = []
    with ExitStack() as resources:
        sink = resources.enter_context(open_sink(path, encoding))
        if audio is not None:
            from pixmill.io.formats.containers import open_audio

            if not sink.takes_audio:
                raise PixmillError(f"{sink.kind} cannot hold audio")
            sink.audio = resources.enter_context(open_audio(audio))
        sink.warn = once(notes.append)
        fitter = Fitter(sink, request)
        count = pour((fitter.fit(*source) for source in sources), sink)
        sink.finish(is_cut_short=True)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return count


def make_encoding(
    type: str | None, rate: Any, quality: int | None, codec: str | None, options: Any, overwrite: bool
) -> Encoding:
    if not isinstance(options, Mapping | None):
        raise PixmillError(f"codec_options must be a dictionary, not {options!r}")
    suffix = None if type is None else str(type).lower().lstrip(".")
    return Encoding(suffix, None if rate is None else checked_rate(rate), quality, codec, options, bool(overwrite))


def once(warn: Callable[[str], None]) -> Callable[[str], None]:
    """`warn`, but it never repeats itself."""
    said = set()

    def warn_once(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    return warn_once


def pour(frames: Iterable[Frame], sink: Sink, progress: Callable[[int], None] = lambda _: None) -> int:
    """Write frames that fit, and count them."""
    count = 0
    for count, frame in enumerate(frames, 1):
        sink.write(frame)
        if count == 1 and (losses := list(sink.losses(frame))):
            sink.warn(f"{sink.kind} cannot store {' or '.join(losses)}")
        progress(count)
    if not count:
        raise PixmillError("there are no frames to write")
    return count


class Fitter:
    """Converts frames to what the user asks for and a sink can hold. The first decides, where the sink is uniform."""

    def __init__(self, sink: Sink, request: Request) -> None:
        self._sink, self._request, self._buffers = sink, request, Buffers()
        self._changes_pixels = not request.options.keys() <= {*_HOW_NOT_WHAT, *SPEC_TAGS}
        self._first: Job | None = None
        self._spec: Spec | None = None  # of the last frame

    def fit(self, source: Raster, own_format: str | None = None) -> Frame:
        if source.spec != self._spec:
            self._spec, self._job = source.spec, self._prepare(source.spec, own_format or source.spec.format)
            self._is_idle = self._job.src == self._job.dst and not self._changes_pixels
        dst = self._job.dst
        if self._is_idle:
            return frame_of(source._replace(spec=dst) if self._request.options.keys() & SPEC_TAGS else source)
        return frame_of(self._job(source, raster_of(self._buffers.frame(dst)).planes))

    def _prepare(self, src: Spec, own_format: str) -> Job:
        if self._first and self._sink.is_uniform:
            return self._like_the_first(src, self._first)
        sink, request = self._sink, self._request
        size = request.size or sink.size
        if size and sink.needs_even_size:
            size = -2 if size[0] == -1 else size[0], -2 if size[1] == -1 else size[1]
        if request.format is None:
            format = sink.suitable_format(writable_format(own_format), Request(None, size, request.options).sized(src))
        else:
            format = self._holdable(find_format(request.format).name)
        tags = dict(sink.usual_tags(src, find_format(format)))
        if request.format is not None and find_format(format).family is Family.YUV:
            tags.pop("range", None)  # asking for a YUV format asks for its usual range
        self._first = Request(format, size, tags | dict(request.options)).job(src)
        return self._first

    def _like_the_first(self, src: Spec, first: Job) -> Job:
        """A new size must not change what is guessed of an untagged stream."""
        if src.matrix is None and format_of(src).family is format_of(first.src).family and not format_of(src).is_jpeg:
            src = replace(src, matrix=first.src.matrix)
        dst, options = first.dst, dict(self._request.options)
        tags = stated_tags(dst) | {"interlaced": options.get("interlaced")}
        return Request(dst.format, (dst.width, dst.height), options | tags).job(src)

    def _holdable(self, format: str) -> str:
        sink = self._sink
        if sink.formats is None or format in sink.formats:
            return format
        nearest = nearest_format(format, sink.formats)
        if not holds_the_same(format, nearest) or find_format(format).is_jpeg:
            raise PixmillError(f"{sink.kind} cannot hold {format}; the nearest is {nearest}, and raw video holds any")
        if format[:-2] != nearest[:-2]:  # more than the byte order
            sink.warn(f"{sink.kind} cannot hold {format}, and has the same samples as {nearest}")
        return nearest
