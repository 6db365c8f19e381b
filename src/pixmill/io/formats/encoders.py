"""Writes compressed video through PyAV, which is given only frames that its encoder takes as they are."""

import errno
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.io.clock import Clock
from pixmill.io.ffmpeg.encoder import (
    HDR_PARAMETERS,
    WITH_CONSTANT_RATE,
    configure,
    flush,
    mastering_of,
    picture_to_encode,
)
from pixmill.io.ffmpeg.muxer import MATROSKA_FAMILY, MP4_FAMILY, Muxer, can_patch_header, muxer_for, would_store_as_data
from pixmill.io.ffmpeg.tags import chosen_tags
from pixmill.io.sinks import AS_IMAGES_ARE, Encoding, Sink
from pixmill.io.storage.names import Destination, destination_path, extension
from pixmill.io.storage.staging import Staging
from pixmill.model.colour.tags import UNSPECIFIED, h273_number
from pixmill.model.formats.catalogue import Family, Format, find_format
from pixmill.model.formats.nearest import nearest_format, writable_among
from pixmill.model.metadata import changes_aspect
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_and_size

if TYPE_CHECKING:
    from pixmill.io.ffmpeg.track_writers import TrackWriters

_WITH_TIMESTAMPS = (*MP4_FAMILY, *MATROSKA_FAMILY, "avif", "nut", "mpegts", "flv", "ivf", "gif")
_ANIMATIONS = ("gif", "apng", "avif", "webp")
_COLOUR = {"matrix", "transfer", "primaries", "range", "chroma_location"}
# What each container and each codec stores.
_STORED = {
    **dict.fromkeys((*MP4_FAMILY, "avif", "h264", "hevc"), _COLOUR | {"aspect"}),
    **dict.fromkeys((*MATROSKA_FAMILY, "av1"), _COLOUR),
    **dict.fromkeys(("mpeg2video", "prores", "png", "apng"), frozenset({"matrix", "transfer", "primaries", "aspect"})),
    **dict.fromkeys(("mpeg1video", "mpeg4", "mjpeg", "asf", "gif"), frozenset({"aspect"})),
    "vp9": {"matrix", "range"},
}
_FIXED_COLOUR = {"mjpeg": {"matrix": "bt601", "range": "full"}, "vp8": {"matrix": "bt601", "range": "limited"}}
_WITH_WHOLE_CHROMA = ("h264", "hevc")
_MIN_UNEVEN = 0.1  # of a frame's period; less comes from rounding
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class ContainerSink(Sink):
    """Encodes frames into a container, beside the source's other tracks if it is given any."""

    takes_audio = True
    is_for_viewing = True
    _stream: Any = None
    _track_writers: "TrackWriters | None" = None
    _held: Any = None  # the latest frame, which is encoded once the next one tells its duration
    _frame_count = 0

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        suffix = encoding.type or extension(destination_path(where) or "")
        self._av = av = require("av", f"writing a .{suffix} file")
        self._format, usual_codec = muxer_for(av, suffix)
        try:
            self._codec = av.Codec(encoding.codec or usual_codec, "w")
        except ValueError:
            raise PixmillError(f"PyAV has no encoder {encoding.codec or usual_codec!r}") from None
        if self._codec.type != "video":
            raise PixmillError(f"{self._codec.name} is not a video codec")
        codec = self._codec.canonical_name
        if would_store_as_data(self._format, codec):
            raise PixmillError(f"a .{suffix} file cannot hold {codec}; choose H.264, HEVC or MPEG-2, or write .mkv")
        self.kind = f"{codec} in .{suffix}"
        if self._codec.video_formats:
            names = writable_among(format.name for format in self._codec.video_formats)
            self.formats = [name for name in names if self._can_hold(find_format(name))]
        self.needs_even_size, self._fixed = codec in _WITH_WHOLE_CHROMA, _FIXED_COLOUR.get(codec, {})
        self._stored = {*_STORED.get(self._format, ()), *_STORED.get(codec, ())}
        if can_patch_header(self._format, where):
            self._stored |= {"aspect", "mastering"}

    def _can_hold(self, format: Format) -> bool:
        if format.has_alpha and self._codec.canonical_name in ("vp8", "vp9"):
            return format.name == "yuva420p" and self._format in MATROSKA_FAMILY  # which carries it beside the video
        return format.is_jpeg or self._codec.name != "mjpeg"

    def suitable_format(self, name: str, size: Size) -> str:
        if not (formats := self.formats):
            return name
        usual = self._playable_format(name, formats)
        if not self.needs_even_size or _has_whole_chroma(usual, size):
            return usual
        other = self._playable_format(name, [each for each in formats if _has_whole_chroma(each, size)] or formats)
        odd = f"{self.kind} cannot hold {usual} at the odd size {size[0]}x{size[1]}"
        self.warn(f"{odd}, and gets {other}, which many players refuse; an even size avoids that")
        return other

    def _playable_format(self, name: str, formats: Sequence[str]) -> str:
        """Choose the nearest of `formats`. For RGB or grey in a lossy codec, that is the YUV that players expect."""
        source = find_format(name)
        if source.family is Family.YUV or not self._codec.lossy:
            return nearest_format(name, formats)
        if source.has_alpha and "yuva420p" in formats and self._codec.canonical_name in ("vp8", "vp9"):
            return "yuva420p"
        yuv = [each for each in formats if find_format(each).family is Family.YUV]
        return "yuv420p" if "yuv420p" in yuv else nearest_format(name, yuv or formats)

    def keeps_interlacing(self, format: Format, size: Size) -> bool:
        if self._format in _ANIMATIONS:
            return False
        # In H.264, each field must have whole rows of chroma.
        if self._codec.canonical_name == "h264" and size[1] % (2 * format.chroma[1]):
            self.warn(f"{self.kind} cannot hold interlaced {format.name} of {size[1]} rows, so it is progressive")
            return False
        return True

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        if format.family is Family.RGB:
            return AS_IMAGES_ARE
        tags = self._fixed or (super().usual_tags(src, format) if "range" in self._stored else {})
        return {**tags, "alpha": "straight"} if format.has_alpha else tags

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        tags = {tag: getattr(spec, tag) for tag in self._stored & _COLOUR}
        for tag in tags.keys() & {"transfer", "primaries"}:
            if h273_number(tag, tags[tag]) == UNSPECIFIED:
                del tags[tag]
        return tags | self._fixed | {"aspect": "aspect" in self._stored, "interlaced": spec.interlaced}

    def losses(self, frame: Raster) -> Iterator[str]:
        yield from super().losses(frame)
        if mastering_of(frame) and self._codec.name not in HDR_PARAMETERS and "mastering" not in self._stored:
            yield "HDR mastering data"

    def write(self, frame: Raster) -> None:
        with self._reporting(f"encode {format_and_size(frame.spec)} as {self.kind}"):
            if self._stream is None:
                self._start(frame)
            if changes_aspect(self._first_metadata, frame.metadata):
                self.warn(f"the pixel aspect changes midway, but {self.kind} keeps the first")
            picture = picture_to_encode(frame)
            picture.time_base, picture.pts = self._clock.time_base, self._clock.next_pts(frame)
            if self._held is not None:
                self._encode_held(picture.pts - self._held.pts)
            self._held = picture
        if self._track_writers:
            with self._reporting(f"copy the audio and subtitles into {self._format}"):
                self._track_writers.copy_until(self._clock.end)

    def finish(self, *, is_cut_short: bool) -> None:
        clock, left_out = self._clock, [f"the tag {name}" for name in self._muxer.lost_tags]
        with self._reporting(f"finish {self.kind}"):
            # MP4 states only the duration of the frame that is decoded last, and a key frame is not reordered.
            if self._format in MP4_FAMILY and abs(clock.duration / clock.period - 1) > _MIN_UNEVEN:
                self._held.pict_type = self._av.video.frame.PictureType.I
            self._encode_held(max(round(clock.duration / clock.time_base), 1))
            self._mux(flush(self._stream, self._frame_count))
            if self._track_writers:
                self._track_writers.finish(clock.end if is_cut_short else None)
                left_out = self._track_writers.left_out + left_out
            self._muxer.finish()
        if left_out:
            self.warn(f"left out of the output: {'; '.join(left_out)}")

    @contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        """Turn FFmpeg's errors into an `OSError` if the disk is at fault, and otherwise into one about `action`."""
        try:
            yield
        except PixmillError:
            raise
        except (self._av.FFmpegError, ValueError) as error:
            if (number := getattr(error, "errno", None)) in _DISK_FAULTS:
                raise OSError(number, os.strerror(number)) from None
            raise PixmillError(f"cannot {action}: {getattr(error, 'strerror', error)}") from None

    def _start(self, frame: Raster) -> None:
        """Open the file, and write its header for frames like the first."""
        spec, metadata, rate, encoding = frame.spec, frame.metadata, self._rate(frame), self._encoding
        if self.needs_even_size and not _has_whole_chroma(spec.format, (spec.width, spec.height)):
            raise PixmillError(f"{self.kind} needs an even size for {spec.format}, not {spec.width}x{spec.height}")
        tags = {} if self._format in _ANIMATIONS else chosen_tags(metadata.container_tags, encoding.metadata)
        self._muxer = Muxer(self._av, self._format, self._where, self._open(), frame, tags)
        self._resources.callback(self._muxer.abandon)
        keeps_times = self._format in _WITH_TIMESTAMPS and self._codec.canonical_name not in WITH_CONSTANT_RATE
        time_base = metadata.time_base if keeps_times and encoding.rate is None else None
        self._clock = clock = Clock(rate, time_base or 1 / rate, follows_frames=encoding.rate is None)
        if metadata.time and (self._format not in _WITH_TIMESTAMPS or encoding.rate):
            clock.start_at(metadata.time)
        self._first_metadata, self._durations = metadata, dict[int, int]()
        video_tags = chosen_tags(self.tracks.video_tags.items() if self.tracks else (), encoding.metadata)
        self._stream = self._muxer.add_video(self._codec.name, rate, clock.time_base, video_tags)
        configure(self._stream.codec_context, frame, encoding.codec_options or {})
        if self.tracks:
            from pixmill.io.ffmpeg.track_writers import TrackWriters

            self._stream.disposition = self.tracks.video_disposition
            is_in_step = metadata.rate in (None, rate)
            self._track_writers = TrackWriters(
                self.tracks, self._muxer, clock, encoding.metadata, is_in_step=is_in_step
            )
        try:
            self._muxer.container.start_encoding()
        except self._av.FFmpegError:
            _check_rate(self._codec, rate)
            raise

    def _encode_held(self, duration: int) -> None:
        self._durations[self._held.pts] = duration
        self._frame_count += 1
        self._mux(self._stream.encode(self._held))

    def _mux(self, packets: list[Any]) -> None:
        """Write the encoder's packets, each with the duration of its frame."""
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, None) or round(self._clock.period / self._clock.time_base)
        self._muxer.mux(packets)


def _check_rate(codec: Any, rate: Fraction) -> None:
    """Refuse a frame rate that a codec lacks, since FFmpeg's own error does not name it."""
    lowest = 23 if codec.name == "mpeg1video" else 0  # it also lists lower rates, which are unofficial and refused
    rates = [Fraction(each.numerator, each.denominator) for each in codec.frame_rates or () if each >= lowest]
    if rates and rate not in rates:
        nearest = min(rates, key=lambda each: abs(each - rate))
        raise PixmillError(f"{codec.name} has no frame rate of {rate}; the nearest is {nearest}") from None


def _has_whole_chroma(format: str, size: Size) -> bool:
    return not any(side % step for side, step in zip(size, find_format(format).chroma, strict=True))
