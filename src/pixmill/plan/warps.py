"""The naive op list of a warp, and its two halves for a source that cannot be sampled where it lies."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.colour.tags import Colour
from pixmill.model.formats.layout import BitPosition, Field, Plane
from pixmill.model.options import Options, Projection
from pixmill.ops.evaluate import evaluate_pixel
from pixmill.ops.grids import Axis, Grids, Regrid
from pixmill.ops.kinds import (
    SLOTS,
    Cast,
    Channel,
    Clear,
    Linear,
    NumberKind,
    OpList,
    Premultiply,
    Read,
    Resample,
    Swizzle,
    Write,
)
from pixmill.ops.ranges import analyse, usage
from pixmill.ops.warps import Interpolation, Pad, Padding, Warp
from pixmill.plan.fill import plan_fill
from pixmill.plan.naive import plan
from pixmill.plan.pixel_coding import PixelCoding

_FLOAT_BYTES = 4


def plan_warp(src: PixelCoding, dst: PixelCoding, options: Options, pad: Colour) -> OpList:
    """Return the ops of a conversion that has a warp in place of its resize, and pads the final codes."""
    *ops, write = plan(src, dst, (True, True), options)
    assert isinstance(write, Write)
    codes, paddings = evaluate_pixel(plan_fill(pad, dst, options.colour)[:-1], [Fraction(0)] * len(SLOTS)), {}
    for c, channel in write.items():
        if channel.field.plane.is_float:
            code, kind = Fraction(codes[c]), NumberKind.REAL
        else:  # a whole code, which error diffusion leaves as it is
            whole = 2**channel.field.fraction
            code, kind = Fraction((codes[c] + whole // 2) // whole * whole), NumberKind.INTEGER
        paddings[c] = Padding(code, kind, channel.grids, options.warp is Projection.PERSPECTIVE)
    return *ops, Pad.of(paddings), write


def samples_in_place(ops: OpList) -> bool:
    """Whether a warp can compute each of its taps from one unit of the source, with little work."""
    index, used = _find_warp(ops)[0], usage(ops)
    for op, live in zip(ops[:index], used[1:], strict=False):
        for c in op.changed & live:
            is_plain_read = isinstance(op, Read) and not op[c].field.plane.is_macropixel
            is_idle = isinstance(op, Resample) and op[c].source == op[c].destination
            if not (is_plain_read or is_idle or isinstance(op, Cast | Linear | Clear | Swizzle | Premultiply)):
                return False
    return True


def scratch_channels(ops: OpList, *, shrinks: bool) -> dict[int, Channel]:
    """Lay out the components that a warp samples as floats, with a plane for those on each pair of grids.

    If the picture `shrinks` first, they lie on the grids of the result, and otherwise on those of the source.
    """
    sharing: dict[Grids, list[int]] = {}
    for c, each in _find_warp(ops)[1].items():
        sharing.setdefault(each.destination if shrinks else each.source, []).append(c)
    channels = {}
    for index, (grids, components) in enumerate(sharing.items()):
        plane = Plane(_FLOAT_BYTES, len(components), grids[0].step, grids[1].step, is_float=True)
        for word, c in enumerate(components):
            channels[c] = Channel(Field(index, plane, (BitPosition(word, 0),), 8 * _FLOAT_BYTES), grids)
    return channels


def before_warp(ops: OpList, *, shrinks: bool) -> OpList:
    """Return the ops that store what a warp samples in a scratch picture, after an ordinary resize if it `shrinks`."""
    (index, interpolations), channels = _find_warp(ops), scratch_channels(ops, shrinks=shrinks)
    resize = (
        Resample.of(
            {
                c: Regrid.of(axis, each.source[axis], channels[c].grids[axis], each.filter)
                for c, each in interpolations.items()
            }
        )
        for axis in Axis
    )
    return *ops[:index], *resize, Write.of(channels)


def from_scratch(ops: OpList, *, shrinks: bool) -> OpList:
    """Return the ops that warp the scratch picture of `before_warp`, and finish the conversion."""
    index, interpolations = _find_warp(ops)
    channels = {
        c: replace(channel, grids=(replace(channel.grids[0], resized=False), replace(channel.grids[1], resized=False)))
        for c, channel in scratch_channels(ops, shrinks=shrinks).items()
    }
    constants = {c: known.constant for c, known in enumerate(analyse(ops)[index]) if known.constant is not None}
    warp = Warp.of({c: replace(each, source=channels[c].grids) for c, each in interpolations.items()})
    head: OpList = Read.of(channels), Clear.of(constants), warp
    return *(op for op in head if op.changed), *ops[index + 1 :]


def _find_warp(ops: OpList) -> tuple[int, dict[int, Interpolation]]:
    """Return the index of the warp, and its settings for the components that are live and not constant."""
    index, warp = next((index, op) for index, op in enumerate(ops) if isinstance(op, Warp))
    known, live = analyse(ops)[index], usage(ops)[index]
    return index, {c: each for c, each in warp.items() if c in live and known[c].constant is None}
