"""What lowering hands to a back end: stages that turn rows into rows. None of it depends on a size.

A stage works in steps down the picture and in lanes across it. One lane of one step covers the smallest tile
after which its work repeats: a pixel, or say 2x2 pixels and their chroma.
"""

from collections.abc import Iterable
from enum import Enum, auto
from functools import cached_property

from pixmill.lower.ir.nodes import AccessRow, Digits, DType, Node, Opcode, walk
from pixmill.model.arrays import Array
from pixmill.model.tuning import DEFAULT_TUNING, Tuning
from pixmill.ops.grids import Axis, Geometry, Grids, Regrid
from pixmill.ops.sampling import Sampling, sampling
from pixmill.ops.weights import Taps, weigh
from pixmill.record import record


@record
class Traits:
    """The instructions that a processor has. Those that change a result are off where it must be bit-exact."""

    high_multiply: bool = False  # MULTIPLY_HIGH is one instruction
    dot_bytes: bool = False  # DOT_BYTES is one instruction
    byte_shuffle: bool = False  # a shuffle of bytes by indices in a register is one instruction
    widening_multiply: bool = False  # a byte is widened, multiplied and added to a sum at once
    dot_pairs: bool = False  # two words are weighed and summed at once, and bytes can be shuffled into pairs
    dot_quads: bool = False  # four bytes, or two words, are weighed and added to a sum at once
    wide_permute: bool = False  # one shuffle takes bytes from anywhere in a register of 64
    tuning: Tuning = DEFAULT_TUNING


class StorageClass(Enum):
    SOURCE = auto()
    DESTINATION = auto()
    RING = auto()  # made by another stage
    PATTERN = auto()  # a dither pattern, tiled


@record
class Buffer:
    """A plane or a ring buffer, as rows of units. Beyond an edge, the last row or unit repeats."""

    storage: StorageClass
    name: int | str  # the plane, the ring's number or the pattern
    grids: Grids  # of its units
    unit: int  # bytes

    def __hash__(self) -> int:
        return hash((self.name, self.unit))  # the grids are slow to hash, and tell little

    @property
    def is_frame(self) -> bool:
        return self.storage in (StorageClass.SOURCE, StorageClass.DESTINATION)

    def row_bytes(self, geometry: Geometry) -> int:
        return geometry.horizontal.samples(self.grids[0]) * self.unit

    def rows(self, geometry: Geometry) -> int:
        return geometry.vertical.samples(self.grids[1])


@record
class Coefficients:
    """A regrid's weights, rounded to multiples of 1 / `total`. Integer lanes hold them times `total`."""

    regrid: Regrid
    dtype: DType
    total: int
    multiple: int = 1  # zero weights pad the taps to a multiple of this
    digits: Digits | None = None
    jam_factor: int = 1  # rows that one step of a vertical filter makes, from the same loads

    def sampling(self, geometry: Geometry) -> Sampling:
        line = sampling(self.regrid, geometry[self.regrid.axis])
        return line if self.jam_factor == 1 else line.jammed(self.jam_factor)

    def weigh(self, line: Sampling, count: int) -> Taps:
        """Compute the exact weights, before rounding."""
        return weigh(line, count)

    def count(self, geometry: Geometry) -> int:
        """Return the number of taps, with their padding."""
        return self.sampling(geometry).padded(self.multiple)

    def table(self, geometry: Geometry) -> tuple[Array, Array]:
        """Return each output's first sample and rounded weights. In a short row, padding lies beyond the edge."""
        exact = self.weigh(self.sampling(geometry), self.count(geometry))
        whole = exact.rounded(self.total)
        return exact.starts, (whole / self.total if self.dtype.is_float else whole).astype(self.dtype.value)


@record
class BufferAccess:
    """A stage's access to a buffer. Step `y` sees `count` rows from `y * step + first`, or a vertical filter's taps."""

    buffer: Buffer
    lane_bytes: int
    is_output: bool = False
    step: int = 1
    first: int = 0
    count: int = 1
    weights: Coefficients | None = None
    halo: tuple[int, int] = (0, 0)  # units that it may read beyond the left and the right edge
    is_gathered: bool = False  # its lanes read anywhere in a source plane, and have no rows of their own

    @cached_property
    def filters_vertically(self) -> bool:
        return self.weights is not None and self.weights.regrid.axis is Axis.VERTICAL


Byte = tuple[Node, int] | int  # a byte of a node, counted from the least significant; or a constant


@record
class Store:
    """The bytes that each lane writes to one row of an access."""

    access: int
    row: int
    bytes: tuple[Byte, ...]  # all the bytes of a lane

    @property
    def access_row(self) -> AccessRow:
        return AccessRow(self.access, self.row)


def stored_nodes(stores: Iterable[Store]) -> list[Node]:
    return list(dict.fromkeys(byte[0] for store in stores for byte in store.bytes if not isinstance(byte, int)))


