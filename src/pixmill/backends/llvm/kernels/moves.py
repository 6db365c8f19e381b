"""Kernels that move the units of one plane: transposing, mirroring, masking, and looking up a palette."""

from collections.abc import Iterator
from contextlib import contextmanager

from pixmill.backends.llvm.records import KERNEL_NAME
from pixmill.codegen.ir import I8, I64, POINTER, VOID, Module, Value, concatenate
from pixmill.codegen.shuffles import transpose
from pixmill.codegen.structs import SLOT, Struct, StructLayout
from pixmill.codegen.targets.generic import SEGMENT, Target

SHARING = "share"
BAND = 64  # rows of the destination that a thread claims at once

# The width and the height are the destination's, in units. `claimed` counts its rows.
JOB = StructLayout("source source_stride palette palette_stride destination destination_stride width height claimed")
SOURCE_BYTES, DESTINATION_BYTES = 4 * SLOT, 2 * SLOT


class _Plane:
    def __init__(self, job: Struct, name: str) -> None:
        self._address, self.stride = job.follow(name), job[f"{name}_stride"]

    def row(self, y: Value) -> Value:
        return self._address + y * self.stride


class _Kernel:
    """The function `kernel(job, top, bottom)`, which makes some rows of the destination."""

    def __init__(self) -> None:
        self.module = Module()
        self.function = self.module.function(KERNEL_NAME, [POINTER, I64, I64])
        _, self.top, self.bottom = self.function.arguments
        self.job = job = JOB.at(self.function.arguments[0])
        self.source, self.destination = _Plane(job, "source"), _Plane(job, "destination")
        self.width, self.height = job["width"], job["height"]

    @contextmanager
    def each_row(self) -> Iterator[tuple[Value, Value]]:
        with self.function.loop(self.top, self.bottom) as y:
            yield self.source.row(y), self.destination.row(y)


def add_sharing(module: Module) -> Module:
    """Add the function `share(job, thread)`, in which threads claim bands for the module's kernel."""
    f = module.function(SHARING, [POINTER, I64])
    job = JOB.at(f.arguments[0])
    with f.repeat() as loop:
        top = job.address("claimed").fetch_add(f.index(BAND))
        loop.unless(top < job["height"])
        f.call(KERNEL_NAME, VOID, job.pointer, top, (top + BAND).min(job["height"]))
    return module


def _per_segment(unit: int) -> int:
    """Return the units in a segment, where each is padded to a power of two bytes."""
    return SEGMENT >> (unit - 1).bit_length()


def write_transposition(target: Target, unit: int) -> Module:
    """Write a transposition by tiles, the last of which overlap. A plane smaller than a tile goes by units."""
    kernel = _Kernel()
    f, rows = kernel.function, _per_segment(unit)
    columns = rows * target.segments
    is_small = (kernel.width < columns) | (kernel.height < rows)
    with f.when(is_small), f.loop(kernel.top, kernel.bottom) as y, f.loop(0, kernel.width) as x:
        (kernel.destination.row(y) + x * unit).store((kernel.source.row(x) + y * unit).load(I8 * unit))
    with f.when(is_small.equals(0)), f.loop(0, kernel.width, columns) as left:
        x = left.min(kernel.width - columns)
        with f.loop(kernel.top, kernel.bottom, rows) as upper:
            y = upper.min(kernel.height - rows)
            inputs = _lines(kernel.source.row(x) + y * unit, kernel.source.stride, columns)
            outputs = _lines(kernel.destination.row(y) + x * unit, kernel.destination.stride, rows)
            _transpose_tile(target, unit, inputs, outputs)
    return kernel.module


def _lines(first: Value, stride: Value, count: int) -> list[Value]:
    pointers = [first]
    while len(pointers) < count:
        pointers.append(pointers[-1] + stride)
    return pointers


def _transpose_tile(target: Target, unit: int, inputs: list[Value], outputs: list[Value]) -> None:
    count = len(outputs)
    slot = SEGMENT // count
    spread = [i * unit + byte if byte < unit else None for i in range(count) for byte in range(slot)]
    lines = [concatenate([p.load(I8 * (count * unit)).shuffle(spread) for p in inputs[i::count]]) for i in range(count)]
    for pointer, result in zip(outputs, transpose(target, lines), strict=True):
        pointer.store(result.shuffle([i * slot + byte for i in range(len(inputs)) for byte in range(unit)]))


def write_mirror(target: Target, unit: int) -> Module:
    kernel = _Kernel()
    f, count = kernel.function, _per_segment(unit) * target.segments
    whole = kernel.width - kernel.width % count
    with kernel.each_row() as (source, result):
        for start, stop, step in (f.index(0), whole, count), (whole, kernel.width, 1):
            backwards = [i * unit + byte for i in reversed(range(step)) for byte in range(unit)]
            with f.loop(start, stop, step) as x:
                units = (source + (kernel.width - step - x) * unit).load(I8 * (step * unit))
                (result + x * unit).store(units.shuffle(backwards))
    return kernel.module


def write_mask(kept: bytes) -> Module:
    kernel = _Kernel()
    mask = kernel.function.constant(I8 * len(kept), list(kept))
    with kernel.each_row() as (source, result), kernel.function.loop(0, kernel.width * len(kept), len(kept)) as offset:
        (result + offset).store((source + offset).load(mask.type) & mask)
    return kernel.module


def write_palette_lookup(unit: int) -> Module:
    kernel = _Kernel()
    f, palette, count = kernel.function, kernel.job.follow("palette"), 4
    whole = kernel.width - kernel.width % count
    with kernel.each_row() as (source, result):
        for start, stop, step in (f.index(0), whole, count), (whole, kernel.width, 1):
            with f.loop(start, stop, step) as x:
                for i in range(step):
                    index = (source + (x + i)).load(I8).cast("zext", I64)
                    f.copy(result + (x + i) * unit, palette + index * unit, f.index(unit))
    return kernel.module
