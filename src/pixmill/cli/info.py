"""Say what a file holds, and what had to be guessed."""

import argparse
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

from pixmill.cli.file_flags import add_source_flags, source_hints, source_tags
from pixmill.record import record

if TYPE_CHECKING:
    from pixmill.io.sources import Header, Source


@record
class _Fact:
    name: str
    value: object  # as JSON has it
    text: str | None = None  # for people, where it differs
    is_guessed: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", help="a file, a URL, numbered files, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_source_flags(parser)


def run(args: argparse.Namespace) -> None:
    import json

    from pixmill.io.formats.opening import open_source
    from pixmill.io.storage.remote import path_or_url
    from pixmill.pipeline.headers import stored_header

    with open_source(path_or_url(args.input), hints := source_hints(args)) as source:
        header = stored_header(source, hints, source_tags(args))
        facts = [*_picture_facts(source, header), *_video_facts(source, header)]
    if args.json:
        by_key = {fact.name.lower().replace(" ", "_"): fact for fact in facts}
        guessed = [key for key, fact in by_key.items() if fact.is_guessed]
        print(json.dumps({key: fact.value for key, fact in by_key.items()} | {"guessed": guessed}))
        return
    for fact in facts:
        print(f"{fact.name:17}{fact.text or fact.value}{' (guessed)' * fact.is_guessed}")


def _count_frames(source: "Source") -> int:
    """Count the frames that are shown. A container's header may also count some that never are."""
    if source.count:
        return source.count
    if source.seeker and not source.is_piped:
        with closing(source.seeker({})) as seeker:
            if seeker.is_indexed():
                return seeker.count()
    return sum(1 for _ in source.frames)


def _picture_facts(source: "Source", header: "Header") -> Iterator[_Fact]:
    from pixmill.engine.orientation import EXIF_TURNS
    from pixmill.interop.icc_profiles import described
    from pixmill.model.defaults import complete
    from pixmill.model.spec import idle_tags, stated_tags

    spec, metadata = header.spec, header.metadata
    yield _Fact("type", source.kind)
    yield _Fact("size", (spec.width, spec.height), f"{spec.width}x{spec.height}")
    yield _Fact("format", spec.format, is_guessed="format" in source.guesses)
    for tag, value in stated_tags(complete(spec)).items():
        if tag == "interlaced" and value:
            value = f"{'bottom' if metadata.is_bottom_first else 'top'} field first"
        if tag not in idle_tags(spec):
            yield _Fact(tag, value, "no" if value is False else None, is_guessed=getattr(spec, tag) is None)
    aspect = (metadata.aspect or 1).as_integer_ratio()
    yield _Fact("pixel aspect", aspect, "{}:{}".format(*aspect), is_guessed=metadata.aspect is None)
    if metadata.orientation != 1:
        degrees, flip = EXIF_TURNS[metadata.orientation]
        turns = [f"rotate {degrees}"] * bool(degrees) + [f"flip {flip}"] * (flip != "none")
        yield _Fact("orientation", metadata.orientation, f"{', '.join(turns)} (applied when read)")
    if metadata.icc_profile:
        yield _Fact("ICC profile", described(metadata.icc_profile))


def _video_facts(source: "Source", header: "Header") -> Iterator[_Fact]:
    from pixmill.io.sinks import USUAL_RATE

    yield _Fact("frames", count := _count_frames(source))
    if header.metadata.rate or count > 1:
        rate = header.metadata.rate or USUAL_RATE
        yield _Fact("frame rate", rate.as_integer_ratio(), str(rate), is_guessed=header.metadata.rate is None)
    if source.tracks and (codecs := source.tracks.audio_codecs):
        yield _Fact("audio", list(codecs), ", ".join(codecs))
