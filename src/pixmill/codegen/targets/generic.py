"""The vector primitives in portable IR. A processor's module overrides those that it has instructions for.

A register is one or more segments of 16 bytes. Every primitive works within each segment apart, as AVX2 does, so a
kernel is written as if for 128 bits and a wider processor runs several copies of it side by side.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Self

from pixmill.codegen import half_floats
from pixmill.codegen.ir import F16, F32, I8, I16, I32, I64, Function, Type, Value, concatenate, integer
from pixmill.codegen.targets.extensions import QUAD_DOTS, QuadDot
from pixmill.model.tuning import DEFAULT_TUNING, Tuning
from pixmill.record import record

SEGMENT = 16  # bytes
CACHE_LINE = 64


@record
class Machine:
    """A processor, as LLVM names it."""

    triple: str
    cpu: str
    features: str


def shift_of(multiplier: Value) -> int | None:
    """Return the bits by which `multiply_round` shifts, if the multiplier is a constant power of two."""
    return next((bits for bits in range(1, 16) if multiplier.name == multiplier.like(1 << (15 - bits)).name), None)


@record
class Target:
    """The vector primitives of one instruction set, and the machine that code is compiled for."""

    machine: Machine

    name: ClassVar[str] = "generic"
    needs: ClassVar[tuple[str, ...]] = ()  # features, as LLVM names them
    segments: ClassVar[int] = 1
    registers: ClassVar[int] = 16
    tuning: ClassVar[Tuning] = DEFAULT_TUNING
    # Whether each of these primitives is a single instruction:
    has_multiply_high: ClassVar[bool] = False
    has_dot_bytes: ClassVar[bool] = False
    has_widening_multiply: ClassVar[bool] = False
    has_byte_shuffle: ClassVar[bool] = False
    shuffle_span: ClassVar[int] = SEGMENT  # the bytes within which that shuffle can move one
    table_rows: ClassVar[Mapping[int, int]] = {}  # the most entries that `look_up` can choose from, by their bits
    wraps_indices: ClassVar[bool] = False  # `look_up` reads only the low four bits of a 32-bit index
    has_half_floats: ClassVar[bool] = False
    has_double_shuffle: ClassVar[bool] = False  # any shuffle of two registers
    structure_loads: ClassVar[tuple[int, ...]] = ()  # the counts for which `load_structures` beats shuffles
    structure_stores: ClassVar[tuple[int, ...]] = ()
    coefficient_bytes: ClassVar[int] = 0  # `add_pairs` on bytes pays for weights of up to this many bytes
    splits_pairs: ClassVar[bool] = False  # see `pair_order`

    @classmethod
    def least(cls, triple: str) -> Self:
        """Return the target for any processor that has these primitives."""
        return cls(Machine(triple, "generic", ",".join(f"+{feature}" for feature in cls.needs)))

    @classmethod
    def tuned(cls, machine: Machine) -> Self:
        """Return the target for one particular processor."""
        return cls(machine)

    @cached_property
    def quad_dot(self) -> QuadDot | None:
        present = {feature[1:] for feature in self.machine.features.split(",") if feature.startswith("+")}
        return next(
            (d for d in QUAD_DOTS if present.issuperset(d.features) and d.register_bytes == self.register_bytes), None
        )

    def adapt(self, source: str) -> str:
        """Return a module's IR with whatever LLVM needs to be told about this processor."""
        return source

    def register(self, element: Type) -> Type:
        return element * (self.segments * SEGMENT * 8 // element.bits)

    @property
    def register_bytes(self) -> int:
        return self.segments * SEGMENT

    def splat(self, scalar: Value) -> Value:
        return scalar.splat(self.register(scalar.type).lanes)

    def load_segments(self, pointers: Sequence[Value]) -> Value:
        """Load a register of bytes, each segment from a pointer of its own."""
        loaded = {pointer: pointer.load(I8 * SEGMENT) for pointer in dict.fromkeys(pointers)}
        return concatenate([loaded[pointer] for pointer in pointers])

    def load_structures(self, pointer: Value, element: Type, count: int) -> list[Value]:
        """Load structures of `count` elements, de-interleaved into a segment for each member."""
        lanes = SEGMENT // element.size
        whole = pointer.load(element * (lanes * count))
        return [whole.shuffle(range(member, lanes * count, count)) for member in range(count)]

    def store_structures(self, pointer: Value, members: Sequence[Value]) -> None:
        """Interleave three or four members, and store them as structures."""
        lanes = members[0].type.lanes
        first, second = (a.shuffle(range(2 * lanes), b) for a, b in (members[:2], (members[2], members[-1])))
        pointer.store(first.shuffle([m * lanes + i for i in range(lanes) for m in range(len(members))], second))

    def segment(self, register: Value, index: int) -> Value:
        lanes = register.type.lanes // self.segments
        return register.shuffle(range(index * lanes, (index + 1) * lanes))

    def shuffle(self, a: Value, indices: Sequence[int | None], b: Value | None = None) -> Value:
        """Pick, in each segment, elements from the segment of `a` followed by that of `b`."""
        lanes = a.type.lanes // self.segments

        def place(index: int | None, segment: int) -> int | None:
            return None if index is None else index // lanes * a.type.lanes + segment * lanes + index % lanes

        return a.shuffle([place(index, segment) for segment in range(self.segments) for index in indices], b)

    def interleave(self, a: Value, b: Value, half: int) -> Value:
        """Interleave the elements of `a` and `b` from the first (0) or the second (1) half of each segment."""
        lanes = a.type.lanes // self.segments
        return self.shuffle(a, [half * lanes // 2 + i // 2 + i % 2 * lanes for i in range(lanes)], b)

    def half(self, value: Value, half: int) -> Value:
        lanes = value.type.lanes // self.segments // 2
        return self.shuffle(value, range(half * lanes, (half + 1) * lanes))

    def join(self, a: Value, b: Value) -> Value:
        """Join two halves into one register."""
        return self.shuffle(a, range(2 * a.type.lanes // self.segments), b)

    def widen(self, value: Value, half: int, *, signed: bool) -> Value:
        """Extend half of each segment to integers of twice the size."""
        return self.half(value, half).cast("sext" if signed else "zext", integer(2 * value.type.bits))

    def widen_by_interleaving(self, value: Value, half: int, *, signed: bool) -> Value:
        """Do the work of `widen` on a processor that has no instruction for it."""
        wide = integer(2 * value.type.bits)
        if signed:
            return self.interleave(value, value, half).view(wide) >> value.type.bits
        return self.interleave(value, value.like(0), half).view(wide)

    def narrow(self, a: Value, b: Value, *, signed: bool) -> Value:
        """Narrow signed integers to half the size, saturating to its signed or unsigned range."""
        bits = a.type.bits // 2
        low = -(1 << (bits - 1)) if signed else 0
        return self.join(*(v.max(low).min(low + (1 << bits) - 1).cast("trunc", integer(bits)) for v in (a, b)))

    def upper_bytes(self, a: Value, b: Value) -> Value:
        """Pack the upper bytes of 16-bit lanes, in the order of `narrow`."""
        return self.narrow(a.shift_right_unsigned(8), b.shift_right_unsigned(8), signed=False)

    def shuffle_bytes(self, table: Value, indices: Value, *, clears_odd: bool = False) -> Value:
        """Pick bytes by index within each `shuffle_span`. With `clears_odd`, odd indices are over 127 and give 0."""
        raise NotImplementedError(f"{self.name} has no byte lookup")

    def look_up(self, table: Sequence[Value], indices: Value) -> Value:
        """Look up entries of a table that `table_registers` holds. They are as wide as the indices: 8 or 32 bits."""
        return self.shuffle_bytes(table[0], indices)

    def table_registers(self, function: Function, entries: bytes, bits: int) -> list[Value]:
        """Return the registers that hold a table of `bits`-bit entries, each repeated as far as a shuffle needs."""
        span = self.shuffle_span if bits == 8 else self.register_bytes
        pieces = (entries[start : start + span].ljust(span, bytes(1)) for start in range(0, len(entries), span))
        return [function.constant(self.register(I8), list(piece * (self.register_bytes // span))) for piece in pieces]

    def permute(self, sources: Sequence[Value], mask: Sequence[int | None], constants: Mapping[int, int]) -> Value:
        """Pick any bytes of one or two registers, across segments, and put constant bytes at some places."""
        moved, places = sources[0].shuffle(mask, *sources[1:]), range(len(mask))
        filler = moved.function.constant(moved.type, [constants.get(place, 0) for place in places])
        return moved.shuffle([place + len(mask) * (place in constants) for place in places], filler)

    def multiply_high(self, a: Value, b: Value) -> Value:
        """Return the unsigned `(a * b) >> 16`."""
        return (a.cast("zext", I32) * b.cast("zext", I32)).shift_right_unsigned(16).cast("trunc", I16)

    def multiply_round(self, a: Value, b: Value) -> Value:
        """Return `(a * b + 2**14) >> 15`. The operands must not both be -2**15."""
        return ((a.cast("sext", I32) * b.cast("sext", I32) + (1 << 14)) >> 15).cast("trunc", I16)

    def shift_right(self, value: Value, bits: int, bias: int) -> Value:
        """Return `(value + bias) >> bits`. The sum must not overflow."""
        return (value + bias) >> bits

    def dot_pairs(self, a: Value, b: Value) -> Value:
        """Multiply 16-bit lanes, and sum neighbouring products into 32 bits."""
        products, lanes = a.cast("sext", I32) * b.cast("sext", I32), a.type.lanes
        return products.shuffle(range(0, lanes, 2)) + products.shuffle(range(1, lanes, 2))

    def dot_bytes(self, pairs: Value, weights: tuple[int, ...]) -> Value:
        """Multiply the two unsigned bytes of each 16-bit lane by two signed weights, and sum. The sum must fit."""
        return (pairs & 0xFF) * weights[0] + pairs.shift_right_unsigned(8) * weights[1]

    def dot_byte_pairs(self, samples: Value, weights: Value) -> Value:
        """Multiply unsigned by signed bytes, and sum neighbouring products into 16 bits. Each sum must fit."""
        a, b = samples.view(I16), weights.view(I16)
        return (a & 0xFF) * (b << 8 >> 8) + a.shift_right_unsigned(8) * (b >> 8)

    def dot_quads(self, total: Value, samples: Value, weights: Value) -> Value:
        """Add to each lane of `total` the dot product of four samples, less `sample_offset`, and four weights."""
        dot = self.quad_dot
        assert dot
        signed = samples.view(I8) ^ dot.sample_offset if dot.sample_offset else samples
        operands = (value.view(integer(dot.operand_bits)) for value in (signed, weights))
        return total.function.call(f"llvm.{dot.intrinsic}", total.type, total, *operands)

    def pair_order(self, lanes: int) -> list[int]:
        """Return the order in which `add_pairs` wants a segment of pairs: side by side, or all first halves first."""
        return [*range(0, lanes, 2), *range(1, lanes, 2)] if self.splits_pairs else list(range(lanes))

    def pair_up(self, a: Value, b: Value, half: int) -> Value:
        """Pair each element of `a` with one of `b`, from half of each segment, in `pair_order`."""
        return self.interleave(a, b, half)

    def load_pair(self, pointer: Value) -> Value:
        """Load two 16-bit weights, for `add_pairs` to apply to every pair."""
        return self.splat(pointer.load(I32)).view(I16)

    def add_pairs(self, totals: Sequence[Value], operands: Iterable[tuple[Value, Value]]) -> list[Value]:
        """Add to each total, if there are any, the pairwise dot products of samples and weights in `pair_order`."""
        sums = [(self.dot_byte_pairs if a.type.bits == 8 else self.dot_pairs)(a, b) for a, b in operands]
        return [total + more for total, more in zip(totals, sums, strict=True)] if totals else sums

    def bitwise_and(self, a: Value, b: Value) -> Value:
        return a & b

    def round(self, value: Value) -> Value:
        """Round floats to 32-bit integers, with ties to even. Single floats must be smaller than 2**22.

        Adding a large number leaves the integer in the low bits.
        """
        if value.type.bits == 64:
            return (value + 1.5 * 2**52).view(I64).cast("trunc", I32)
        return (value + 1.5 * 2**23).view(I32) - 0x4B400000

    def from_half(self, bits: Value) -> Value:
        return bits.view(F16).cast("fpext", F32) if self.has_half_floats else half_floats.expand(bits)

    def to_half(self, value: Value) -> Value:
        return value.cast("fptrunc", F16).view(I16) if self.has_half_floats else half_floats.shorten(value)

    def pause(self, function: Function) -> None:
        """Tell the processor that this is a loop that waits."""
