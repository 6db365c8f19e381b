"""The horizontal filter for any ratio and any lane: transpose a few rows, so that each tap is a whole register.

An element is a float, or a pair of 16-bit samples. A column is one element from each row.
Rows of floats may be a frame's own, so the last iteration overlaps the one before rather than leave them.
"""

import numpy as np

from pixmill.backends.llvm.kernels.horizontal_windows import narrow_sums
from pixmill.backends.llvm.kernels.vectors import TYPES, multiply_add
from pixmill.backends.llvm.records import Kernel
from pixmill.codegen.ir import I16, I32, I64, Module, Type, Value, Variable
from pixmill.codegen.shuffles import transpose
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.stages import HorizontalKernel
from pixmill.model.arrays import Array

OUTPUTS = 8  # at once, so that their sums do not wait for one another


def _element(stage: HorizontalKernel) -> Type:
    return TYPES[stage.dtype] if stage.dtype.is_float else I32


def rows_at_once(stage: HorizontalKernel, target: Target) -> int:
    return target.register(_element(stage)).lanes


def tables(stage: HorizontalKernel, target: Target, starts: Array, weights: Array) -> dict[str, Array]:
    if not stage.dtype.is_float:  # a pair starts at an even sample
        taps = weights.shape[1]
        moved = np.zeros((len(weights), taps + 2), weights.dtype)
        moved[:, :taps] = weights
        (odd,) = np.nonzero(starts & 1)
        moved[odd, 1:-1], moved[odd, 0] = weights[odd], 0
        pairs = moved.view("<i4")
        starts, weights = starts >> 1, pairs if moved[:, taps].any() else pairs[:, :-1]
    if len(starts) % OUTPUTS:
        last = np.minimum(np.arange(OUTPUTS) + max(len(starts) - OUTPUTS, 0), len(starts) - 1)
        outputs = np.concatenate([np.arange(len(starts) // OUTPUTS * OUTPUTS), last])
        starts, weights = starts[outputs], weights[outputs]
    return {
        "offsets": (starts * (SEGMENT * target.segments)).astype("<i4"),
        "weights": weights.reshape(-1, OUTPUTS, weights.shape[1]).transpose(0, 2, 1),
    }


def write_kernel(stage: HorizontalKernel, target: Target, *, may_fuse: bool) -> Module:
    kernel = Kernel()
    f, element, count = kernel.function, _element(stage), rows_at_once(stage, target)
    columns, last_x = kernel.scratch + kernel.stage["columns"], (kernel.stop - OUTPUTS).max(0)
    with f.loop(0, kernel.stage["access_count"], 2) as index:
        source = kernel.access(index)
        inputs, outputs = kernel.rows(source, count), kernel.rows(kernel.access(index + 1), count)
        offsets, weights, taps = kernel.program + source["offsets"], kernel.program + source["weights"], source["taps"]
        last_offset = (source["row_bytes"] - SEGMENT).max(0) if stage.dtype.is_float else source["row_bytes"]
        with f.loop(0, source["row_bytes"], SEGMENT) as offset:
            _make_columns(stage, target, inputs, offset.min(last_offset), columns)
        with f.loop(0, kernel.stop, OUTPUTS) as x:
            starts = [columns + (offsets + x * 4 + 4 * i).load(I32).cast("zext", I64) for i in range(OUTPUTS)]
            sums = _sums(stage, target, starts, weights + x * taps * element.size, taps, may_fuse=may_fuse)
            _store(stage, target, sums, [row + x.min(last_x) * stage.dtype.size for row in outputs])
    return kernel.module


def _make_columns(stage: HorizontalKernel, target: Target, rows: list[Value], offset: Value, columns: Value) -> None:
    per_segment = len(rows) // target.segments
    lines = [target.load_segments([row + offset for row in rows[i::per_segment]]) for i in range(per_segment)]
    for i, column in enumerate(transpose(target, lines)):
        if not stage.dtype.is_float:
            column = target.shuffle(column.view(I16), target.pair_order(SEGMENT // I16.size))
        (columns + offset * len(rows) + i * column.type.size).store(column)


def _sums(
    stage: HorizontalKernel, target: Target, starts: list[Value], weights: Value, taps: Value, *, may_fuse: bool
) -> list[Value]:
    f, element = taps.function, _element(stage)
    register = target.register(element)
    sums = [Variable(f.constant(register, -0.0)) for _ in starts]  # adding to -0 changes nothing, not even a sign
    with f.loop(0, taps * register.size, register.size) as offset:
        row = weights + offset // (register.size // element.size) * OUTPUTS
        for i, (start, total) in enumerate(zip(starts, sums, strict=True)):
            column, weight = (start + offset).load(register), row + i * element.size
            if stage.dtype.is_float:
                total.set(multiply_add(column, target.splat(weight.load(element)), total.get(), may_fuse=may_fuse))
            else:
                total.set(*target.add_pairs([total.get()], [(column.view(I16), target.load_pair(weight))]))
    return [total.get() for total in sums]


def _store(stage: HorizontalKernel, target: Target, sums: list[Value], rows: list[Value]) -> None:
    per_segment, size = len(rows) // target.segments, stage.dtype.size
    if stage.dtype.is_float:
        columns = [(total, 0) for total in sums]
    else:
        packed = [narrow_sums(stage, target, a, b) for a, b in zip(sums[::2], sums[1::2], strict=True)]
        columns = [(both, start) for both in packed for start in (0, SEGMENT // 2)]
    for first in range(0, OUTPUTS, SEGMENT // size):
        for i, row in enumerate(transpose(target, columns[first : first + SEGMENT // size], per_segment)):
            for segment in range(target.segments):
                (rows[segment * per_segment + i] + first * size).store(target.segment(row, segment))
