"""The vector primitives on little-endian MIPS with MSA."""

import re
from collections.abc import Sequence
from typing import ClassVar

from pixmill.codegen.ir import I8, I16, I32, Type, Value, integer
from pixmill.codegen.targets.generic import SEGMENT, Target, shift_of

_LETTERS = {8: "b", 16: "h", 32: "w", 64: "d"}
_REGISTER_ACCESS = re.compile(
    r"((?:load|store) <(?:16 x i8|8 x i16|4 x i32|4 x float|2 x i64|2 x double)>.*), align 1$", re.MULTILINE
)


class Msa(Target):
    name = "msa"
    registers = 32
    has_byte_shuffle = True
    table_rows: ClassVar = {8: 16}

    def adapt(self, source: str) -> str:
        """Mark vector accesses as aligned. MSA works at any address, but LLVM uses it only for aligned ones."""
        return _REGISTER_ACCESS.sub(rf"\1, align {SEGMENT}", source)

    def _call(self, instruction: str, element: Type, *arguments: Value) -> Value:
        name = f"llvm.mips.{instruction}.{_LETTERS[element.bits]}"
        return arguments[0].function.call(name, self.register(element), *arguments)

    def shuffle(self, a: Value, indices: Sequence[int | None], b: Value | None = None) -> Value:
        """Use `vshf` for bytes, since LLVM aborts on some shuffles that leave the first byte undefined."""
        if a.type != I8 * SEGMENT or len(indices) != SEGMENT:
            return super().shuffle(a, indices, b)
        mask = [lane if index is None else index for lane, index in enumerate(indices)]
        if mask == list(range(SEGMENT)):
            return a
        return self._call("vshf", I8, a.function.constant(a.type, mask), b or a, a)

    def interleave(self, a: Value, b: Value, half: int) -> Value:
        element = integer(a.type.bits)
        return self._call("ilvl" if half else "ilvr", element, b.view(element), a.view(element)).view(a.type.scalar)

    def widen(self, value: Value, half: int, *, signed: bool) -> Value:
        return self.widen_by_interleaving(value, half, signed=signed)

    def narrow(self, a: Value, b: Value, *, signed: bool) -> Value:
        element, top_bit = integer(a.type.bits // 2), a.function.constant(I32, a.type.bits // 2 - 1)
        low, high = (
            self._call("sat.s", v.type.scalar, v, top_bit)
            if signed
            else self._call("sat.u", v.type.scalar, v.max(0), top_bit)
            for v in (a, b)
        )
        return self._call("pckev", element, high.view(element), low.view(element))

    def shuffle_bytes(self, table: Value, indices: Value, *, clears_odd: bool = False) -> Value:
        return self._call("vshf", I8, indices, table, table)

    def multiply_round(self, a: Value, b: Value) -> Value:
        if bits := shift_of(b):
            return self._call("srari", I16, a, a.function.constant(I32, bits))
        return self._call("mulr.q", I16, a, b)

    def dot_pairs(self, a: Value, b: Value) -> Value:
        return self._call("dotp.s", I32, a, b)

    def bitwise_and(self, a: Value, b: Value) -> Value:
        """Use the intrinsic. LLVM takes a mask of a float's sign for `fabs`, and emits an `fmax_a` that keeps it."""
        return a.function.call("llvm.mips.and.v", self.register(I8), a.view(I8), b.view(I8)).view(a.type.scalar)

    def round(self, value: Value) -> Value:
        return self._call("ftint.s", I32, value) if value.type.bits == 32 else super().round(value)
