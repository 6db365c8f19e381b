"""Finds the pairs of filters in an op list whose order is free, and swaps them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import dropwhile, pairwise

from pixmill.lower.schedule.order import FilterPair
from pixmill.lower.schedule.trace import Signal, Trace
from pixmill.model.formats.layout import Field
from pixmill.ops.colour import Curve, Desaturate, Gain
from pixmill.ops.grids import Axis
from pixmill.ops.kinds import OpList, Read, Resample, Write
from pixmill.ops.stencils import stencil

_DEEPEST_FIXED = 12  # bits; deeper samples are filtered as floats


def needs_floats(ops: OpList) -> bool:
    """Whether filters in 16 bits are too coarse: for the depth of the result, or for a curve that follows them."""
    tabled = dropwhile(lambda op: not isinstance(op, Resample) or all(stencil(r) for _, r in op.items()), ops)
    if any(isinstance(op, Curve | Gain | Desaturate) for op in tabled):
        return True
    write = ops[-1]
    assert isinstance(write, Write)
    fields = [channel.field for _, channel in write.items()]
    return any(field.depth > _DEEPEST_FIXED and not (field.plane.is_float and field.depth == 16) for field in fields)


def filter_pairs(ops: OpList) -> Iterator[FilterPair]:
    trace, deep_result = Trace(ops), needs_floats(ops)
    for index, (first, second) in enumerate(pairwise(ops)):
        if not (isinstance(first, Resample) and isinstance(second, Resample)):
            continue
        both = [c for c in sorted(first.changed & second.changed) if (first[c].axis, second[c].axis) == tuple(Axis)]
        # Alpha goes the way of the colours that it multiplies, with which it shares its stages.
        costly = {(first[c], second[c]) for c in both if trace.is_costly(trace.input(Signal(index, c)))}
        alike = defaultdict(list)
        for c in both:
            read, is_costly = trace.maker(trace.input(Signal(index, c))), (first[c], second[c]) in costly
            field = read[c].field if isinstance(read, Read) and not is_costly else None
            word, words = (field.plane.word, field.plane.words) if field else (0, 1)
            is_plain = field is not None and _is_plain(field)
            alike[first[c], second[c], deep_result or is_costly or word > 2, word, words > 1, is_plain].append(c)
        is_mixed = any(len(op.inputs(c)) > 1 for op in ops[index:] for c in op.changed)
        yield from (FilterPair(index, tuple(components), *key, is_mixed) for key, components in alike.items())


def _is_plain(field: Field) -> bool:
    """Whether a horizontal filter can weigh a field's samples as they lie in memory."""
    plane = field.plane
    return not (plane.big_endian or field.positions[0].shift) and plane.is_float == (plane.word > 2)


def reordered(ops: OpList, pairs: tuple[FilterPair, ...]) -> OpList:
    """Return the ops with the vertical filter first for these pairs."""
    result = list(ops)
    for pair in pairs:
        for index, regrid in (pair.index, pair.vertical), (pair.index + 1, pair.horizontal):
            op = result[index]
            assert isinstance(op, Resample)
            result[index] = Resample.of(dict(op.items()) | dict.fromkeys(pair.components, regrid))
    return tuple(result)
