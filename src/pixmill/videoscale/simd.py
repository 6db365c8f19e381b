"""The filter of the `videoscale` tool: two taps, horizontally and then vertically, rounded to 8 bits after each.

It truncates its weights and aligns the pictures' top-left samples, which no `Converter` does. So its stages are written
out here by hand, and run on the same kernels as a conversion's.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pixmill.backends.base import Settings
from pixmill.backends.choice import BACKENDS
from pixmill.backends.graph import Graph, Summary
from pixmill.backends.plan import DESTINATION, SOURCE, CutRule, ExecutionPlan, ExtentRule, Rectangle, RunPasses
from pixmill.lower.ir.nodes import DType, Load, Node, Opcode, VerticalFilter, loaded, node
from pixmill.lower.ir.stages import (
    AccessShape,
    Buffer,
    BufferAccess,
    Coefficients,
    HorizontalKernel,
    MapKernel,
    NumberFormat,
    Schedule,
    Stage,
    StorageClass,
    Store,
    Traits,
)
from pixmill.lower.schedule.classes import PassClass, PassFilters, ScheduleClass, window_class
from pixmill.model.arrays import Array
from pixmill.model.filters import Filter
from pixmill.ops.grids import Axis, Extent, Geometry, Grid, Regrid
from pixmill.ops.sampling import ONE, Sampling
from pixmill.ops.weights import Taps
from pixmill.record import record

MAX_VECTOR_BITS = 14  # a weight of one must fit in a signed 16-bit lane
_SHORTEST_ROW = 16  # samples that a row needs for a kernel to read it in place
_TWO_TAPS = Filter(np.zeros_like, 1, "two taps")  # a placeholder: the weights come from `_TwoTapCoefficients`


def offsets_and_weights(extent: Extent, bits: int) -> tuple[Array, Array]:
    """Return for each output the index of its first sample, and the weight of its second out of 2**bits."""
    offsets, rests = np.divmod(np.arange(extent.destination, dtype=np.int64) * extent.source, extent.destination)
    return offsets, (rests << bits) // extent.destination


@record
class _TwoTapCoefficients(Coefficients):
    def sampling(self, geometry: Geometry) -> Sampling:
        extent = geometry[self.regrid.axis]
        step = -(-extent.source * ONE // extent.destination)
        outputs, length = extent.destination, extent.source
        return Sampling(_TWO_TAPS, outputs, length, 0, step, ONE, 2, 1, 0, outputs, min(2, length))

    def weigh(self, line: Sampling, count: int) -> Taps:
        offsets, seconds = offsets_and_weights(Extent.whole(line.length, line.outputs), self.total.bit_length() - 1)
        starts, outputs = np.maximum(np.minimum(offsets, line.length - count), 0), np.arange(line.outputs)
        weights = np.zeros((line.outputs, count))
        weights[outputs, offsets - starts] = 1 - seconds / self.total
        weights[outputs, np.minimum(offsets + 1, line.length - 1) - starts] += seconds / self.total
        return Taps(starts, weights)


@record(eq=False)
class _TwoTapGraph(Graph):
    """One pass, whose schedule is written by hand and not lowered from ops."""

    bits: int
    resized: tuple[bool, bool]
    has_short_rows: bool

    @cached_property
    def summary(self) -> Summary:
        return Summary((PassFilters(tuple(self._weights(axis).regrid for axis in Axis)),))

    def classify(self, geometry: Geometry, traits: Traits) -> list[PassClass]:
        weights = self._weights(Axis.HORIZONTAL)
        return [PassClass(ScheduleClass(), {weights.regrid: window_class(weights.sampling(geometry))})]

    def lower(self, classes: Sequence[ScheduleClass], traits: Traits) -> tuple[Schedule, ...]:
        rows, stages = Buffer(StorageClass.SOURCE, 0, (Grid(), Grid()), 1), list[Stage]()
        if self.resized[0]:
            stages = self._horizontal(rows, traits)
            rows = stages[-1].outputs[0].buffer
        value, weights = _sample(rows), None
        if self.resized[1]:
            weights = self._weights(Axis.VERTICAL)
            total = node(Opcode.VERTICAL_FILTER, DType.I32, value, filter=VerticalFilter(0, 2))
            value = (total + self._half).shift_right(self.bits, signed=True).to(Opcode.NARROW, DType.I16, signed=True)
        destination = Buffer(StorageClass.DESTINATION, 0, (Grid(self.resized[0]), Grid(self.resized[1])), 1)
        stages.append(_map(rows, weights, value.apply(Opcode.SATURATE_BYTE), destination))
        return (Schedule(tuple(stages), NumberFormat.EXACT, 0),)

    @property
    def _half(self) -> int:
        return (1 << self.bits) // 2

    def _weights(self, axis: Axis) -> Coefficients:
        return _TwoTapCoefficients(Regrid.of(axis, Grid(), Grid(resized=True), _TWO_TAPS), DType.I16, 1 << self.bits, 2)

    def _horizontal(self, rows: Buffer, traits: Traits) -> list[Stage]:
        weights, stages = self._weights(Axis.HORIZONTAL), []
        if self.has_short_rows or not traits.byte_shuffle:
            stages.append(_map(rows, None, _sample(rows), rows := Buffer(StorageClass.RING, 0, rows.grids, 2)))
        kernel = HorizontalKernel(DType.I16, rows.unit, bias=self._half, shift=self.bits)
        result = Buffer(StorageClass.RING, 1, (Grid(resized=True), Grid()), 2)
        return [
            *stages,
            Stage(kernel, (BufferAccess(rows, rows.unit, weights=weights), BufferAccess(result, 2, is_output=True))),
        ]


def _sample(rows: Buffer) -> Node:
    return loaded(DType.I16, Load(0, 0, tuple(range(rows.unit))))


def _map(rows: Buffer, weights: Coefficients | None, value: Node, destination: Buffer) -> Stage:
    store = Store(1, 0, tuple((value, byte) for byte in range(destination.unit)))
    kernel = MapKernel(
        (
            AccessShape(rows.unit, 0, rows.is_frame, 0 if weights else None),
            AccessShape(destination.unit, 0, destination.is_frame),
        ),
        (store,),
    )
    return Stage(
        kernel,
        (BufferAccess(rows, rows.unit, weights=weights), BufferAccess(destination, destination.unit, is_output=True)),
    )


class VectorScaler:
    """Scales one plane of bytes with the back end's kernels."""

    def __init__(self, geometry: Geometry, bits: int, threads: int | None = None) -> None:
        x, y = geometry.horizontal, geometry.vertical
        numbers, (width, height, new_width, new_height) = (
            (0, 1, x.source, y.source, x.destination, y.destination),
            range(2, 6),
        )
        source = (CutRule(SOURCE, 0, Rectangle(0, 0, width, height), 1, Grid(), Grid()),)
        destination = (CutRule(DESTINATION, 0, Rectangle(0, 0, new_width, new_height), 1, Grid(), Grid()),)
        graph = _TwoTapGraph(bits, (x.is_resized, y.is_resized), x.source < _SHORTEST_ROW)
        extents = ExtentRule(width, new_width, 0, width), ExtentRule(height, new_height, 0, height)
        plan = ExecutionPlan((RunPasses(source, destination, "scale", graph, *extents),), source, destination)
        self.executable = BACKENDS["auto"]().bind(plan, numbers, Settings(False, threads))
        self.run = self.executable.run
