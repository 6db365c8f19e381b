"""Packets into a container."""

import os
from contextlib import nullcontext, suppress
from fractions import Fraction
from io import BytesIO
from typing import Any, BinaryIO, cast

from pixmill.errors import PixmillError
from pixmill.io.ffmpeg.encoder import mastering_of, stored_aspect
from pixmill.io.ffmpeg.header_patching import PADDING, patch_matroska, patch_mp4
from pixmill.io.storage.names import Destination, destination_path
from pixmill.io.storage.pipes import can_rewrite, write_all
from pixmill.io.storage.staging import is_direct
from pixmill.model.raster import Raster

MP4_FAMILY = ("mp4", "mov", "ipod")
MATROSKA_FAMILY = ("matroska", "webm")


def muxer_for(av: Any, suffix: str) -> tuple[str, str]:
    """Its name, and its usual encoder."""
    probe = BytesIO()
    probe.name = f"output.{suffix}"
    with suppress(ValueError, av.FFmpegError), av.open(probe, "w") as container:
        if container.default_video_codec != "none" and not container.format.no_file:
            return container.format.name, container.default_video_codec
    raise PixmillError(f"cannot write video or pictures to a .{suffix} file")


def can_patch_header(name: str, where: Destination) -> bool:
    """Whether the header can be added to, which means reading the finished file."""
    if (path := destination_path(where)) is not None:
        is_at_hand = not is_direct(path)
    else:
        file = cast(BinaryIO, where)
        is_at_hand = hasattr(file, "readable") and file.readable() and can_rewrite(file)
    return is_at_hand and name in (*MP4_FAMILY, *MATROSKA_FAMILY)


class Muxer:
    """`frame` is the video's first."""

    def __init__(self, av: Any, name: str, where: Destination, file: BinaryIO, frame: Raster) -> None:
        self._av, self._name, self._file, self._writer = av, name, file, _Writer(file)
        self._is_named = destination_path(where) is not None and can_rewrite(file)
        self._size, self._aspect = (frame.spec.width, frame.spec.height), stored_aspect(frame) or Fraction(1)
        self._mastering = mastering_of(frame)
        is_wanting = self._mastering or (self._aspect != 1 and name in MATROSKA_FAMILY)
        self._patch_from = file.tell() if is_wanting and can_patch_header(name, where) else None
        self._needs_padding = self._patch_from is not None and name in MATROSKA_FAMILY
        options = {"write_crc32": "0"} if self._needs_padding else {}
        if name in MP4_FAMILY and not can_rewrite(file):
            options["movflags"] = "frag_keyframe+delay_moov"
        # Given a name, FFmpeg calls no Python, in which Ctrl-C could strike where PyAV drops it.
        target = f"file:{file.name}" if self._is_named else self._writer
        self.container = av.open(target, "w", name, container_options=options)

    def add_video(self, codec: str, rate: Fraction, tick: Fraction) -> Any:
        stream = self.container.add_stream(codec, rate, time_base=tick)
        if self._needs_padding:
            stream.metadata["title"] = PADDING
        if stream.codec_context.codec.canonical_name == "hevc" and self._name in MP4_FAMILY:
            stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's hev1
        return stream

    def add_copy_of(self, audio: Any) -> Any:
        """None if it cannot hold that stream. Only a trial tells: many refuse no sooner than they write a header."""
        try:
            with self._av.open(BytesIO(), "w", self._name) as trial:
                trial.add_stream_from_template(audio, opaque=True)
                trial.start_encoding()
        except (self._av.FFmpegError, ValueError):
            return None
        copy = self.container.add_stream_from_template(audio, opaque=True)
        copy.metadata.update(audio.metadata)
        return copy

    def mux(self, packet: Any) -> None:
        self.container.mux(packet)
        self._writer.check()

    def finish(self) -> None:
        self.container.close()
        self._writer.check()
        if self._patch_from is None:
            return
        with open(self._file.name, "r+b") if self._is_named else nullcontext(self._file) as file:
            file.seek(self._patch_from)
            if self._name in MATROSKA_FAMILY:
                patch_matroska(file, self._size, self._aspect, self._mastering, is_webm=self._name == "webm")
            elif self._mastering:
                patch_mp4(file, self._mastering)
            file.seek(0, os.SEEK_END)

    def abandon(self) -> None:
        self._writer.is_abandoned = True
        with suppress(self._av.FFmpegError):
            self.container.close()


class _Writer:
    """A file as PyAV calls it. An error waits for `check`, because PyAV prints those that it cannot pass on."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.is_abandoned = file, False
        self._error: BaseException | None = None
        self.seek, self.tell = file.seek, file.tell

    def seekable(self) -> bool:
        return can_rewrite(self._file)

    def write(self, content: bytes) -> int:
        if not (self._error or self.is_abandoned):
            try:
                write_all(self._file, [content])
            except (OSError, KeyboardInterrupt, SystemExit) as error:
                self._error = error
        return len(content)

    def check(self) -> None:
        if self._error:
            raise self._error
