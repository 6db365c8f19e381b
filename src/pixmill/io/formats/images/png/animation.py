"""Parses an animated PNG, and composes its frames on a canvas."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from pixmill.io.formats.images.png.chunks import Chunk
from pixmill.io.formats.images.png.decoding import Coding, decoded
from pixmill.io.formats.images.samples import samples_raster
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster
from pixmill.record import record

_CONTROL = struct.Struct(">4x4I2H2B")
_KEEP, _CLEAR, _RESTORE = range(3)
_FINEST_TICK = 90_000


@record(eq=False)
class ApngFrame:
    """The region that one frame draws on, and its data."""

    width: int
    height: int
    left: int
    top: int
    delay: Fraction
    disposal: int  # what becomes of its region afterwards
    is_blended: bool
    data: list[Chunk]


@record(eq=False)
class Animation:
    frames: list[ApngFrame]
    plays: int

    @property
    def tick(self) -> Fraction:
        return Fraction(1, min(math.lcm(1000, *(frame.delay.denominator for frame in self.frames)), _FINEST_TICK))


def parse_animation(chunks: Sequence[Chunk], coding: Coding) -> Animation | None:
    """Return the animation, or None for a still. A picture before the first fcTL chunk is no part of it."""
    control = next((each for each in chunks if each.kind in (b"acTL", b"IDAT")), None)
    if control is None or control.kind != b"acTL" or not control.has_valid_crc:
        return None
    (count, plays), frames, sequence = struct.unpack(">II", control.body), list[ApngFrame](), 0
    for each in chunks:
        if each.kind in (b"fcTL", b"fdAT"):
            if not each.has_valid_crc or int.from_bytes(each.body[:4]) != sequence:
                raise ValueError(f"part {sequence} of its animation is missing")
            sequence += 1
        if each.kind == b"fcTL":
            frames.append(_parse_control(each.body, coding))
        elif each.kind in (b"IDAT", b"fdAT") and frames:
            frames[-1].data.append(each)
    if len(frames) < count:
        raise EOFError(f"it has {len(frames)} of its {count} frames")
    return Animation(frames[:count], plays) if count else None


def _parse_control(control: bytes, coding: Coding) -> ApngFrame:
    width, height, left, top, numerator, denominator, disposal, blend = _CONTROL.unpack(control)
    if not (0 < width <= coding.width - left and 0 < height <= coding.height - top) or disposal > _RESTORE or blend > 1:
        raise ValueError("a frame of its animation is not valid")
    return ApngFrame(width, height, left, top, Fraction(numerator, denominator or 100), disposal, bool(blend), [])


def compose_frames(frames: Sequence[ApngFrame], coding: Coding) -> Iterator[Raster]:
    """Yield the whole canvas after each frame is drawn."""
    canvas, shows_canvas = None, _shows_canvas(frames, coding)
    for frame in frames:
        raster = decoded(replace(coding, width=frame.width, height=frame.height), frame.data)
        samples = np.atleast_3d(raster.planes.arrays[0])
        has_alpha = samples.shape[2] % 2 == 0
        if canvas is None:
            channels = samples.shape[2] + (shows_canvas and not has_alpha)
            canvas = np.zeros((coding.height, coding.width, channels), samples.dtype)
        region = canvas[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
        before = region.copy() if frame.disposal == _RESTORE else 0
        if has_alpha and frame.is_blended:
            _blend(samples, region)
        else:
            region[..., : samples.shape[2]], region[..., samples.shape[2] :] = samples, np.iinfo(samples.dtype).max
        yield samples_raster(canvas.copy())
        if frame.disposal != _KEEP:
            region[:] = before


def _shows_canvas(frames: Sequence[ApngFrame], coding: Coding) -> bool:
    """Whether the transparent canvas may show, even if every frame is opaque."""
    first, *others = (frame.disposal for frame in frames)
    disposals = [_CLEAR, _CLEAR if first == _RESTORE else first, *others]  # the canvas starts clear
    is_bare = False
    for (before, after), frame in zip(pairwise(disposals), frames, strict=True):
        is_bare |= before == _CLEAR
        if is_bare and (frame.width, frame.height) != (coding.width, coding.height):
            return True
        is_bare &= after == _RESTORE
    return False


def _blend(over: Array, under: Array) -> None:
    """Composite `over` onto `under`, in place. Both have straight alpha."""
    white = np.iinfo(over.dtype).max
    is_opaque = over[..., -1] == white
    under[is_opaque] = over[is_opaque]
    is_partial = ~is_opaque & (over[..., -1] != 0)
    top, bottom = over[is_partial].astype(float), under[is_partial].astype(float)
    through = bottom[:, -1:] * (1 - top[:, -1:] / white)
    alpha = top[:, -1:] + through
    under[is_partial] = np.rint(np.hstack([(top[:, :-1] * top[:, -1:] + bottom[:, :-1] * through) / alpha, alpha]))
