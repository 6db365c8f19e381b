"""Chooses the order of a pass's filters and its number format."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

from pixmill.lower.ir.nodes import DType, Opcode, walk
from pixmill.lower.ir.stages import HorizontalKernel, Schedule, Stage, Traits
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.numeric.numbers import DoesNotFit, Error
from pixmill.lower.numeric.profiles import (
    LOOSE_TAPS,
    SIMPLE_PERIOD,
    FilterProfile,
    Sketch,
    general_profile,
    horizontal_profile,
    is_spread,
    sketch,
    vertical_profile,
)
from pixmill.lower.schedule.order import FilterPair, filter_pairs, needs_floats, reordered
from pixmill.lower.schedule.rings import Rings
from pixmill.lower.schedule.sinks import build_sinks
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.grids import Axis, Geometry, Regrid
from pixmill.ops.kinds import OpList, Resample
from pixmill.ops.sampling import ONE, Sampling, sampling
from pixmill.ops.stencils import stencil

# Before the final rounding, in code values. Under a half, a result is less than one code from the exact one and
# exact codes stay exact. An RMS of 0.12 adds 0.024 to the RMS of ideal rounding.
BUDGET = Error(worst=0.45, rms=0.12)

# The styles of the first filter and of the rest, cheapest first.
_CANDIDATES = (
    (Style.COARSE, Style.QUICK),
    (Style.QUICK, Style.QUICK),
    (Style.FIXED, Style.FIXED),
    (Style.FIXED, Style.SINGLE),
    (Style.SINGLE, Style.SINGLE),
    (Style.SINGLE, Style.DOUBLE),
    (Style.DOUBLE, Style.DOUBLE),
)
_FIRST_SUMMED, _FIRST_FLOAT = (_CANDIDATES.index((style, style)) for style in (Style.FIXED, Style.SINGLE))
_FEWEST_BITS = 3  # in the count of taps that a general schedule allows for

Swaps = tuple[FilterPair, ...]  # the pairs that filter vertically first


class OpsPass:
    """An op list that runs by itself. It remembers its schedules, each of which serves many sizes."""

    def __init__(self, ops: OpList) -> None:
        self.ops = ops
        regrids = (regrid for op in ops if isinstance(op, Resample) for _, regrid in op.items())
        self._tabled = [regrid for regrid in dict.fromkeys(regrids) if not stencil(regrid)]
        scales = [Fraction(regrid.destination.step, regrid.source.step) for regrid in self._tabled]
        self._alike = [[i for i, scale in enumerate(scales) if scale == each] for each in sorted(set(scales))]
        self._pairs = tuple(filter_pairs(ops))
        self._general_swaps = tuple(pair for pair in self._pairs if pair.prefers_vertical_first)
        self._by_vertical = [  # each with its place among the tabled, if it has one
            (pair, None if stencil(pair.vertical) or stencil(pair.horizontal) else self._tabled.index(pair.vertical))
            for pair in self._general_swaps
        ]
        self._needs_floats = needs_floats(ops)
        self._lower = lru_cache(maxsize=64)(self._loosest)
        self._lower_general = lru_cache(maxsize=64)(self._general)
        self._try = lru_cache(maxsize=64)(self._cheapest)

    def schedule(self, geometry: Geometry, traits: Traits) -> Schedule:
        lines = [sampling(regrid, geometry[regrid.axis]) for regrid in self._tabled]
        if geometry.is_small and (schedule := self._shared(lines, traits)):
            return schedule
        swaps = tuple([pair for pair in self._pairs if pair.is_vertical_first(geometry)])
        second = {pair.horizontal for pair in swaps} - {pair.horizontal for pair in self._pairs if pair not in swaps}
        profiles = [
            vertical_profile(line)
            if regrid.axis is Axis.VERTICAL
            else horizontal_profile(line, reads_bytes=regrid not in second)
            for regrid, line in zip(self._tabled, lines, strict=True)
        ]
        return self._lower(swaps, tuple(profiles), traits, False)

    def _shared(self, lines: Sequence[Sampling], traits: Traits) -> Schedule | None:
        """A general schedule, unless the filters are better served by one of their own."""
        bits = tuple([(line.filter_width - 1).bit_length() for line in lines])
        if all(map(_enlarges_simply, lines)) or 1 << max(bits) > LOOSE_TAPS:
            return None  # a long filter's source is large, and a loose bound would cost much
        swaps = self._general_swaps
        if self._needs_floats and max(bits) <= _FEWEST_BITS:  # floats make the order count, where rows become more
            swaps = tuple([pair for pair, index in self._by_vertical if index is None or lines[index].step > ONE])
        sketches = tuple(map(sketch, self._tabled, lines))
        schedule = self._lower_general(swaps, bits, sketches, False, traits)
        # Weights under one can have a bit more, which may save it from floats.
        may_gain = not self._needs_floats and schedule.number_format.endswith("float") and all(map(is_spread, lines))
        return self._lower_general(swaps, bits, sketches, True, traits) if may_gain else schedule

    def _general(
        self, swaps: Swaps, bits: Sequence[int], sketches: Sequence[Sketch], are_spread: bool, traits: Traits
    ) -> Schedule:
        """Filters between like grids are taken to be as long as the longest of them, to the next power of two."""
        taps = {i: 1 << max(_FEWEST_BITS, *(bits[each] for each in alike)) for alike in self._alike for i in alike}
        profiles = [
            general_profile(r.filter, sketches[i], taps[i], is_spread=are_spread) for i, r in enumerate(self._tabled)
        ]
        return self._lower(swaps, tuple(profiles), traits, True)

    def _loosest(self, swaps: Swaps, profiles: tuple[FilterProfile, ...], traits: Traits, is_general: bool) -> Schedule:
        """Most sizes get a cheap number format even by a loose bound, and then need no lowering of their own."""
        first = 0
        if is_general and any(p.taps > 1 for p in profiles):  # a quick style gains little where the vertical is first
            first = _FIRST_FLOAT if self._needs_floats else _FIRST_SUMMED
        candidates, loose = _CANDIDATES[first:], tuple(p.loosened() for p in profiles)
        schedule = self._try(swaps, loose, traits, candidates[:1], is_general) if loose != profiles else None
        schedule = schedule or self._try(swaps, profiles, traits, candidates, is_general)
        assert schedule
        return schedule

    def _cheapest(
        self,
        swaps: Swaps,
        profiles: Sequence[FilterProfile],
        traits: Traits,
        candidates: Sequence[tuple[Style, Style]],
        is_general: bool,
    ) -> Schedule | None:
        trace, by_regrid = Trace(reordered(self.ops, swaps)), dict(zip(self._tabled, profiles, strict=True))
        for first, rest in candidates:
            try:
                stages, error = _build(trace, Arithmetic(first, rest, traits), by_regrid)
            except DoesNotFit:
                continue
            if (error.worst <= BUDGET.worst and error.rms <= BUDGET.rms) or (first, rest) == _CANDIDATES[-1]:
                return Schedule(stages, _number_format(stages, error), error.worst, is_general)
        return None


def _enlarges_simply(line: Sampling) -> bool:
    return line.period <= SIMPLE_PERIOD and line.step <= ONE


def _build(
    trace: Trace, arithmetic: Arithmetic, profiles: Mapping[Regrid, FilterProfile]
) -> tuple[tuple[Stage, ...], Error]:
    rings = Rings(trace, arithmetic, profiles)
    stages, error = build_sinks(rings)
    for stage in reversed(rings.stages):
        if {access.buffer for access in stage.outputs} & {access.buffer for later in stages for access in later.inputs}:
            stages.insert(0, stage)
    return _without_final_copy(tuple(stages)), error


def _without_final_copy(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """A horizontal filter whose floats are only copied to the destination writes them there itself."""
    if len(stages) < 2 or not (stages[-1].is_copy and isinstance(kernel := stages[-2].kernel, HorizontalKernel)):
        return stages
    (source, *made), (_, destination) = stages[-2].accesses, stages[-1].accesses
    if kernel.dtype.is_float and len(made) == 1 and destination.buffer.grids[1].step == 1:
        return (*stages[:-2], Stage(kernel, (source, destination)))
    return stages


def _number_format(stages: Sequence[Stage], error: Error) -> str:
    kernels = [stage.kernel for stage in stages]
    nodes = list(walk(root for kernel in kernels if not isinstance(kernel, HorizontalKernel) for root in kernel.roots))
    dtypes = {node.dtype for node in nodes} | {
        kernel.dtype for kernel in kernels if isinstance(kernel, HorizontalKernel)
    }
    if len(stages) == 1 and all(node.opcode is Opcode.LOAD for node in nodes):
        return "byte shuffle"
    if not dtypes & {DType.F32, DType.F64}:
        return "16-bit fixed point" if error.worst else "exact integers"
    return "64-bit float" if DType.F64 in dtypes else "32-bit float"
