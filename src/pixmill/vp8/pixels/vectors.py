"""Vectors of one or two segments, on any processor. LLVM splits the wider ones where registers are narrow."""

from collections.abc import Callable, Sequence

from pixmill.codegen.ir import I8, I16, Value, concatenate
from pixmill.codegen.shuffles import rearrange
from pixmill.codegen.targets import Machine, Target
from pixmill.codegen.targets.generic import SEGMENT

_MAX_SEGMENTS = 2


class _TwoSegments(Target):
    segments = 2


def capped(target: Target) -> Target:
    """Return `target`, or if its registers are wider than two segments, the narrower target that it extends."""
    kinds = (kind for kind in type(target).__mro__ if issubclass(kind, Target) and kind.segments <= _MAX_SEGMENTS)
    return next(kinds)(target.machine)


def portable(vector: Value) -> Target:
    """Return a target whose primitives are plain IR, with registers as wide as `vector`."""
    return (_TwoSegments if vector.type.size > SEGMENT else Target)(Machine("", "", ""))


def by_register(target: Target, primitive: Callable[..., Value], *vectors: Value) -> Value:
    """Apply one of the target's own primitives to each register's worth of `vectors`, and join the results."""
    count = vectors[0].type.size // target.register(I8).size
    pieces = [[part(v, i * v.type.lanes // count, v.type.lanes // count) for v in vectors] for i in range(count)]
    return concatenate([primitive(*operands) for operands in pieces])


def part(vector: Value, start: int, count: int) -> Value:
    """Return `count` lanes of a vector from `start` on. Lanes past its end are undefined."""
    return vector.shuffle([lane if lane < vector.type.lanes else None for lane in range(start, start + count)])


def rows_of(columns: Sequence[Value]) -> list[Value]:
    """Transpose columns of pixels. In each segment, a result holds as many short rows as fit."""
    pixels = [(column, y) for y in range(SEGMENT) for column in columns]
    wanted = [tuple(pixels[start : start + SEGMENT]) for start in range(0, len(pixels), SEGMENT)]
    return rearrange(columns[0].function, portable(columns[0]), wanted)


def widened(pixels: Value) -> Value:
    return pixels.cast("zext", I16)


def saturated(values: Value) -> Value:
    """Clamp values to 0..255, and narrow them to pixels."""
    return values.max(0).min(255).cast("trunc", I8)
