"""Animated PNG: each frame is a small PNG picture that is painted onto a canvas."""

import math
import struct
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pixmill.io.formats.images.png.chunks import Chunk, chunk
from pixmill.io.formats.images.png.decoding import Bytes, Coding, decoded
from pixmill.io.formats.images.samples import samples_raster
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster

_CONTROL = struct.Struct(">4x4I2H2B")
_KEEP, _CLEAR, _RESTORE = range(3)
_FINEST_TICK = 90_000


class Patch(NamedTuple):
    """What one frame paints."""

    width: int
    height: int
    left: int
    top: int
    delay: Fraction
    disposal: int  # what becomes of its region afterwards
    is_blended: bool
    parts: list[Bytes]


class Animation(NamedTuple):
    patches: list[Patch]
    plays: int

    @property
    def tick(self) -> Fraction:
        return Fraction(1, min(math.lcm(1000, *(patch.delay.denominator for patch in self.patches)), _FINEST_TICK))


def animation_in(chunks: Sequence[Chunk], coding: Coding) -> Animation | None:
    """A picture that no frame control comes before is only for programs that cannot animate."""
    control = next((each for each in chunks if each.kind in (b"acTL", b"IDAT")), None)
    if control is None or control.kind != b"acTL" or not control.is_sound:
        return None
    (count, plays), patches, sequence = struct.unpack(">II", control.body), list[Patch](), 0
    for each in chunks:
        if each.kind in (b"fcTL", b"fdAT"):
            if not each.is_sound or int.from_bytes(each.body[:4]) != sequence:
                raise ValueError(f"part {sequence} of its animation is missing")
            sequence += 1
        if each.kind == b"fcTL":
            patches.append(_patch(each.body, coding))
        elif each.kind in (b"IDAT", b"fdAT") and patches:
            patches[-1].parts.append(each.whole if each.kind == b"IDAT" else chunk(b"IDAT", each.body[4:]))
    if len(patches) < count:
        raise EOFError(f"it has {len(patches)} of its {count} frames")
    return Animation(patches[:count], plays) if count else None


def _patch(control: Bytes, coding: Coding) -> Patch:
    width, height, left, top, numerator, denominator, disposal, blend = _CONTROL.unpack(control)
    if not (0 < width <= coding.width - left and 0 < height <= coding.height - top) or disposal > _RESTORE or blend > 1:
        raise ValueError("a frame of its animation is not valid")
    return Patch(width, height, left, top, Fraction(numerator, denominator or 100), disposal, bool(blend), [])


def painted(patches: Sequence[Patch], coding: Coding) -> Iterator[Raster]:
    canvas, shows_canvas = None, _shows_canvas(patches, coding)
    for patch in patches:
        samples = np.atleast_3d(
            decoded(coding._replace(width=patch.width, height=patch.height), patch.parts).planes.arrays[0]
        )
        has_alpha = samples.shape[2] % 2 == 0
        if canvas is None:
            canvas = np.zeros(
                (coding.height, coding.width, samples.shape[2] + (shows_canvas and not has_alpha)), samples.dtype
            )
        region = canvas[patch.top : patch.top + patch.height, patch.left : patch.left + patch.width]
        before = region.copy() if patch.disposal == _RESTORE else 0
        if has_alpha and patch.is_blended:
            _blend(samples, region)
        else:
            region[..., : samples.shape[2]], region[..., samples.shape[2] :] = samples, np.iinfo(samples.dtype).max
        yield samples_raster(canvas.copy())
        if patch.disposal != _KEEP:
            region[:] = before


def _shows_canvas(patches: Sequence[Patch], coding: Coding) -> bool:
    """Whether the clear canvas may show, even if every patch is opaque."""
    first = patches[0]
    befores = [
        _CLEAR,
        _CLEAR if first.disposal == _RESTORE else first.disposal,
        *(each.disposal for each in patches[1:]),
    ]
    is_bare = False
    for (before, after), patch in zip(pairwise(befores), patches, strict=True):
        is_bare |= before == _CLEAR
        if is_bare and (patch.width, patch.height) != (coding.width, coding.height):
            return True
        is_bare &= after == _RESTORE
    return False


def _blend(over: Array, under: Array) -> None:
    """Into `under`. Both have straight alpha."""
    white = np.iinfo(over.dtype).max
    is_opaque = over[..., -1] == white
    under[is_opaque] = over[is_opaque]
    is_partial = ~is_opaque & (over[..., -1] != 0)
    top, bottom = over[is_partial].astype(float), under[is_partial].astype(float)
    through = bottom[:, -1:] * (1 - top[:, -1:] / white)
    alpha = top[:, -1:] + through
    under[is_partial] = np.rint(np.hstack([(top[:, :-1] * top[:, -1:] + bottom[:, :-1] * through) / alpha, alpha]))
