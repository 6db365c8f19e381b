"""Keeps packed components interleaved where all are treated alike, as when RGB is only resized.

One component with several samples to a pixel then stands for them all, so they need no de-interleaving.
"""

from dataclasses import replace

from pixmill.model.formats.layout import BitPosition
from pixmill.ops.grids import Axis
from pixmill.ops.kinds import Cast, Channel, EachComponent, Expand, Max, Min, Op, OpList, Read, Resample, Write
from pixmill.ops.stencils import stencil
from pixmill.record import record


@record
class Interleaved:
    ops: OpList  # for one component, in a plane of its own
    interleaving: int  # samples to a pixel
    pixel_bytes: int  # in the source


def interleaved(ops: OpList) -> Interleaved | None:
    """Return the ops for one component that stands for all, or None if the components are treated differently."""
    read, *middle, write = ops
    if not (isinstance(read, Read) and isinstance(write, Write) and len(read.changed) > 1):
        return None
    words = [{c: channel.field.positions for c, channel in op.items()} for op in (read, write)]
    source, destination = _as_one(read), _as_one(write)
    if not (source and destination and words[0] == words[1] and all(_is_uniform(op, read.changed) for op in middle)):
        return None
    first = min(read.changed)
    alone = Read.of({first: source}), *(op.only([first]) for op in middle), Write.of({first: destination})
    return Interleaved(alone, len(read.changed), read[first].field.plane.unit)


def _as_one(op: EachComponent[Channel]) -> Channel | None:
    """Return one channel that stands for all of an op's, if they differ only in their word of one plane."""
    alone = set()
    for _, channel in op.items():
        field, plane = channel.field, channel.field.plane
        if plane.words != len(op.changed) or plane.is_macropixel:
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
