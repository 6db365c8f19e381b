"""Builds the sinks, which are the stages that write the destination."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from pixmill.lower.ir.stages import Stage, StorageClass
from pixmill.lower.numeric.numbers import Error, Number
from pixmill.lower.numeric.words import frame_buffer, word_bytes
from pixmill.lower.schedule.builder import Index, StageBuilder, build_stage
from pixmill.lower.schedule.rings import Rings
from pixmill.ops.kinds import Channel, Resample, Write
from pixmill.ops.stencils import stencil

PlaneChannels = dict[int, Channel]  # the components of one plane

# What counts as one code value of a float format, by its bits.
_FLOAT_CODE = {16: 2.0**-9, 32: 2.0**-16}


def build_sinks(rings: Rings) -> tuple[list[Stage], Error]:
    """Return the stages that write the destination, and their error before the final rounding, in code values."""
    built = [build_stage(rings, partial(_fill, rings, planes)) for planes in _group_planes(rings)]
    errors = [error for _, found in built for error in found]
    return [stage for stage, _ in built], Error(max(e.worst for e in errors), max(e.rms for e in errors))


def _group_planes(rings: Rings) -> list[list[PlaneChannels]]:
    """Group the planes that share a stage: all if no filter reads beyond its tile, else those of equal size."""
    *ops, write = rings.trace.ops
    assert isinstance(write, Write)
    planes: defaultdict[int, PlaneChannels] = defaultdict(dict)
    for c, channel in write.items():
        planes[channel.field.index][c] = channel
    stencils = [stencil(regrid) for op in ops if isinstance(op, Resample) for _, regrid in op.items()]
    if all(repeating and not repeating.overlaps for repeating in stencils):
        return [list(planes.values())]
    by_size = defaultdict(list)
    for channels in planes.values():
        layout = next(iter(channels.values())).field.plane
        by_size[layout.subsampling_x, layout.subsampling_y].append(channels)
    # Subsampled planes first: they may store what the others can then read.
    return [by_size[size] for size in sorted(by_size, reverse=True)]


def _fill(rings: Rings, planes: Sequence[PlaneChannels], builder: StageBuilder, tile: list[int]) -> list[Error]:
    firsts = [next(iter(channels.values())) for channels in planes]
    width = tile[0] * math.lcm(*(channel.field.plane.subsampling_x for channel in firsts))
    height = tile[1] * math.lcm(*(channel.field.plane.subsampling_y for channel in firsts))
    errors = []
    for channels, first in zip(planes, firsts, strict=True):
        layout = first.field.plane
        units, rows = width // layout.subsampling_x, height // layout.subsampling_y
        for row in (Index(rows, y) for y in range(rows)):
            words: list[list[tuple[Number, int]]] = [[] for _ in range(units * layout.words)]
            for c, channel in channels.items():
                positions = [(unit, position) for unit in range(units) for position in channel.field.positions]
                for x, (unit, position) in enumerate(positions):
                    number = builder.number(rings.trace.written(c), (Index(len(positions), x), row))
                    number, code = _finished(rings, number, channel)
                    words[unit * layout.words + position.word].append((number, position.shift))
                    errors.append(number.error * (1 / code))
            lane = [byte for word in words for byte in word_bytes(layout, word)]
            builder.store(frame_buffer(StorageClass.DESTINATION, first, rings.interleaving), row, lane)
    return errors


def _finished(rings: Rings, number: Number, channel: Channel) -> tuple[Number, float]:
    """Return the value to store, and the size of a code value."""
    if not channel.field.plane.is_float:
        return rings.arithmetic.rounded(number), 1
    # No rounding to a code follows, so a float may use twice the error that is allowed before one.
    code = 2 * _FLOAT_CODE[channel.field.depth] * max(float(channel.span), 1)
    return rings.arithmetic.real(number) if number.terms else number, code
