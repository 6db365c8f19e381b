"""Builds one stage, by following each result back through the ops until it meets something stored."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Protocol, TypeVar

from pixmill.lower.ir.nodes import DType, JammedRow, Load, Node, Opcode, loaded, walk
from pixmill.lower.ir.peepholes import simplified
from pixmill.lower.ir.stages import (
    AccessShape,
    Buffer,
    BufferAccess,
    Byte,
    Coefficients,
    MapKernel,
    Stage,
    StorageClass,
    Store,
    stored_nodes,
)
from pixmill.lower.numeric import warps
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.numbers import Number, weighted_sum
from pixmill.lower.numeric.pointwise import Pixel, lower_op
from pixmill.lower.numeric.vertical import VerticalTableFilter
from pixmill.lower.numeric.words import Stored, as_loaded, load_sample
from pixmill.lower.schedule.trace import Signal, Trace
from pixmill.ops.checker import Checker
from pixmill.ops.grids import Axis, Grids, Regrid
from pixmill.ops.kinds import Op, Resample
from pixmill.ops.stencils import Stencil, stencil
from pixmill.ops.warps import Pad, Warp
from pixmill.record import record

T = TypeVar("T")


@record
class Index:
    """An affine index along one axis: lane or step `i` means sample `i * stride + offset`."""

    stride: int = 1
    offset: int = 0


At = tuple[Index, Index]


class EarlierStages(Protocol):
    """The producer of the stages that a stage turns out to need before it."""

    trace: Trace
    arithmetic: Arithmetic

    def stored(self, signal: Signal) -> Stored | None:
        """Return where a signal is stored, or None if it is not stored yet."""

    def operand(self, signal: Signal) -> Stored:
        """Store the input of the resampling that makes `signal`, in the form that this reads, and return it."""

    def result(self, signal: Signal) -> Stored:
        """Store a resampled signal, and return it."""

    def vertical_filter(self, regrid: Regrid) -> VerticalTableFilter: ...


class _TileTooSmall(Exception):
    def __init__(self, axis: Axis, index: Index, period: int) -> None:
        self.axis, self.factor = axis, period // math.gcd(index.stride, period)


def build_stage(earlier: EarlierStages, fill: Callable[["StageBuilder", list[int]], T]) -> tuple[Stage, T]:
    """Let `fill` make a stage's stores, for the smallest tile (horizontal, vertical) after which its work repeats."""
    tile = [1, 1]
    while True:
        builder = StageBuilder(earlier)
        try:
            made = fill(builder, tile)
        except _TileTooSmall as need:
            tile[need.axis] *= need.factor
        else:
            return builder.finish(), made


