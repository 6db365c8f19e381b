"""Compressed video, in MP4, Matroska and whatever else FFmpeg knows."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from pixmill.io.audio import Audio
from pixmill.io.ffmpeg.container import demuxed, open_container
from pixmill.io.ffmpeg.decoder import Decoder
from pixmill.io.ffmpeg.demuxer import Demuxer
from pixmill.io.ffmpeg.facts import has_alpha_stream, margins_of
from pixmill.io.ffmpeg.seeker import ContainerSeeker
from pixmill.io.formats import vp8
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import SourceLike
from pixmill.io.storage.input import Input
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    if vp8.needs_own_reader(input, hints):
        return vp8.read_ivf(input)
    demuxer, resources = Demuxer(input), ExitStack()
    resources.callback(demuxer.close)
    container, video = demuxer.container, demuxer.video
    audio = Audio(container.streams.audio) if container.streams.audio else None

    def by_library(packets: Iterable[Any]) -> Iterator[Raster]:
        decoder = Decoder(demuxer, hints)
        resources.callback(decoder.tell_damage)
        yield from map(decoder.frame, decoder.all_of(packets))

    is_plain_vp8 = demuxer.codec == "vp8" and not has_alpha_stream(video) and not any(margins_of(video))
    if is_plain_vp8 and vp8.is_chosen(hints, input):
        frames = vp8.decoded(demuxer.packets(audio), lambda first: by_library([first, None]), input.name)
    else:
        frames = by_library(demuxer.packets(audio))
    source = Source(f"{demuxer.codec} in {container.format.long_name}", frames, audio=audio, close=resources.close)
    source.expected = video.frames or None
    if not (is_plain_vp8 and hints.decoder == "pixmill"):
        source.seeker = partial(ContainerSeeker, demuxer, hints)
    return source


@contextmanager
def open_audio(where: SourceLike) -> Iterator[Audio | None]:
    with Input(where) as input, open_container(input) as container:
        streams = container.streams.audio
        yield Audio(streams, demuxed(container, streams, input.name)) if streams else None
