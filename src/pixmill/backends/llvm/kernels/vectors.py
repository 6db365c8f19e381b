"""Translates nodes into vector instructions, for one iteration of a kernel's loop."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from pixmill.backends.llvm.kernels.lookups import PendingLookup, start_lookup
from pixmill.backends.llvm.kernels.movers import RowSlice, Wanted, mover_for
from pixmill.backends.llvm.kernels.tiling import Tiling
from pixmill.codegen.ir import F32, F64, I16, I32, Function, Value
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import DType, Load, Node, Opcode, Table, walk
from pixmill.record import record

TYPES = {DType.I16: I16, DType.I32: I32, DType.F32: F32, DType.F64: F64}
Parts = Mapping[tuple[Node, int], Value]  # the registers of some nodes, by their index


@record
class Context:
    function: Function
    target: Target
    tiling: Tiling
    may_fuse: bool  # a multiply and an add may be rounded once, not twice

    def parts(self, dtype: DType) -> int:
        """Return the number of registers that hold one value of this dtype."""
        return self.tiling.lanes * dtype.size // SEGMENT


def multiply_add(a: Value, b: Value, c: Value, *, may_fuse: bool) -> Value:
    return a.intrinsic("fmuladd", b, c) if may_fuse else a * b + c


class Vectors:
    """The values of nodes in one iteration. Each fills several registers, its parts, which are computed on demand."""

    def __init__(
        self,
        context: Context,
        roots: Iterable[Node],
        row: Callable[[int, int], RowSlice],
        filter_vertically: Callable[[Node], Mapping[Node, Sequence[Value]]] | None = None,
        known: Parts | None = None,
    ) -> None:
        """Prepare to compute `roots`, where `row` gives this iteration's part of an access's row.

        `known` has the nodes that have been computed already.
        """
        self._context, self._target, self._row, self._filter_vertically = (
            context,
            context.target,
            row,
            filter_vertically,
        )
        self.mover = mover_for(context.function, context.target, context.tiling)
        self._parts = dict(known or {})
        self._rows: dict[tuple[int, int, int], RowSlice] = {}
        self._lookups: dict[tuple[Table, Node], PendingLookup] = {}
        self._nodes = list(walk(roots, into_filters=False))
        if any(node.opcode in (Opcode.LOOKUP, Opcode.DIVIDE) for node in self._nodes):
            self._interleave_chains()

    def part(self, node: Node, index: int) -> Value:
        if (node, index) not in self._parts:
            if node.opcode is Opcode.LOAD:
                self._load_with_neighbours(node)
            elif node.opcode is Opcode.VERTICAL_FILTER:
                assert self._filter_vertically
                for each, parts in self._filter_vertically(node).items():
                    self._parts |= {(each, i): value for i, value in enumerate(parts)}
            elif node.opcode is Opcode.LOOKUP:
                self._look_up(node, index)
            else:
                self._parts[node, index] = self._compute(node, index).view(TYPES[node.dtype])
        return self._parts[node, index]

    def parts(self, node: Node) -> list[Value]:
        return [self.part(node, index) for index in range(self._context.parts(node.dtype))]

    def addresses(self, node: Node) -> list[list[Value]]:
        """Return the address of a byte load in each lane of each segment."""
        tiling, (row, shift), offset = self._context.tiling, self._place(node.load), node.load.bytes[0] or 0
        stream = [(lane - shift) * row.lane_bytes + offset for lane in range(tiling.lanes)]
        return [
            [row.pointer + tiling.row_offset(each, segment, row.lane_bytes) for each in stream]
            for segment in range(tiling.segments)
        ]

    def in_memory(self, load: Load, lane: int, index: int) -> Wanted:
        """Return where byte `index` of a load lies, for one lane of a segment."""
        offset = load.bytes[index] if index < len(load.bytes) else None
        if offset is None:
            return 0
        row, shift = self._place(load)
        return row, (lane - shift) * row.lane_bytes + offset

    def _place(self, load: Load) -> tuple[RowSlice, int]:
        """Return the row that a load reads, moved by the lanes that it reaches into its neighbours, and that move."""
        row = self._row(load.access, load.row)
        shift = next(offset for offset in load.bytes if offset is not None) // row.lane_bytes
        if (key := (load.access, load.row, shift)) not in self._rows:
            self._rows[key] = RowSlice(row.pointer + shift * row.lane_bytes, row.lane_bytes)
        return self._rows[key], shift

    def _load_with_neighbours(self, wanted: Node) -> None:
        """Do all the loads from one row, which share shuffles. Single bytes move in pairs, and are split last."""
        row = self._place(wanted.load)[0]
        loads = [n for n in self._nodes if n.opcode is Opcode.LOAD and n.load.access_row == wanted.load.access_row]
        loads = [n for n in loads if self._place(n.load)[0] is row]
        is_paired = row.lane_bytes > 1 and not self._target.structure_loads  # those sort single bytes for free
        singles = {n: n.load.bytes[-1] or 0 for n in loads if is_paired and _is_one_byte(n)}
        words = list(dict.fromkeys((n.dtype, n.load.bytes) for n in loads if n not in singles))
        carried = {offset for dtype, offsets in words if dtype is DType.I16 for offset in offsets}
        words += [(DType.I16, pair) for pair in _pair_up(sorted(set(singles.values()) - carried), row.lane_bytes)]
        keys = [(word, index) for word in words for index in range(self._context.parts(word[0]))]
        permutation = [
            self._permutation(replace(wanted.load, bytes=offsets), dtype, index) for (dtype, offsets), index in keys
        ]
        made = dict(zip(keys, self.mover.gather(permutation), strict=True))
        for node in loads:
            for index in range(self._context.parts(node.dtype)):
                if node in singles:
                    word = next(word for word in words if word[0] is DType.I16 and singles[node] in word[1])
                    value = _move_byte(
                        made[word, index].view(I16), word[1].index(singles[node]), len(node.load.bytes) - 1
                    )
                else:
                    value = made[(node.dtype, node.load.bytes), index].view(TYPES[node.dtype])
                self._parts[node, index] = value

    def _permutation(self, load: Load, dtype: DType, part: int) -> list[Wanted]:
        count = SEGMENT // dtype.size
        return [self.in_memory(load, part * count + i, byte) for i in range(count) for byte in range(dtype.size)]

    def _look_up(self, node: Node, index: int) -> None:
        """Look up all the columns of a table's row, which share its load."""
        table, (argument,) = node.lookup.table, node.args
        columns = self._lookups[table, argument].columns(TYPES[node.dtype], index)
        self._parts |= {(entry, index): value for entry, value in zip(table.row(argument), columns, strict=True)}

    def _interleave_chains(self) -> None:
        """Compute the nodes breadth first, since long dependency chains overlap only if they are interleaved."""
        for node in _farthest_first(self._nodes):
            if node.opcode is Opcode.LOOKUP:
                if (key := (node.lookup.table, node.args[0])) not in self._lookups:
                    self._lookups[key] = start_lookup(self._target, node, self)
            elif all(argument.opcode is not Opcode.LOOKUP for argument in node.args):  # a row is used up at once
                self.parts(node)

    def _compute(self, node: Node, index: int) -> Value:
        target, opcode = self._target, node.opcode
        if opcode is Opcode.CONSTANT:
            return self._context.function.constant(target.register(TYPES[node.dtype]), node.value)
        if node.dtype.size > node.args[0].dtype.size:
            return self._widen(node, self.part(node.args[0], index // 2), index % 2)
        if node.dtype.size < node.args[0].dtype.size:
            return self._narrow(node, self.part(node.args[0], 2 * index), self.part(node.args[0], 2 * index + 1))
        a, *rest = (self.part(argument, index) for argument in node.args)
        if operation := _OPERATORS.get(opcode):
            return operation(a, rest[0] if rest else a.like(node.bits))
        match opcode:
            case Opcode.AND:
                return target.bitwise_and(a, *rest)
            case Opcode.MULTIPLY_ADD:
                return multiply_add(a, *rest, may_fuse=self._context.may_fuse)
            case Opcode.MULTIPLY_HIGH:
                return target.multiply_high(a, *rest)
            case Opcode.MULTIPLY_ROUND:
                return target.multiply_round(a, *rest)
            case Opcode.DOT_BYTES:
                return target.dot_bytes(a, node.weights)
            case Opcode.IF_GREATER:
                return (a > rest[0]).choose(rest[1], rest[2])
            case Opcode.SATURATE_BYTE:
                return a.max(0).min(255)
            case Opcode.TO_FLOAT:
                return a.cast("sitofp" if node.is_signed else "uitofp", F32)
            case Opcode.SQUARE_ROOT:
                return a.intrinsic("sqrt")
            case Opcode.REINTERPRET:
                return a
            case Opcode.ROUND:
                return target.round(a)
        raise NotImplementedError(opcode)

    def _widen(self, node: Node, value: Value, half: int) -> Value:
        target = self._target
        if node.opcode is Opcode.FROM_HALF:
            return target.from_half(target.half(value, half))
        if node.opcode is Opcode.TO_FLOAT:
            return target.half(value, half).cast("sitofp" if node.is_signed else "uitofp", F64)
        return (
            target.half(value, half).cast("fpext", F64)
            if node.dtype.is_float
            else target.widen(value, half, signed=node.is_signed)
        )

    def _narrow(self, node: Node, a: Value, b: Value) -> Value:
        target = self._target
        if node.opcode is Opcode.TO_HALF:
            return target.join(target.to_half(a), target.to_half(b))
        if node.opcode is Opcode.EXTRACT_WORD:
            return target.shuffle(a.view(I32), range(node.bits // 32, 8, 2), b.view(I32))
        if node.opcode is Opcode.ROUND:
            return target.join(target.round(a), target.round(b))
        if node.dtype.is_float:
            return target.join(a.cast("fptrunc", F32), b.cast("fptrunc", F32))
        return target.narrow(a, b, signed=node.is_signed)


_OPERATORS: dict[Opcode, Callable[[Value, Value], Value]] = {
    Opcode.ADD: Value.__add__,
    Opcode.SUBTRACT: Value.__sub__,
    Opcode.MULTIPLY: Value.__mul__,
    Opcode.DIVIDE: Value.__truediv__,
    Opcode.MIN: Value.min,
    Opcode.MAX: Value.max,
    Opcode.OR: Value.__or__,
    Opcode.SHIFT_LEFT: Value.__lshift__,
    Opcode.SHIFT_RIGHT: Value.shift_right_unsigned,
    Opcode.SHIFT_RIGHT_SIGNED: Value.__rshift__,
}


def _farthest_first(nodes: Sequence[Node]) -> list[Node]:
    """Sort the computed nodes of a `walk` by their distance from its roots, the farthest first."""
    heights = dict.fromkeys(nodes, 0)
    for node in reversed(nodes):
        heights |= {a: max(heights[a], heights[node] + 1) for a in node.args if a in heights}
    return sorted((node for node in nodes if node.args), key=heights.__getitem__, reverse=True)


def _is_one_byte(load: Node) -> bool:
    return load.dtype is DType.I16 and (load.is_byte or load.load.bytes[0] is None)


def _pair_up(offsets: Sequence[int], lane_bytes: int) -> list[tuple[int, int]]:
    if lane_bytes == 2:
        return [(offset & ~1, offset | 1) for offset in offsets[:1]]
    return [(offsets[i], offsets[min(i + 1, len(offsets) - 1)]) for i in range(0, len(offsets), 2)]


def _move_byte(word: Value, old: int, new: int) -> Value:
    if old == new:
        return word & (0xFF << 8 * new)
    return word << 8 if new else word.shift_right_unsigned(8)
