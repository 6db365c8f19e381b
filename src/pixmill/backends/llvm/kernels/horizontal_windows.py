"""The horizontal filter for taps that lie close: load 16 bytes, shuffle two taps to each output, multiply and add.

Several rows share each load from the tables. In a 2:1 decimation the taps lie in order and need no shuffle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixmill.backends.llvm.records import Kernel
from pixmill.codegen.ir import I8, I16, I32, I64, Module, Value, Variable
from pixmill.codegen.targets.generic import CACHE_LINE, SEGMENT, Target
from pixmill.lower.ir.stages import HorizontalKernel
from pixmill.model.arrays import Array

ROWS = 4

Sampler = Callable[[Value, int | Value], list[Value]]  # a row and a pair of taps, to registers of samples


@dataclass(frozen=True)
class _Shape:
    """An iteration makes a register of results for each row, from two registers of sums.

    Those hold half of the outputs each, or else the products with the high and with the low coefficient bytes.
    """

    stage: HorizontalKernel
    target: Target

    @property
    def coefficient_bytes(self) -> int:
        return self.stage.coefficient_bytes if self.stage.coefficient_bytes <= self.target.coefficient_bytes else 0

    @property
    def width(self) -> int:
        return self.target.register(I16).lanes

    @property
    def window(self) -> int:
        return min(self.stage.window, self.width)

    @property
    def skips_shuffling(self) -> bool:
        return (
            self.stage.decimates
            and not self.target.splits_pairs
            and (self.coefficient_bytes > 0 or self.stage.sample_bytes == 2)
        )

    @cached_property
    def outputs(self) -> Array:
        """The output that each lane of each segment of each register of samples is for."""
        order, segments = np.arange(self.width), self.target.segments
        if self.coefficient_bytes or self.skips_shuffling:
            return order.reshape(1 if self.coefficient_bytes else 2, segments, -1)
        return order.reshape(segments, 2, -1).transpose(1, 0, 2)  # so that narrowing puts them in order


def tables(
    stage: HorizontalKernel, target: Target, starts: Array, weights: Array, length: int
) -> tuple[dict[str, Array], dict[str, int]]:
    """Each table in the order that the kernel reads it, and the access's other fields."""
    shape, size, taps = _Shape(stage, target), stage.sample_bytes, weights.shape[1]
    outputs = np.minimum(np.arange(len(starts) + -len(starts) % shape.width), len(starts) - 1)
    starts, weights = starts[outputs], weights[outputs]
    # An odd count of taps was padded after the last. At the right edge, the padding moves before the first.
    if (overhangs := starts + taps > length).any():
        starts, weights[overhangs] = starts - overhangs, np.roll(weights[overhangs], 1, axis=1)
    offsets = np.minimum(starts.reshape(-1, shape.window).min(axis=1), length - SEGMENT // size - (taps - 2))
    within = ((starts - offsets.repeat(shape.window)) * size).reshape(-1, shape.width)[:, shape.outputs]
    if shape.coefficient_bytes:
        shuffles, pairs = (within * 0x0101 + 0x0100).astype("<u2"), _split_into_bytes(weights, stage).view("<i2")
    else:
        shuffles = (within * 0x00010001 + 0x80018000 if size == 1 else within * 0x01010101 + 0x03020100).astype("<u4")
        pairs = weights[:, None].view("<i4")
    by_iteration = pairs.reshape(-1, shape.width, *pairs.shape[1:])[:, shape.outputs.ravel()].transpose(0, 3, 2, 1)
    if target.splits_pairs:
        shuffles, by_iteration = (_in_pair_order(table, target) for table in (shuffles, by_iteration))
    arrays = {"offsets": (offsets * size).astype("<i4"), "shuffles": shuffles, "weights": by_iteration}
    return arrays, {"taps": taps} | (_inner_iterations(starts, shape.width) if shape.skips_shuffling else {})


def _in_pair_order(pairs: Array, target: Target) -> Array:
    size = pairs.itemsize // 2
    return pairs.ravel().view(f"u{size}").reshape(-1, SEGMENT // size)[:, target.pair_order(SEGMENT // size)]


def _split_into_bytes(weights: Array, stage: HorizontalKernel) -> Array:
    high = (weights + (1 << stage.shift) // 2) >> stage.shift
    return np.stack([high, weights - (high << stage.shift)][: stage.coefficient_bytes], axis=1).astype(np.int8)


def _inner_iterations(starts: Array, width: int) -> dict[str, int]:
    """The first run of iterations in which each output starts two samples after the last."""
    is_even = (np.diff(starts.reshape(-1, width)) == 2).all(axis=1)
    first = int(is_even.argmax())
    return {"inner_start": first, "inner_stop": first + int(np.append(is_even[first:], False).argmin())}


def write_kernel(stage: HorizontalKernel, target: Target) -> Module:
    kernel, shape = Kernel(), _Shape(stage, target)
    f = kernel.function
    with f.loop(0, kernel.stage["access_count"], 2) as index:
        rows, iterations = _Rows(kernel, shape, index), (kernel.stop + (shape.width - 1)) // shape.width
        if not shape.skips_shuffling:
            rows.filter(f.index(0), iterations, rows.shuffling)
        else:
            start, stop = kernel.access(index)["inner_start"], kernel.access(index)["inner_stop"]
            with f.loop(0, 2) as side:
                rows.filter(side * stop, side.equals(0).choose(start, iterations), rows.shuffling)
            rows.filter(start, stop, rows.in_order)
    return kernel.module


def narrow_sums(stage: HorizontalKernel, target: Target, a: Value, b: Value) -> Value:
    return target.narrow(*(target.shift_right(total, stage.shift, stage.bias) for total in (a, b)), signed=True)


class _Rows:
    """The rows of one pair of accesses."""

    def __init__(self, kernel: Kernel, shape: _Shape, index: Value) -> None:
        self._function, self._shape, self._stage, self._target = kernel.function, shape, shape.stage, shape.target
        source = kernel.access(index)
        self._inputs, self._outputs = kernel.rows(source, ROWS), kernel.rows(kernel.access(index + 1), ROWS)
        self._offsets, self._shuffles, self._weights = (
            kernel.program + source[t] for t in ("offsets", "shuffles", "weights")
        )
        self._pairs = kernel.function.index(shape.stage.pairs) if shape.stage.pairs else source["taps"] >> 1
        self._size = shape.target.register(I8).size

    def filter(self, first_iteration: Value, end_iteration: Value, sampler: Callable[[Value], Sampler]) -> None:
        with self._function.loop(first_iteration, end_iteration) as iteration:
            sums = self._sums(iteration, sampler(iteration))
            each = len(sums) // ROWS
            for row, output in enumerate(self._outputs):
                (output + iteration * self._size).store(self._finish(sums[row * each : (row + 1) * each]))

    def shuffling(self, iteration: Value) -> Sampler:
        shape, target, step = self._shape, self._target, 2 * self._stage.sample_bytes
        starts = [self._offset(iteration, window) for window in range(shape.width // shape.window)]
        windows = [tuple(register[:, 0] // shape.window) for register in shape.outputs]
        shuffles = self._registers(self._shuffles, iteration, len(windows))

        def sample(row: Value, pair: int | Value) -> list[Value]:
            pointers = [row + (start + pair * step) for start in starts]
            loaded = {
                segments: target.load_segments([pointers[i] for i in segments]) for segments in dict.fromkeys(windows)
            }
            return [
                target.shuffle_bytes(loaded[segments], indices)
                for segments, indices in zip(windows, shuffles, strict=True)
            ]

        return sample

    def in_order(self, iteration: Value) -> Sampler:
        start, step = self._offset(iteration, 0), 2 * self._stage.sample_bytes
        if len(self._shape.outputs) * self._size >= CACHE_LINE:
            # Each iteration takes a new line of each row. The processor is late to fetch several such streams.
            first, second = (row.cast("ptrtoint", I64) for row in self._inputs[:2])
            for row in self._inputs:
                (row + (start + (second - first) * ROWS)).prefetch()
        return lambda row, pair: self._registers(row + (start + pair * step), 0, len(self._shape.outputs))

    def _offset(self, iteration: Value, window: int) -> Value:
        return (
            (self._offsets + (iteration * (self._shape.width // self._shape.window) + window) * 4)
            .load(I32)
            .cast("zext", I64)
        )

    def _registers(self, table: Value, entry: int | Value, count: int) -> list[Value]:
        first = table + entry * (count * self._size)
        return [(first + i * self._size).load(self._target.register(I8)) for i in range(count)]

    def _sums(self, iteration: Value, sample: Sampler) -> list[Value]:
        totals = self._add(iteration, 0, sample, ())
        for pair in range(1, self._stage.pairs):
            totals = self._add(iteration, pair, sample, totals)
        if self._stage.pairs:
            return totals
        variables = [Variable(total) for total in totals]
        with self._function.loop(1, self._pairs) as later:
            totals = self._add(iteration, later, sample, [variable.get() for variable in variables])
            for variable, total in zip(variables, totals, strict=True):
                variable.set(total)
        return [variable.get() for variable in variables]

    def _add(self, iteration: Value, pair: int | Value, sample: Sampler, totals: Sequence[Value]) -> list[Value]:
        """The totals, if any, and a pair of taps. Each row in turn has a total for each register of sums."""
        target, mask, coefficient_bytes = self._target, self._stage.mask, self._shape.coefficient_bytes
        weights = self._registers(self._weights, iteration * self._pairs + pair, coefficient_bytes or 2)
        sums: list[Value] = []
        for row in self._inputs:  # one at a time, or they would need more registers than there are
            samples = sample(row, pair)
            if coefficient_bytes:
                operands = [(samples[0], part) for part in weights]
            else:
                operands = [(half.view(I16) & mask, own.view(I16)) for half, own in zip(samples, weights, strict=True)]
            sums += target.add_pairs(totals[len(sums) : len(sums) + len(weights)], operands)
            if totals:
                self._function.fence()
        return sums

    def _finish(self, sums: Sequence[Value]) -> Value:
        stage, target, shape = self._stage, self._target, self._shape
        if shape.coefficient_bytes:
            high, *low = sums
            total = high + target.multiply_round(low[0], high.like(1 << (15 - stage.shift))) if low else high
            return total + (stage.bias >> stage.shift)
        return narrow_sums(stage, target, *sums).shuffle(np.argsort(shape.outputs.transpose(1, 0, 2).ravel()).tolist())
