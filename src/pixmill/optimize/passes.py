"""Splits an op list into passes: groups of destination planes that share no source plane."""

from pixmill.ops.kinds import OpList, Read, Write
from pixmill.ops.ranges import usage
from pixmill.optimize.rules import optimize


def split_passes(ops: OpList) -> tuple[OpList, ...]:
    *body, write = ops
    assert isinstance(write, Write)
    groups: list[tuple[set[int], set[int]]] = []  # the source planes, and the components written from them
    for plane in sorted({channel.field.index for _, channel in write.items()}):
        components = {c for c, channel in write.items() if channel.field.index == plane}
        sources = _planes_read((*body, write.only(components)))
        for group in [group for group in groups if group[0] & sources]:
            groups.remove(group)
            sources, components = sources | group[0], components | group[1]
        groups.append((sources, components))
    if len(groups) == 1:
        return (ops,)
    return tuple(optimize((*body, write.only(components))) for _, components in groups)


def _planes_read(ops: OpList) -> set[int]:
    read = ops[0]
    return {read[c].field.index for c in usage(ops)[1] & read.changed} if isinstance(read, Read) else set()
