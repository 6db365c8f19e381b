"""Writes a source's audio, subtitles, chapters and attachments. What the container cannot hold is encoded anew."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import av

from pixmill.io.clock import Clock
from pixmill.io.ffmpeg.muxer import MP4_FAMILY, Muxer
from pixmill.io.ffmpeg.tags import chosen_tags
from pixmill.io.tracks import Tracks, track_name

_WITH_CHAPTERS = (*MP4_FAMILY, "matroska", "webm", "nut")
_TEXT_SUBTITLE_CODECS = {**dict.fromkeys(MP4_FAMILY, "mov_text"), "matroska": "subrip", "webm": "webvtt"}
# The codecs that are copied into containers whose muxers take others too.
_COPIED_CODECS = {
    # Any other is stored as data that no player knows.
    "mpegts": "aac aac_latm ac3 eac3 dts truehd mp2 mp3 opus s302m dvb_subtitle dvb_teletext",
    # With audio of another codec, such as PCM, FFmpeg aborts the process unless the layout is mono or stereo by name.
    "flv": "aac ac3 eac3 flac mp3 opus text mov_text",
}


class TrackWriters:
    """Adds the tracks to a container whose header is yet to be written, and copies them as the video advances.

    Attributes:
        left_out: Words for each thing that does not reach the output.
    """

    def __init__(self, tracks: Tracks, muxer: Muxer, clock: Clock, metadata: str | None, *, is_in_step: bool) -> None:
        self._tracks, self._muxer, self._clock = tracks, muxer, clock
        self._writers: dict[int, _Copier] = {}  # by the index of the source's stream
        self.left_out = list(tracks.uncopied)
        reason = "" if is_in_step else " because the frame rate has changed"
        for source in tracks.streams:
            if writer := is_in_step and _writer_for(source, muxer):
                writer.stream.metadata.update(chosen_tags(source.metadata.items(), metadata))
                writer.stream.disposition = source.disposition
                self._writers[source.index] = writer
            else:
                self.left_out.append(track_name(source) + reason)
        self._has_chapters = bool(tracks.chapters) and metadata != "strip"
        if self._has_chapters and not (is_in_step and muxer.format in _WITH_CHAPTERS):
            self._has_chapters = False
            self.left_out.append(f"chapters{reason}")
        if not muxer.can_go_back:  # otherwise they are written at the end, when the length is known
            self._write_chapters(None)
        for attachment in tracks.attachments:
            if muxer.format == "matroska":
                muxer.container.add_stream_from_template(attachment)
            elif "attachments" not in self.left_out:
                self.left_out.append("attachments")
        self._with_preroll = {index for index, writer in self._writers.items() if writer.hides_preroll}

    def copy_until(self, end: Fraction | None, *, is_last: bool = False) -> None:
        """Write the packets that start before `end`, or all of them."""
        if not self._tracks.streams:
            return
        for packet in self._tracks.packets_until(end, self._clock, is_last=is_last, with_preroll=self._with_preroll):
            if writer := self._writers.get(packet.stream.index):
                self._muxer.mux(writer.convert(packet))

    def finish(self, end: Fraction | None) -> None:
        self.copy_until(end, is_last=True)
        for writer in self._writers.values():
            self._muxer.mux(writer.flush())
            if writer.is_damaged:
                self.left_out.append(f"the damaged parts of {track_name(writer.source)}")
        if self._muxer.can_go_back:
            self._write_chapters(end)

    def _write_chapters(self, end: Fraction | None) -> None:
        if self._has_chapters:
            self._muxer.container.set_chapters(list(self._tracks.chapters_until(end, self._clock)))


class _Copier:
    """Adds a stream to `container` that takes the packets of `source` as they are. It raises if that is impossible."""

    is_damaged = False

    def __init__(self, source: Any, container: Any) -> None:
        self.source, self.stream = source, self._add_stream(source, container)
        self.hides_preroll = container.format.name in MP4_FAMILY  # by its edit list

    def _add_stream(self, source: Any, container: Any) -> Any:
        codecs = _COPIED_CODECS.get(container.format.name)
        if codecs and source.codec_context.codec.canonical_name not in codecs.split():
            raise ValueError("the container cannot hold this codec")
        return container.add_stream_from_template(source, opaque=True)

    def convert(self, packet: Any) -> Iterable[Any]:
        """Return the output's packets for one of the source's."""
        packet.stream = self.stream
        return [packet]

    def flush(self) -> Iterable[Any]:
        return []


class _AudioEncoder(_Copier):
    """Decodes audio, and encodes it with the container's usual codec."""

    def __init__(self, source: Any, container: Any, most_channels: int) -> None:
        self._layout = f"{min(source.codec_context.channels, most_channels)}c"  # the usual one for so many
        self._graph: Any = None
        self._graph_input: tuple[str, str, int] | None = None
        super().__init__(source, container)
        self.hides_preroll = True

    def _add_stream(self, source: Any, container: Any) -> Any:
        name, rate = container.default_audio_codec, source.codec_context.sample_rate
        codec: Any = av.Codec(f"lib{name}" if f"lib{name}" in av.codecs_available else name, "w")  # libopus, not opus
        rate = min(codec.audio_rates or [rate], key=lambda each: (each < rate, abs(each - rate)))
        return container.add_stream(codec.name, rate, layout=self._layout)

    def convert(self, packet: Any) -> Iterator[Any]:
        try:
            frames = self.source.codec_context.decode(packet)
        except av.FFmpegError:
            frames, self.is_damaged = [], True
        for frame in frames:
            if (coding := (frame.format.name, frame.layout.name, frame.rate)) != self._graph_input:
                yield from self._encode(None)
                self._graph, self._graph_input = self._resampler(frame), coding
            yield from self._encode(frame)

    def flush(self) -> Iterator[Any]:
        yield from self.convert(None)
        yield from self._encode(None)
        yield from self.stream.encode(None)

    def _resampler(self, first: Any) -> Any:
        """Build the filters that give the encoder its format, fill gaps, and drop what lies before time zero."""
        encoder, graph = self.stream.codec_context, av.filter.Graph()
        graph.link_nodes(
            graph.add_abuffer(
                sample_rate=first.rate, format=first.format, layout=first.layout, time_base=self.source.time_base
            ),
            graph.add("aresample", "async=1" + ":first_pts=0" * ((first.pts or 0) < 0)),
            graph.add("aformat", f"f={encoder.format.name}:r={encoder.sample_rate}:cl={self._layout}"),
            graph.add("abuffersink"),
        ).configure()
        return graph

    def _encode(self, frame: Any) -> Iterator[Any]:
        """Pass a frame through the filters and the encoder. None drains the filters."""
        if self._graph:
            self._graph.push(frame)
            with suppress(BlockingIOError, EOFError):
                while True:
                    yield from self.stream.encode(self._graph.pull())


