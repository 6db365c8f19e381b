"""Gathers any bytes of any registers into one register, by shuffles that may cross segments."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from pixmill.codegen.ir import I8, Function, Value
from pixmill.codegen.shuffles import ByteSource
from pixmill.codegen.targets.generic import Target


def permute(function: Function, target: Target, contents: Sequence[Sequence[ByteSource]]) -> list[Value]:
    """Return a register for each content. Here a byte is counted from the start of its register.

    A shuffle draws on two registers. Where more are needed, two are first merged for as many contents as have room.
    """
    pending = [list(content) for content in contents]
    while crowded := [content for content in pending if len(_sources(content)) > 2]:
        pairs = Counter(pair for content in crowded for pair in map(frozenset, combinations(_sources(content), 2)))
        pair, places, sharers = max(pairs, key=pairs.__getitem__), dict[ByteSource, int](), []
        for content in (content for content in crowded if pair <= set(_sources(content))):
            new = dict.fromkeys(b for b in content if isinstance(b, tuple) and b[0] in pair and b not in places)
            if len(places) + len(new) <= target.register_bytes:
                places |= {byte: place for place, byte in enumerate(new, len(places))}
                sharers.append(content)
        merged = _shuffled(function, target, [*places, *[None] * (target.register_bytes - len(places))])
        for content in sharers:
            content[:] = [(merged, places[byte]) if byte in places else byte for byte in content]
    return [_shuffled(function, target, content) for content in pending]


def _sources(content: Sequence[ByteSource]) -> list[Value]:
    return list(dict.fromkeys(byte[0] for byte in content if isinstance(byte, tuple)))


def _shuffled(function: Function, target: Target, content: Sequence[ByteSource]) -> Value:
    constants = {place: byte for place, byte in enumerate(content) if isinstance(byte, int)}
    if not (sources := _sources(content)):
        return function.constant(I8 * len(content), [constants.get(place, 0) for place in range(len(content))])
    size = max(source.type.size for source in sources)
    mask = [sources.index(byte[0]) * size + byte[1] if isinstance(byte, tuple) else None for byte in content]
    return target.permute([_padded(source.view(I8), size) for source in sources], mask, constants)


def _padded(register: Value, size: int) -> Value:
    return register.shuffle([index if index < register.type.size else None for index in range(size)])
