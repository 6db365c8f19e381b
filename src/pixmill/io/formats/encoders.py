"""Compressed video, which PyAV encodes and puts into a container. It gets frames that it can take as they are."""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from io import BytesIO
from typing import Any, BinaryIO

from pixmill.errors import PixmillError, unknown_name
from pixmill.extras import require
from pixmill.frame import Frame, metadata_of, raster_of
from pixmill.interop.pyav import as_fraction, set_tags, to_av
from pixmill.io.clock import Clock
from pixmill.io.names import extension
from pixmill.io.sinks import AS_IMAGES_ARE, Encoding, Sink
from pixmill.io.staging import Staging
from pixmill.io.streams import Where, can_rewrite, path_of, write_all
from pixmill.model.colour.tags import UNSPECIFIED, h273_number
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Family, Format, find_format
from pixmill.model.formats.nearest import nearest_format, writable_among
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_of

_WITH_TIMESTAMPS = ("mp4", "mov", "ipod", "matroska", "webm", "nut", "mpegts", "flv", "ivf", "gif")
_COLOUR = {"matrix", "transfer", "primaries", "range", "chroma_location"}
# What each container and each codec stores. PyAV cannot hand Matroska a pixel aspect.
_STORED = {
    **dict.fromkeys(("mp4", "mov", "ipod", "avif", "h264", "hevc"), _COLOUR | {"aspect"}),
    **dict.fromkeys(("matroska", "webm", "av1"), _COLOUR),
    **dict.fromkeys(("mpeg2video", "prores", "png", "apng"), frozenset({"matrix", "transfer", "primaries", "aspect"})),
    **dict.fromkeys(("mpeg1video", "mpeg4", "mjpeg", "asf", "gif"), frozenset({"aspect"})),
    "vp9": {"matrix", "range"},
}
_FIXED_COLOUR = {"mjpeg": {"matrix": "bt601", "range": "full"}, "vp8": {"matrix": "bt601", "range": "limited"}}
_WITH_WHOLE_CHROMA = ("h264", "hevc")
_WITH_COARSE_CLOCKS = ("mpeg1video", "mpeg2video", "mpeg4")
# Left alone, old codecs aim at a bit rate for tiny pictures, and x265 prints a report.
_USUAL_OPTIONS = {
    **{codec: {"qmin": "2", "qmax": "3"} for codec in (*_WITH_COARSE_CLOCKS, "mjpeg", "flv", "msmpeg4")},
    "libx265": {"x265-params": "log-level=none"},
}
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_TOP_FIRST, _BOTTOM_FIRST = 2, 3  # FFmpeg's field orders