class _SubtitleEncoder(_Copier):
    """Converts text subtitles to the container's own kind."""

    def _add_stream(self, source: Any, container: Any) -> Any:
        if not (source.codec_context.codec.text_sub and (name := _TEXT_SUBTITLE_CODECS.get(container.format.name))):
            raise ValueError("they are bitmaps, or the container holds no text")
        source.codec_context.open(strict=False)
        stream = container.add_stream(name, time_base=Fraction(1, 1000))
        stream.codec_context.subtitle_header = source.codec_context.subtitle_header
        return stream

    def convert(self, packet: Any) -> Iterator[Any]:
        try:
            if not (subtitles := self.source.codec_context.decode2(packet)):
                return
            result = self.stream.codec_context.encode_subtitle(subtitles)
        except av.FFmpegError:
            self.is_damaged = True
            return
        result.stream, result.time_base = self.stream, packet.time_base
        result.pts, result.dts, result.duration = packet.pts, packet.pts, packet.duration
        yield result


def _writer_for(source: Any, muxer: Muxer) -> _Copier | None:
    """Add the first kind of writer that the container accepts. Many refuse only as they write a header."""
    if source.codec_context is None:
        return None
    audio = partial(_AudioEncoder, most_channels=8), partial(_AudioEncoder, most_channels=2)
    for kind in _Copier, *(audio if source.type == "audio" else [_SubtitleEncoder]):
        with suppress(av.FFmpegError, ValueError):
            with muxer.trial() as container:
                kind(source, container)
                container.start_encoding()
            return kind(source, muxer.container)
    return None
