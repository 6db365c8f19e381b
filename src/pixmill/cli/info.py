"""Say what a file holds, and what had to be guessed."""

import argparse
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

from pixmill.cli.file_flags import add_source_flags, source_hints, source_tags

if TYPE_CHECKING:
    from pixmill.io.sources import Source
    from pixmill.model.raster import Raster

_GUESSED = " (guessed)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", help="a file, numbered files, or - for standard input")
    add_source_flags(parser)


def run(args: argparse.Namespace) -> None:
    from pixmill.io.formats.opening import open_source
    from pixmill.pipeline.reading import stored_frames

    with open_source(args.input, hints := source_hints(args)) as source:
        frames = stored_frames(source, hints, source_tags(args))
        first = next(frames)
        count = _count(source, frames)
        for name, value in (*_picture_facts(source, first), *_video_facts(source, first, count)):
            print(f"{name:17}{value}")


def _count(source: "Source", rest: Iterator["Raster"]) -> int:
    """What a container's header states may include frames that are never shown."""
    if source.count:
        return source.count
    if source.seeker and not source.is_piped:
        with closing(source.seeker({})) as seeker:
            if seeker.is_indexed():
                return seeker.count()
    return 1 + sum(1 for _ in rest)


def _picture_facts(source: "Source", frame: "Raster") -> Iterator[tuple[str, str]]:
    from pixmill.engine.orientation import EXIF_TURNS
    from pixmill.interop.icc_profiles import described
    from pixmill.model.defaults import complete
    from pixmill.model.spec import idle_tags, stated_tags

    spec, metadata = frame.spec, frame.metadata
    yield "type", source.kind
    yield "size", f"{spec.width}x{spec.height}"
    yield "format", spec.format + _GUESSED * ("format" in source.guesses)
    for tag, value in stated_tags(complete(spec)).items():
        if tag == "interlaced":
            value = f"{'bottom' if metadata.is_bottom_first else 'top'} field first" if value else "no"
        if tag not in idle_tags(spec):
            yield tag, f"{value}{_GUESSED * (getattr(spec, tag) is None)}"
    yield (
        "pixel aspect",
        "{}:{}".format(*(metadata.aspect or 1).as_integer_ratio()) + _GUESSED * (metadata.aspect is None),
    )
    if metadata.orientation != 1:
        degrees, flip = EXIF_TURNS[metadata.orientation]
        turns = [f"rotate {degrees}"] * bool(degrees) + [f"flip {flip}"] * (flip != "none")
        yield "orientation", f"{', '.join(turns)} (applied when read)"
    if metadata.icc_profile:
        yield "ICC profile", described(metadata.icc_profile)


def _video_facts(source: "Source", frame: "Raster", count: int) -> Iterator[tuple[str, str]]:
    from pixmill.io.sinks import USUAL_RATE

    yield "frames", str(count)
    if frame.metadata.rate or count > 1:
        yield "frame rate", f"{frame.metadata.rate or USUAL_RATE}{_GUESSED * (frame.metadata.rate is None)}"
    if source.audio:
        yield "audio", ", ".join(source.audio.codecs)
