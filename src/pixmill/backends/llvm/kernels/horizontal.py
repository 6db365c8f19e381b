"""The horizontal filter. It does several rows at once, which share each load from the tables."""

from collections.abc import Callable, Sequence
from enum import Enum, auto

from pixmill.backends.llvm.kernels.digits import joined, split
from pixmill.backends.llvm.kernels.vectors import TYPES, multiply_add
from pixmill.backends.llvm.kernels.windows import Windows
from pixmill.backends.llvm.records import ACCESS, STAGE, Kernel, divide
from pixmill.codegen.ir import F32, I8, I16, I32, I64, Module, Value, Variable, concatenate, integer
from pixmill.codegen.targets.generic import CACHE_LINE, SEGMENT
from pixmill.record import record

ROWS = 4  # that are filtered at once
ROWS_AHEAD = 8  # of a frame, which are listed beyond a call's own, to be prefetched

# `sampler(register)(row, group)` loads the samples for one register of sums and one unrolled group of taps.
Sampler = Callable[[int], Callable[[Value, int], Value]]


class Feed(Enum):
    """The kind of buffer that a horizontal filter reads, which decides what it prefetches."""

    FRAME = auto()
    UNPACKED = auto()  # a ring that is filled row by row from a frame, by a stage that is bound by memory
    OTHER = auto()


@record
class _Sums:
    """Partial sums: a register for each digit of each row, and the output that each lane belongs to."""

    registers: list[Value]
    outputs: list[int]


def write_kernel(windows: Windows, feed: Feed, *, may_fuse: bool, stays_within: bool) -> Module:
    """Write a horizontal filter. Unless it `stays_within` its output rows, it overruns them to a whole register."""
    kernel = Kernel()
    f = kernel.function
    with f.loop(0, kernel.stage["access_count"], 2) as index, f.loop(0, kernel.bottom - kernel.top, ROWS) as first:
        rows = _Rows(kernel, windows, index, first, feed, may_fuse, stays_within)
        end = (kernel.stop + (windows.width - 1)) // windows.width
        if windows.decimates:
            start, stop = kernel.access(index)["inner_start"], kernel.access(index)["inner_stop"]
            with f.loop(0, 2) as side:
                rows.filter(side * stop, side.equals(0).choose(start, end), rows.from_windows)
            rows.filter(start, stop, rows.in_order)
        else:
            rows.filter(f.index(0), end, rows.from_windows)
        rows.finish(kernel.stop)
    return kernel.module


