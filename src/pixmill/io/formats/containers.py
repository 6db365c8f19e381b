"""Reads compressed video from MP4, Matroska and whatever else FFmpeg knows."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from pixmill.io.audio import Audio
from pixmill.io.ffmpeg.container import demuxed, open_container
from pixmill.io.ffmpeg.decoder import Decoder
from pixmill.io.ffmpeg.demuxer import Demuxer
from pixmill.io.ffmpeg.seeker import ContainerSeeker
from pixmill.io.ffmpeg.stream_info import container_crop, has_alpha_stream
from pixmill.io.formats import vp8
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import SourceLike
from pixmill.io.storage.input import Input
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    """Open a container's video. FFmpeg decodes it, unless it is VP8 and our own decoder is chosen."""
    if vp8.needs_own_reader(input, hints):
        return vp8.read_ivf(input)
    demuxer, resources = Demuxer(input), ExitStack()
    resources.callback(demuxer.close)
    container, video = demuxer.container, demuxer.video
    audio = Audio(container.streams.audio) if container.streams.audio else None

    def decode_with_ffmpeg(packets: Iterable[Any]) -> Iterator[Raster]:
        decoder = Decoder(demuxer, hints)
        resources.callback(decoder.report_damage)
        yield from map(decoder.raster, decoder.decode_all(packets))

    def frames() -> Iterator[Raster]:
        demuxer.rewind()  # a seeker may have moved it
        if is_plain_vp8 and vp8.uses_own_decoder(hints, input):
            yield from vp8.decode(demuxer.packets(audio), lambda first: decode_with_ffmpeg([first, None]), input.name)
        else:
            yield from decode_with_ffmpeg(demuxer.packets(audio))

    is_plain_vp8 = demuxer.codec == "vp8" and not has_alpha_stream(video) and not any(container_crop(video))
    source = Source(f"{demuxer.codec} in {container.format.long_name}", frames(), audio=audio, close=resources.close)
    source.expected = video.frames or None
    if not (is_plain_vp8 and hints.decoder == "pixmill"):
        source.seeker = partial(ContainerSeeker, demuxer, hints)
    return source


@contextmanager
def open_audio(where: SourceLike) -> Iterator[Audio | None]:
    with Input(where) as input, open_container(input) as container:
        streams = container.streams.audio
        yield Audio(streams, demuxed(container, streams, input.name)) if streams else None
