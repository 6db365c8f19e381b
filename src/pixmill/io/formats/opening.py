"""Opens a file of any kind, to read or to write. Each kind's module is imported only when it is needed."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib import import_module

from pixmill.errors import PixmillError
from pixmill.io.kinds import CONTAINER, RAW, SIGNATURE_BYTES, Y4M, FileKind, kind_found, kind_named
from pixmill.io.sinks import Encoding, Sink
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import ByteSource, SourceLike
from pixmill.io.storage.input import Input, numbered_paths
from pixmill.io.storage.names import Destination, Numbered, destination_path, extension
from pixmill.io.storage.staging import Staging, is_direct
from pixmill.model.raster import Raster

_OFTEN_VIDEO = ("gif", "avif", "avifs")  # web sites serve MP4 under such names
_STREAMS_OF_JPEGS = ("mjpeg", "mjpg")  # they start as one JPEG does


def open_source(where: SourceLike | ByteSource, hints: Hints) -> Source:
    """Open a file, or numbered files, and parse the header. The source's `with` block closes it."""
    if paths := numbered_paths(where):
        frames = _frames_of_each(paths, hints)
        return Source(f"{len(paths)} numbered files", frames, len(paths), close=frames.close)
    input = Input(where)
    try:
        source = _reader_of(_kind_of(input, hints))(input, hints)
    except BaseException:
        input.close()
        raise
    source.input, source.name = input, input.name
    return source


@cache
def _reader_of(kind: FileKind) -> Callable[[Input, Hints], Source]:
    read: Callable[[Input, Hints], Source] = import_module(f"pixmill.io.formats.{kind.reader}").read
    if not kind.is_image:
        return read
    from pixmill.io.formats.images.guards import read_guarded

    return partial(read_guarded, read)


def _frames_of_each(paths: list[str], hints: Hints) -> Generator[Raster]:
    for path in paths:
        with open_source(path, hints) as source:
            yield from source.frames


def _kind_of(input: Input, hints: Hints) -> FileKind:
    """Tell a file's kind. A name and a content that disagree are refused, unless both say that it is an image."""
    if not (head := input.peek(SIGNATURE_BYTES)):
        raise PixmillError(f"{input.name} is empty")
    suffix, found = input.file_name and extension(input.file_name), kind_found(head)
    named = kind_named(suffix) if suffix else None
    if found and found.has_weak_signature and (named is RAW or (named is None and hints.size)):
        found = None
    if found and found.is_image and suffix in _STREAMS_OF_JPEGS:
        return CONTAINER
    if named is None or (found is CONTAINER and suffix in _OFTEN_VIDEO):
        return found or (RAW if hints.size else CONTAINER)
    if found and (found is named or (found.is_image and named.is_image)):
        return found
    if found is None and named in (RAW, CONTAINER):
        return named
    if found is None and len(head) < SIGNATURE_BYTES:
        raise PixmillError(f"{input.name} is cut off, or is no .{suffix} file")
    content = found.description if found else "something else"
    raise PixmillError(f"{input.name} is not a .{suffix} file: it holds {content}")


@contextmanager
def open_sink(where: Destination, encoding: Encoding) -> Iterator[Sink]:
    """Open a file for writing. It appears only if the `with` block ends without an error."""
    path = destination_path(where)
    suffix = encoding.type or extension(path or "")
    if not suffix and path is not None and not is_direct(path):
        raise PixmillError(f"{path!r} has no extension to tell its type by")
    kind = _kind_to_write(suffix, encoding)
    _check_applies(encoding, kind, suffix or "y4m")
    numbered = Numbered.parse(path or "")
    if numbered and not kind.is_image:
        raise PixmillError(f"only images can be written as numbered files, not .{suffix}")
    module, _, name = kind.writer.rpartition(".")
    with Staging(overwrite=encoding.overwrite) as staging, ExitStack() as resources:
        if path is not None:
            staging.check(numbered.path(1) if numbered else path)
        yield getattr(import_module(f"pixmill.io.formats.{module}"), name)(where, encoding, staging, resources)


def _kind_to_write(suffix: str, encoding: Encoding) -> FileKind:
    """Choose the writer. FFmpeg writes animated PNG, and other animations if a codec or its options are given."""
    if suffix == "apng" or (suffix in ("gif", "avif") and (encoding.codec or encoding.codec_options)):
        return CONTAINER
    return (kind_named(suffix) or CONTAINER) if suffix else Y4M


def _check_applies(encoding: Encoding, kind: FileKind, suffix: str) -> None:
    if (encoding.codec or encoding.codec_options) and kind is not CONTAINER:
        raise PixmillError(f"a .{suffix} file has no codec to choose")
    if encoding.quality is not None:
        if not kind.has_quality:
            advice = "a video's codec has options like crf"
            raise PixmillError(f"quality is for AVIF, HEIC, JPEG XL, JPEG and WebP, not for .{suffix}; {advice}")
        if encoding.quality not in range(1, 101):
            raise PixmillError(f"quality must be a whole number from 1 to 100, not {encoding.quality!r}")
