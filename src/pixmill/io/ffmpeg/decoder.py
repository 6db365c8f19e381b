"""Decodes packets, and describes each frame by what the codec and the container say about it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import Any

from pixmill.errors import PixmillError
from pixmill.interop.pyav import (
    as_fraction,
    has_dolby_vision_colours,
    hdr_metadata,
    samples_of,
    side_data,
    unknown_tags,
    without_margins,
)
from pixmill.io.ffmpeg.bitstream import ParameterSets, has_sticky_side_data
from pixmill.io.ffmpeg.demuxer import Demuxer, SeekPoint
from pixmill.io.ffmpeg.filters import FieldOrderProbe
from pixmill.io.ffmpeg.stream_info import (
    BOTTOM_FIRST_ORDERS,
    INTERLACED_ORDERS,
    container_crop,
    has_alpha_stream,
    incompatible_dolby_vision_profile,
    orientation_of,
)
from pixmill.io.seekers import Timing
from pixmill.io.sources import Hints
from pixmill.model.metadata import Mastering, Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import format_of
from pixmill.record import record

_ALPHA_PREFIX = (1).to_bytes(8)  # the type of a Matroska block addition that holds alpha
_QOI_END = (1).to_bytes(8)
_LINEAR_CODECS = ("exr", "hdr", "pfm", "phm")  # these hold linear light, and have no tag to say so


@record
class StickySideData:
    """What a key frame states for all frames up to the next key frame."""

    aspect: Fraction | None
    peak: float | None
    mastering: Mastering | None


@record(eq=False)
class DecodedFrame:
    """A frame as the decoder gave it. Only those that are wanted are made into a `Raster`."""

    picture: Any  # a PyAV frame
    pts: int | None
    alpha: Any  # another PyAV frame, or None
    sticky: StickySideData


class Counters:
    """Counts a decoder's work, for tests and for profiling."""

    def __init__(self) -> None:
        self.seeks = self.reopenings = self.packets = self.frames = 0