@record
class AccessShape:
    """The part of a `BufferAccess` that a kernel's code depends on."""

    lane_bytes: int
    first: int
    is_frame: bool  # so its rows are seldom in the nearest caches, or aligned
    table: int | None = None  # of a vertical filter: the first access that has the same one


@record
class MapKernel:
    """A kernel that computes each lane independently of the others."""

    accesses: tuple[AccessShape, ...]
    stores: tuple[Store, ...]

    @property
    def roots(self) -> list[Node]:
        return stored_nodes(self.stores)

    @property
    def is_warped(self) -> bool:
        """Whether its results depend on where their lanes lie in the picture."""
        return any(node.opcode is Opcode.INDEX for node in walk(self.roots))


@record
class HorizontalKernel:
    """A kernel that filters along the row, from each even access to the odd access after it.

    Integers give `(sum(weight * (sample & mask)) + bias) >> shift`. Floats add their products to `partial_sums` sums in
    turn, and then add neighbouring sums until one is left. Unless bit-exact, they may have more, or fewer where the
    error bound does not count on them. Integers with `digits` give that sum as a float, and `shift` is zero.
    """

    dtype: DType
    sample_bytes: int
    mask: int = -1
    bias: int = 0
    shift: int = 0
    partial_sums: int = 1
    coefficient_bytes: int = 0  # each weight is this many signed bytes, `shift` bits apart, whose sums fit 16 bits
    needs_partial_sums: bool = False
    digits: Digits | None = None
    sample_offset: int = 0  # is taken from each sample, so that it is signed
    interleaving: int = 1  # samples to a pixel, which are filtered apart
    unused: int = 0  # the last of those, which only fill up a pixel of the result. The source has none.

    @property
    def reads_floats(self) -> bool:
        return self.dtype.is_float and not self.digits


@record(eq=False)
class Stage:
    """A kernel, and the buffers that it reads and writes."""

    kernel: MapKernel | HorizontalKernel
    accesses: tuple[BufferAccess, ...]

    @cached_property
    def inputs(self) -> list[BufferAccess]:
        return [access for access in self.accesses if not access.is_output]

    @cached_property
    def outputs(self) -> list[BufferAccess]:
        return [access for access in self.accesses if access.is_output]

    @cached_property
    def is_sink(self) -> bool:
        return self.outputs[0].buffer.storage is StorageClass.DESTINATION

    @property
    def is_copy(self) -> bool:
        if isinstance(self.kernel, HorizontalKernel) or len(self.accesses) != 2 or self.accesses[0].weights:
            return False
        (source, destination), (store, *more) = self.accesses, self.kernel.stores
        loaded = [
            b[0].load.bytes[b[1] :][:1] for b in store.bytes if isinstance(b, tuple) and b[0].opcode is Opcode.LOAD
        ]
        return (
            not more
            and source.lane_bytes == destination.lane_bytes
            and loaded == [(i,) for i in range(destination.lane_bytes)]
        )

    def lanes(self, geometry: Geometry) -> int:
        return max(-(-access.buffer.row_bytes(geometry) // access.lane_bytes) for access in self.outputs)

    def steps(self, geometry: Geometry) -> int:
        return max(-(-access.buffer.rows(geometry) // access.step) for access in self.outputs)


class NumberFormat(Enum):
    """The widest arithmetic in a pass. Each value is the name that `explain` shows."""

    SHUFFLE = "byte shuffle"
    EXACT = "exact integers"
    FIXED = "16-bit fixed point"
    SINGLE = "32-bit float"
    DOUBLE = "64-bit float"

    @property
    def is_float(self) -> bool:
        return self in (NumberFormat.SINGLE, NumberFormat.DOUBLE)

    def __str__(self) -> str:
        return self.value


@record(eq=False)
class Schedule:
    """The stages of one pass. Each comes after those whose results it reads."""

    stages: tuple[Stage, ...]
    number_format: NumberFormat
    error_bound: float  # in code values, before the final rounding

    @cached_property
    def horizontal_filters(self) -> list[tuple[HorizontalKernel, Coefficients]]:
        """The kernel and the weights of each stage that filters horizontally."""
        return [
            (stage.kernel, weights)
            for stage in self.stages
            if isinstance(stage.kernel, HorizontalKernel) and (weights := stage.inputs[0].weights)
        ]

    @cached_property
    def readers(self) -> dict[Stage, list[tuple[Stage, int]]]:
        """The accesses that read each stage's results, as (stage, index of the access)."""
        makers = {access.buffer: stage for stage in self.stages for access in stage.outputs}
        readers: dict[Stage, list[tuple[Stage, int]]] = {stage: [] for stage in self.stages}
        for stage in self.stages:
            for index, access in enumerate(stage.accesses):
                if not access.is_output and access.buffer in makers:
                    readers[makers[access.buffer]].append((stage, index))
        return readers
