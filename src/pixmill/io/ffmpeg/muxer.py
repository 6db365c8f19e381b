"""Writes packets into a container."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from fractions import Fraction
from io import BytesIO
from typing import Any, BinaryIO, cast

from pixmill.errors import PixmillError
from pixmill.io.ffmpeg.encoder import mastering_of, stored_aspect
from pixmill.io.ffmpeg.header_patching import MATROSKA_PADDING, padded_mp4_handler, patch_matroska, patch_mp4
from pixmill.io.storage.names import Destination, destination_path
from pixmill.io.storage.pipes import can_rewrite, write_all
from pixmill.io.storage.staging import is_direct
from pixmill.model.raster import Raster

MP4_FAMILY = ("mp4", "mov", "ipod")
MATROSKA_FAMILY = ("matroska", "webm")

_WITH_ANY_TAGS = (*MP4_FAMILY, *MATROSKA_FAMILY, "nut", "flv", "asf", "ogv")
_COMMON_TAGS = {"title", "date", "artist", "album", "comment", "copyright", "genre"}  # which AVI holds too
_USUAL_MP4_TAGS = {*_COMMON_TAGS, "creation_time", "location"}
# MPEG's transport and program streams take any codec, but store all except these as data that no player knows.
_MPEG_SYSTEMS = ("mpegts", "mpeg", "vcd", "svcd", "vob", "dvd")
_MPEG_SYSTEMS_VIDEO = ("mpeg1video", "mpeg2video", "mpeg4", "h264", "hevc", "vvc", "cavs", "avs2", "avs3", "dirac")


def muxer_for(av: Any, suffix: str) -> tuple[str, str]:
    """Return the names of the muxer for an extension and of its usual video codec. It must write just one file."""
    probe = BytesIO()
    probe.name = f"output.{suffix}"
    with suppress(ValueError, av.FFmpegError), av.open(probe, "w") as container:
        if container.default_video_codec != "none" and not container.format.no_file:
            return container.format.name, container.default_video_codec
    raise PixmillError(f"cannot write video or pictures to a .{suffix} file")


def would_store_as_data(format: str, codec: str) -> bool:
    """Whether a muxer would accept a video codec and yet write a file in which no video is found."""
    return format in _MPEG_SYSTEMS and codec not in _MPEG_SYSTEMS_VIDEO


def can_patch_header(format: str, where: Destination) -> bool:
    """Whether the finished file can be read back and changed, to add to its header or to move its index."""
    if (path := destination_path(where)) is not None:
        can_read_back = not is_direct(path)
    else:
        file = cast(BinaryIO, where)
        can_read_back = hasattr(file, "readable") and file.readable() and can_rewrite(file)
    return can_read_back and format in (*MP4_FAMILY, *MATROSKA_FAMILY)


class Muxer:
    """Writes a container to `file`, which was opened for `where`. Its video starts with `frame`.

    Attributes:
        container: PyAV's container.
        format: FFmpeg's name for the muxer.
        can_go_back: Whether the muxer can complete its header at the end.
        lost_tags: The names of those of `tags` that the container cannot hold.
    """

    def __init__(
        self, av: Any, format: str, where: Destination, file: BinaryIO, frame: Raster, tags: Mapping[str, str]
    ) -> None:
        self._av, self.format, self._file = av, format, file
        self._writer = _Writer(file)
        self.can_go_back, can_patch = can_rewrite(file), can_patch_header(format, where)
        self._is_named = destination_path(where) is not None and self.can_go_back
        self._size, self._aspect = (frame.spec.width, frame.spec.height), stored_aspect(frame) or Fraction(1)
        self._mastering = mastering_of(frame)
        self._needs_patch = can_patch and bool(self._mastering or (self._aspect != 1 and format in MATROSKA_FAMILY))
        options = {"write_crc32": "0"} if self._needs_patch and format in MATROSKA_FAMILY else {}
        if format in MP4_FAMILY:
            layout = "+faststart" if can_patch else "" if self.can_go_back else "+frag_keyframe+delay_moov"
            if flags := layout + "+use_metadata_tags" * bool(tags.keys() - _USUAL_MP4_TAGS):
                options["movflags"] = flags
        if self._is_named:  # FFmpeg then calls no Python, in which PyAV would drop a Ctrl-C
            self.container = av.open(f"file:{file.name}", "w", format, container_options=options)
        else:
            self.container = av.open(self._writer, "w", format, container_options=options, io_open=self._writer.reader)
        self.container.metadata.update(tags)
        held = tags.keys() if format in _WITH_ANY_TAGS else _COMMON_TAGS if format == "avi" else ()
        self.lost_tags = sorted(tags.keys() - held)

    def add_video(self, codec: str, rate: Fraction, time_base: Fraction, tags: Mapping[str, str]) -> Any:
        stream = self.container.add_stream(codec, rate, time_base=time_base)
        stream.metadata.update(tags)
        if self._needs_patch and self.format in MATROSKA_FAMILY:
            stream.metadata["title"] = tags.get("title", "") + MATROSKA_PADDING
        elif self._needs_patch and self._mastering:
            stream.metadata["handler_name"] = padded_mp4_handler(self._mastering)
        if stream.codec_context.codec.canonical_name == "hevc" and self.format in MP4_FAMILY:
            stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's hev1
        return stream

    def trial(self) -> Any:
        """Open another container of the same format in memory, to find out what it accepts."""
        return self._av.open(BytesIO(), "w", self.format)

    def mux(self, packets: Iterable[Any]) -> None:
        for packet in packets:
            self.container.mux(packet)
            self._writer.check()

    def finish(self) -> None:
        self.container.close()
        self._writer.check()
        if self._needs_patch:
            with open(self._file.name, "r+b") if self._is_named else nullcontext(self._file) as file:
                file.seek(self._writer.start)
                if self.format in MATROSKA_FAMILY:
                    patch_matroska(file, self._size, self._aspect, self._mastering, is_webm=self.format == "webm")
                elif self._mastering:
                    patch_mp4(file, self._mastering)
        if self.can_go_back and not self._is_named:
            self._file.seek(0, os.SEEK_END)

    def abandon(self) -> None:
        """Close the container after a failure, without writing more to a file object or a pipe."""
        self._writer.is_abandoned = True
        with suppress(self._av.FFmpegError):
            self.container.close()


class _Writer:
    """Presents a file to PyAV, from its present position on.

    An error waits for `check`, because PyAV prints those that it cannot pass on.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.is_abandoned = file, False
        self.start = file.tell() if can_rewrite(file) else 0
        self._error: BaseException | None = None

    def seekable(self) -> bool:
        return can_rewrite(self._file)

    def seek(self, offset: int, whence: int) -> int:
        self._file.seek(offset + self.start * (whence == os.SEEK_SET), whence)
        return self.tell()

    def tell(self) -> int:
        return self._file.tell() - self.start

    def write(self, content: bytes) -> int:
        if not (self._error or self.is_abandoned):
            try:
                write_all(self._file, [content])
            except (OSError, KeyboardInterrupt, SystemExit) as error:
                self._error = error
        return len(content)

    def reader(self, *_: object) -> "_ReadBack":
        """Give FFmpeg what it has written, whatever name it asks for. It reads that to put an MP4's index first."""
        return _ReadBack(self._file, self.start)

    def check(self) -> None:
        if self._error:
            raise self._error


class _ReadBack:
    """Reads a file that is being written, without moving the position at which it is written."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        self._file, self._start, self._position = file, start, 0

    def seek(self, offset: int, whence: int) -> int:
        self._position = offset  # FFmpeg only seeks from the start
        return offset

    def tell(self) -> int:
        return self._position

    def read(self, size: int) -> bytes:
        written_to = self._file.tell()
        self._file.seek(self._start + self._position)
        self._position += len(content := self._file.read(size))
        self._file.seek(written_to)
        return content