class Decoder:
    """Decodes the video stream of a demuxer.

    A frame's description depends only on the stream's first frame and on the latest key frame. So it is the same after
    a seek, provided that the decoder has seen the first frame.

    Attributes:
        damaged_frames: How many frames had errors that were concealed, since the last seek.
        lost_packets: How many packets were incomplete or could not be decoded, likewise.
    """

    def __init__(self, demuxer: Demuxer, hints: Hints) -> None:
        self.demuxer, self._name, self._hints, video = demuxer, demuxer.input.name, hints, demuxer.video
        self.time_base = as_fraction(video.time_base)
        self._rate = demuxer.frame_rate
        self._container_tags = tuple(demuxer.container.metadata.items())
        self._has_alpha, self._crop = has_alpha_stream(video), container_crop(video)
        self._container_aspect = as_fraction(video.sample_aspect_ratio)
        self._container_field_order, self._field_order_probe = int(video.codec_context.field_order), FieldOrderProbe()
        self._first_sticky: StickySideData | None = None
        self._sets = ParameterSets(demuxer.codec, video.codec_context.extradata)
        self._changed_sets, self._has_had_sticky_side_data = frozenset[int](), False
        self._warnings = set[str]()
        self.counters = Counters()
        self._reset()

    @property
    def has_seen_first_frame(self) -> bool:
        return self._first_sticky is not None

    def seek(self, point: SeekPoint) -> Iterator[Any]:
        """Make ready to decode from `point`, and return the packets from there on.

        A seek leaves the codec context with the parameter sets that it has been given. Unless the packet at `point`
        replaces those that differ from the extradata's, a new context is needed, and so the container is reopened.
        """
        self.counters.seeks += 1
        packets = self.demuxer.packets_from(point)
        if self._changed_sets or self._has_had_sticky_side_data:
            key = next(packets, None)
            if key is None or self._has_had_sticky_side_data or self._changed_sets - self._sets.stated_by(key):
                packets = self._reopen_at(point)
            else:
                packets = chain([key], packets)
        self._reset()
        return self._watching(packets, point.number)

    def _reopen_at(self, point: SeekPoint) -> Iterator[Any]:
        self.counters.reopenings += 1
        self.demuxer.reopen()
        self._changed_sets, self._has_had_sticky_side_data = frozenset(), False
        if point.number:  # the first packet may hold a palette, or name an encoder whose bugs FFmpeg works around
            self._reset()
            self.decode(next(self.demuxer.packets(), None))
            self.context.flush_buffers()
        return self.demuxer.packets_from(point)

    def _watching(self, packets: Iterator[Any], first_number: int) -> Iterator[Any]:
        """Pass packets on, and note how they change the codec context."""
        for number, packet in enumerate(packets, first_number):
            if packet.size:
                self._changed_sets |= self._sets.changed_by(packet)
                self._has_had_sticky_side_data |= number > 0 and has_sticky_side_data(packet)
            yield packet

    def _reset(self) -> None:
        import av

        self.context, self._ffmpeg_error = self.demuxer.video.codec_context, av.FFmpegError
        if not self.context.is_open:
            # FFmpeg's frame threads decode MPEG-4 wrongly after its type of quantizer has changed.
            self.context.thread_type = "SLICE" if self.demuxer.codec == "mpeg4" else "AUTO"
            self.context.thread_count = self._hints.threads or 0
        self.context.skip_frame = "DEFAULT"
        self.damaged_frames = self.lost_packets = 0
        self._aspects: dict[int | None, Any] = {}  # by the PTS of frames that are yet to come out
        self._alphas: dict[int | None, Any] = {}  # likewise
        self._alpha_context: Any = av.CodecContext.create(self.demuxer.codec, "r") if self._has_alpha else None
        self._last_error: str | None = None

    def decode_all(self, packets: Iterable[Any]) -> Iterator[DecodedFrame]:
        """Decode packets, and raise if they have errors and give no frame at all."""
        for packet in packets:
            yield from self.decode(packet)
        if self._last_error and not self.has_seen_first_frame:
            raise PixmillError(f"{self._name} is cut off or damaged: {self._last_error}")

    def decode(self, packet: Any) -> list[DecodedFrame]:
        """Decode one packet. None or an empty one drains the decoder. A bad one is counted and skipped."""
        if self.demuxer.codec == "qoi" and packet is not None and packet.size and _QOI_END not in bytes(packet):
            raise PixmillError(f"{self._name} is cut off")  # FFmpeg would repeat the last pixel, without a word
        try:
            if packet is not None:
                self.counters.packets += 1
                self.lost_packets += packet.is_corrupt
                if self._alpha_context:
                    self._decode_alpha(packet)
            pictures = self.context.decode(packet)
        except MemoryError:  # damage can cause it, but so can a good packet, which must not be skipped
            raise PixmillError(f"{self._name} is damaged, or its frames do not fit in memory") from None
        except self._ffmpeg_error as error:
            self.lost_packets += packet is None or not packet.is_corrupt
            self._last_error = error.strerror
            return []
        if self.demuxer.codec in ("mpeg1video", "mpeg2video") and packet is not None and packet.is_keyframe:
            # These give a key frame only once they have read the next, and with it perhaps another aspect.
            self._aspects[packet.pts] = self.context.sample_aspect_ratio
        return [self._with_side_data(picture) for picture in pictures]

    def _decode_alpha(self, packet: Any) -> None:
        import av

        addition = bytes(packet.get_sidedata("matroska_block_additional") or b"")
        if addition.startswith(_ALPHA_PREFIX) and (content := addition[len(_ALPHA_PREFIX) :]):
            (padded := av.Packet(len(content))).update(content)
            for picture in self._alpha_context.decode(padded):
                self._alphas[packet.pts] = picture

    def _with_side_data(self, picture: Any) -> DecodedFrame:
        self.counters.frames += 1
        self.damaged_frames += picture.is_corrupt
        first = self._first_sticky or self._learn_from_first_frame(picture)
        if picture.key_frame:
            own = self._sticky_side_data(picture)
            self._sticky = own if own.mastering else replace(first, aspect=own.aspect)
        pts = picture.dts if self.demuxer.format == "avi" else picture.best_effort_timestamp  # AVI stores no PTS
        return DecodedFrame(picture, pts, self._alphas.pop(picture.pts, None), self._sticky)

    def _learn_from_first_frame(self, picture: Any) -> StickySideData:
        self._orientation = orientation_of(side_data(picture, "DISPLAYMATRIX"))
        if self._container_aspect == as_fraction(self.context.sample_aspect_ratio):
            self._container_aspect = None  # it only repeats the codec's, which may change
        if incompatible_dolby_vision_profile(self.demuxer.video) or has_dolby_vision_colours(picture):
            cause = "is Dolby Vision with no compatible base layer, such as profile 5, which Pixmill cannot interpret"
            self._hints.warn(f"{self._name} {cause}; its colours will be wrong")
        # A codec that marks its frames knows better than the container.
        if picture.interlaced_frame or self.demuxer.codec == "mpeg2video":
            self._container_field_order = 0
        self._first_sticky = self._sticky = self._sticky_side_data(picture)
        return self._sticky

    def _sticky_side_data(self, picture: Any) -> StickySideData:
        for warning in set(unknown_tags(picture)) - self._warnings:
            self._warnings.add(warning)
            self._hints.warn(f"{self._name} {warning}")
        aspect = as_fraction(self._aspects.pop(picture.pts, self.context.sample_aspect_ratio))
        return StickySideData(self._container_aspect or aspect, *hdr_metadata(picture))

    def raster(self, decoded: DecodedFrame) -> Raster:
        """Make a raster of a decoded frame, with its alpha, the container's crop and its metadata."""
        picture, sticky, order = decoded.picture, decoded.sticky, self._container_field_order
        raster = samples_of(picture, sticky.peak, is_interlaced=picture.interlaced_frame or order in INTERLACED_ORDERS)
        if self.demuxer.codec in _LINEAR_CODECS and raster.spec.transfer is None:
            raster = raster.retagged({"transfer": "linear"})
        if self.demuxer.codec == "exr" and format_of(raster.spec).has_alpha:
            raster = raster.retagged({"alpha": "premultiplied"})  # as OpenEXR defines it
        if decoded.alpha is not None:
            raster = self._with_alpha(raster, decoded.alpha)
        if any(self._crop):
            raster = without_margins(raster, *self._crop)
        is_bottom_first = order in BOTTOM_FIRST_ORDERS
        if picture.interlaced_frame:
            is_bottom_first = self._field_order_probe.is_bottom_first(picture)
        timing = self.timing(decoded.pts, picture.duration)
        metadata = Metadata(
            time=timing.time,
            time_base=self.time_base,
            rate=self._rate,
            aspect=sticky.aspect,
            is_bottom_first=is_bottom_first,
            orientation=self._orientation,
            duration=timing.duration,
            mastering=sticky.mastering,
            container_tags=self._container_tags,
        )
        return Raster(raster.spec, raster.planes, metadata)

    def timing(self, pts: int | None, duration: int | None) -> Timing:
        """Convert a frame's PTS and duration to seconds. Without a duration, it lasts for one period of the rate."""
        tick = self.time_base
        time = None if pts is None or tick is None else pts * tick
        return Timing(
            time, duration * tick if tick and duration and duration > 0 else self._rate and 1 / self._rate, tick
        )

    def _with_alpha(self, colour: Raster, alpha: Any) -> Raster:
        spec, luma = colour.spec, samples_of(alpha).planes.arrays[0]
        try:
            format = spec.format.replace("yuv", "yuva").replace("gbr", "gbra")
            return Raster.of_arrays(replace(spec, format=format), [*colour.planes.arrays, luma])
        except PixmillError as error:
            raise PixmillError(f"{self._name} has alpha that does not suit its colour: {error}") from None

    def report_damage(self) -> None:
        """Warn once of the damaged frames and lost packets so far."""
        counts = (self.damaged_frames, "damaged frame"), (self.lost_packets, "lost or broken packet")
        problems = [f"{count} {what}{'s' * (count > 1)}" for count, what in counts if count]
        if problems and self.has_seen_first_frame:
            self._hints.warn(f"{self._name} has {' and '.join(problems)}")
        self.damaged_frames = self.lost_packets = 0
