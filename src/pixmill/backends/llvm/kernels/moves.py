"""Kernels that move the units of one plane: transposing, mirroring, masking, and looking up a palette."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from pixmill.backends.llvm.records import KERNEL_NAME
from pixmill.codegen.ir import I8, I64, POINTER, VOID, Module, Value, concatenate
from pixmill.codegen.permutes import permute
from pixmill.codegen.shuffles import ByteSource, transpose
from pixmill.codegen.structs import SLOT, Struct, StructLayout
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.model.formats.layout import PALETTE_SIZE

SHARING = "share"
BAND = 64  # rows of the destination that a thread claims at once
_UNROLLED_LOOKUPS = 8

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

    def along_row(
        self, count: int, overruns: bool, many: Callable[[Value], None], one: Callable[[Value], None]
    ) -> None:
        """Cover a row by `many(x)`, which does `count` units and, if it `overruns`, touches one more.

        The last call overlaps the one before. `one(x)` does each unit that they leave.
        """
        f, end = self.function, self.width - int(overruns)
        end = (end >= count).choose(end, 0)
        with f.loop(0, end - count, count) as x:
            many(x)
        with f.when(end > 0):
            many(end - count)
        with f.loop(end, self.width) as x:
            one(x)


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
    """Write a kernel that reverses rows, by one shuffle for as many whole units as a shuffle spans."""
    kernel = _Kernel()
    size = target.register_bytes if unit.bit_count() == 1 else target.shuffle_span
    count, spare = divmod(size, unit)

    def reverse(source: Value, result: Value, x: Value, count: int, spare: int = 0) -> None:
        backwards = [spare + i * unit + byte for i in reversed(range(count)) for byte in range(unit)]
        units = (source + ((kernel.width - count - x) * unit - spare)).load(I8 * (count * unit + spare))
        (result + x * unit).store(units.shuffle([*backwards, *[None] * spare]))

    with kernel.each_row() as rows:
        kernel.along_row(count, spare > 0, lambda x: reverse(*rows, x, count, spare), lambda x: reverse(*rows, x, 1))
    return kernel.module


def write_mask(kept: bytes) -> Module:
    kernel = _Kernel()
    mask = kernel.function.constant(I8 * len(kept), list(kept))
    with kernel.each_row() as (source, result), kernel.function.loop(0, kernel.width * len(kept), len(kept)) as offset:
        (result + offset).store((source + offset).load(mask.type) & mask)
    return kernel.module


def write_palette_lookup(target: Target, unit: int) -> Module:
    """Write a palette lookup: by byte permutes where registers hold a palette, else by a load for each pixel."""
    kernel = _Kernel()
    f, palette, size = kernel.function, kernel.job.follow("palette"), target.register_bytes
    by_permutes = target.table_rows.get(8, 0) >= PALETTE_SIZE and unit <= 4
    padded = 1 << (unit - 1).bit_length()  # one load and one store move so many bytes
    if by_permutes:
        entries = [(palette + offset).load(I8 * size) for offset in range(0, PALETTE_SIZE * unit, size)]
        tables = [  # for each byte of a unit
            permute(f, target, _picking(entries, range(byte, PALETTE_SIZE * unit, unit))) for byte in range(unit)
        ]
    else:
        slots = f.stack(I8, PALETTE_SIZE * padded)
        with f.loop(0, PALETTE_SIZE) as index:
            f.copy(slots + index * padded, palette + index * unit, f.index(unit))

    def entry(table: Value, stride: int, address: Value) -> Value:
        return table + address.load(I8).cast("zext", I64) * stride

    def permuted(source: Value, result: Value, x: Value) -> None:
        planes = [target.look_up(table, (source + x).load(I8 * size)) for table in tables]
        order = [byte * size + pixel for pixel in range(size) for byte in range(unit)]
        for index, register in enumerate(permute(f, target, _picking(planes, order))):
            (result + x * unit + index * size).store(register)

    def loaded(source: Value, result: Value, x: Value) -> None:
        for i in range(_UNROLLED_LOOKUPS):
            f.copy(result + x * unit + i * unit, entry(slots, padded, source + x + i), f.index(padded))

    with kernel.each_row() as (source, result):
        kernel.along_row(
            size if by_permutes else _UNROLLED_LOOKUPS,
            not by_permutes and padded > unit,
            partial(permuted if by_permutes else loaded, source, result),
            lambda x: f.copy(result + x * unit, entry(palette, unit, source + x), f.index(unit)),
        )
    return kernel.module


def _picking(registers: Sequence[Value], offsets: Sequence[int]) -> list[list[ByteSource]]:
    """Return the contents of new registers, which hold the bytes at `offsets` of the given ones laid end to end."""
    size = registers[0].type.size
    picked: list[ByteSource] = [(registers[offset // size], offset % size) for offset in offsets]
    return [picked[start : start + size] for start in range(0, len(picked), size)]
