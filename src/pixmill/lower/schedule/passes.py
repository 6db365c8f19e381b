"""Chooses the order of a pass's filters and its number format."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from pixmill.lower.ir.nodes import DType, Opcode, walk
from pixmill.lower.ir.stages import HorizontalKernel, NumberFormat, Schedule, Stage, Traits
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.numeric.numbers import DoesNotFit, Error
from pixmill.lower.numeric.profiles import FilterProfile
from pixmill.lower.schedule.classes import PassFilters, PixelReading, ScheduleClass
from pixmill.lower.schedule.interleaving import interleaved, packed_source
from pixmill.lower.schedule.order import FilterPair
from pixmill.lower.schedule.reordering import filter_pairs, needs_floats, reordered
from pixmill.lower.schedule.rings import Rings
from pixmill.lower.schedule.sinks import build_sinks
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.kinds import OpList, Resample
from pixmill.ops.stencils import stencil
from pixmill.record import record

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

Swaps = tuple[FilterPair, ...]  # the pairs that filter vertically first


@record
class _LoweringKey:
    """All that a lowering depends on."""

    swaps: Swaps
    profiles: tuple[FilterProfile, ...]  # for each tabled regrid
    traits: Traits
    is_general: bool
    reading: PixelReading


class OpsPass:
    """An op list that fills some planes of the destination by itself."""

    def __init__(self, ops: OpList) -> None:
        regrids = (regrid for op in ops if isinstance(op, Resample) for _, regrid in op.items())
        tabled = tuple(regrid for regrid in dict.fromkeys(regrids) if not stencil(regrid))
        self.ops, self.needs_floats = ops, needs_floats(ops)
        self.interleaved, packed = (interleaved(ops), packed_source(ops)) if tabled else (None, None)
        interleaving = (packed.words, packed.unit, bool(self.interleaved)) if packed else ()
        self.filters = PassFilters(tabled, tuple(filter_pairs(ops)), *interleaving)

    def schedule(self, sizes: ScheduleClass, traits: Traits) -> Schedule:
        """Lower the ops for a class of sizes, in the cheapest number format that keeps the accuracy promise."""
        if sizes.ratios:
            fixed = _at_ratios(self, sizes.ratios)
            return fixed.schedule(ScheduleClass(swaps=fixed.filters.pairs), traits)
        schedule = self._in_best_order(sizes, traits)
        if sizes.are_spread and schedule.number_format.is_float and not self.needs_floats:
            # Weights under one can have a bit more, which may save it from floats.
            profiles = tuple(each if each.is_unrolled else replace(each, peak_bits=0) for each in sizes.profiles)
            return self._in_best_order(replace(sizes, profiles=profiles), traits)
        return schedule

    def _in_best_order(self, sizes: ScheduleClass, traits: Traits) -> Schedule:
        """Lower with the class's swaps, or with none if that avoids 64-bit floats."""
        schedule = _lower(self, self._key(sizes, sizes.swaps, traits))
        if schedule.number_format is not NumberFormat.DOUBLE or not sizes.swaps:
            return schedule
        other = _lower(self, self._key(sizes, (), traits))
        return schedule if other.number_format is NumberFormat.DOUBLE else other

    def _key(self, sizes: ScheduleClass, swaps: Swaps, traits: Traits) -> _LoweringKey:
        first = {pair.horizontal for pair in self.filters.pairs if pair not in swaps}
        second = {pair.horizontal for pair in swaps} - first  # these read a vertical filter's results, and no bytes
        profiles = tuple(
            replace(profile, is_dense=False, exact_total=0) if regrid in second else profile
            for regrid, profile in zip(self.filters.regrids, sizes.profiles, strict=True)
        )
        return _LoweringKey(swaps, profiles, traits, sizes.is_general, sizes.reading)


