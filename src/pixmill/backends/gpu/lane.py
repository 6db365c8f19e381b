"""Writes the WGSL statements that compute one lane of a stage: lane `x` of step `y`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pixmill.backends.gpu.device import WORD
from pixmill.backends.gpu.expressions import ExpressionByte, Expressions, byte_of, from_words, literal, word_of, wrapped
from pixmill.lower.ir.nodes import DType, Load, Lookup, Node, Opcode, Table, walk
from pixmill.lower.ir.stages import Buffer, BufferAccess, Coefficients, HorizontalKernel, MapKernel, StorageClass
from pixmill.record import record

Memory = int | Buffer  # one of the conversion's memories, or a ring or a pattern, which has a device buffer to itself
Memories = tuple[tuple[tuple[StorageClass, int | str], int], ...]  # the memory of each source and target plane


@record
class Output:
    """The bytes that a lane stores into one row of a buffer."""

    access: BufferAccess
    row: int
    content: Sequence[ExpressionByte]


class LaneWriter:
    """Collects statements, and numbers the memories, planes, filters and tables that they use."""

    def __init__(self, expressions: Expressions, memories_of_planes: Memories) -> None:
        self.lines: list[str] = []
        self.memories: dict[Memory, int] = {}
        self.planes: dict[Buffer, int] = {}
        self.filters: dict[Coefficients, int] = {}
        self.tables: dict[Table, int] = {}
        self.parameters: dict[Node, int] = {}  # each takes two words
        self.loops: list[Coefficients] = []
        self.expressions, self._memories_of_planes = expressions, dict(memories_of_planes)
        self._names: dict[str, str] = {}
        self._values: dict[Node, str] = {}
        self._indent = ""

    def memory(self, buffer: Buffer) -> str:
        memory = self._memories_of_planes.get((buffer.storage, buffer.name), buffer)
        return f"memory{self.memories.setdefault(memory, len(self.memories))}"

    def window(self, buffer: Buffer) -> str:
        return f"job.windows[{self.planes.setdefault(buffer, len(self.planes))}]"

    def map(self, kernel: MapKernel, accesses: Sequence[BufferAccess]) -> list[Output]:
        filters: defaultdict[Coefficients | None, list[Node]] = defaultdict(list)
        for node in walk(kernel.roots, into_filters=False):
            if node.opcode is Opcode.VERTICAL_FILTER:
                filters[accesses[node.filter.access].weights].append(node)
        for weights, nodes in filters.items():
            assert weights
            self._filter_vertically(weights, nodes, accesses)
        self._compute(kernel.roots, accesses, "0")
        return [
            Output(
                accesses[store.access],
                store.row,
                [b if isinstance(b, int) else byte_of(b[0].dtype, self._values[b[0]], b[1]) for b in store.bytes],
            )
            for store in kernel.stores
        ]

    def horizontal(self, kernel: HorizontalKernel, source: BufferAccess, result: BufferAccess) -> Output:
        assert source.weights
        dtype = kernel.dtype
        sums = [self._empty_sum(dtype) for _ in range(kernel.partial_sums)]
        first = self._let(f"first_sample({self._filter(source.weights)}, x)")
        with self._each_tap(source.weights, "x") as weight:
            size = kernel.sample_bytes
            sample = self._sample(source.buffer, size, f"({first} + tap)", "y", range(size), dtype)
            if not dtype.is_float:
                sample = f"{sample} & {literal(DType.I32, kernel.mask)}"
            newest = self._let(self.expressions.multiply_add(dtype, sample, weight, sums[0]))
            for total, following in zip(sums, [*sums[1:], newest], strict=True):  # the partial sums take turns
                self._emit(f"{total} = {following};")
        while len(sums) > 1:
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [self._let(self.expressions.arithmetic("add", dtype, a, b)) for a, b in pairs]
        (total,) = sums
        if not dtype.is_float:
            total = self._let(f"shift_right_signed({total} + {literal(DType.I32, kernel.bias)}, {kernel.shift}u)")
        return Output(result, 0, [byte_of(dtype, total, index) for index in range(dtype.size)])

    def _compute(self, roots: Sequence[Node], accesses: Sequence[BufferAccess], tap: str) -> None:
        for node in walk(roots, into_filters=False):
            if node.opcode is Opcode.LOAD:
                self._values[node] = self._load(node.load, node.dtype, accesses[node.load.access], tap)
            elif node.opcode is Opcode.GATHER:
                self._values[node] = self._gather(node, accesses[node.load.access].buffer)
            elif node.opcode is Opcode.INDEX:
                index = f"u32({'xy'[int(node.value)]})"
                self._values[node] = self._let(self.expressions.to_float(node, index))
            elif node.opcode is Opcode.PARAMETER:
                first = 2 * self.parameters.setdefault(node, len(self.parameters))
                self._values[node] = self._let(from_words(node.dtype, [f"job.parameters[{first + i}]" for i in (0, 1)]))
            elif node.opcode is Opcode.LOOKUP:
                self._values[node] = wrapped(node.dtype, self._look_up(node.lookup, self._values[node.args[0]]))
            elif node.opcode is not Opcode.VERTICAL_FILTER:
                self._values[node] = self._let(self.expressions.of(node, [self._values[a] for a in node.args]))

    def _filter_vertically(
        self, weights: Coefficients, nodes: Sequence[Node], accesses: Sequence[BufferAccess]
    ) -> None:
        """Write one loop over the taps that computes all of `nodes`, which have the same weights."""
        totals = {node: self._empty_sum(node.dtype) for node in nodes}
        with self._each_tap(weights, "y") as weight:
            self._compute([node.args[0] for node in nodes], accesses, "tap")
            for node, total in totals.items():
                sample = self._values[node.args[0]]
                if node.dtype is DType.I16:
                    self._emit(f"{total} = wrap_i16({total} + multiply_round({sample}, {weight}));")
                else:
                    self._emit(f"{total} = {self.expressions.multiply_add(node.dtype, sample, weight, total)};")
        self._values |= totals

    def _empty_sum(self, dtype: DType) -> str:
        name = f"v{len(self.lines)}"
        self._emit(f"var {name} = {literal(dtype, -0.0)};")  # adding to a negative zero changes no bit
        return name

    @contextmanager
    def _each_tap(self, weights: Coefficients, output: str) -> Iterator[str]:
        """Open a loop over `tap`, and yield the name of that tap's weight."""
        table, count, outside = self._filter(weights), -(-weights.dtype.size // WORD), dict(self._names)
        self.loops.append(weights)
        self._emit(f"for (var tap = 0; tap < {table}.taps; tap++) {{")
        self._indent = "    "
        words = [f"weight({table}, {output}, tap, {count}, {word})" for word in range(count)]
        yield self._let(from_words(weights.dtype, words))
        self._indent, self._names = "", outside
        self._emit("}")

    def _look_up(self, lookup: Lookup, index: str) -> str:
        table, size = lookup.table, lookup.table.dtype.size // WORD
        start = f"job.tables[{self.tables.setdefault(table, len(self.tables))}]"
        row = self._let(f"{start} + min({index}, {table.rows - 1}u) * {table.columns * size}u")
        words = [f"job.data[{row} + {lookup.column * size + word}u]" for word in range(size)]
        return self._let(from_words(table.dtype, words))

    def _load(self, load: Load, dtype: DType, access: BufferAccess, tap: str) -> str:
        row = f"first_sample({self._filter(access.weights)}, y) + {tap}" if access.weights else f"y * {access.step}"
        return self._sample(access.buffer, access.lane_bytes, "x", self._let(f"{row} + {load.row}"), load.bytes, dtype)

    def _gather(self, node: Node, buffer: Buffer) -> str:
        column, row = (self._let(f"whole({self._values[argument]})") for argument in node.args)
        return self._sample(
            buffer, buffer.unit, column, self._let(f"{row} + {node.load.row}"), node.load.bytes, node.dtype
        )

    def _sample(
        self, buffer: Buffer, lane_bytes: int, x: str, row: str, offsets: Sequence[int | None], dtype: DType
    ) -> str:
        # Wherever a lane starts, a chunk of this many bytes lies within one unit and within one word.
        chunk = math.gcd(buffer.unit, lane_bytes, WORD)
        content: list[ExpressionByte] = [
            0 if at is None else (self._chunk(buffer, lane_bytes, x, row, at - at % chunk, chunk), at % chunk)
            for at in offsets
        ]
        words = [word_of(content[start : start + WORD]) for start in range(0, dtype.size, WORD)]
        return self._let(wrapped(dtype, from_words(dtype, words)))

    def _chunk(self, buffer: Buffer, lane_bytes: int, x: str, row: str, offset: int, size: int) -> str:
        """Return the name of a u32 whose low `size` bytes are those from `offset` in the lane."""
        units, within = divmod(offset, buffer.unit)
        if lane_bytes % buffer.unit == 0:
            unit, rest = f"{x} * {lane_bytes // buffer.unit} + {units}", str(within)
        else:
            position = self._let(f"{x} * {lane_bytes} + {within}")
            unit, rest = f"{position} / {buffer.unit} + {units}", f"{position} % {buffer.unit}"
        find = "tiled" if buffer.storage is StorageClass.PATTERN else "clamped"
        start = self._let(f"{find}({self.window(buffer)}, {row}, {unit}, {buffer.unit})")
        address = self._let(f"u32({start} + {rest})")
        word = f"{self.memory(buffer)}[{address} / 4u]"
        return self._let(word if size == WORD else f"{word} >> ({address} % 4u * 8u)")

    def _filter(self, weights: Coefficients) -> str:
        return f"job.filters[{self.filters.setdefault(weights, len(self.filters))}]"

    def _let(self, expression: str) -> str:
        """Return a name for `expression`, which is computed only once."""
        if expression not in self._names:
            self._names[expression] = name = f"v{len(self.lines)}"
            self._emit(f"let {name} = {expression};")
        return self._names[expression]

    def _emit(self, line: str) -> None:
        self.lines.append(self._indent + line)
