"""One file to another. Reading, converting and writing each have a thread."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from pixmill.api.fitting import Fitter
from pixmill.api.reading import upright_frames
from pixmill.api.writing import once, pour
from pixmill.engine.requests import Request
from pixmill.frame import raster_of
from pixmill.io.flow import ahead
from pixmill.io.formats.opening import open_sink, open_source
from pixmill.io.sinks import Encoding
from pixmill.io.sources import Hints
from pixmill.io.streams import STANDARD
from pixmill.model.sizes import Size

Progress = Callable[[int, int | None], None]  # frames done, and expected


@dataclass(frozen=True)
class Transcoder:
    """Plain data, so that it can be sent to another machine."""

    format: str | None = None
    size: Size | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    hints: Hints = field(default_factory=Hints)
    source_tags: Mapping[str, Any] = field(default_factory=dict)
    encoding: Encoding = field(default_factory=Encoding)
    most_frames: int | None = None
    copies_audio: bool = True

    def run(self, input: str, output: str, warn: Callable[[str], None], progress: Progress) -> int:
        """Returns the number of frames. Only the calling thread writes, so a signal can always interrupt that."""
        request = Request(self.format, self.size, self.options)
        # The input is closed before the output is renamed, which may be over it.
        with open_sink(output, self.encoding) as sink, ExitStack() as resources:
            source = resources.enter_context(open_source(input, self.hints))
            sink.warn = once(warn)
            if source.audio and sink.takes_audio and self.copies_audio:
                if source.is_piped or input == STANDARD:
                    sink.audio, source.audio.is_wanted = source.audio, True
                else:  # a reader of its own finds the audio wherever it lies in the file
                    from pixmill.io.formats.containers import open_audio

                    sink.audio = resources.enter_context(open_audio(input))
            frames = islice(upright_frames(source, self.hints, self.source_tags), self.most_frames)
            read = resources.enter_context(closing(ahead(frames, source.interrupt)))
            fit = Fitter(sink, request).fit
            converted = resources.enter_context(closing(ahead(map(fit, map(raster_of, read)), source.interrupt)))
            expected = min(filter(None, (source.count or source.expected, self.most_frames)), default=None)
            count = pour(converted, sink, lambda done: progress(done, expected))
            sink.finish(is_cut_short=count == self.most_frames)
        return count
