"""Packets to frames, with all that the container says about them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.interop.pyav import as_fraction, light_of, samples_of, side_data, unknown_tags
from pixmill.io.ffmpeg.demuxer import Demuxer
from pixmill.io.ffmpeg.facts import BOTTOM_FIRST, INTERLACED, FieldOrder, has_alpha_stream, margins_of, orientation_of
from pixmill.io.sources import Hints
from pixmill.model.metadata import Mastering, Metadata
from pixmill.model.raster import Raster

_ALPHA_PREFIX = (1).to_bytes(8)  # the kind of addition to a Matroska block
_LINEAR_CODECS = ("exr", "hdr", "pfm", "phm")  # these hold linear light, and have no tag to say so


class Lasting(NamedTuple):
    """What only key frames may state, and holds until the next."""

    aspect: Fraction | None
    peak: float | None
    mastering: Mastering | None


class Decoded(NamedTuple):
    """Still PyAV's. Making a `Raster` of it is left until it is wanted."""

    picture: Any
    stamp: int | None
    alpha: Any
    lasting: Lasting


class Decoder:
    """A frame's description depends only on the first frame and on the last key frame, so seeking cannot change it."""

    def __init__(self, demuxer: Demuxer, hints: Hints) -> None:
        video, self._name, self._hints = demuxer.video, demuxer.input.name, hints
        self.tick, self._rate = as_fraction(video.time_base), as_fraction(video.guessed_rate or video.average_rate)
        self.has_alpha, self.is_in_decoding_order = has_alpha_stream(video), demuxer.format == "avi"  # no other times
        self._margins, self._aspect = margins_of(video), as_fraction(video.sample_aspect_ratio)
        self._stream_order, self._field_order = int(video.codec_context.field_order), FieldOrder()
        self._first: Lasting | None = None
        # These give a key frame only once they have read the next, and with it perhaps another aspect.
        self._is_late = demuxer.codec in ("mpeg1video", "mpeg2video")
        self._is_linear = demuxer.codec in _LINEAR_CODECS
        self._told = set[str]()
        self.damaged = self.lost = 0  # frames, and packets
        self.restart(demuxer)

    @property
    def has_begun(self) -> bool:
        """Whether it has seen the first frame."""
        return self._first is not None

    def restart(self, demuxer: Demuxer) -> None:
        """After a seek, or in the same file opened anew."""
        import av

        self.context, self._faults = demuxer.video.codec_context, av.FFmpegError
        if not self.context.is_open:
            self.context.thread_type, self.context.thread_count = "AUTO", self._hints.threads or 0
        self.context.skip_frame = "DEFAULT"
        self._aspects: dict[int | None, Any] = {}
        self._alphas: dict[int | None, Any] = {}
        self._alpha_context: Any = av.CodecContext.create(demuxer.codec, "r") if self.has_alpha else None
        self._cause: str | None = None

    def all_of(self, packets: Iterable[Any]) -> Iterator[Decoded]:
        for packet in packets:
            yield from self.decode(packet)
        if self._cause and not self.has_begun:
            raise PixmillError(f"{self._name} is cut off or damaged: {self._cause}")

    def decode(self, packet: Any) -> list[Decoded]:
        """None, or an empty packet, drains it. A bad packet is counted and passed over, as players do."""
        try:
            if packet is not None:
                self.lost += packet.is_corrupt
                if self._alpha_context:
                    self._decode_alpha(packet)
            pictures = self.context.decode(packet)
        except MemoryError:  # no reason to pass a packet over, though damage can cause it
            raise PixmillError(f"{self._name} is damaged, or its frames do not fit in memory") from None
        except self._faults as error:
            self.lost, self._cause = self.lost + (packet is None or not packet.is_corrupt), error.strerror
            return []
        if self._is_late and packet is not None and packet.is_keyframe:
            self._aspects[packet.pts] = self.context.sample_aspect_ratio
        return [self._noted(picture) for picture in pictures]

    def _decode_alpha(self, packet: Any) -> None:
        import av

        addition = bytes(packet.get_sidedata("matroska_block_additional") or b"")
        if addition.startswith(_ALPHA_PREFIX) and (content := addition[len(_ALPHA_PREFIX) :]):
            (padded := av.Packet(len(content))).update(content)
            for picture in self._alpha_context.decode(padded):
                self._alphas[packet.pts] = picture

    def _noted(self, picture: Any) -> Decoded:
        self.damaged += picture.is_corrupt
        first = self._first or self._begin(picture)
        if picture.key_frame:
            own = self._stated_by(picture)
            self._lasting = own if own.mastering else first._replace(aspect=own.aspect)
        stamp = picture.dts if self.is_in_decoding_order else picture.best_effort_timestamp
        return Decoded(picture, stamp, self._alphas.pop(picture.pts, None), self._lasting)

    def _begin(self, picture: Any) -> Lasting:
        self._orientation = orientation_of(side_data(picture, "DISPLAYMATRIX"))
        self._overrides_aspect = self._aspect not in (None, as_fraction(self.context.sample_aspect_ratio))
        if picture.interlaced_frame:  # the codec marks its frames, and knows better than the container
            self._stream_order = 0
        self._first = self._lasting = self._stated_by(picture)
        return self._first

    def _stated_by(self, picture: Any) -> Lasting:
        for fault in set(unknown_tags(picture)) - self._told:
            self._told.add(fault)
            self._hints.warn(f"{self._name} {fault}")
        aspect = as_fraction(self._aspects.pop(picture.pts, self.context.sample_aspect_ratio))
        return Lasting(self._aspect if self._overrides_aspect else aspect, *light_of(picture))

    def frame(self, decoded: Decoded) -> Raster:
        picture, stamp, alpha, lasting = decoded
        is_marked = picture.interlaced_frame
        raster = samples_of(picture, lasting.peak, is_interlaced=is_marked or self._stream_order in INTERLACED)
        if self._is_linear and raster.spec.transfer is None:
            raster = raster.retagged({"transfer": "linear"})
        if alpha is not None:
            raster = self._with_alpha(raster, alpha)
        if any(self._margins):
            raster = self._cropped(raster)
        is_bottom_first = (
            self._field_order.is_bottom_first(picture) if is_marked else self._stream_order in BOTTOM_FIRST
        )
        metadata = Metadata(
            time=self.seconds(stamp),
            time_base=self.tick,
            rate=self._rate,
            aspect=lasting.aspect,
            is_bottom_first=is_bottom_first,
            orientation=self._orientation,
            duration=self.duration(picture.duration),
            mastering=lasting.mastering,
        )
        return Raster(raster.spec, raster.planes, metadata)

    def seconds(self, ticks: int | None) -> Fraction | None:
        return None if ticks is None or self.tick is None else ticks * self.tick

    def duration(self, ticks: int | None) -> Fraction | None:
        return self.seconds(ticks) if ticks and ticks > 0 else self._rate and 1 / self._rate

    def _with_alpha(self, colour: Raster, alpha: Any) -> Raster:
        spec, luma = colour.spec, samples_of(alpha).planes.arrays[0]
        try:
            format = spec.format.replace("yuv", "yuva").replace("gbr", "gbra")
            return Raster.of_arrays(replace(spec, format=format), [*colour.planes.arrays, luma])
        except PixmillError as error:
            raise PixmillError(f"{self._name} has alpha that does not suit its colour: {error}") from None

    def _cropped(self, raster: Raster) -> Raster:
        top, bottom, left, right = self._margins
        width, height = raster.spec.width - left - right, raster.spec.height - top - bottom
        if min(width, height) < 1:  # as in FFmpeg, nonsense is ignored
            return raster
        return Request(None, None, {"crop": (left, top, width, height)}).job(raster.spec)(raster)

    def tell_damage(self) -> None:
        counts = (self.damaged, "damaged frame"), (self.lost, "lost or broken packet")
        if self.has_begun and (told := [f"{count} {what}{'s' * (count > 1)}" for count, what in counts if count]):
            self._hints.warn(f"{self._name} has {' and '.join(told)}")
        self.damaged = self.lost = 0