class StageBuilder:
    """The accesses, values and stores of a stage that is being built."""

    def __init__(self, earlier: EarlierStages) -> None:
        self._earlier = earlier
        self._accesses: dict[BufferAccess, int] = {}
        self._stores: list[Store] = []
        self._numbers: dict[tuple[Signal, At], Number] = {}

    def number(self, signal: Signal, at: At) -> Number:
        if (signal, at) not in self._numbers:
            self._numbers[signal, at] = self._compute(signal, at)
        return self._numbers[signal, at]

    def load(self, stored: Stored, at: At, weights: Coefficients | None = None) -> Number:
        (horizontal, vertical), positions, unit = at, stored.field.positions, stored.field.plane.unit
        if horizontal.stride % len(positions):
            raise _TileTooSmall(Axis.HORIZONTAL, horizontal, len(positions))
        access = self._access(
            BufferAccess(
                stored.buffer, horizontal.stride // len(positions) * unit, step=vertical.stride, weights=weights
            )
        )
        units, position = divmod(horizontal.offset, len(positions))
        sample = load_sample(stored.field, positions[position], access, vertical.offset, units * unit)
        return as_loaded(stored, sample, horizontal.stride * vertical.stride)

    def store(self, buffer: Buffer, row: Index, lane: Iterable[Byte]) -> None:
        content = tuple(lane)
        access = self._access(BufferAccess(buffer, len(content), is_output=True, step=row.stride, count=row.stride))
        self._stores.append(Store(access, row.offset, content))

    def filter_vertically(self, operand: Stored, regrid: Regrid, at: Index) -> Number | None:
        """Return a row of a vertical filter, or None if this stage's steps are not the filter's."""
        table = self._earlier.vertical_filter(regrid)
        if at.stride % (jam_factor := table.jam_factor(operand)):
            raise _TileTooSmall(Axis.VERTICAL, at, jam_factor)
        if at.stride != jam_factor or not 0 <= at.offset < jam_factor:
            return None
        load = partial(self.load, operand, (Index(), Index(jam_factor)))
        return table.result(load, operand, JammedRow(at.offset, jam_factor))

    def finish(self) -> Stage:
        stores = simplified(self._stores, self._earlier.arithmetic.traits)
        loads = [n.load for n in walk(stored_nodes(stores)) if n.opcode is Opcode.LOAD]
        may_overrun = any(access.buffer.grids[0].lead for access in self._accesses)
        accesses = tuple(
            _fitted(access, [load for load in loads if load.access == i], may_overrun)
            for access, i in self._accesses.items()
        )
        tables = [access.weights for access in accesses]
        shapes = (
            AccessShape(a.lane_bytes, a.first, a.buffer.is_frame, tables.index(a.weights) if a.weights else None)
            for a in accesses
        )
        return Stage(MapKernel(tuple(shapes), stores), accesses)

    def _access(self, access: BufferAccess) -> int:
        return self._accesses.setdefault(access, len(self._accesses))

    def _compute(self, signal: Signal, at: At) -> Number:
        earlier, trace = self._earlier, self._earlier.trace
        if stored := earlier.stored(signal):
            return self.load(stored, at)
        op = trace.maker(signal)
        if isinstance(op, Checker):
            op = op.at(*(_parity(at[axis], axis) for axis in Axis))
        if isinstance(op, Warp):
            how, read = op[signal.component], partial(self._gather, trace.input(signal))
            is_final = not any(isinstance(later, Resample) for later in trace.ops[signal.op :])
            return warps.interpolate(
                how, _centres(how.destination, at), read, earlier.arithmetic, is_padded_next=is_final
            )
        if isinstance(op, Pad):
            padding, number = op[signal.component], self.number(trace.input(signal), at)
            return warps.pad(padding, _centres(padding.grids, at), number, earlier.arithmetic)
        if not isinstance(op, Resample):
            return self._pointwise(op, signal, at, lambda each: self.number(each, at))
        regrid = op[signal.component]
        if repeating := stencil(regrid):
            return self._apply_stencil(repeating, regrid.axis, signal, at)
        may_fuse = regrid.axis is Axis.VERTICAL and at[0] == Index() and earlier.operand(signal).is_contiguous
        fused = self.filter_vertically(earlier.operand(signal), regrid, at[1]) if may_fuse else None
        return fused or self.load(earlier.result(signal), at)

    def _pointwise(self, op: Op, signal: Signal, at: At, number_of: Callable[[Signal], Number]) -> Number:
        trace = self._earlier.trace
        pixel = Pixel(
            self._earlier.arithmetic,
            input=lambda c: number_of(trace.signal(signal.op, c)),
            thresholds=lambda pattern: self._thresholds(pattern, signal, at),
            is_final=not any(isinstance(later, Resample | Warp) for later in trace.ops[signal.op :]),
            top_code=trace.top_code,
        )
        return lower_op(op, signal.component, pixel)

    def _gather(self, signal: Signal, tap: warps.Tap) -> Number:
        """Compute one tap of a warp, from the source's samples there."""
        if not (stored := self._earlier.stored(signal)):
            op = self._earlier.trace.maker(signal)
            return self._pointwise(op, signal, (Index(), Index()), lambda each: self._gather(each, tap))
        field, unit = stored.field, stored.buffer.unit
        access = self._access(BufferAccess(stored.buffer, unit, is_gathered=True))
        return as_loaded(stored, load_sample(field, field.positions[0], access, tap.y, tap.x * unit, tap.gather), 1)

    def _apply_stencil(self, repeating: Stencil, axis: Axis, signal: Signal, at: At) -> Number:
        earlier, index, period = self._earlier, at[axis], len(repeating.phases)
        if index.stride % period:
            raise _TileTooSmall(axis, index, period)
        source = earlier.trace.input(signal)
        # Only stored samples repeat beyond the edges, and a sample that several runs read is worth storing.
        is_inline = not repeating.overlaps and (repeating.advance == 1 or earlier.trace.repeats_edge(source, axis))
        run, phase = divmod(index.offset, period)
        parts: list[tuple[Number, Fraction]] = []
        for offset, weight in repeating.phases[phase]:
            tap = Index(index.stride // period * repeating.advance, run * repeating.advance + offset)
            there = (tap, at[1]) if axis is Axis.HORIZONTAL else (at[0], tap)
            number = self.number(source, there) if is_inline else self.load(earlier.operand(signal), there)
            parts.append((earlier.arithmetic.plain(number), weight))
        return weighted_sum(parts)

    def _thresholds(self, pattern: str, signal: Signal, at: At) -> Node:
        horizontal, vertical = at
        access = self._access(
            BufferAccess(
                Buffer(StorageClass.PATTERN, pattern, self._earlier.trace.grids(signal), 1),
                horizontal.stride,
                step=vertical.stride,
            )
        )
        return loaded(DType.I16, Load(access, vertical.offset, (horizontal.offset,)))


def _centres(grids: Grids, at: At) -> warps.Centres:
    across, down = (
        warps.Lanes(index.stride * grid.step, index.offset * grid.step + grid.offset + Fraction(1, 2))
        for grid, index in zip(grids, at, strict=True)
    )
    return across, down


def _parity(index: Index, axis: Axis) -> int:
    if index.stride % 2:
        raise _TileTooSmall(axis, index, 2)
    return index.offset % 2


def _fitted(access: BufferAccess, loads: list[Load], may_overrun: bool) -> BufferAccess:
    """Return an input access with the rows and the halo that its loads reach.

    A stage whose picture starts within a unit, as after an odd crop, may run one lane past the end of its row.
    """
    if not loads:
        return access
    rows = [load.row for load in loads]
    access = replace(access, first=min(rows), count=max(rows) - min(rows) + 1)
    if access.buffer.storage is not StorageClass.RING:
        return access
    units = [offset // access.buffer.unit for load in loads for offset in load.bytes if offset is not None]
    return replace(
        access, halo=(max(-min(units), 0), max(units) + may_overrun * access.lane_bytes // access.buffer.unit)
    )
