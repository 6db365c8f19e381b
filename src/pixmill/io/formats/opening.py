"""Opens a file of any kind, to read or to write. Each kind's module is imported only when it is needed."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

from pixmill.errors import PixmillError
from pixmill.io.kinds import HEAD_BYTES, IMAGE_TYPES, FileKind, kind_found, kind_named
from pixmill.io.sinks import Encoding, Sink
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import ByteSource, SourceLike
from pixmill.io.storage.input import Input, numbered_paths
from pixmill.io.storage.names import Destination, Numbered, destination_path, extension
from pixmill.io.storage.staging import Staging, is_direct
from pixmill.model.raster import Raster

_SINKS = {
    FileKind.Y4M: ("y4m", "Y4mSink"),
    FileKind.RAW: ("raw", "RawSink"),
    FileKind.NPY: ("npy", "NpySink"),
    FileKind.CONTAINER: ("encoders", "ContainerSink"),
}
_IMAGE_SINKS = {
    "png": ("images.png", "PngSink"),
    "jpeg": ("images.jpeg.writer", "JpegSink"),
    "tiff": ("images.tiff", "TiffSink"),
    "webp": ("images.webp", "WebpSink"),
    "bmp": ("images.bmp", "BmpSink"),
    "gif": ("images.gif", "GifSink"),
    "avif": ("images.avif_sink", "AvifSink"),
    "heic": ("images.heic", "HeicSink"),
}
_LOSSY_IMAGES = ("jpeg", "webp", "avif", "heic")
_OFTEN_VIDEO = ("gif", "avif", "avifs")  # web sites serve MP4 under such names
_STREAMS_OF_JPEGS = ("mjpeg", "mjpg")  # they start as one JPEG does


@contextmanager
def open_source(where: SourceLike | ByteSource, hints: Hints) -> Iterator[Source]:
    if paths := numbered_paths(where):
        frames = _frames_of_each(paths, hints)
        try:
            yield Source(f"{len(paths)} numbered files", frames, len(paths))
        finally:
            frames.close()
        return
    with Input(where) as input:
        source: Source = import_module(f"pixmill.io.formats.{_kind_of(input, hints).value}").read(input, hints)
        source.name, source.interrupt, source.is_piped = input.name, input.cancel, input.size is None
        try:
            yield source
        finally:
            source.close()


def _frames_of_each(paths: list[str], hints: Hints) -> Generator[Raster]:
    for path in paths:
        with open_source(path, hints) as source:
            yield from source.frames


def _kind_of(input: Input, hints: Hints) -> FileKind:
    """A name and a content that disagree are refused, but one kind of image may pass for another."""
    if not (head := input.peek(HEAD_BYTES)):
        raise PixmillError(f"{input.name} is empty")
    suffix = extension(input.file_name)
    named = kind_named(suffix)
    found, words = kind_found(head, may_be_raw=named is FileKind.RAW or (named is None and hints.size is not None))
    if found is FileKind.IMAGE and suffix in _STREAMS_OF_JPEGS:
        return FileKind.CONTAINER
    if named is None or (found is FileKind.CONTAINER and suffix in _OFTEN_VIDEO):
        return found or (FileKind.RAW if hints.size else FileKind.CONTAINER)
    if found is named or (found is None and named in (FileKind.RAW, FileKind.CONTAINER)):
        return named
    if found is None and len(head) < HEAD_BYTES:
        raise PixmillError(f"{input.name} is cut off, or is no .{suffix} file")
    raise PixmillError(f"{input.name} is not a .{suffix} file: it holds {words}")


@contextmanager
def open_sink(where: Destination, encoding: Encoding) -> Iterator[Sink]:
    """The output appears only if the `with` block ends well."""
    path = destination_path(where)
    suffix = encoding.type or extension(path or "")
    if not suffix and path is not None and not is_direct(path):
        raise PixmillError(f"{path!r} has no extension to tell its type by")
    kind = _kind_to_write(suffix, encoding)
    _check_applies(encoding, kind, suffix or "y4m")
    numbered = Numbered.parse(path or "")
    if numbered and kind is not FileKind.IMAGE:
        raise PixmillError(f"only images can be written as numbered files, not .{suffix}")
    module, name = _IMAGE_SINKS[IMAGE_TYPES[suffix]] if kind is FileKind.IMAGE else _SINKS[kind]
    with Staging(overwrite=encoding.overwrite) as staging, ExitStack() as resources:
        if path is not None:
            staging.check(numbered.path(1) if numbered else path)
        yield getattr(import_module(f"pixmill.io.formats.{module}"), name)(where, encoding, staging, resources)


def _kind_to_write(suffix: str, encoding: Encoding) -> FileKind:
    """PyAV writes animated PNG, and other animations if one of its codecs or their options are asked for."""
    if suffix == "apng" or (suffix in ("gif", "avif") and (encoding.codec or encoding.codec_options)):
        return FileKind.CONTAINER
    return (kind_named(suffix) or FileKind.CONTAINER) if suffix else FileKind.Y4M


def _check_applies(encoding: Encoding, kind: FileKind, suffix: str) -> None:
    if (encoding.codec or encoding.codec_options) and kind is not FileKind.CONTAINER:
        raise PixmillError(f"a .{suffix} file has no codec to choose")
    if encoding.quality is not None:
        if kind is not FileKind.IMAGE or IMAGE_TYPES[suffix] not in _LOSSY_IMAGES:
            advice = "a video's codec has options like crf"
            raise PixmillError(f"quality is for AVIF, HEIC, JPEG and WebP, not for .{suffix}; {advice}")
        if encoding.quality not in range(1, 101):
            raise PixmillError(f"quality must be a whole number from 1 to 100, not {encoding.quality!r}")