@lru_cache(maxsize=64)
def _at_ratios(whole: OpsPass, ratios: Sequence[Fraction]) -> OpsPass:
    """Return a pass for one ratio along each axis."""

    def fixed(op: Resample) -> Resample:
        return Resample.of({c: each.at_ratio(ratios[each.axis]) if each.resizes else each for c, each in op.items()})

    return OpsPass(tuple(fixed(op) if isinstance(op, Resample) else op for op in whole.ops))


@lru_cache(maxsize=512)
def _lower(ops: OpsPass, key: _LoweringKey) -> Schedule:
    """Lower with loosened profiles, which many sizes share, unless that needs a costlier number format."""
    first = 0
    if key.is_general and any(p.taps > 1 for p in key.profiles):  # a quick style gains little there
        first = _FIRST_FLOAT if ops.needs_floats else _FIRST_SUMMED
    candidates, loose = _CANDIDATES[first:], replace(key, profiles=tuple(p.loosened() for p in key.profiles))
    schedule = (_cheapest(ops, loose, candidates[:1]) if loose != key else None) or _cheapest(ops, key, candidates)
    assert schedule or key.reading is not PixelReading.SPLIT
    return schedule or _lower(ops, replace(key, reading=PixelReading.SPLIT))


@lru_cache(maxsize=512)
def _cheapest(ops: OpsPass, key: _LoweringKey, candidates: Sequence[tuple[Style, Style]]) -> Schedule | None:
    """Lower in the first of the candidate styles whose error is within the budget, if there is one."""
    whole = ops.interleaved if key.reading is PixelReading.RUNS else None
    trace, interleaving = Trace(whole or reordered(ops.ops, key.swaps)), ops.filters.interleaving if whole else 1
    profiles = dict(zip(ops.filters.regrids, key.profiles, strict=True))
    for first, rest in candidates:
        try:
            arithmetic = Arithmetic(first, rest, key.traits)
            stages, error = _build(Rings(trace, arithmetic, profiles, interleaving, key.reading))
        except DoesNotFit:
            continue
        if (error.worst <= BUDGET.worst and error.rms <= BUDGET.rms) or (first, rest) == _CANDIDATES[-1]:
            return Schedule(stages, _number_format(stages, error), error.worst)
    return None


def _build(rings: Rings) -> tuple[tuple[Stage, ...], Error]:
    stages, error = build_sinks(rings)
    for stage in reversed(rings.stages):
        if {access.buffer for access in stage.outputs} & {access.buffer for later in stages for access in later.inputs}:
            stages.insert(0, stage)
    return _without_final_copy(tuple(stages)), error


def _without_final_copy(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """Let a horizontal filter write to the destination, if the last stage only copies its floats there."""
    if len(stages) < 2 or not (stages[-1].is_copy and isinstance(kernel := stages[-2].kernel, HorizontalKernel)):
        return stages
    (source, *made), (_, destination) = stages[-2].accesses, stages[-1].accesses
    if kernel.dtype.is_float and len(made) == 1 and destination.buffer.grids[1].step == 1:
        return (*stages[:-2], Stage(kernel, (source, destination)))
    return stages


def _number_format(stages: Sequence[Stage], error: Error) -> NumberFormat:
    kernels = [stage.kernel for stage in stages]
    nodes = list(walk(root for kernel in kernels if not isinstance(kernel, HorizontalKernel) for root in kernel.roots))
    positions = set(walk(node for node in nodes if node.opcode is Opcode.EXTRACT_WORD))  # a warp's are always doubles
    dtypes = {node.dtype for node in nodes if node not in positions} | {
        kernel.dtype for kernel in kernels if isinstance(kernel, HorizontalKernel)
    }
    if len(stages) == 1 and all(node.opcode is Opcode.LOAD for node in nodes):
        return NumberFormat.SHUFFLE
    if not dtypes & {DType.F32, DType.F64}:
        return NumberFormat.FIXED if error.worst else NumberFormat.EXACT
    return NumberFormat.DOUBLE if DType.F64 in dtypes else NumberFormat.SINGLE
