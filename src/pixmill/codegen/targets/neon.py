"""The vector primitives on AArch64."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import ClassVar, Self

from pixmill.codegen.ir import I8, I16, I32, VOID, Function, Type, Value, integer
from pixmill.codegen.targets.generic import Machine, Target, shift_of

_SCALABLE = ("sve", "sme", "ssve", "f32mm", "f64mm")  # how the names start of the features that need SVE or SME


class Neon(Target):
    name = "neon"
    registers = 32
    has_byte_shuffle = has_half_floats = has_double_shuffle = has_widening_multiply = splits_pairs = True
    structure_loads, structure_stores = (3, 4), (3,)  # Neoverse cores take longer over st4 than over zips
    coefficient_bytes = 1
    table_rows: ClassVar = {8: 32, 32: 16}

    @classmethod
    def tuned(cls, machine: Machine) -> Self:
        # A processor's name implies SVE even where the system has turned it off, and the primitives gain nothing.
        kept = [each for each in machine.features.split(",") if each and not each[1:].startswith(_SCALABLE)]
        return cls(replace(machine, features=",".join([*kept, "+neon", "-sve", "-sme"])))

    def _call(self, instruction: str, result: Type, *arguments: Value) -> Value:
        return arguments[0].function.call(f"llvm.aarch64.neon.{instruction}.{result.suffix}", result, *arguments)

    def narrow(self, a: Value, b: Value, *, signed: bool) -> Value:
        half = integer(a.type.bits // 2) * a.type.lanes
        return self.join(*(self._call("sqxtn" if signed else "sqxtun", half, value) for value in (a, b)))

    def upper_bytes(self, a: Value, b: Value) -> Value:
        """Shift and truncate, a form that LLVM merges with an addition before it into `addhn`."""
        return self.join(*(value.shift_right_unsigned(8).cast("trunc", I8) for value in (a, b)))

    def shuffle_bytes(self, table: Value, indices: Value, *, clears_odd: bool = False) -> Value:
        return self._call("tbl1", self.register(I8), table, indices)

    def look_up(self, table: Sequence[Value], indices: Value) -> Value:
        offsets = indices if indices.type.bits == 8 else (indices * 0x04040404 + 0x03020100).view(I8)
        return self._call(f"tbl{len(table)}", offsets.type, *table, offsets).view(indices.type.scalar)

    def multiply_round(self, a: Value, b: Value) -> Value:
        if bits := shift_of(b):  # a shift is cheaper, and merges with a narrowing
            return self.shift_right(a, bits, 1 << (bits - 1))
        return self._call("sqrdmulh", a.type, a, b)

    def shift_right(self, value: Value, bits: int, bias: int) -> Value:
        if bits and bias == 1 << (bits - 1):
            return self._call("srshl", value.type, value, value.like(-bits))
        return super().shift_right(value, bits, bias)

    def dot_pairs(self, a: Value, b: Value) -> Value:
        return self._call("addp", self.register(I32), *self._products(a, b))

    def dot_bytes(self, pairs: Value, weights: tuple[int, ...]) -> Value:
        if weights != (1, 1):
            return super().dot_bytes(pairs, weights)
        return pairs.function.call("llvm.aarch64.neon.uaddlp.v8i16.v16i8", pairs.type, pairs.view(I8))

    def pair_up(self, a: Value, b: Value, half: int) -> Value:
        return self.join(self.half(a, half), self.half(b, half))

    def load_pair(self, pointer: Value) -> Value:
        """Load the weights into the first two lanes only, since a multiply can apply one lane to all."""
        return pointer.function.constant(I32 * 2, 0).with_lane(0, pointer.load(I32)).view(I16)

    def add_pairs(self, totals: Sequence[Value], operands: Iterable[tuple[Value, Value]]) -> list[Value]:
        return [self._add_pair(total, *both) for total, both in zip_longest(totals, operands)]

    def _add_pair(self, total: Value | None, samples: Value, weights: Value) -> Value:
        if samples.type.bits == 8:  # both must be signed. What that takes away is the same for every row.
            excess = self.widen(weights, 0, signed=True) + self.widen(weights, 1, signed=True) << 7
            samples, total = samples ^ 0x80, excess if total is None else total + excess
        first, second = self._products(samples, weights)
        return (first if total is None else total + first) + second

    def _products(self, a: Value, b: Value) -> list[Value]:
        wide = self.register(integer(2 * a.type.bits))
        factors = (self.half(b, half) if b.type == a.type else b.shuffle([half] * wide.lanes) for half in (0, 1))
        return [self._call("smull", wide, self.half(a, half), factor) for half, factor in enumerate(factors)]

    def round(self, value: Value) -> Value:
        if value.type.bits == 64:
            return super().round(value)
        return value.function.call("llvm.aarch64.neon.fcvtns.v4i32.v4f32", self.register(I32), value)

    def pause(self, function: Function) -> None:
        function.call("llvm.aarch64.isb", VOID, function.constant(I32, 15))  # `yield` does nothing on most cores
