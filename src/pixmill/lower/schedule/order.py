"""Whether a component is filtered horizontally or vertically first."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import dropwhile, pairwise

from pixmill.immutable import unique
from pixmill.lower.schedule import costs
from pixmill.lower.schedule.trace import Signal, Trace
from pixmill.ops.colour import Curve, Desaturate, Gain
from pixmill.ops.grids import Axis, Geometry, Regrid
from pixmill.ops.kinds import OpList, Read, Resample, Write
from pixmill.ops.sampling import Sampling, sampling, spread
from pixmill.ops.stencils import stencil

_DEEPEST_FIXED = 12  # bits; deeper samples are filtered as floats


@unique
class FilterPair:
    """Components that op `index` filters horizontally and the next vertically. The other order means the same."""

    index: int
    components: tuple[int, ...]
    horizontal: Regrid
    vertical: Regrid
    is_float: bool
    source_bytes: int  # of a sample, if the filters read the source's own; else 0
    is_packed: bool  # with other components

    @property
    def prefers_vertical_first(self) -> bool:
        """Whatever the sizes."""
        horizontal = self.horizontal
        return (
            not stencil(horizontal)
            or horizontal.destination.step <= horizontal.source.step
            or bool(stencil(self.vertical))
        )

    def is_vertical_first(self, geometry: Geometry) -> bool:
        if stencil(self.horizontal):
            return self.prefers_vertical_first
        row, column = sampling(self.horizontal, geometry.horizontal), sampling(self.vertical, geometry.vertical)
        deinterleaving = (costs.DEINTERLEAVE_FLOATS if self.is_float else costs.DEINTERLEAVE_WORDS) * self.is_packed
        on_ring = (costs.VERTICAL_ON_FLOATS if self.is_float else costs.VERTICAL_ON_WORDS).of(column.filter_width)
        if self.source_bytes == 2 and not self.is_float:
            on_source = costs.VERTICAL_ON_SOURCE_WORDS.of(column.filter_width)
        elif self.source_bytes:
            on_source = costs.VERTICAL_ON_SOURCE.of(column.filter_width)
        else:
            on_source = on_ring + costs.STORE_FOR_VERTICAL * column.length / column.outputs
        is_stored = self.is_float or self.is_packed or not self.source_bytes
        storing = (costs.STORE_FLOATS if self.is_float else costs.STORE_WORDS) * is_stored
        first_row = row.outputs * self._horizontal_cost(row, self.source_bytes == 1) + row.length * storing
        later_row = row.outputs * (self._horizontal_cost(row, False) + costs.FINISH)
        vertical_first = column.outputs * (row.length * (on_source + deinterleaving) + later_row)
        return vertical_first < column.length * first_row + column.outputs * row.outputs * on_ring

    def _horizontal_cost(self, row: Sampling, reads_bytes: bool) -> float:
        if self.is_float:
            return costs.FLOATS.of(row.filter_width)
        samples, pairs = 16 if reads_bytes else 8, -(-row.filter_width // 2)
        if reads_bytes and spread(row.step, 8) + 2 <= samples and row.filter_width <= 4:
            return costs.WINDOWS_OF_BYTES.of(pairs)
        fitting = (cost for outputs, cost in costs.WINDOWS.items() if spread(row.step, outputs) + 2 <= samples)
        return min(next(fitting, costs.APART).of(pairs), costs.APART.of(pairs))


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
        yield from (FilterPair(index, tuple(components), *key) for key, components in alike.items())


def reordered(ops: OpList, pairs: tuple[FilterPair, ...]) -> OpList:
    """The ops, with these pairs going vertically first."""
    result = list(ops)
    for pair in pairs:
        for index, regrid in (pair.index, pair.vertical), (pair.index + 1, pair.horizontal):
            op = result[index]
            assert isinstance(op, Resample)
            result[index] = Resample.of(dict(op.items()) | dict.fromkeys(pair.components, regrid))
    return tuple(result)
