"""Chooses the order of a pass's filters and its number format."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

from pixmill.lower.ir.nodes import DType, Opcode, walk
from pixmill.lower.ir.stages import HorizontalKernel, NumberFormat, Schedule, Stage, Traits
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.numeric.numbers import DoesNotFit, Error
from pixmill.lower.numeric.profiles import (
    LOOSE_TAPS,
    SIMPLE_PERIOD,
    FilterClass,
    FilterProfile,
    filter_class,
    general_profile,
    horizontal_profile,
    is_spread,
    usual_ratio,
    vertical_profile,
)
from pixmill.lower.schedule.interleaving import interleaved
from pixmill.lower.schedule.order import FilterPair, filter_pairs, needs_floats, reordered
from pixmill.lower.schedule.rings import Rings
from pixmill.lower.schedule.sinks import build_sinks
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.grids import Axis, Geometry
from pixmill.ops.kinds import OpList, Resample
from pixmill.ops.sampling import ONE, Sampling, sampling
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
    is_interleaved: bool


class OpsPass:
    """An op list that runs by itself, with a cache of its schedules, each of which serves many sizes."""

    def __init__(self, ops: OpList) -> None:
        self.ops = ops
        regrids = (regrid for op in ops if isinstance(op, Resample) for _, regrid in op.items())
        self._tabled = [regrid for regrid in dict.fromkeys(regrids) if not stencil(regrid)]
        self._pairs, self._needs_floats = tuple(filter_pairs(ops)), needs_floats(ops)
        self._interleaved = interleaved(ops) if self._tabled else None
        self._general = lru_cache(maxsize=64)(self._general_schedule)
        self._lower = lru_cache(maxsize=64)(self._loosest)
        self._try = lru_cache(maxsize=64)(self._cheapest)

    def schedule(self, geometry: Geometry, traits: Traits) -> Schedule:
        lines = [sampling(regrid, geometry[regrid.axis]) for regrid in self._tabled]
        if geometry.is_small and not all(map(_enlarges_simply, lines)):
            classes = tuple(map(filter_class, self._tabled, lines))
            if general := self._general(classes, False, traits):
                # Weights under one can have a bit more, which may save it from floats.
                may_gain = not self._needs_floats and general.number_format.is_float
                return (may_gain and all(map(is_spread, lines)) and self._general(classes, True, traits)) or general
        may_interleave = bool(self._interleaved and self._interleaved.suits(self._tabled, lines, traits))
        ratios = {regrid: abs(line.step) / ONE for regrid, line in zip(self._tabled, lines, strict=True)}
        swaps = tuple([pair for pair in self._pairs if pair.is_vertical_first(ratios, traits, may_interleave)])
        return self._in_order(swaps, partial(self._own, lines, traits, may_interleave))

    def _in_order(self, swaps: Swaps, form: Callable[[Swaps], _LoweringKey]) -> Schedule:
        """Lower with these swaps, or with none if that avoids 64-bit floats."""
        if (schedule := self._lower(form(swaps))).number_format is not NumberFormat.DOUBLE or not swaps:
            return schedule
        other = self._lower(form(()))
        return schedule if other.number_format is NumberFormat.DOUBLE else other

    def _own(self, lines: Sequence[Sampling], traits: Traits, may_interleave: bool, swaps: Swaps) -> _LoweringKey:
        second = {pair.horizontal for pair in swaps} - {pair.horizontal for pair in self._pairs if pair not in swaps}
        profiles = [
            vertical_profile(line)
            if regrid.axis is Axis.VERTICAL
            else horizontal_profile(line, reads_bytes=regrid not in second)
            for regrid, line in zip(self._tabled, lines, strict=True)
        ]
        return _LoweringKey(swaps, tuple(profiles), traits, False, may_interleave and not swaps)

    def _general_schedule(self, classes: Sequence[FilterClass], are_spread: bool, traits: Traits) -> Schedule | None:
        """Lower for classes of filters. Those between like grids are taken to be as long as the longest of them."""
        scales = [regrid.destination.step / regrid.source.step for regrid in self._tabled]
        longest = dict(sorted(zip(scales, [(each.taps, each.shrinks) for each in classes], strict=True)))
        if max(longest.values())[0] > LOOSE_TAPS:
            return None  # the source is large, and a loose bound would cost much
        ratios, profiles = {}, []
        for regrid, scale, own in zip(self._tabled, scales, classes, strict=True):
            taps, shrinks = longest[scale]
            ratios[regrid] = usual_ratio(regrid.filter, taps, shrinks=shrinks)
            profiles.append(general_profile(regrid.filter, taps, own.gain, is_long=own.is_long, is_spread=are_spread))
        swaps = tuple(pair for pair in self._pairs if pair.is_usually_vertical_first(ratios, traits))
        return self._in_order(swaps, lambda order: _LoweringKey(order, tuple(profiles), traits, True, False))

    def _loosest(self, form: _LoweringKey) -> Schedule:
        """Lower with loosened profiles, which many sizes share, unless that needs a costlier number format."""
        first = 0
        if form.is_general and any(p.taps > 1 for p in form.profiles):  # a quick style gains little there
            first = _FIRST_FLOAT if self._needs_floats else _FIRST_SUMMED
        candidates, loose = _CANDIDATES[first:], replace(form, profiles=tuple(p.loosened() for p in form.profiles))
        schedule = (self._try(loose, candidates[:1]) if loose != form else None) or self._try(form, candidates)
        assert schedule or form.is_interleaved
        return schedule or self._lower(replace(form, is_interleaved=False))

    def _cheapest(self, form: _LoweringKey, candidates: Sequence[tuple[Style, Style]]) -> Schedule | None:
        whole = self._interleaved if form.is_interleaved else None
        trace = Trace(whole.ops if whole else reordered(self.ops, form.swaps))
        profiles, interleaving = dict(zip(self._tabled, form.profiles, strict=True)), whole.interleaving if whole else 1
        for first, rest in candidates:
            try:
                stages, error = _build(Rings(trace, Arithmetic(first, rest, form.traits), profiles, interleaving))
            except DoesNotFit:
                continue
            if (error.worst <= BUDGET.worst and error.rms <= BUDGET.rms) or (first, rest) == _CANDIDATES[-1]:
                return Schedule(stages, _number_format(stages, error), error.worst, form.is_general)
        return None


def _enlarges_simply(line: Sampling) -> bool:
    return line.period <= SIMPLE_PERIOD and line.step <= ONE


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
    dtypes = {node.dtype for node in nodes} | {
        kernel.dtype for kernel in kernels if isinstance(kernel, HorizontalKernel)
    }
    if len(stages) == 1 and all(node.opcode is Opcode.LOAD for node in nodes):
        return NumberFormat.SHUFFLE
    if not dtypes & {DType.F32, DType.F64}:
        return NumberFormat.FIXED if error.worst else NumberFormat.EXACT
    return NumberFormat.DOUBLE if DType.F64 in dtypes else NumberFormat.SINGLE
