"""Whether a component is filtered horizontally or vertically first."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from pixmill.lower.numeric.profiles import profile
from pixmill.lower.schedule import costs
from pixmill.lower.schedule.trace import Signal, Trace
from pixmill.ops.grids import Axis, Geometry, Regrid
from pixmill.ops.kinds import OpList, Read, Resample, Write
from pixmill.ops.stencils import stencil
from pixmill.ops.weights import taps

_DEEPEST_FIXED = 12  # bits; deeper samples are filtered as floats


@dataclass(frozen=True, eq=False)
class FilterPair:
    """Components that op `index` filters horizontally and the next vertically. The other order means the same."""

    index: int
    components: tuple[int, ...]
    horizontal: Regrid
    vertical: Regrid
    is_float: bool
    source_bytes: int  # of a sample, if the filters read the source's own; else 0
    is_packed: bool  # with other components

    def is_vertical_first(self, geometry: Geometry) -> bool:
        horizontal, vertical = self.horizontal, self.vertical
        if stencil(horizontal):
            return horizontal.destination.step <= horizontal.source.step or bool(stencil(vertical))
        old_width, new_width = (
            geometry.horizontal.samples(grid) for grid in (horizontal.source, horizontal.destination)
        )
        old_height, new_height = (geometry.vertical.samples(grid) for grid in (vertical.source, vertical.destination))
        table = profile(horizontal, geometry.horizontal)
        is_unrolled = table.is_unrolled and profile(vertical, geometry.vertical).is_unrolled  # both are, or neither
        if new_height < old_height and table.windows[0] < (4 if is_unrolled else 8):
            return True  # with taps so far apart, the horizontal filter is the costly one
        vertical_taps = taps(vertical, geometry.vertical).count
        deinterleaving = (costs.DEINTERLEAVE_FLOATS if self.is_float else costs.DEINTERLEAVE_WORDS) * self.is_packed
        on_ring = (costs.VERTICAL_ON_FLOATS if self.is_float else costs.VERTICAL_ON_WORDS).of(vertical_taps)
        if self.source_bytes:
            on_source = costs.VERTICAL_ON_SOURCE.of(vertical_taps)
        else:
            on_source = on_ring + costs.STORE_FOR_VERTICAL * old_height / new_height
        first_row = self._horizontal_cost(geometry, old_width, new_width, 0 if self.is_float else self.source_bytes)
        later_row = self._horizontal_cost(geometry, old_width, new_width, None)
        horizontal_first = old_height * first_row + new_height * new_width * on_ring
        if new_height < old_height and not is_unrolled:
            horizontal_first += costs.MORE_KERNELS
        vertical_first = new_height * (old_width * (on_source + deinterleaving) + later_row + costs.FINISH * new_width)
        return vertical_first < horizontal_first

    def _horizontal_cost(self, geometry: Geometry, old_width: int, new_width: int, source_bytes: int | None) -> float:
        """Of one row. With `source_bytes`, it must first be stored in a ring unless the filter can read it as it is."""
        table, count = profile(self.horizontal, geometry.horizontal), taps(self.horizontal, geometry.horizontal).count
        pairs, window = -(-count // 2), table.windows[0 if source_bytes == 1 else 1]
        is_first = source_bytes is not None
        if self.is_float:
            moving: float = costs.TRANSPOSE_FLOATS + costs.STORE_FLOATS * is_first
            return new_width * costs.COLUMNS_OF_FLOATS.of(count) + old_width * moving
        if not window:
            moving = costs.TRANSPOSE_WORDS + costs.STORE_WORDS * is_first
            return new_width * costs.COLUMNS_OF_WORDS.of(pairs) + old_width * moving
        if source_bytes == 1 and window >= 8 and (table.exact_total or count <= 4):
            cost = costs.WINDOWS_OF_EXACT_BYTES if table.exact_total else costs.WINDOWS_OF_COARSE_BYTES
        else:
            cost = costs.DECIMATING_WORDS if table.decimates and source_bytes != 1 else costs.WINDOWS[window]
        is_stored = is_first and (not source_bytes or self.is_packed)
        return new_width * cost.of(pairs) + old_width * costs.STORE_AS_READ * is_stored


def filter_pairs(ops: OpList) -> Iterator[FilterPair]:
    trace, write = Trace(ops), ops[-1]
    assert isinstance(write, Write)
    deep_result = max(channel.field.depth for _, channel in write.items()) > _DEEPEST_FIXED
    for index, (first, second) in enumerate(pairwise(ops)):
        if not (isinstance(first, Resample) and isinstance(second, Resample)):
            continue
        alike = defaultdict(list)
        for c in sorted(first.changed & second.changed):
            if (first[c].axis, second[c].axis) == (Axis.HORIZONTAL, Axis.VERTICAL):
                source = trace.input(Signal(index, c))
                read = trace.maker(source)
                word, words = (
                    (read[c].field.plane.word, read[c].field.plane.words) if isinstance(read, Read) else (0, 1)
                )
                is_float = deep_result or trace.is_costly(source) or word > 2
                alike[first[c], second[c], is_float, word, words > 1].append(c)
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
