"""Chooses the order of a pass's filters and its number format."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from pixmill.lower.ir.nodes import DType, Opcode, walk
from pixmill.lower.ir.stages import HorizontalKernel, Schedule, Stage, Traits
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.numeric.numbers import DoesNotFit, Error
from pixmill.lower.numeric.profiles import FilterProfile, profile
from pixmill.lower.schedule.order import FilterPair, filter_pairs, reordered
from pixmill.lower.schedule.rings import Rings
from pixmill.lower.schedule.sinks import build_sinks
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.grids import Geometry, Regrid
from pixmill.ops.kinds import OpList, Resample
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


class OpsPass:
    """An op list that runs by itself. It remembers its schedules, each of which serves many sizes."""

    def __init__(self, ops: OpList) -> None:
        self.ops = ops
        regrids = (regrid for op in ops if isinstance(op, Resample) for _, regrid in op.items())
        self._tabled = [regrid for regrid in dict.fromkeys(regrids) if not stencil(regrid)]
        self._pairs = list(filter_pairs(ops))
        self._lower = lru_cache(maxsize=64)(self._cheapest)

    def schedule(self, geometry: Geometry, traits: Traits) -> Schedule:
        swaps = tuple(pair for pair in self._pairs if pair.is_vertical_first(geometry))
        on_bytes = {pair.horizontal for pair in self._pairs if pair not in swaps}
        on_words = {pair.horizontal for pair in swaps} - on_bytes
        profiles = [profile(regrid, geometry[regrid.axis]) for regrid in self._tabled]
        profiles = [
            p.for_words() if regrid in on_words else p for regrid, p in zip(self._tabled, profiles, strict=True)
        ]
        if not all(p.is_unrolled for p in profiles):
            profiles = [p.rolled() for p in profiles]
        # Most sizes get the cheapest number format even by a loose bound, and then need no lowering of their own.
        loose, tight = tuple(p.loosened() for p in profiles), tuple(profiles)
        schedule = self._lower(swaps, loose, traits, _CANDIDATES[:1]) if loose != tight else None
        schedule = schedule or self._lower(swaps, tight, traits, _CANDIDATES)
        assert schedule
        return schedule

    def _cheapest(
        self,
        swaps: tuple[FilterPair, ...],
        profiles: Sequence[FilterProfile],
        traits: Traits,
        candidates: Sequence[tuple[Style, Style]],
    ) -> Schedule | None:
        trace, by_regrid = Trace(reordered(self.ops, swaps)), dict(zip(self._tabled, profiles, strict=True))
        for first, rest in candidates:
            try:
                stages, error = _build(trace, Arithmetic(first, rest, traits), by_regrid)
            except DoesNotFit:
                continue
            if (error.worst <= BUDGET.worst and error.rms <= BUDGET.rms) or (first, rest) == _CANDIDATES[-1]:
                return Schedule(stages, _number_format(stages, error), error.worst)
        return None


def _build(
    trace: Trace, arithmetic: Arithmetic, profiles: Mapping[Regrid, FilterProfile]
) -> tuple[tuple[Stage, ...], Error]:
    rings = Rings(trace, arithmetic, profiles)
    stages, error = build_sinks(rings)
    for stage in reversed(rings.stages):
        if {access.buffer for access in stage.outputs} & {access.buffer for later in stages for access in later.inputs}:
            stages.insert(0, stage)
    return _without_final_copy(tuple(stages), profiles), error


def _without_final_copy(stages: tuple[Stage, ...], profiles: Mapping[Regrid, FilterProfile]) -> tuple[Stage, ...]:
    """A horizontal filter whose floats are only copied to the destination writes them there itself."""
    if len(stages) < 2 or not (stages[-1].is_copy and isinstance(kernel := stages[-2].kernel, HorizontalKernel)):
        return stages
    (source, *made), (_, destination) = stages[-2].accesses, stages[-1].accesses
    is_long = source.weights and profiles[source.weights.regrid].is_long
    if kernel.dtype.is_float and is_long and len(made) == 1 and destination.buffer.grids[1].step == 1:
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
