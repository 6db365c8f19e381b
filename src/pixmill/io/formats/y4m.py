"""Reads and writes YUV4MPEG2 streams, as FFmpeg does."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import count
from typing import Any, BinaryIO

from pixmill.errors import PixmillError
from pixmill.io.buffers import BufferPool
from pixmill.io.clock import Clock
from pixmill.io.seekers import SeekCache, Seeker, Timing
from pixmill.io.sinks import USUAL_RATE, Sink
from pixmill.io.sources import Header, Hints, Source, check_left, read_exactly
from pixmill.io.storage.input import Input
from pixmill.io.storage.pipes import write_all
from pixmill.model.defaults import complete
from pixmill.model.metadata import Metadata, changes_aspect
from pixmill.model.raster import Raster, frame_bytes
from pixmill.model.sizes import storable
from pixmill.model.spec import Spec

MAGIC = b"YUV4MPEG2"
_FRAME = b"FRAME"
_LONGEST_LINE = 4096
_MAX_DRIFT = 0.75  # frames; rounded timestamps stay within it
_DEPTHS = (9, 10, 12, 14, 16)
# Each C tag's format and chroma siting.
_LAYOUTS: dict[str, tuple[str, str | None]] = {
    "420jpeg": ("yuv420p", "center"),
    "420mpeg2": ("yuv420p", "left"),
    "420paldv": ("yuv420p", "topleft"),
    "420": ("yuv420p", "center"),
    **{chroma: (f"yuv{chroma}p", None) for chroma in ("411", "422", "444")},
    **{f"{chroma}p{bits}": (f"yuv{chroma}p{bits}le", None) for chroma in (420, 422, 444) for bits in _DEPTHS},
    "444alpha": ("yuva444p", None),
    "mono": ("gray", None),
    **{f"mono{bits}": (f"gray{bits}le", None) for bits in (9, 10, 12, 16)},
}
_INTERLACED = {"p": False, "t": True, "b": True, "?": None}


def read(input: Input, hints: Hints) -> Source:
    spec, metadata = _parse_header(input.readline(_LONGEST_LINE), input.name)
    left, step = input.left(), len(_FRAME) + 1 + frame_bytes(spec)
    known = None if left is None or left % step else left // step
    header = Header(spec, metadata)
    return Source("Y4M", _frames(input, spec, metadata), known, seeker=partial(_Seeker, input), header=header)


def _frames(input: Input, spec: Spec, metadata: Metadata) -> Iterator[Raster]:
    buffers = BufferPool()
    for number, described in enumerate(_descriptions(input, spec, metadata), 1):
        yield _frame(input, *described, buffers, number)


def _frame(input: Input, spec: Spec, metadata: Metadata, buffers: BufferPool, number: int) -> Raster:
    return Raster.from_buffer(spec, read_exactly(input, frame_bytes(spec), buffers, number)).with_metadata(metadata)


def _descriptions(input: Input, spec: Spec, metadata: Metadata) -> Iterator[tuple[Spec, Metadata]]:
    """Yield each frame's spec and metadata with the input at its samples, which the caller must read or skip."""
    time, numbers = Fraction(0), count(1)
    while line := input.readline(_LONGEST_LINE):
        if line.startswith(MAGIC):  # one stream after another
            spec, metadata = _parse_header(line, input.name)
            continue
        number = next(numbers)
        if not (line.startswith(_FRAME) and line.endswith(b"\n")):
            fault = "cut off" if _FRAME.startswith(line[: len(_FRAME)]) and len(line) < _LONGEST_LINE else "damaged"
            raise PixmillError(f"{input.name} is {fault}: frame {number} has no FRAME line where it should start")
        yield spec, replace(metadata, time=time)
        time += metadata.duration or 0


class _Seeker(Seeker):
    """Finds frames by an index of their positions. A FRAME line may have any length, so each is read once."""

    def __init__(self, input: Input, cache: SeekCache) -> None:
        if "frames" not in cache:
            input.seek(0)
            found = []
            for spec, metadata in _descriptions(input, *_parse_header(input.readline(_LONGEST_LINE), input.name)):
                found.append((input.tell(), spec, metadata))
                check_left(input, frame_bytes(spec), len(found))
                input.seek(frame_bytes(spec), os.SEEK_CUR)
            cache["frames"] = found
        self._input, self._buffers = input, BufferPool()
        self._frames: list[tuple[int, Spec, Metadata]] = cache["frames"]

    def count(self) -> int:
        return len(self._frames)

    def timing(self, index: int) -> Timing:
        return Timing.of(self._frames[index][2])

    def frame(self, index: int, wanted: Sequence[int]) -> Raster:
        position, spec, metadata = self._frames[index]
        self._input.seek(position)
        return _frame(self._input, spec, metadata, self._buffers, index + 1)


