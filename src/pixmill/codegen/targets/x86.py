"""The vector primitives on x86-64."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from pixmill.codegen.ir import I1, I8, I16, I32, VOID, Function, Type, Value, integer
from pixmill.codegen.targets.generic import Target, shift_of
from pixmill.model.tuning import WIDE_PERMUTE_TUNING


def _bytes_where(places: Sequence[int], function: Function) -> Value:
    """Return an opaque mask for 64 bytes. One that LLVM knew would become a blend, which costs an instruction."""
    return function.unknown(function.constant(I1 * 64, [place in places for place in range(64)]), "^Yk")


class Sse2(Target):
    name = "sse2"
    has_multiply_high = True
    _intrinsics: ClassVar[dict[str, str]] = {
        "packsswb": "sse2.packsswb.128",
        "packuswb": "sse2.packuswb.128",
        "packssdw": "sse2.packssdw.128",
        "packusdw": "sse41.packusdw",
        "pshufb": "ssse3.pshuf.b.128",
        "pavgw": "sse2.pavg.w",
        "pmulhw": "sse2.pmulh.w",
        "pmulhuw": "sse2.pmulhu.w",
        "pmulhrsw": "ssse3.pmul.hr.sw.128",
        "pmaddwd": "sse2.pmadd.wd",
        "pmaddubsw": "ssse3.pmadd.ub.sw.128",
        "cvtps2dq": "sse2.cvtps2dq",
    }

    def _call(self, instruction: str, element: Type, *arguments: Value) -> Value:
        name = f"llvm.x86.{self._intrinsics[instruction]}"
        return arguments[0].function.call(name, self.register(element), *arguments)

    def widen(self, value: Value, half: int, *, signed: bool) -> Value:
        return self.widen_by_interleaving(value, half, signed=signed)

    def narrow(self, a: Value, b: Value, *, signed: bool) -> Value:
        if a.type.bits == 32 and not signed and "sse4.1" not in self.needs:
            return self.narrow(a.max(0) - 0x8000, b.max(0) - 0x8000, signed=True) ^ 0x8000
        sizes = "dw" if a.type.bits == 32 else "wb"
        return self._call(f"pack{'ss' if signed else 'us'}{sizes}", integer(a.type.bits // 2), a, b)

    def multiply_high(self, a: Value, b: Value) -> Value:
        return self._call("pmulhuw", I16, a, b)

    def multiply_round(self, a: Value, b: Value) -> Value:
        if (bits := shift_of(b)) and bits > 1:
            return ((a >> (bits - 1)) + 1) >> 1
        carry = self._call("pavgw", I16, (a * b).shift_right_unsigned(14), a.like(0))
        return (self._call("pmulhw", I16, a, b) << 1) + carry

    def dot_pairs(self, a: Value, b: Value) -> Value:
        return self._call("pmaddwd", I32, a, b)

    def round(self, value: Value) -> Value:
        return self._call("cvtps2dq", I32, value) if value.type.bits == 32 else super().round(value)

    def pause(self, function: Function) -> None:
        function.call("llvm.x86.sse2.pause", VOID)


class Ssse3(Sse2):
    name = "ssse3"
    needs: ClassVar[tuple[str, ...]] = ("ssse3",)
    has_dot_bytes = has_byte_shuffle = True
    coefficient_bytes = 2
    table_rows: ClassVar = {8: 16}

    def shuffle_bytes(self, table: Value, indices: Value, *, clears_odd: bool = False) -> Value:
        return self._call("pshufb", I8, table, indices)

    def multiply_round(self, a: Value, b: Value) -> Value:
        return self._call("pmulhrsw", I16, a, b)

    def dot_bytes(self, pairs: Value, weights: tuple[int, ...]) -> Value:
        both = pairs.function.constant(self.register(I8), weights * pairs.type.lanes)
        return self.dot_byte_pairs(pairs.view(I8), both)

    def dot_byte_pairs(self, samples: Value, weights: Value) -> Value:
        return self._call("pmaddubsw", I16, samples, weights)


class Sse41(Ssse3):
    name = "sse4.1"
    needs = (*Ssse3.needs, "sse4.1")


class Avx2(Sse41):
    name = "avx2"
    needs = (*Sse41.needs, "avx2", "fma", "f16c")
    segments = 2
    table_rows: ClassVar = {8: 16, 32: 16}
    has_half_floats = wraps_indices = True
    _intrinsics: ClassVar[dict[str, str]] = {
        **{pack: f"avx2.{pack}" for pack in ("packsswb", "packuswb", "packssdw", "packusdw")},
        "pshufb": "avx2.pshuf.b",
        "pmulhuw": "avx2.pmulhu.w",
        "pmulhrsw": "avx2.pmul.hr.sw",
        "pmaddwd": "avx2.pmadd.wd",
        "pmaddubsw": "avx2.pmadd.ub.sw",
        "cvtps2dq": "avx.cvt.ps2dq.256",
        "vpermd": "avx2.permd",
    }

    def look_up(self, table: Sequence[Value], indices: Value) -> Value:
        if indices.type.bits == 8:
            return super().look_up(table, indices)
        first, *second = (self._call("vpermd", I32, register.view(I32), indices) for register in table)
        return (indices << 28 < 0).choose(second[0], first) if second else first


class Avx512(Avx2):
    """AVX-512 as from Ice Lake and Zen 4 on. Earlier processors slow their clocks for it, and permute no bytes."""

    name = "avx512"
    needs = (*Avx2.needs, "avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vbmi", "avx512vnni")
    segments, registers, shuffle_span = 4, 32, 64
    tuning = WIDE_PERMUTE_TUNING
    _intrinsics: ClassVar[dict[str, str]] = {
        **{pack: f"avx512.{pack}.512" for pack in ("packsswb", "packuswb", "packssdw", "packusdw")},
        "vpermb": "avx512.permvar.qi.512",
        "vpermt2b": "avx512.vpermi2var.qi.512",
        "pmulhuw": "avx512.pmulhu.w.512",
        "pmulhrsw": "avx512.pmul.hr.sw.512",
        "pmaddwd": "avx512.pmaddw.d.512",
        "pmaddubsw": "avx512.pmaddubs.w.512",
        "cvtps2dq": "avx512.mask.cvtps2dq.512",
        "vpermt2d": "avx512.vpermi2var.d.512",
        "vpermd": "avx512.permvar.si.512",
    }
    table_rows: ClassVar = {8: 256, 32: 32}

    def look_up(self, table: Sequence[Value], indices: Value) -> Value:
        if len(table) == 1:
            return super().look_up(table, indices)
        if indices.type.bits == 32:
            return self._call("vpermt2d", I32, table[0].view(I32), indices, table[1].view(I32))
        lower = self._call("vpermt2b", I8, table[0], indices, table[1])
        if len(table) == 2:
            return lower
        return (indices < 0).choose(self._call("vpermt2b", I8, table[2], indices, table[-1]), lower)

    def shuffle_bytes(self, table: Value, indices: Value, *, clears_odd: bool = False) -> Value:
        moved = self._call("vpermb", I8, table, indices)
        return _bytes_where(range(0, self.register_bytes, 2), moved.function).choose(moved, 0) if clears_odd else moved

    def permute(self, sources: Sequence[Value], mask: Sequence[int | None], constants: Mapping[int, int]) -> Value:
        """Use one byte permute. LLVM would take two shuffles and a blend for bytes that stay in their segments."""
        (a, *b), f, size = sources, sources[0].function, self.register_bytes
        if a.type.size != size or not (b or constants or len(mask) < size):
            return super().permute(sources, mask, constants)
        padded = [*mask, *[None] * (size - len(mask))]
        indices = f.constant(a.type, [constants.get(place, index or 0) for place, index in enumerate(padded)])
        moved = self._call("vpermt2b", I8, a, indices, *b) if b else self._call("vpermb", I8, a, indices)
        if constants:  # under a mask, the instruction leaves zeros or the indices
            moves = _bytes_where([place for place in range(size) if place not in constants], f)
            moved = moves.choose(moved, indices if any(constants.values()) else 0)
        return moved.shuffle(range(len(mask)))

    def round(self, value: Value) -> Value:
        if value.type.bits != 32:
            return super().round(value)
        constant, by_current_mode = value.function.constant, 4
        return self._call(
            "cvtps2dq", I32, value, constant(self.register(I32), 0), constant(I16, -1), constant(I32, by_current_mode)
        )
