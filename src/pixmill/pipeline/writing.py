"""Hands frames to a sink."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pixmill.errors import PixmillError, look_up
from pixmill.io.sinks import Encoding, Sink
from pixmill.model.raster import Raster
from pixmill.model.sizes import checked_rate


def make_encoding(
    type: str | None,
    rate: Any,
    quality: int | None,
    codec: str | None,
    options: Any,
    overwrite: bool,
    metadata: str | None,
) -> Encoding:
    """Check and parse the options of writing."""
    if not isinstance(options, Mapping | None):
        raise PixmillError(f"codec_options must be a dictionary, not {options!r}")
    suffix = None if type is None else str(type).lower().lstrip(".")
    rate = None if rate is None else checked_rate(rate)
    metadata = None if metadata is None else look_up("metadata", metadata, {"keep": "keep", "strip": "strip"})
    return Encoding(suffix, rate, quality, codec, options, bool(overwrite), metadata)


def without_repeats(warn: Callable[[str], None]) -> Callable[[str], None]:
    """Wrap a function that warns, so that it gives each message only once."""
    said = set()

    def warn_once(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    return warn_once


def write_frames(frames: Iterable[Raster], sink: Sink, progress: Callable[[int], None] = lambda _: None) -> int:
    """Write frames that the sink can hold, warn of what it cannot store about them, and count them."""
    count = 0
    for count, frame in enumerate(frames, 1):
        sink.write(frame)
        if count == 1 and (losses := list(sink.losses(frame))):
            sink.warn(f"{sink.kind} cannot store {' or '.join(losses)}")
        progress(count)
    if not count:
        raise PixmillError("there are no frames to write")
    return count