def _parse_header(line: bytes, name: str) -> tuple[Spec, Metadata]:
    try:
        if not line.endswith(b"\n"):
            raise PixmillError("it is cut off" if len(line) < _LONGEST_LINE else "it is too long")
        words = [word.decode("latin-1") for word in line[len(MAGIC) :].split()]
        tags = {word[0]: word[1:] for word in words}
        extensions = dict(word[1:].partition("=")[::2] for word in words if word[0] == "X")
        rate = _ratio(tags, "F") or USUAL_RATE
        aspect, is_bff = _ratio(tags, "A"), tags.get("I") == "b"
        metadata = Metadata(time_base=1 / rate, rate=rate, aspect=aspect, is_bottom_first=is_bff, duration=1 / rate)
        return _spec(tags, extensions), metadata
    except PixmillError as error:
        raise PixmillError(f"{name} has a bad Y4M header: {error}") from None


def _spec(tags: Mapping[str, str], extensions: Mapping[str, str]) -> Spec:
    if "C" not in tags:
        format, siting = _LAYOUTS.get(extensions.get("YSCSS", "").lower(), ("yuv420p", None))
    elif tags["C"] in _LAYOUTS:
        format, siting = _LAYOUTS[tags["C"]]
    else:
        raise PixmillError(f"unknown colour space {tags['C']!r}")
    if not all(re.fullmatch(r"-?[0-9]{1,18}", tags.get(side, "")) for side in "WH"):
        raise PixmillError("it states no width or no height")
    if (order := tags.get("I", "?")) not in _INTERLACED:
        raise PixmillError("it mixes interlaced and progressive frames" if order == "m" else f"bad tag {'I' + order!r}")
    range = {"FULL": "full", "LIMITED": "limited"}.get(extensions.get("COLORRANGE", ""))
    size = int(tags["W"]), int(tags["H"])
    return Spec(format, *size, range=range, chroma_location=siting, interlaced=_INTERLACED[order])


def _ratio(tags: Mapping[str, str], letter: str) -> Fraction | None:
    """Parse a ratio. It is None if it is absent, zero or malformed, all of which FFmpeg accepts."""
    match = re.fullmatch(r"0*([1-9][0-9]{0,17}):0*([1-9][0-9]{0,17})", tags.get(letter, ""))
    return match and storable(Fraction(int(match[1]), int(match[2])))


class Y4mSink(Sink):
    kind = "Y4M"
    formats = (*dict.fromkeys(format for format, _ in _LAYOUTS.values()), "yuvj420p", "yuvj422p", "yuvj444p")
    _file: BinaryIO | None = None
    _count = 0

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        siting = _LAYOUTS[_layout_tag(spec)][1]
        return {"range": spec.range, "chroma_location": siting, "interlaced": spec.interlaced, "aspect": True}

    def losses(self, frame: Raster) -> Iterator[str]:
        """Describe the losses as for a plain `yuv` format, since a reader never finds a `yuvj` one here."""
        spec = complete(frame.spec)
        plain = replace(spec, format=_LAYOUTS[_layout_tag(spec)][0])
        return super().losses(Raster(plain, frame.planes))

    def write(self, frame: Raster) -> None:
        if self._file is None:
            self._file, rate = self._open(), self._rate(frame)
            self._clock = Clock(rate, 1 / rate, follows_frames=self._encoding.rate is None)
            self._clock.start_at(frame.metadata.time or Fraction(0))
            self._first = frame.metadata
            write_all(self._file, [self._header(frame).encode()])
        self._clock.next_pts(frame)
        self._count += 1
        if abs(self._clock.end / self._clock.period - self._count) > _MAX_DRIFT:
            self.warn(f"Y4M cannot store uneven timestamps; the frames will play at {1 / self._clock.period} a second")
        if changes_aspect(self._first, frame.metadata):
            self.warn("the pixel aspect changes midway, but Y4M keeps the first")
        if frame.spec.interlaced and frame.metadata.is_bottom_first != self._first.is_bottom_first:
            self.warn("the field order changes midway, but Y4M keeps the first")
        write_all(self._file, [_FRAME + b"\n", *frame.packed_planes()])

    def _header(self, frame: Raster) -> str:
        spec, metadata = complete(frame.spec), frame.metadata
        order = "p" if not spec.interlaced else "b" if metadata.is_bottom_first else "t"
        rate, aspect = _ratio_text(self._rate(frame)), _ratio_text(metadata.aspect)
        colour = f"C{_layout_tag(spec)} XCOLORRANGE={str(spec.range).upper()}"
        return f"{MAGIC.decode()} W{spec.width} H{spec.height} F{rate} I{order} A{aspect} {colour}\n"


def _ratio_text(ratio: Fraction | None) -> str:
    return "{}:{}".format(*storable(ratio).as_integer_ratio()) if ratio else "0:0"


def _layout_tag(spec: Spec) -> str:
    tags = [tag for tag, (format, _) in _LAYOUTS.items() if format == spec.format.replace("yuvj", "yuv")]
    return next((tag for tag in tags if _LAYOUTS[tag][1] == spec.chroma_location), tags[0])
