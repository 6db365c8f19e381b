"""Unpacks a component's samples from the bytes that hold them, and packs them again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import or_

import numpy as np

from pixmill.lower.ir.nodes import DType, Load, Node, Opcode, constant, loaded
from pixmill.lower.ir.stages import Buffer, Byte, StorageClass
from pixmill.lower.numeric.numbers import Number, Term
from pixmill.model.formats.layout import BitPosition, Field, Plane
from pixmill.ops.kinds import Channel
from pixmill.record import record


@record(eq=False)
class Stored:
    """A component in a buffer, and the number that its samples stand for."""

    buffer: Buffer
    field: Field
    number: Number  # of one term, whose node is a stand-in

    @property
    def is_contiguous(self) -> bool:
        return self.field.plane.words == 1 and len(self.field.positions) == 1

    @property
    def holds_bytes(self) -> bool:
        return self.field.depth == 8 and self.field.plane.word == 1


def frame_buffer(storage: StorageClass, channel: Channel, interleaving: int) -> Buffer:
    plane, (horizontal, vertical) = channel.field.plane, channel.grids
    grids = replace(horizontal, step=plane.subsampling_x, offset=Fraction(0)), replace(vertical, offset=Fraction(0))
    return Buffer(storage, channel.field.index, grids, plane.unit * interleaving)


def in_source(channel: Channel, zero: int, interleaving: int) -> Stored:
    field = channel.field
    sample = load_sample(field, field.positions[0], 0, 0, 0)
    term = Term(sample, 0, 1 if field.plane.is_float else 2**field.depth - 1, zero)
    return Stored(
        frame_buffer(StorageClass.SOURCE, channel, interleaving),
        field,
        Number.of(term, is_unbounded=field.plane.is_float),
    )


def load_sample(
    field: Field,
    position: BitPosition,
    access: int,
    row: int,
    unit_start: int,
    read: Callable[[DType, Load], Node] = loaded,
) -> Node:
    """Load one sample of the unit that starts `unit_start` bytes into the lane."""
    plane = field.plane
    word = range(unit_start + position.word * plane.word, unit_start + (position.word + 1) * plane.word)
    skipped, shift = divmod(position.shift, 8)
    held = tuple(reversed(word) if plane.big_endian else word)[skipped : skipped + -(-(shift + field.depth) // 8)]
    if plane.is_float:
        bits = read({2: DType.I16, 4: DType.F32, 8: DType.F64}[plane.word], Load(access, row, held))
        return bits.to(Opcode.FROM_HALF, DType.F32) if plane.word == 2 else bits
    value = read(DType.I16 if len(held) <= 2 else DType.I32, Load(access, row, held))
    value = value.shift_right(shift, signed=False)
    if shift + field.depth < 8 * len(held):
        value &= 2**field.depth - 1
    return value.to(Opcode.NARROW, DType.I16, signed=False) if len(held) > 2 and field.depth <= 16 else value


def word_bytes(plane: Plane, samples: Sequence[tuple[Number, int]]) -> list[Byte]:
    """Return the bytes of a word that holds each rounded or real number at its shift. With none, it is all ones."""
    if not samples:
        return [0xFF] * plane.word
    if plane.is_truncated:
        return _upper_half(samples[0][0])
    if not any(number.terms for number, _ in samples):
        total = sum((number.offset * 2**shift for number, shift in samples), Fraction(0))
        return list(np.array(float(total)).astype(plane.dtype).tobytes())
    word = _float_word(plane, samples[0][0]) if plane.is_float else _integer_word(plane, samples)
    order = range(plane.word)
    return [(word, index) for index in (reversed(order) if plane.big_endian else order)]


def _upper_half(number: Number) -> list[Byte]:
    """Return the bytes of a bfloat16, rounded with ties to even. It is never NaN, since tensors are clamped."""
    value = number.only[0].node if number.terms else constant(DType.F32, float(number.offset))
    bits = (value.to(Opcode.NARROW, DType.F32) if value.dtype is DType.F64 else value).to(Opcode.REINTERPRET, DType.I32)
    rounded = bits + 0x7FFF + (bits.shift_right(16, signed=False) & 1)
    return [(rounded, 2), (rounded, 3)]


def _float_word(plane: Plane, number: Number) -> Node:
    value = number.only[0].node
    if value.dtype is DType.F64:
        value = value.to(Opcode.NARROW, DType.F32)
    return value if plane.word == 4 else value.to(Opcode.TO_HALF, DType.I16)


def _integer_word(plane: Plane, samples: Sequence[tuple[Number, int]]) -> Node:
    dtype = DType.I32 if plane.word == 4 else DType.I16
    parts = []
    for number, shift in samples:
        value = number.only[0].node if number.terms else constant(dtype, int(number.offset))
        parts.append((value if value.dtype is dtype else value.to(Opcode.WIDEN, dtype, signed=False)) << shift)
    word = reduce(or_, parts)
    return word if plane.word > 1 or word.opcode is Opcode.LOAD else word.to(Opcode.SATURATE_BYTE, DType.I16)


def as_loaded(stored: Stored, sample: Node, rate: int) -> Number:
    term, weight = stored.number.only
    return replace(stored.number, terms=((replace(term, node=sample, origin=stored, rate=rate), weight),))
