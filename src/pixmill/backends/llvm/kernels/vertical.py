"""The vertical filter within a kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from pixmill.backends.llvm.kernels.digits import joined, split
from pixmill.backends.llvm.kernels.movers import RowSlice
from pixmill.backends.llvm.kernels.vectors import TYPES, Context, Vectors, multiply_add
from pixmill.backends.llvm.records import Kernel, TableLayout, table_start
from pixmill.codegen.ir import I8, I16, I32, POINTER, Value, Variable
from pixmill.codegen.structs import SLOT, Struct
from pixmill.codegen.targets.generic import SEGMENT
from pixmill.lower.ir.nodes import Digits, DType, Node, node
from pixmill.lower.ir.stages import Coefficients, MapKernel
from pixmill.model.tuning import Tuning

Group = tuple[list[Value], list[Value]]  # the rows that one multiply takes, and their weights for each sum


def vertical_layout(weights: Coefficients) -> TableLayout:
    """Return a vertical table's layout: a group of taps for each of a step's output rows in turn, by digits."""
    taps, digits, outputs = weights.multiple, weights.digits or Digits(1, weights.dtype.size, 0), weights.jam_factor
    order = product(range(outputs), range(digits.places), range(taps))
    group = tuple((output, tap, place * digits.size) for output, place, tap in order)
    return TableLayout(outputs, 1, ((0, outputs - 1),), (), group, 1, taps, taps, taps, digits)


class VerticalFilters:
    """The vertical filters of a stage. It is made before the loop along the row, and loads the invariants there."""

    def __init__(self, kernel: Kernel, context: Context, stage: MapKernel, nodes: Sequence[Node], y: Value) -> None:
        self._function, self._loops = context.function, list[list[_Sums]]()
        for first in dict.fromkeys(_in_row(each, 0) for each in nodes):
            sums, last = _Sums(kernel, context, stage, first, y), self._loops[-1] if self._loops else []
            # Filters that count their taps at run time share a loop, as far as the registers go.
            has_room = sum(each.registers for each in (*last, sums)) <= context.target.registers // 2
            if last and last[0].table == sums.table and not first.filter.taps and has_room:
                last.append(sums)
            else:
                self._loops.append([sums])

    def at(self, x: Value, node: Node) -> dict[Node, list[Value]]:
        """Compute the parts of a node at lane `x`, and of the other nodes that share its loop."""
        loop = next(loop for loop in self._loops if any(node in sums.nodes for sums in loop))
        totals = [sums.begin(x) for sums in loop]
        if not node.filter.taps:
            variables = [[Variable(total) for total in own] for own in totals]
            with self._function.loop(loop[0].group_taps, loop[0].taps, loop[0].group_taps) as tap:
                for sums, own in zip(loop, variables, strict=True):
                    for variable, total in zip(own, sums.add([v.get() for v in own], sums.group(tap), x), strict=True):
                        variable.set(total)
            totals = [[variable.get() for variable in own] for own in variables]
        return {node: parts for sums, own in zip(loop, totals, strict=True) for node, parts in sums.finish(own)}


def _in_row(filtered: Node, number: int) -> Node:
    filter = replace(filtered.filter, row=replace(filtered.filter.row, number=number))
    return node(filtered.opcode, filtered.dtype, *filtered.args, filter=filter)


def _distance_ahead(kernel: Kernel, access: Struct, y: Value, jam_factor: int, tuning: Tuning) -> Value:
    """Return the prefetch distance: to a later step's rows, or along these if the cache cannot hold so many."""
    later = y.max(1)
    advance = table_start(kernel.program, access, later) - table_start(kernel.program, access, later - 1)
    rows = advance.max(1) * (tuning.filter_prefetch_rows // jam_factor)
    fits = (rows + access["count"]) * access["row_bytes"] <= tuning.l2_bytes
    return fits.choose(rows * kernel.stride(access), tuning.filter_prefetch_bytes)


class _Sums:
    """The running sums of one operand: one for each part, each output row and each digit."""

    def __init__(self, kernel: Kernel, context: Context, stage: MapKernel, first: Node, y: Value) -> None:
        self._context, self._shape = context, stage.accesses[first.filter.access]
        self._operand, self._filter, self._dtype = first.args[0], first.filter, first.dtype
        self._digits = first.filter.digits or Digits(1, self._operand.dtype.size, 0)
        self.nodes = [_in_row(first, number) for number in range(first.filter.row.jam_factor)]
        self._factors = len(self.nodes) * self._digits.places  # of each sample
        self.table, self.registers = self._shape.table or 0, context.parts(first.dtype) * self._factors
        self.group_taps = self._digits.rows if first.dtype is DType.I32 else 1
        access, table = kernel.access(first.filter.access), kernel.access(self.table)
        self.taps, self._pointers = table["count"], kernel.row_list(access, y, filters_vertically=True)
        self._weights = kernel.program + table["weights"] + y * self.taps * (self._factors * self._digits.size)
        self._unrolled = [self.group(tap) for tap in range(0, first.filter.taps, self.group_taps)]
        self._ahead = _distance_ahead(kernel, access, y, len(self.nodes), context.target.tuning)

    def begin(self, x: Value) -> list[Value]:
        """Return the sums over the groups of taps that need no loop."""
        totals = self._initial()
        for group in self._unrolled or [self.group(0)]:
            totals = self.add(totals, group, x)
        return totals

    def finish(self, totals: Sequence[Value]) -> Iterator[tuple[Node, list[Value]]]:
        places = self._digits.places
        whole = [joined(totals[start : start + places], self._digits) for start in range(0, len(totals), places)]
        return ((each, whole[number :: len(self.nodes)]) for number, each in enumerate(self.nodes))

    def _initial(self) -> list[Value]:
        """Return the biases that the sums start from, or nothing where they start from the first products."""
        context, digits, dot = self._context, self._filter.digits, self._context.target.quad_dot
        if not digits:
            return []
        bias = self._filter.bias + (dot.sample_offset * self._filter.total if dot and digits.size == 1 else 0)
        sums = [context.function.constant(context.target.register(I32), each) for each in split(bias, digits)]
        return sums * (self.registers // digits.places)

    def group(self, tap: int | Value) -> Group:
        rows = [(self._pointers + tap * SLOT + i * SLOT).load(POINTER) for i in range(self.group_taps)]
        target, first = self._context.target, self._weights + tap * (self._factors * self._digits.size)
        factors = (first + index * self.group_taps * self._digits.size for index in range(self._factors))
        if len(rows) == 2:
            return rows, [target.load_pair(each) for each in factors]
        return rows, [target.splat(each.load(TYPES[self._dtype])) for each in factors]

    def add(self, totals: Sequence[Value], group: Group, x: Value) -> list[Value]:
        context, target, (pointers, factors) = self._context, self._context.target, group
        slices = [RowSlice(pointer + x * self._shape.lane_bytes, self._shape.lane_bytes) for pointer in pointers]
        if self._shape.is_frame:  # so many rows at once are more streams than a processor follows by itself
            for row in slices:
                row.prefetch(context.tiling.width, self._ahead)
        rows = [Vectors(context, [self._operand], lambda *_, row=row: row) for row in slices]
        if len(rows) == 4:
            operands = product(self._quads(rows), factors)
            return [target.dot_quads(total, *both) for total, both in zip(totals, operands, strict=True)]
        if len(rows) == 2:
            return target.add_pairs(totals, product(self._pairs(rows), factors))
        samples = rows[0].parts(self._operand)
        if self._dtype.is_float and totals:
            return [
                multiply_add(*both, total, may_fuse=context.may_fuse)
                for total, both in zip(totals, product(samples, factors), strict=True)
            ]
        products = [
            a * b if self._dtype.is_float else target.multiply_round(a, b) for a, b in product(samples, factors)
        ]
        return [total + more for total, more in zip(totals, products, strict=True)] if totals else products

    def _pairs(self, rows: Sequence[Vectors]) -> list[Value]:
        """Load the operand from two rows, interleaved."""
        context, operand, (upper, lower) = self._context, self._operand, rows
        if operand.is_byte and not context.target.splits_pairs:  # interleaving bytes and then widening is cheaper
            return self._interleaved_bytes(rows, (0, 1))
        return [
            context.target.pair_up(upper.part(operand, part), lower.part(operand, part), half)
            for part in range(context.parts(operand.dtype))
            for half in (0, 1)
        ]

    def _quads(self, rows: Sequence[Vectors]) -> list[Value]:
        """Load the operand from four rows, with a byte of each in every lane."""
        upper, lower = (self._interleaved_bytes(two, (0,)) for two in (rows[:2], rows[2:]))
        interleave = self._context.target.interleave
        return [interleave(a, b, half).view(I8) for a, b in zip(upper, lower, strict=True) for half in (0, 1)]

    def _interleaved_bytes(self, rows: Sequence[Vectors], of_sample: Sequence[int]) -> list[Value]:
        lanes, load = range(self._context.tiling.lanes), self._operand.load
        stream = [row.in_memory(load, lane, byte) for lane in lanes for row in rows for byte in of_sample]
        segments = [stream[start : start + SEGMENT] for start in range(0, len(stream), SEGMENT)]
        return [register.view(I16) for register in rows[0].mover.gather(segments)]
