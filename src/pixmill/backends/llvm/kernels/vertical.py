"""The vertical filter within a kernel."""

from collections.abc import Sequence

from pixmill.backends.llvm.kernels.digits import joined, split
from pixmill.backends.llvm.kernels.movers import RowSlice
from pixmill.backends.llvm.kernels.vectors import TYPES, Context, Vectors, multiply_add
from pixmill.backends.llvm.records import Kernel, TableLayout, table_start
from pixmill.codegen.ir import I8, I16, I32, POINTER, Value, Variable
from pixmill.codegen.records import SLOT
from pixmill.codegen.targets.generic import SEGMENT
from pixmill.lower.ir.nodes import Digits, DType, Node
from pixmill.lower.ir.stages import AccessShape, Coefficients

_STEPS_AHEAD = 4  # of a prefetch

Group = tuple[list[Value], list[Value]]  # the rows that one multiply takes, and each digit of their weights


def vertical_layout(weights: Coefficients) -> TableLayout:
    """Each output's first row, and its weights in order. With digits, a group's weights go digit by digit."""
    taps, digits = weights.multiple, weights.digits or Digits(1, weights.dtype.size, 0)
    by_digit = tuple((0, tap, place * digits.size) for place in range(digits.places) for tap in range(taps))
    return TableLayout(1, 1, ((0, 0),), (), by_digit, 1, taps, taps, taps, digits)


class VerticalSum:
    """Made before the loop along the row, where it loads what stays the same."""

    def __init__(self, kernel: Kernel, context: Context, node: Node, y: Value, shape: AccessShape) -> None:
        self._context, self._shape = context, shape
        self._operand, self._filter, self._dtype = node.args[0], node.filter, node.dtype
        digits = node.filter.digits or Digits(1, self._operand.dtype.size, 0)
        self._digits, self._weight_bytes = digits, digits.places * digits.size
        self._group_taps = digits.rows if node.dtype is DType.I32 else 1
        access = kernel.access(node.filter.access)
        self._taps, self._pointers = access["count"], kernel.row_list(access, y, filters_vertically=True)
        self._weights = kernel.program + access["weights"] + y * self._taps * self._weight_bytes
        self._unrolled = [self._group(tap) for tap in range(0, node.filter.taps, self._group_taps)]
        later = y.max(1)
        advance = table_start(kernel.program, access, later) - table_start(kernel.program, access, later - 1)
        self._ahead = advance.max(1) * _STEPS_AHEAD * kernel.stride(access)

    def at(self, x: Value) -> list[Value]:
        first, *others = self._unrolled or [self._group(0)]
        totals = self._add(self._initial(), first, x)
        for group in others:
            totals = self._add(totals, group, x)
        if not self._unrolled:
            sums = [Variable(total) for total in totals]
            with self._context.function.loop(self._group_taps, self._taps, self._group_taps) as tap:
                for variable, total in zip(sums, self._add([s.get() for s in sums], self._group(tap), x), strict=True):
                    variable.set(total)
            totals = [variable.get() for variable in sums]
        places = self._digits.places
        return [joined(totals[start : start + places], self._digits) for start in range(0, len(totals), places)]

    def _initial(self) -> list[Value]:
        """The sums for each digit of each part, if they do not start from the first products."""
        context, digits, dot = self._context, self._filter.digits, self._context.target.quad_dot
        if not (digits and dot):
            return []
        bias = self._filter.bias + dot.sample_offset * self._filter.total * (digits.size == 1)
        sums = [context.function.constant(context.target.register(I32), each) for each in split(bias, digits)]
        return sums * context.parts(self._dtype)

    def _group(self, tap: int | Value) -> Group:
        rows = [(self._pointers + tap * SLOT + i * SLOT).load(POINTER) for i in range(self._group_taps)]
        target, weights = self._context.target, self._weights + tap * self._weight_bytes
        digits = (weights + place * I32.size for place in range(self._digits.places))
        if len(rows) == 2:
            return rows, [target.load_pair(digit) for digit in digits]
        return rows, [target.splat(digit.load(TYPES[self._dtype])) for digit in digits]

    def _add(self, totals: Sequence[Value], group: Group, x: Value) -> list[Value]:
        context, target, (pointers, digits) = self._context, self._context.target, group
        slices = [RowSlice(pointer + x * self._shape.lane_bytes, self._shape.lane_bytes) for pointer in pointers]
        if self._shape.is_frame:  # so many rows at once are more streams than a processor follows by itself
            for row in slices:
                row.prefetch(context.tiling.width, self._ahead)
        rows, weights = [Vectors(context, [self._operand], lambda *_, row=row: row) for row in slices], digits[0]
        if len(rows) == 4:
            factors = [(quads, digit) for quads in self._quads(rows) for digit in digits]
            return [target.dot_quads(total, *both) for total, both in zip(totals, factors, strict=True)]
        if len(rows) == 2:
            return target.add_pairs(totals, [(pairs, digit) for pairs in self._pairs(rows) for digit in digits])
        samples = [rows[0].part(self._operand, part) for part in range(context.parts(self._dtype))]
        if self._dtype.is_float and totals:
            return [
                multiply_add(s, weights, t, may_fuse=context.may_fuse) for s, t in zip(samples, totals, strict=True)
            ]
        products = [s * weights if self._dtype.is_float else target.multiply_round(s, weights) for s in samples]
        return [total + product for total, product in zip(totals, products, strict=True)] if totals else products

    def _pairs(self, rows: Sequence[Vectors]) -> list[Value]:
        """The operand in two rows, interleaved."""
        context, operand, (upper, lower) = self._context, self._operand, rows
        if operand.is_byte and not context.target.splits_pairs:  # interleaving bytes and then widening is cheaper
            return self._interleaved_bytes(rows, (0, 1))
        return [
            context.target.pair_up(upper.part(operand, part), lower.part(operand, part), half)
            for part in range(context.parts(operand.dtype))
            for half in (0, 1)
        ]

    def _quads(self, rows: Sequence[Vectors]) -> list[Value]:
        """The operand with a byte from each of four rows in a lane."""
        upper, lower = (self._interleaved_bytes(two, (0,)) for two in (rows[:2], rows[2:]))
        interleave = self._context.target.interleave
        return [interleave(a, b, half).view(I8) for a, b in zip(upper, lower, strict=True) for half in (0, 1)]

    def _interleaved_bytes(self, rows: Sequence[Vectors], of_sample: Sequence[int]) -> list[Value]:
        lanes, load = range(self._context.tiling.lanes), self._operand.load
        stream = [row.in_memory(load, lane, byte) for lane in lanes for row in rows for byte in of_sample]
        segments = [stream[start : start + SEGMENT] for start in range(0, len(stream), SEGMENT)]
        return [register.view(I16) for register in rows[0].mover.gather(segments)]
