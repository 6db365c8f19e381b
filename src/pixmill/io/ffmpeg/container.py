"""Opens a container for reading. FFmpeg gets the source's bytes, but neither its name nor the means to open a file."""

import errno
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.io.ffmpeg.playlists import playlist_arguments, refuse_playlist
from pixmill.io.storage.input import Input
from pixmill.io.storage.names import extension

_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
# These demuxers read a list of other files or of network addresses.
_INDIRECT_DEMUXERS = {"concat", "hls", "dash", "imf", "sdp", "vobsub", "avisynth", "vapoursynth"}


@contextmanager
def open_container(input: Input, *, may_decode: bool = True) -> Iterator[Any]:
    """Open `input` with PyAV. With `may_decode`, FFmpeg decodes a few frames to learn about the streams."""
    av = require("av", f"{input.name} is not Y4M, raw video, an image or an array, and reading it")
    head = head_of(input)
    check_length(input, _declared_length(head))
    with ExitStack() as resources:
        arguments = _arguments(av, input, head, resources)
        if not may_decode:
            arguments["container_options"]["codec_whitelist"] = "none"
        if av.__version__.startswith("18."):  # later versions always accept tags that are not UTF-8
            arguments["metadata_errors"] = "replace"
        with _reporting(f"{input.name} is cut off, damaged, or no video at all"):
            container = av.open(mode="r", **arguments)
        yield resources.enter_context(container)


def _arguments(av: Any, input: Input, head: bytes, resources: ExitStack) -> dict[str, Any]:
    """Return the arguments of `av.open` that confine FFmpeg to `input`."""
    suffix = extension(input.file_name)
    file: Any = _Reader(input)
    if input.path:
        if playlist := playlist_arguments(input.path, suffix):
            resources.enter_context(playlist["file"])
            return playlist
        # With no Python between FFmpeg and the file, PyAV cannot drop a Ctrl-C.
        file = resources.enter_context(input.source.open_again())
    refuse_playlist(input.name, head)
    file.name = f"input.{suffix}" if suffix.isalnum() else "input"  # only its extension tells a TGA file
    options = {"protocol_whitelist": "none", "format_whitelist": _direct_demuxers(av)}
    return {"file": file, "container_options": options}


@cache
def _direct_demuxers(av: Any) -> str:
    return ",".join(av.formats_available - _INDIRECT_DEMUXERS)


def demuxed(container: Any, streams: Sequence[Any], name: str) -> Iterator[Any]:
    """Yield the packets of `streams`, and then an empty one for each. Errors name the source as `name`."""
    with _reporting(f"{name} is cut off or damaged"):
        yield from container.demux(*streams)


def discard_other_streams(container: Any, indices: Collection[int]) -> None:
    """Spare FFmpeg from reading any but these streams."""
    for stream in container.streams:
        if stream.index not in indices:
            stream.discard = type(stream.discard).all


@contextmanager
def _reporting(problem: str) -> Iterator[None]:
    """Turn FFmpeg's errors into a `PixmillError` that begins with `problem`."""
    import av

    try:
        yield
    except _Interrupted as carrier:
        raise carrier.args[0] from None
    except (av.FFmpegError, OSError) as error:
        if not isinstance(error, av.FFmpegError) and error.errno != errno.EINVAL:  # which a seek to a bad offset gives
            raise
        raise PixmillError(f"{problem}: {error.strerror}") from None


class _Interrupted(Exception):
    """Carries a Ctrl-C through PyAV, which passes on only an `Exception`."""


class _Reader:
    """Presents an input to PyAV as a file with a position of its own."""

    def __init__(self, input: Input) -> None:
        self.seekable, self._input, self._position = input.seekable, input, 0

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        try:
            if self.seekable():
                self._input.seek(self._position)
            content = self._input.read(size)
        except (KeyboardInterrupt, SystemExit) as interrupt:
            raise _Interrupted(interrupt) from None
        self._position += len(content)
        return content

    def seek(self, offset: int, whence: int) -> int:
        """Move to a position, or return -1. A damaged file may ask for any."""
        try:
            is_relative = whence == os.SEEK_CUR
            self._position = self._input.seek(offset + self._position * is_relative, 0 if is_relative else whence)
        except (OSError, ValueError, OverflowError):
            return -1
        return self._position


def head_of(input: Input) -> bytes:
    """Return the first bytes of `input`."""
    if input.seekable():
        input.seek(0)
    return input.peek(128)


def _declared_length(head: bytes) -> int:
    """Return the length that an AVI or a Matroska file states, or 0. FFmpeg does not notice when they end early."""
    if head.startswith(b"RIFF") and head[4:8] != b"\xff" * 4:
        return int.from_bytes(head[4:8], "little")
    before, _, rest = head.partition(_MATROSKA_SEGMENT)
    if head.startswith(b"\x1a\x45\xdf\xa3") and rest:
        length = 9 - rest[0].bit_length()  # of the number, which is all ones where a stream left it open
        ones = (1 << 7 * length) - 1
        if (size := int.from_bytes(rest[:length]) & ones) != ones:
            return len(before) + len(_MATROSKA_SEGMENT) + length + size
    return 0


def check_length(input: Input, declared: int) -> None:
    """Raise if `input` is shorter than it declares."""
    if input.size is not None and input.size < declared:
        raise PixmillError(f"{input.name} is cut off: it has {input.size} of its {declared} bytes")
