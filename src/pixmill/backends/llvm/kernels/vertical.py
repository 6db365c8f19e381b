"""The vertical filter within a kernel."""

from collections.abc import Sequence

from pixmill.backends.llvm.kernels.movers import RowSlice
from pixmill.backends.llvm.kernels.vectors import TYPES, Context, Vectors, multiply_add
from pixmill.backends.llvm.records import Kernel, TableLayout
from pixmill.codegen.ir import I16, POINTER, Value, Variable
from pixmill.codegen.records import SLOT
from pixmill.codegen.targets.generic import SEGMENT
from pixmill.lower.ir.nodes import DType, Node
from pixmill.lower.ir.stages import Coefficients

_PREFETCH_BYTES = 192

Group = tuple[list[Value], Value]  # the rows that one multiply takes, and their weights in every lane


def vertical_layout(weights: Coefficients) -> TableLayout:
    """Each output's first row, and its weights in order."""
    taps = weights.multiple
    return TableLayout(1, 1, taps, 1, taps, weights.dtype.size, tuple((0, tap, 0) for tap in range(taps)))


class VerticalSum:
    """Made before the loop along the row, where it loads what stays the same."""

    def __init__(self, kernel: Kernel, context: Context, node: Node, y: Value, lane_bytes: int) -> None:
        self._context, self._node, self._lane_bytes = context, node, lane_bytes
        self._operand = node.args[0]
        self._group_taps = 2 if node.dtype is DType.I32 else 1
        access = kernel.access(node.filter.access)
        self._taps, self._pointers = access["count"], kernel.row_list(access, y, filters_vertically=True)
        self._weights = kernel.program + access["weights"] + y * self._taps * self._operand.dtype.size
        self._unrolled = [self._group(tap) for tap in range(0, node.filter.taps, self._group_taps)]

    def at(self, x: Value) -> list[Value]:
        first, *others = self._unrolled or [self._group(0)]
        totals = self._add(None, first, x)
        for group in others:
            totals = self._add(totals, group, x)
        if self._unrolled:
            return totals
        sums = [Variable(total) for total in totals]
        with self._context.function.loop(self._group_taps, self._taps, self._group_taps) as tap:
            for variable, total in zip(sums, self._add([s.get() for s in sums], self._group(tap), x), strict=True):
                variable.set(total)
        return [variable.get() for variable in sums]

    def _group(self, tap: int | Value) -> Group:
        rows = [(self._pointers + tap * SLOT + i * SLOT).load(POINTER) for i in range(self._group_taps)]
        target, weights = self._context.target, self._weights + tap * self._operand.dtype.size
        return rows, target.load_pair(weights) if len(rows) == 2 else target.splat(
            weights.load(TYPES[self._node.dtype])
        )

    def _add(self, totals: Sequence[Value] | None, group: Group, x: Value) -> list[Value]:
        context, (pointers, weights) = self._context, group
        samples = self._samples([RowSlice(pointer + x * self._lane_bytes, self._lane_bytes) for pointer in pointers])
        if self._node.dtype.is_float:
            if totals:
                return [
                    multiply_add(s, weights, t, may_fuse=context.may_fuse) for s, t in zip(samples, totals, strict=True)
                ]
            return [sample * weights for sample in samples]
        if self._group_taps == 2:
            for pointer in pointers:  # so many rows at once are more streams than a processor follows by itself
                (pointer + x * self._lane_bytes + _PREFETCH_BYTES).prefetch()
            return context.target.add_pairs(totals or (), [(sample, weights) for sample in samples])
        products = [context.target.multiply_round(sample, weights) for sample in samples]
        return [total + product for total, product in zip(totals, products, strict=True)] if totals else products

    def _samples(self, rows: Sequence[RowSlice]) -> list[Value]:
        """The operand in one row, or in two rows interleaved."""
        context, operand = self._context, self._operand
        each = [Vectors(context, [operand], lambda *_, row=row: row) for row in rows]
        parts = range(context.parts(operand.dtype))
        if len(rows) == 1:
            return [each[0].part(operand, part) for part in parts]
        if (
            operand.is_byte and not context.target.splits_pairs
        ):  # interleaving bytes, and then widening, takes fewer shuffles
            lanes = range(context.tiling.lanes)
            stream = [
                vectors.in_memory(operand.load, lane, byte) for lane in lanes for vectors in each for byte in (0, 1)
            ]
            return [
                v.view(I16)
                for v in each[0].mover.gather([stream[i : i + SEGMENT] for i in range(0, len(stream), SEGMENT)])
            ]
        upper, lower = each
        return [
            context.target.pair_up(upper.part(operand, part), lower.part(operand, part), half)
            for part in parts
            for half in (0, 1)
        ]
