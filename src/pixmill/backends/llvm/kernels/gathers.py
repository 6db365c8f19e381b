"""Loads a window of samples for each lane, from wherever in a plane that lane says.

Each row of a window takes plain loads, which are then transposed into a register for each 32-bit word. Where a window
crosses an edge of the plane, all the iteration's windows are first copied to the stack with their indices clamped, and
are loaded from there. So no position makes a read outside the plane.

Gather instructions are slower on a Zen 4, and so are byte permutes of whole rows unless the warp is nearly level.
"""

from collections.abc import Sequence
from functools import reduce

from pixmill.backends.llvm.records import ORIGIN, PROGRAM, Kernel, divide
from pixmill.codegen.ir import F64, I8, I32, I64, Value, Variable, integer
from pixmill.codegen.shuffles import rearrange, transpose
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import Load
from pixmill.model.matrices import homogeneous
from pixmill.ops.grids import SOURCE_SIZE_PARAMETER

_WORD = I32.size
_LANES = SEGMENT // _WORD  # in a segment
_PREFETCH_ONE_IN = 4  # lanes, in turn from step to step. Neighbouring windows share their cache lines.
_MAX_AHEAD = 1024  # samples
_REACH = 2**31  # bytes from a plane's first row, of a 32-bit offset


class SourceWindows:
    """The windows of one plane that hold some loads. Construct it before the loop along the row."""

    def __init__(self, kernel: Kernel, target: Target, unit: int, loads: Sequence[Load], y: Value) -> None:
        self.target, self.unit = target, unit
        self.rows = max(load.row for load in loads) + 1
        self.units = max(offset or 0 for load in loads for offset in load.bytes) // unit + 1
        self.pieces = _pieces(self.units * unit)
        self.row_bytes = sum(self.pieces)
        access = kernel.access(loads[0].access)
        self.address = ORIGIN.at(kernel.scratch + access["origin"] * ORIGIN.size).follow("address")
        self.stride, self.last_row = kernel.stride(access), access["last_row"]
        self.last_column = divide(access["row_bytes"], kernel.function.index(unit)) - 1
        is_within_reach = self.stride.max(self.stride * -1) * self.last_row + access["row_bytes"] < _REACH
        # A window that starts below these limits is loaded from the plane itself.
        columns = self.last_column + 2 - -(-self.row_bytes // unit)
        rows = is_within_reach.choose(self.last_row + 2 - self.rows, 0)
        self._column_limit, self._row_limit, self._strides = (
            target.splat(each.cast("trunc", I32)) for each in (columns.max(0), rows.max(0), self.stride)
        )
        self._distance_ahead = _distance_ahead(kernel, y, unit, self.stride, target.tuning.gather_prefetch_steps)
        self._prefetched_lane = y & _PREFETCH_ONE_IN - 1

    def locate(self, columns: Sequence[Value], rows: Sequence[Value]) -> "LocatedWindows":
        """Find the windows that start at these columns and rows, of which there is a register for each part."""
        f, corners = self.address.function, list(zip(columns, rows, strict=True))
        offsets = _on_stack([row * self._strides + column * self.unit for column, row in corners])
        self._prefetch(offsets, len(rows) * rows[0].type.lanes)
        address, stride = Variable(self.address), Variable(self.stride)
        farthest = (_unsigned_max(columns), _unsigned_max(rows))
        is_within = farthest[0].is_below(self._column_limit) & farthest[1].is_below(self._row_limit)
        with f.when(is_within.reduce("and").equals(0)):
            address.set(self._copy(_on_stack(columns), _on_stack(rows), offsets, len(rows) * rows[0].type.lanes))
            stride.set(f.index(self.row_bytes))
        return LocatedWindows(self, [address.get() + stride.get() * row for row in range(self.rows)], offsets)

    def _prefetch(self, offsets: Value, lanes: int) -> None:
        """Prefetch what some of the lanes will read a few steps later. The processor cannot foresee a slanted walk."""
        slots, ahead = offsets + self._prefetched_lane * _WORD, self.address + self._distance_ahead
        rows = [ahead + self.stride * row for row in range(min(self.rows, 2))]
        for number in range(lanes // _PREFETCH_ONE_IN):
            offset = (slots + number * _PREFETCH_ONE_IN * _WORD).load(I32, volatile=True).cast("sext", I64)
            (rows[number % len(rows)] + offset).prefetch()

    def _copy(self, columns: Value, rows: Value, offsets: Value, lanes: int) -> Value:
        """Copy each lane's window to the stack, change its offset to suit, and return where the copies start."""
        f, size = self.address.function, self.rows * self.row_bytes
        copies = f.stack(I8, lanes * size)
        with f.loop(0, lanes) as lane:
            column, row = ((each + lane * _WORD).load(I32).cast("sext", I64) for each in (columns, rows))
            (offsets + lane * _WORD).store((lane * size).cast("trunc", I32))
            starts = [(column + x).max(0).min(self.last_column) * self.unit for x in range(self.units)]
            for y in range(self.rows):
                line = self.address + (row + y).max(0).min(self.last_row) * self.stride
                for x, start in enumerate(starts):
                    copy = copies + (lane * size + (y * self.row_bytes + x * self.unit))
                    f.copy(copy, line + start, f.index(self.unit))
        return copies


class LocatedWindows:
    """The windows of one iteration. Each row of a part is loaded when it is first wanted."""

    def __init__(self, windows: SourceWindows, rows: Sequence[Value], offsets: Value) -> None:
        self._target, self._pieces, self._rows, self._offsets = windows.target, windows.pieces, rows, offsets
        self._lanes: dict[int, list[Value]] = {}
        self._words: dict[tuple[int, int], list[Value]] = {}

    def value(self, load: Load, part: int) -> Value:
        """Return the bytes of a load in 32-bit lanes."""
        if (load.row, part) not in self._words:
            self._words[load.row, part] = self._load_row(self._rows[load.row], part)
        words, offsets = self._words[load.row, part], [*load.bytes, None, None, None][:_WORD]
        wanted = tuple(
            0 if offset is None else (words[offset // _WORD], lane * _WORD + offset % _WORD)
            for lane in range(_LANES)
            for offset in offsets
        )
        return rearrange(self._offsets.function, self._target, [wanted])[0]

    def _load_row(self, row: Value, part: int) -> list[Value]:
        """Load one row of each lane's window, and return a register for each of its words."""
        count, words = self._target.register(I32).lanes, list[Value]()
        if part not in self._lanes:
            slots = (self._offsets + (part * count + lane) * _WORD for lane in range(count))
            self._lanes[part] = [slot.load(I32, volatile=True).cast("sext", I64) for slot in slots]
        for size in self._pieces:
            pointers = [row + offset + len(words) * _WORD for offset in self._lanes[part]]
            words += (word.view(I8) for word in self._transposed(pointers, size))
        return words

    def _transposed(self, pointers: Sequence[Value], size: int) -> list[Value]:
        target, segments = self._target, [pointers[i : i + _LANES] for i in range(0, len(pointers), _LANES)]
        if size == SEGMENT:
            return transpose(target, [target.load_segments(pointers[lane::_LANES]) for lane in range(_LANES)])
        if size == _WORD:
            return [_inserted(pointers, size)]
        low, high = (_inserted([p for each in segments for p in each[i : i + 2]], size).view(I32) for i in (0, 2))
        return [target.shuffle(low, range(word, 2 * _LANES, 2), high) for word in (0, 1)]


def _distance_ahead(kernel: Kernel, y: Value, unit: int, stride: Value, steps: int) -> Value:
    """Estimate the bytes by which a lane's window moves in some steps, from the matrix. Any number is safe."""
    program = PROGRAM.at(kernel.program)
    matrix = [program.address(f"parameter_{number}").load(F64) for number in range(SOURCE_SIZE_PARAMETER)]
    x, y = (each.cast("trunc", I32).cast("sitofp", F64) for each in (kernel.start, y))
    (u, v, w), (next_u, next_v, next_w) = homogeneous(matrix, x, y), homogeneous(matrix, x, y + steps)
    columns, rows = (
        (later / next_w - now / w).max(-_MAX_AHEAD).min(_MAX_AHEAD).cast("fptosi", I32).cast("sext", I64)
        for now, later in ((u, next_u), (v, next_v))
    )
    distance: Value = stride * rows + columns * unit
    return distance


def _pieces(size: int) -> list[int]:
    """Return the sizes of the loads that cover so many bytes."""
    whole, rest = divmod(size, SEGMENT)
    return [SEGMENT] * whole + [piece for piece in (4, 8, SEGMENT) if 0 < rest <= piece][:1]


def _inserted(pointers: Sequence[Value], size: int) -> Value:
    first, *rest = (pointer.load(integer(8 * size)) for pointer in pointers)
    register = first.splat(len(pointers))
    for lane, value in enumerate(rest, 1):
        register = register.with_lane(lane, value)
    return register


def _on_stack(registers: Sequence[Value]) -> Value:
    """Store registers side by side. Loading a lane from there is quicker than extracting it."""
    f = registers[0].function
    slots = f.stack(registers[0].type, len(registers))
    for index, register in enumerate(registers):
        f.do(f"store volatile {register}, {slots + index * register.type.size}")
    return slots


def _unsigned_max(registers: Sequence[Value]) -> Value:
    return reduce(lambda a, b: a.intrinsic("umax", b), registers)
