"""Keeps packed components interleaved for as long as all are treated alike.

Where that holds for a whole pass, as when RGB is only resized, one component with several samples to a pixel stands for
them all. Where it holds only for the filters, as on the way to a tensor, they are de-interleaved after those.
"""

from dataclasses import replace

from pixmill.model.formats.layout import BitPosition, Plane
from pixmill.ops.grids import Axis
from pixmill.ops.kinds import Cast, Channel, EachComponent, Expand, Max, Min, Op, OpList, Read, Resample, Write
from pixmill.ops.stencils import stencil


def interleaved(ops: OpList) -> OpList | None:
    """Return the ops for one component that stands for all, or None if the components are treated differently."""
    read, *middle, write = ops
    if not (isinstance(read, Read) and isinstance(write, Write) and len(read.changed) > 1):
        return None
    words = [{c: channel.field.positions for c, channel in op.items()} for op in (read, write)]
    source, destination, first = _as_one(read), _as_one(write), min(read.changed)
    if not (source and destination and words[0] == words[1] and all(_is_uniform(op, read.changed) for op in middle)):
        return None
    if not read[first].field.plane.words == write[first].field.plane.words == len(read.changed):
        return None
    return Read.of({first: source}), *(op.only([first]) for op in middle), Write.of({first: destination})


def packed_source(ops: OpList) -> Plane | None:
    """Return the one packed plane that the ops read, if its components can be filtered while they are interleaved."""
    read, *later = ops
    if not (isinstance(read, Read) and len(read.changed) > 1 and _as_one(read)):
        return None
    plane, first = read[min(read.changed)].field.plane, next(op for op in later if not isinstance(op, Cast))
    starts_with_filter = isinstance(first, Resample) and _is_uniform(first, read.changed) and not plane.is_float
    return plane if starts_with_filter or interleaved(ops) else None


def _as_one(op: EachComponent[Channel]) -> Channel | None:
    """Return one channel that stands for all of an op's, if they differ only in their word of one plane."""
    alone = set()
    for _, channel in op.items():
        field, plane = channel.field, channel.field.plane
        if plane.is_macropixel:
            return None
        positions = tuple(BitPosition(0, position.shift) for position in field.positions)
        alone.add(replace(channel, field=replace(field, plane=replace(plane, words=1), positions=positions)))
    places = {channel.field.positions[0].word for _, channel in op.items()}
    return alone.pop() if len(alone) == 1 and len(places) == len(op.changed) else None


def _is_uniform(op: Op, components: frozenset[int]) -> bool:
    if not (isinstance(op, Cast | Expand | Max | Min | Resample) and op.changed == components):
        return False
    if isinstance(op, Resample) and any(r.axis is Axis.HORIZONTAL and stencil(r) for _, r in op.items()):
        return False  # which counts its taps in lanes
    return len({setting for _, setting in op.items()}) == 1
