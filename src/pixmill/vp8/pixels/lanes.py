"""Vectors of one or two 16-byte blocks. LLVM splits the wider ones for a processor with narrow registers."""

from collections.abc import Callable, Sequence

from pixmill.codegen.ir import I8, I16, Type, Value
from pixmill.codegen.targets import Target
from pixmill.codegen.targets.generic import SEGMENT


def part(vector: Value, start: int, count: int) -> Value:
    """Lanes past the end hold anything."""
    return vector.shuffle([lane if lane < vector.type.lanes else None for lane in range(start, start + count)])


def join(*vectors: Value) -> Value:
    """End to end. They have one type, and their number is a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    first, second = join(*vectors[: len(vectors) // 2]), join(*vectors[len(vectors) // 2 :])
    return first.shuffle(range(2 * first.type.lanes), second)


def in_segments(first: Value, indices: Sequence[int | None], second: Value) -> Value:
    """In each block, lanes of the block of `first` followed by that of `second`."""
    total, lanes = first.type.lanes, SEGMENT * 8 // first.type.bits
    mask = [
        None if index is None else index // lanes * total + start + index % lanes
        for start in range(0, total, lanes)
        for index in indices
    ]
    return first.shuffle(mask, second)


def interleave(first: Value, second: Value, element: Type = I8) -> tuple[Value, Value]:
    """Elements of each in turn, from the low and then from the high halves of their blocks."""
    a, b, lanes = first.view(element), second.view(element), SEGMENT // element.size
    low, high = (in_segments(a, [at + i // 2 + i % 2 * lanes for i in range(lanes)], b) for at in (0, lanes // 2))
    return low, high


def transposed(vectors: Sequence[Value]) -> list[Value]:
    """In each block, the first byte of every vector, then the second of every vector, and so on."""
    half = len(vectors) // 2
    for _ in range(half.bit_length()):
        vectors = [mixed for pair in zip(vectors[:half], vectors[half:], strict=True) for mixed in interleave(*pair)]
    return list(vectors)


def by_register(target: Target, primitive: Callable[..., Value], *vectors: Value) -> Value:
    """One of the target's primitives, on as many registers as the vectors fill."""
    size, register = vectors[0].type.size, target.segments * SEGMENT
    results = [
        primitive(*(part(v, start // (v.type.bits // 8), register // (v.type.bits // 8)) for v in vectors))
        for start in range(0, size, register)
    ]
    return part(join(*results), 0, size * 8 // results[0].type.bits)


def widened(pixels: Value) -> Value:
    return pixels.cast("zext", I16)


def saturated(values: Value) -> Value:
    """As pixels."""
    return values.max(0).min(255).cast("trunc", I8)
