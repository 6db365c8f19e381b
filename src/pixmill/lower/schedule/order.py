"""Decides whether a component is filtered horizontally or vertically first."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import dropwhile, pairwise

from pixmill.lower.ir.stages import Traits
from pixmill.lower.schedule.trace import Signal, Trace
from pixmill.model.tuning import BreakEven
from pixmill.ops.colour import Curve, Desaturate, Gain
from pixmill.ops.grids import Axis, Regrid
from pixmill.ops.kinds import OpList, Read, Resample, Write
from pixmill.ops.stencils import stencil
from pixmill.record import record

_DEEPEST_FIXED = 12  # bits; deeper samples are filtered as floats


@record(eq=False)
class FilterPair:
    """Components that op `index` filters horizontally and the next op vertically. The other order means the same."""

    index: int
    components: tuple[int, ...]
    horizontal: Regrid
    vertical: Regrid
    is_float: bool
    source_bytes: int  # of a sample, if the filters read the source's own; else 0
    is_packed: bool  # with other components
    is_mixed: bool  # with them afterwards

    def is_vertical_first(self, ratios: Mapping[Regrid, float], traits: Traits, may_interleave: bool) -> bool:
        """Whether the vertical filter should go first. `ratios` has the ratio of each regrid that is no stencil."""
        horizontal, vertical = self.horizontal, self.vertical
        if horizontal not in ratios:
            return horizontal.destination.step <= horizontal.source.step or vertical not in ratios
        break_even = self._break_even(traits, may_interleave)
        ratio = ratios.get(vertical, vertical.destination.step / vertical.source.step)
        return bool(ratio > break_even.factor * ratios[horizontal] ** break_even.power)

    def is_usually_vertical_first(self, ratios: Mapping[Regrid, float], traits: Traits) -> bool:
        """Whether the vertical filter should go first in a general schedule.

        Packed pixels that only shrink always do, since they gain too little from a second order to compile it.
        """
        is_only_shrunk = not (self.is_float or self.is_mixed) and ratios.get(self.horizontal, 0) > 1
        return (self.is_packed and is_only_shrunk) or self.is_vertical_first(ratios, traits, may_interleave=False)

    def _break_even(self, traits: Traits, may_interleave: bool) -> BreakEven:
        tuning = traits.tuning
        if self.source_bytes > 2 or (self.is_float and not traits.dot_pairs):
            return tuning.break_even_floats
        is_sorted_first = self.is_packed and not may_interleave and (traits.wide_permute or self.is_float)
        base = tuning.break_even_bytes if self.source_bytes == 1 and not is_sorted_first else tuning.break_even_words
        planes_meet = self.is_mixed and self.source_bytes > 0 and not self.is_packed and traits.dot_pairs
        return BreakEven(base.factor, base.power + tuning.mixed_planes_power * planes_meet)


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
            plane = read[c].field.plane if isinstance(read, Read) and not is_costly else None
            word, words = (plane.word, plane.words) if plane else (0, 1)
            alike[first[c], second[c], deep_result or is_costly or word > 2, word, words > 1].append(c)
        is_mixed = any(len(op.inputs(c)) > 1 for op in ops[index:] for c in op.changed)
        yield from (FilterPair(index, tuple(components), *key, is_mixed) for key, components in alike.items())


def reordered(ops: OpList, pairs: tuple[FilterPair, ...]) -> OpList:
    """Return the ops with the vertical filter first for these pairs."""
    result = list(ops)
    for pair in pairs:
        for index, regrid in (pair.index, pair.vertical), (pair.index + 1, pair.horizontal):
            op = result[index]
            assert isinstance(op, Resample)
            result[index] = Resample.of(dict(op.items()) | dict.fromkeys(pair.components, regrid))
    return tuple(result)
