"""Converts one file to another. Reading, converting and writing each have a thread."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import field, replace
from itertools import islice
from typing import Any

from pixmill.engine.requests import Request
from pixmill.io.excerpts import Excerpt
from pixmill.io.formats.opening import open_sink, open_source
from pixmill.io.prefetch import prefetched
from pixmill.io.sinks import Encoding, Sink
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.byte_source import ByteSource
from pixmill.io.storage.names import STANDARD_STREAM
from pixmill.io.storage.remote import path_or_url
from pixmill.io.tracks import Tracks
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.pipeline.first_frames import reduce_decoding
from pixmill.pipeline.negotiation import FormatNegotiator
from pixmill.pipeline.preloading import while_preloading
from pixmill.pipeline.reading import oriented, stored_frames
from pixmill.pipeline.writing import without_repeats, write_frames
from pixmill.record import record
from pixmill.runtime.cpus import usable_cpus

Progress = Callable[[int, int | None], None]  # frames done, and expected

_THREADS_PER_CORE, _MAX_THREADS = 4, 16  # FFmpeg advises against more


@record
class Transcoder:
    """All that the command does to a file. It is plain data, so that it can be sent to another machine."""

    format: str | None = None
    size: Size | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    hints: Hints = field(default_factory=Hints)
    source_tags: Mapping[str, Any] = field(default_factory=dict)
    encoding: Encoding = field(default_factory=Encoding)
    max_frames: int | None = None
    copies_audio: bool = True
    excerpt: Excerpt = field(default_factory=Excerpt)
    full_decode: bool = False

    def run(self, input: str, output: str, warn: Callable[[str], None], progress: Progress) -> int:
        """Convert a file and count its frames. The calling thread does the writing, so a signal can interrupt it."""
        request, warn = Request.parse(self.format, self.size, self.options), without_repeats(warn)
        # The input is closed before the output is renamed, which may be over it.
        with open_sink(output, self.encoding) as sink, ExitStack() as resources:
            named = path_or_url(input)
            # The demuxers of the video and of the other tracks share what is fetched from a URL.
            where = named if isinstance(named, str) else resources.enter_context(closing(ByteSource(named)))
            hints = replace(self.hints, warn=warn, threads=self._decoder_threads())
            source = resources.enter_context(open_source(where, hints))
            if self._may_reduce_decoding(sink):
                reduce_decoding(source, request)
            sink.warn = warn
            if source.tracks and sink.takes_audio:
                can_reopen = not source.is_piped and input != STANDARD_STREAM
                sink.tracks = self._tracks(source.tracks, where if can_reopen else None, resources)
            read = self._on_own_thread(self._frames(source, request, sink, resources), source, resources)
            convert = FormatNegotiator(sink, request, self.options).convert
            converted = self._on_own_thread(map(convert, read), source, resources)
            count = write_frames(converted, sink, lambda done: progress(done, self._expected(source)))
            sink.finish(is_cut_short=count == self.max_frames or self.excerpt.end is not None)
        return count

    def _decoder_threads(self) -> int | None:
        """Use more threads than cores where frames are skipped, since each skipped frame takes a thread's turn."""
        return min(_THREADS_PER_CORE * usable_cpus(), _MAX_THREADS) if self.excerpt.rate else None

    def _tracks(self, tracks: Tracks, where: str | ByteSource | None, resources: ExitStack) -> Tracks:
        """Choose the tracks to copy. They get a demuxer of their own if the source can be opened again at `where`."""
        if where is not None and (tracks.streams or tracks.attachments):
            from pixmill.io.formats.containers import open_tracks

            tracks = resources.enter_context(open_tracks(where, only_audio=False))
        if not self.copies_audio:
            tracks.drop_audio()
        tracks.takes_offers = where is None and bool(tracks.streams)
        return tracks

    def _on_own_thread(self, frames: Iterator[Raster], source: Source, resources: ExitStack) -> Iterator[Raster]:
        """Have the frames made ahead on another thread, unless there is only one."""
        if self._expected(source) == 1:
            return frames
        return resources.enter_context(closing(prefetched(frames, source.interrupt)))

    def _may_reduce_decoding(self, sink: Sink) -> bool:
        """Whether the request alone decides the geometry, and the file alone describes the picture."""
        # Without a size, the sink may state one or have the pixels made square, which moves a center crop.
        sink_chooses_size = sink.needs_even_size or (not self.size and (sink.size or self.options.get("center_crop")))
        return not (self.full_decode or sink_chooses_size or self.source_tags or self.hints.format or self.hints.size)

    def _frames(self, source: Source, request: Request, sink: Sink, resources: ExitStack) -> Iterator[Raster]:
        zero, reads_in_order = None, source.is_piped or (source.tracks and source.tracks.takes_offers)
        if (self.excerpt.start or self.excerpt.rate) and source.seeker and not reads_in_order:
            seeker = resources.enter_context(closing(source.seeker({})))
            zero = self.excerpt.seek(source, seeker, needs_neighbours=self.hints.deinterlace)
        stored = while_preloading(stored_frames(source, self.hints, self.source_tags), source, request.options)
        frames = (oriented(frame, upright=request.geometry.upright) for frame in stored)
        chosen = frames if self.excerpt == Excerpt() else self.excerpt.of(frames, source, zero, sink.tracks)
        yield from islice(chosen, self.max_frames)
        if source.tracks:
            source.tracks.catch_up(source.frames)

    def _expected(self, source: Source) -> int | None:
        return min(filter(None, (source.count or source.expected, self.max_frames)), default=None)
