"""Describes a source's first frame, without decoding it wherever the header says enough."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from pixmill.io.formats.opening import open_source
from pixmill.io.sources import Header, Hints, Source
from pixmill.pipeline.reading import check_hints, raw_hints, take_first


def first_header(file: Any, format: str | None) -> Header:
    """Open a file, and describe its first frame as it is stored."""
    with open_source(file, hints := raw_hints(format)) as source:
        return stored_header(source, hints, {})


def stored_header(source: Source, hints: Hints, tags: Mapping[str, Any]) -> Header:
    """Describe the first frame as it is stored, with the user's tags. The source's frames are all still to be read."""
    if (header := source.header) is None:
        first = take_first(source, hints)
        header, source.frames = Header(first.spec, first.metadata), chain([first], source.frames)
    else:
        check_hints(source.name, hints, header.spec)
    if not tags:
        return header
    if tags.get("transfer") or tags.get("primaries"):  # they replace its ICC profile
        header = Header(header.spec, replace(header.metadata, icc_profile=None))
    return Header(replace(header.spec, **tags), header.metadata)