class _Prefetch:
    """A prefetch of the frame's later rows, so that waiting for them overlaps the arithmetic on these."""

    def __init__(self, kernel: Kernel, windows: Windows, index: Value, first: Value, feed: Feed) -> None:
        frame, self._share = kernel.access(index), None
        self._lines = range(0, windows.width // windows.outputs * windows.span, CACHE_LINE)
        if feed is Feed.FRAME:
            self._rows = kernel.rows(frame, first + ROWS_AHEAD, ROWS)
            for row in self._rows:  # no window starts in the last cache line
                (row + (frame["row_bytes"] - 1)).prefetch(level=2)
            return
        # Each iteration of each component takes its share of a row.
        frame, iterations = (
            ACCESS.at(STAGE.at(kernel.program + frame["producer"]).end),
            kernel.stop // windows.width + 1,
        )
        self._share = divide(frame["row_bytes"], iterations * (kernel.stage["access_count"] // 2)) + 1
        (top,), stride = kernel.rows(frame, first.like(0), 1), kernel.stride(frame)
        start = top + (kernel.bottom - kernel.top + first) * stride + index // 2 * iterations * self._share
        self._rows = [start + stride * row for row in range(ROWS)]

    def fetch(self, iteration: Value, window: Value) -> None:
        along = iteration * self._share if self._share else window
        for offset in self._lines:
            for row in self._rows:
                (row + along + offset).prefetch(level=2)


class _Rows:
    """The code that filters `ROWS` rows of one pair of accesses, from the call's row `first` on."""

    def __init__(
        self,
        kernel: Kernel,
        windows: Windows,
        index: Value,
        first: Value,
        feed: Feed,
        may_fuse: bool,
        stays_within: bool,
    ) -> None:
        self._function = kernel.function
        self._windows, self._stage, self._target = windows, windows.stage, windows.target
        source, self._may_fuse, self._size = kernel.access(index), may_fuse, windows.target.register_bytes
        self._inputs, self._outputs = (
            kernel.rows(source, first, ROWS),
            kernel.rows(kernel.access(index + 1), first, ROWS),
        )
        self._offsets, self._table = kernel.program + source["offsets"], kernel.program + source["weights"]
        self._groups = kernel.function.index(windows.groups) if windows.groups else source["taps"] // windows.group_taps
        self._digits, self._step = windows.digits, windows.group_taps * windows.pixel_bytes
        self._sum = self._target.register(
            TYPES[self._stage.dtype] if self._stage.reads_floats else integer(8 * windows.lane_bytes)
        )
        # One permute can shift two registers by a byte, narrow them, and put them in order.
        self._picks_bytes = (
            self._stage.shift == 8 and self._target.shuffle_span == self._size > SEGMENT and self._sum.bits == 32
        )
        self._whole = kernel.stop // windows.width
        self._tails = [kernel.function.stack(self._target.register(I8)) for _ in range(ROWS * stays_within)]
        self._ahead = None if feed is Feed.OTHER else _Prefetch(kernel, windows, index, first, feed)

    def filter(self, first: Value, end: Value, sampler: Callable[[Value], Sampler]) -> None:
        registers = len(self._windows.lane_outputs)
        at_once = max(self._target.registers // (2 * ROWS * self._digits.places), 1)
        with self._function.loop(first, end) as iteration:
            if self._ahead:
                self._ahead.fetch(iteration, self._offset(iteration, 0))
            sample, pending = sampler(iteration), list[_Sums]()
            for start in range(0, registers, at_once):
                for sums in self._sums(iteration, range(start, min(start + at_once, registers)), sample):
                    while pending and len(set(pending[-1].outputs)) == len(set(sums.outputs)) < len(sums.outputs):
                        sums = self._merged(pending.pop(), sums)
                    pending.append(sums)
                # Or LLVM would finish these sums after the next loop, and spill their operands.
                if not self._windows.groups and start + at_once < registers:
                    self._function.keep(*pending[-1].registers)
            for row, result in enumerate(self._in_output_order(pending)):
                pointer = self._outputs[row] + iteration * self._size
                if self._tails:
                    pointer = (iteration < self._whole).choose(pointer, self._tails[row])
                pointer.store(result)

    def finish(self, outputs: Value) -> None:
        done = self._whole * self._size
        for row, end in zip(self._outputs, self._tails, strict=False):
            self._function.copy(row + done, end, outputs * self._stage.dtype.size - done)

    def from_windows(self, iteration: Value) -> Sampler:
        windows, target = self._windows, self._target
        loaded: dict[tuple[Value, int, tuple[int, ...]], Value] = {}

        def register(index: int) -> Callable[[Value, int], Value]:
            numbers = tuple(windows.windows_of(index))
            offsets = {number: self._offset(iteration, number) for number in dict.fromkeys(numbers)}
            first = self._register(self._shuffles(iteration), index) if windows.is_shuffled else None
            indices = [first, *(first + group * self._step for group in range(1, windows.sharing))] if first else []

            def sample(row: Value, group: int) -> Value:
                start = min(group - group % windows.sharing, max(windows.groups - windows.sharing, 0))
                if (key := (row, start, numbers)) not in loaded:
                    element = integer(8 * min(windows.window_bytes, 8))
                    window = element * (windows.window_bytes // element.size)
                    parts = {n: (row + start * self._step + offset).load(window) for n, offset in offsets.items()}
                    loaded[key] = self._masked_and_signed(concatenate([parts[number] for number in numbers]))
                is_widened = self._stage.sample_bytes < self._digits.size
                if indices:
                    return target.shuffle_bytes(loaded[key], indices[group - start], clears_odd=is_widened)
                return loaded[key].cast("zext", I16) if is_widened else loaded[key]

            return sample

        return register

    def in_order(self, iteration: Value) -> Sampler:
        """Load samples with no shuffle, as a 2:1 decimation can, whose taps lie just as the lanes want them."""
        start, register = self._offset(iteration, 0), self._target.register(I8)
        return lambda index: (
            lambda row, group: self._masked_and_signed(
                (row + start + (index * self._size + group * self._step)).load(register)
            )
        )

    def _masked_and_signed(self, samples: Value) -> Value:
        stage = self._stage
        return (samples.view(integer(8 * stage.sample_bytes)) & stage.mask ^ stage.sample_offset).view(I8)

    def _offset(self, iteration: Value, window: int) -> Value:
        count = self._windows.width // self._windows.outputs
        return (self._offsets + iteration * (count * I32.size) + window * I32.size).load(I32).cast("zext", I64)

    def _shuffles(self, iteration: Value) -> Value:
        """Return the address of an iteration's shuffles in the table. Its groups of weights follow them."""
        layout = self._windows.table_layout
        return self._table + iteration * (self._groups * layout.group_bytes + layout.shuffle_bytes)

    def _register(self, first: Value, index: int) -> Value:
        return (first + index * self._size).load(self._target.register(I8))

    def _sums(self, iteration: Value, registers: range, sample: Sampler) -> list[_Sums]:
        f, windows, digits = self._function, self._windows, self._digits.places
        totals = {(index, row): list(map(Variable, self._initial())) for index in registers for row in self._inputs}
        of_row, layout = {index: sample(index) for index in registers}, windows.table_layout
        table = self._shuffles(iteration) + layout.shuffle_bytes

        def add(rows: Sequence[Value], group: int, factors: Value) -> None:
            for index in registers:
                weights = [self._register(factors, index * digits + digit) for digit in range(digits)]
                for row, moved in zip(self._inputs, rows, strict=True):
                    self._accumulate(totals[index, row], of_row[index](moved, group), weights)
                    if windows.groups > 1:
                        f.fence()  # one row at a time, or they would need more registers than there are

        for group in range(windows.groups):
            add(self._inputs, group, table + group * layout.group_bytes)
        if not windows.groups:
            with f.loop(0, self._groups.max(1)) as each:
                # Or LLVM would add each window's offset to each row first, which takes four times the additions.
                add([(row + each * self._step).opaque() for row in self._inputs], 0, table + each * layout.group_bytes)
        return [
            _Sums([digit.get() for row in self._inputs for digit in totals[index, row]], windows.lane_outputs[index])
            for index in registers
        ]

    def _initial(self) -> list[Value]:
        """Return the initial sum for each digit. Any bias goes to one lane of each output."""
        f, stage, depth = self._function, self._stage, self._windows.depth
        if not (stage.digits or self._picks_bytes):
            return [f.constant(self._sum, -0.0)] * self._digits.places  # adding to -0 changes nothing, not even a sign
        return [
            f.constant(self._sum, [each, *[0] * (depth - 1)] * (self._sum.lanes // depth))
            for each in split(stage.bias, self._digits)
        ]

    def _accumulate(self, totals: Sequence[Variable], samples: Value, weights: Sequence[Value]) -> None:
        if self._stage.reads_floats:
            a, b = (value.view(self._sum.scalar) for value in (samples, weights[0]))
            totals[0].set(multiply_add(a, b, totals[0].get(), may_fuse=self._may_fuse))
            return
        factor = integer(8 * self._digits.size)
        pairs = [(samples.view(factor), each.view(factor)) for each in weights]
        for total, value in zip(totals, self._target.add_pairs([total.get() for total in totals], pairs), strict=True):
            total.set(value)

    def _merged(self, a: _Sums, b: _Sums) -> _Sums:
        """Merge two registers into one by adding neighbouring lanes of each output, within segments first."""
        lanes, each = len(a.outputs), SEGMENT // self._sum.scalar.size
        if a.outputs[0] == a.outputs[1]:
            starts = (first + start for start in range(0, lanes, each) for first in (0, lanes))
            evens, apart = [start + lane for start in starts for lane in range(0, each, 2)], 1
        else:
            evens, apart = [start + lane for start in range(0, 2 * lanes, 2 * each) for lane in range(each)], each
        odds, outputs = [lane + apart for lane in evens], a.outputs + b.outputs
        assert [outputs[lane] for lane in evens] == [outputs[lane] for lane in odds]
        merged = [x.shuffle(evens, y) + x.shuffle(odds, y) for x, y in zip(a.registers, b.registers, strict=True)]
        return _Sums(merged, [outputs[lane] for lane in evens])

    def _in_output_order(self, sums: Sequence[_Sums]) -> list[Value]:
        if len(sums) == 2:
            return self._narrowed(*sums)
        registers, outputs, places = sums[0].registers, sums[0].outputs, self._digits.places
        rows = [self._finished(registers[first : first + places]) for first in range(0, len(registers), places)]
        return [row.shuffle(_sorting(outputs)) for row in rows]

    def _finished(self, digits: Sequence[Value]) -> Value:
        stage, (*low, high) = self._stage, digits
        if stage.dtype.is_float:
            return joined(digits, stage.digits).cast("sitofp", F32) if stage.digits else high
        total = high + self._target.multiply_round(low[0], high.like(1 << (15 - stage.shift))) if low else high
        return total + (stage.bias >> stage.shift)

    def _narrowed(self, a: _Sums, b: _Sums) -> list[Value]:
        stage, target, pairs = self._stage, self._target, zip(a.registers, b.registers, strict=True)
        if self._picks_bytes:
            mask = [lane * I32.size + byte for lane in _sorting(a.outputs + b.outputs) for byte in (1, 2)]
            return [target.permute([sums.view(I8) for sums in pair], mask, {}) for pair in pairs]
        each = SEGMENT // I32.size
        outputs = [
            o for start in range(0, len(a.outputs), each) for half in (a, b) for o in half.outputs[start : start + each]
        ]
        shifted = ([target.shift_right(sums, stage.shift, stage.bias) for sums in pair] for pair in pairs)
        return [target.narrow(*pair, signed=True).shuffle(_sorting(outputs)) for pair in shifted]


def _sorting(outputs: Sequence[int]) -> list[int]:
    """Return the lane that holds each output."""
    return [outputs.index(output) for output in range(len(outputs))]
