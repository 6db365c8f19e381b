"""Reads compressed video from MP4, Matroska and whatever else FFmpeg knows."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from pixmill.io.ffmpeg.container import demuxed, discard_other_streams, open_container
from pixmill.io.ffmpeg.decoder import Decoder
from pixmill.io.ffmpeg.demuxer import Demuxer
from pixmill.io.ffmpeg.seeker import ContainerSeeker
from pixmill.io.ffmpeg.stream_info import container_crop, has_alpha_stream, main_video_stream
from pixmill.io.formats import vp8
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import ByteSource, SourceLike
from pixmill.io.storage.input import Input
from pixmill.io.tracks import Tracks
from pixmill.model.raster import Raster


def read(input: Input, hints: Hints) -> Source:
    """Open a container's video. FFmpeg decodes it, unless it is VP8 and our own decoder is chosen."""
    if vp8.needs_own_reader(input, hints):
        return vp8.read_ivf(input)
    demuxer, resources = Demuxer(input), ExitStack()
    resources.callback(demuxer.close)
    container, video = demuxer.container, demuxer.video
    tracks = Tracks(container, video)

    def decode_with_ffmpeg(packets: Iterable[Any]) -> Iterator[Raster]:
        decoder = Decoder(demuxer, hints)
        resources.callback(decoder.report_damage)
        yield from map(decoder.raster, decoder.decode_all(packets))

    def frames() -> Iterator[Raster]:
        demuxer.rewind()  # a seeker may have moved it
        if is_plain_vp8 and vp8.uses_own_decoder(hints, input):
            yield from vp8.decode(demuxer.packets(tracks), lambda first: decode_with_ffmpeg([first, None]), input.name)
        else:
            yield from decode_with_ffmpeg(demuxer.packets(tracks))

    is_plain_vp8 = demuxer.codec == "vp8" and not has_alpha_stream(video) and not any(container_crop(video))
    source = Source(f"{demuxer.codec} in {container.format.long_name}", frames(), tracks=tracks, close=resources.close)
    source.expected = video.frames or None
    if not (is_plain_vp8 and hints.decoder == "pixmill"):
        source.seeker = partial(ContainerSeeker, demuxer, hints)
    return source


@contextmanager
def open_tracks(where: SourceLike | ByteSource, *, only_audio: bool) -> Iterator[Tracks]:
    """Open a container's other tracks with a demuxer of their own, which finds them wherever they lie in the file."""

    def packets() -> Iterator[Any]:
        if tracks.streams:
            discard_other_streams(container, [stream.index for stream in tracks.streams])
            yield from demuxed(container, tracks.streams, input.name)

    with Input(where) as input, open_container(input) as container:
        tracks = Tracks(container, None if only_audio else main_video_stream(container))
        tracks.packets = packets()
        yield tracks