class ContainerSink(Sink):
    takes_audio = True
    _stream: Any = None

    def __init__(self, where: Where, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        suffix = encoding.type or extension(path_of(where) or "")
        self._av = av = require("av", f"writing a .{suffix} file")
        self._muxer, usual_codec = _muxer_for(av, suffix)
        try:
            self._codec = av.Codec(encoding.codec or usual_codec, "w")
        except ValueError:
            raise PixmillError(f"PyAV has no encoder {encoding.codec or usual_codec!r}") from None
        if self._codec.type != "video":
            raise PixmillError(f"{self._codec.name} is not a video codec")
        self.kind = f"{self._codec.canonical_name} in .{suffix}"
        if self._codec.video_formats:
            names = writable_among(format.name for format in self._codec.video_formats)
            self.formats = [name for name in names if self._codec.name != "mjpeg" or find_format(name).is_jpeg]
        codec = self._codec.canonical_name
        self.needs_even_size, self._fixed = codec in _WITH_WHOLE_CHROMA, _FIXED_COLOUR.get(codec, {})
        self._stored = {*_STORED.get(self._muxer, ()), *_STORED.get(codec, ())}

    def suitable_format(self, name: str, size: Size) -> str:
        if not (formats := self.formats):
            return name
        if self.needs_even_size:
            formats = [each for each in formats if _has_whole_chroma(each, size)] or formats
        if find_format(name).family is not Family.YUV and self._codec.lossy:  # players expect YUV, and 4:2:0 most
            yuv = [each for each in formats if find_format(each).family is Family.YUV]
            return "yuv420p" if "yuv420p" in yuv else nearest_format(name, yuv or formats)
        return nearest_format(name, formats)

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        if format.family is Family.RGB:
            return AS_IMAGES_ARE
        return self._fixed or (super().usual_tags(src, format) if "range" in self._stored else {})

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        tags = {tag: getattr(spec, tag) for tag in self._stored & _COLOUR}
        for tag in tags.keys() & {"transfer", "primaries"}:
            if h273_number(tag, tags[tag]) == UNSPECIFIED:
                del tags[tag]
        return tags | self._fixed | {"aspect": "aspect" in self._stored, "interlaced": spec.interlaced}

    def write(self, frame: Frame) -> None:
        with self._blaming(frame.spec):
            if self._stream is None:
                self._start(frame)
            theirs = self._with_field_order(
                to_av(raster_of(frame), may_share=False), frame
            )  # an encoder may read past a row
            theirs.time_base, theirs.pts = self._clock.tick, self._clock.stamp(frame)
            self._copy_audio(self._clock.end)
            self._mux(self._stream.encode(theirs))
            self._spec = frame.spec

    def finish(self, *, is_cut_short: bool) -> None:
        with self._blaming(self._spec):
            self._mux(self._stream.encode(None))
            self._copy_audio(self._clock.end if is_cut_short else None)
            self._container.close()
        self._file.check()

    @contextmanager
    def _blaming(self, spec: Spec) -> Iterator[None]:
        try:
            yield
        except PixmillError:
            raise
        except (self._av.FFmpegError, ValueError) as error:
            if (number := getattr(error, "errno", None)) in _DISK_FAULTS:
                raise OSError(number, os.strerror(number)) from None
            what = f"{spec.format} {spec.width}x{spec.height} as {self.kind}"
            raise PixmillError(f"cannot encode {what}: {getattr(error, 'strerror', error)}") from None

    def _start(self, frame: Frame) -> None:
        spec, metadata, rate = frame.spec, metadata_of(frame), self._rate(frame)
        if self.needs_even_size and not _has_whole_chroma(spec.format, (spec.width, spec.height)):
            raise PixmillError(f"{self.kind} needs an even size for {spec.format}, not {spec.width}x{spec.height}")
        self._file = _Writer(file := self._open())
        # Given a name, FFmpeg calls no Python, in which Ctrl-C could strike where PyAV drops it.
        target = f"file:{file.name}" if path_of(self._where) is not None and can_rewrite(file) else self._file
        is_fragmented = self._muxer in ("mp4", "mov", "ipod") and not self._file.seekable()
        options = {"movflags": "frag_keyframe+delay_moov"} if is_fragmented else {}
        self._container = self._av.open(target, "w", self._muxer, container_options=options)
        self._resources.callback(self._abandon)
        keeps_times = self._muxer in _WITH_TIMESTAMPS and self._codec.canonical_name not in _WITH_COARSE_CLOCKS
        tick = metadata.time_base if keeps_times and self._encoding.rate is None else None
        self._clock = Clock(rate, tick or 1 / rate, follows_frames=self._encoding.rate is None)
        if frame.time and (self._muxer not in _WITH_TIMESTAMPS or self._encoding.rate):
            self._clock.start_at(frame.time)
        self._stream = self._container.add_stream(self._codec.name, rate, time_base=self._clock.tick)
        self._configure(self._stream.codec_context, frame)
        self._audio_streams = dict(self._add_audio(is_in_step=frame.rate in (None, rate)))
        self._container.start_encoding()

    def _configure(self, encoder: Any, frame: Frame) -> None:
        spec, metadata = frame.spec, metadata_of(frame)
        encoder.width, encoder.height, encoder.pix_fmt = spec.width, spec.height, spec.format
        encoder.thread_type = "AUTO"
        set_tags(encoder, spec)
        if metadata.aspect:
            encoder.sample_aspect_ratio = metadata.aspect.limit_denominator(10_000)
        options = dict(_USUAL_OPTIONS.get(self._codec.name, {}))
        if format_of(spec).is_subsampled:
            options["chroma_sample_location"] = str(complete(spec).chroma_location)
        if spec.interlaced:
            encoder.field_order = _BOTTOM_FIRST if metadata.is_bottom_first else _TOP_FIRST
            options["flags"] = "+ildct+ilme"
        if given := self._encoding.codec_options:
            known = [option.name for option in (*encoder.supported_options.private, *encoder.supported_options.generic)]
            for name in given.keys() - known:
                raise unknown_name(f"option of {self._codec.name}", name, known)
            options |= {name: str(value) for name, value in given.items()}
        encoder.options = options

    def _with_field_order(self, theirs: Any, frame: Frame) -> Any:
        """PyAV cannot mark a frame as interlaced, but a filter that touches no sample can."""
        if not frame.spec.interlaced:
            return theirs
        graph, spec = self._av.filter.Graph(), frame.spec
        graph.link_nodes(
            graph.add_buffer(width=spec.width, height=spec.height, format=spec.format, time_base=self._clock.tick),
            graph.add("setfield", "bff" if metadata_of(frame).is_bottom_first else "tff"),
            graph.add("buffersink"),
        ).configure()
        graph.vpush(theirs)
        return graph.vpull()

    def _add_audio(self, *, is_in_step: bool) -> Iterator[tuple[int, Any]]:
        for stream, codec in zip(self.audio.streams, self.audio.codecs, strict=True) if self.audio else ():
            if not is_in_step:
                self.warn("the audio is left out, because the frame rate has changed")
            elif not self._can_hold(stream):
                self.warn(f"the audio is left out, because {self._muxer} cannot hold {codec}")
            else:
                copy = self._container.add_stream_from_template(stream, opaque=True)
                copy.metadata.update(stream.metadata)
                yield stream.index, copy

    def _can_hold(self, audio: Any) -> bool:
        """Only a trial tells: many containers refuse a codec no sooner than when they write their header."""
        try:
            with self._av.open(BytesIO(), "w", self._muxer) as trial:
                trial.add_stream_from_template(audio, opaque=True)
                trial.start_encoding()
        except (self._av.FFmpegError, ValueError):
            return False
        return True

    def _copy_audio(self, until: Fraction | None) -> None:
        origin = self._clock.origin
        for packet in self.audio.until(until and until + origin) if self.audio else ():
            if packet.stream.index in self._audio_streams:
                early = round(origin / (as_fraction(packet.time_base) or 1))
                packet.pts, packet.dts = (None if time is None else time - early for time in (packet.pts, packet.dts))
                packet.stream = self._audio_streams[packet.stream.index]
                self._mux([packet])

    def _mux(self, packets: list[Any]) -> None:
        for packet in packets:
            if packet.stream.index == self._stream.index and not packet.duration:
                packet.duration = round(self._clock.period / self._clock.tick)  # or the last frame may be dropped
            self._container.mux(packet)
            self._file.check()

    def _abandon(self) -> None:
        self._file.is_abandoned = True
        with suppress(self._av.FFmpegError):
            self._container.close()


def _muxer_for(av: Any, suffix: str) -> tuple[str, str]:
    """Its name, and its usual encoder."""
    probe = BytesIO()
    probe.name = f"output.{suffix}"
    with suppress(ValueError, av.FFmpegError), av.open(probe, "w") as container:
        if container.default_video_codec != "none" and not container.format.no_file:
            return container.format.name, container.default_video_codec
    raise PixmillError(f"cannot write video or pictures to a .{suffix} file")


def _has_whole_chroma(format: str, size: Size) -> bool:
    return not any(side % step for side, step in zip(size, find_format(format).chroma, strict=True))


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
