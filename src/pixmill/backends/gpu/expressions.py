"""Translates nodes to WGSL expressions, which call the functions in the `.wgsl` files."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from pixmill.errors import PixmillError
from pixmill.lower.ir.nodes import DType, Node, Opcode
from pixmill.record import record

ExpressionByte = tuple[str, int] | int  # a byte of a u32 expression, counted from the least significant; or a constant

_SOFT_NAMES = {DType.F32: "single", DType.F64: "double"}
_SOFT_OPERATIONS = {
    "add": "sum({}, {})",
    "subtract": "sum({}, negated({}))",
    "multiply": "product({}, {})",
    "divide": "quotient({}, {})",
    "square_root": "root({})",
}


def literal(dtype: DType, value: float) -> str:
    words = np.array([value], dtype.value if dtype.is_float else "i4").view("u4")
    return from_words(dtype, [f"{word:#x}u" for word in words])


def from_words(dtype: DType, words: Sequence[str]) -> str:
    return f"vec2u({', '.join(words)})" if dtype is DType.F64 else words[0]


def wrapped(dtype: DType, value: str) -> str:
    return f"wrap_i16({value})" if dtype is DType.I16 else value


def byte_of(dtype: DType, value: str, index: int) -> ExpressionByte:
    return (f"{value}[{index // 4}]", index % 4) if dtype is DType.F64 else (value, index)


def word_of(content: Sequence[ExpressionByte]) -> str:
    """Return an expression that packs up to four bytes into a little-endian u32.

    Bytes that come from one value and need the same shift are moved together.
    """
    fixed, masks = 0, dict[tuple[str, int], int]()
    for place, byte in enumerate(content):
        if isinstance(byte, int):
            fixed |= byte << 8 * place
        else:
            move = byte[0], 8 * (place - byte[1])
            masks[move] = masks.get(move, 0) | 0xFF << 8 * place
    parts = [f"{fixed:#x}u"] if fixed or not masks else []
    for (value, bits), mask in masks.items():
        moved = f"({value} {'<<' if bits > 0 else '>>'} {abs(bits)}u)" if bits else value
        parts.append(moved if mask == 0xFFFFFFFF else f"({moved} & {mask:#x}u)")
    return " | ".join(parts)


@record
class Expressions:
    """Writes the expression for each node, with either the GPU's floats or software ones."""

    soft: frozenset[DType]  # the float types that are emulated with integers

    @classmethod
    def choose(cls, *, bitexact: bool, has_doubles: bool) -> Self:
        """Emulate the floats that the GPU lacks. Under `bitexact` emulate all, since GPUs differ in rounding."""
        return cls(frozenset({DType.F32, DType.F64} if bitexact else () if has_doubles else {DType.F64}))

    @property
    def files(self) -> tuple[str, ...]:
        """The WGSL files that the expressions need."""
        return "arithmetic", "soft_float", *(() if DType.F64 in self.soft else ("doubles",))

    def of(self, node: Node, arguments: Sequence[str]) -> str:
        """Return the expression for a node that reads no memory, given those for its arguments."""
        if node.opcode not in OPERATIONS:
            raise PixmillError(f"the GPU back end cannot compute {node.opcode.name}")
        return wrapped(node.dtype, OPERATIONS[node.opcode](self, node, *arguments))

    def arithmetic(self, name: str, dtype: DType, *arguments: str) -> str:
        if dtype in self.soft:
            return _packed(dtype, _SOFT_OPERATIONS[name].format(*(_unpacked(dtype, a) for a in arguments)))
        return f"{name}_{_kind(dtype)}({', '.join(arguments)})"

    def multiply_add(self, dtype: DType, a: str, b: str, c: str) -> str:
        return self.arithmetic("add", dtype, self.arithmetic("multiply", dtype, a, b), c)

    def to_float(self, node: Node, a: str) -> str:
        sign = "signed" if node.is_signed else "unsigned"
        if node.dtype in self.soft:
            return _packed(node.dtype, f"from_{sign}({a})")
        return f"{sign}_to_{_kind(node.dtype)}({a})"

    def between_floats(self, node: Node, a: str) -> str:
        old, new = node.args[0].dtype, node.dtype
        return _packed(new, _unpacked(old, a)) if self.soft else f"{_kind(old)}_to_{_kind(new)}({a})"

    def round(self, node: Node, a: str) -> str:
        if node.args[0].dtype is DType.F32:
            return f"round_f32({a})"
        # This sum leaves the nearest whole number in the low word.
        return f"{self.arithmetic('add', DType.F64, a, literal(DType.F64, 1.5 * 2**52))}.x"


def _kind(dtype: DType) -> str:
    return dtype.name.lower() if dtype.is_float else "i32"


def _unpacked(dtype: DType, value: str) -> str:
    return f"from_{_SOFT_NAMES[dtype]}({value})"


def _packed(dtype: DType, parts: str) -> str:
    return f"to_{_SOFT_NAMES[dtype]}({parts})"


def _unsigned(dtype: DType, value: str) -> str:
    return f"({value} & 0xffffu)" if dtype is DType.I16 else value


def _if_less(node: Node, a: str, b: str, then: str, otherwise: str) -> str:
    return f"select({otherwise}, {then}, less_{_kind(node.args[0].dtype)}({a}, {b}))"


def _widen(self: Expressions, node: Node, a: str) -> str:
    if node.dtype.is_float:
        return self.between_floats(node, a)
    return a if node.is_signed else _unsigned(DType.I16, a)


def _narrow(self: Expressions, node: Node, a: str) -> str:
    if node.dtype.is_float:
        return self.between_floats(node, a)
    return f"saturate_to({a}, -32768, 32767)" if node.is_signed else f"saturate_to({a}, 0, 65535)"


def _dot_bytes(_: Expressions, node: Node, a: str) -> str:
    low, high = (literal(DType.I32, weight) for weight in node.weights)
    return f"({a} & 0xffu) * {low} + (({a} >> 8u) & 0xffu) * {high}"


# Each result is then wrapped to its node's dtype.
OPERATIONS: dict[Opcode, Callable[..., str]] = {
    Opcode.CONSTANT: lambda _, node: literal(node.dtype, node.value),
    Opcode.ADD: lambda self, node, a, b: self.arithmetic("add", node.dtype, a, b),
    Opcode.SUBTRACT: lambda self, node, a, b: self.arithmetic("subtract", node.dtype, a, b),
    Opcode.MULTIPLY: lambda self, node, a, b: self.arithmetic("multiply", node.dtype, a, b),
    Opcode.DIVIDE: lambda self, node, a, b: self.arithmetic("divide", node.dtype, a, b),
    Opcode.SQUARE_ROOT: lambda self, node, a: self.arithmetic("square_root", node.dtype, a),
    Opcode.MULTIPLY_ADD: lambda self, node, a, b, c: self.multiply_add(node.dtype, a, b, c),
    Opcode.MULTIPLY_HIGH: lambda _, node, a, b: f"({_unsigned(node.dtype, a)} * {_unsigned(node.dtype, b)}) >> 16u",
    Opcode.MULTIPLY_ROUND: lambda _, node, a, b: f"multiply_round({a}, {b})",
    Opcode.DOT_BYTES: _dot_bytes,
    Opcode.MIN: lambda _, node, a, b: _if_less(node, a, b, a, b),
    Opcode.MAX: lambda _, node, a, b: _if_less(node, b, a, a, b),
    Opcode.IF_GREATER: lambda _, node, a, b, c, d: _if_less(node, b, a, c, d),
    Opcode.AND: lambda _, node, a, b: f"{a} & {b}",
    Opcode.OR: lambda _, node, a, b: f"{a} | {b}",
    Opcode.SHIFT_LEFT: lambda _, node, a: f"{a} << {node.bits}u",
    Opcode.SHIFT_RIGHT: lambda _, node, a: f"{_unsigned(node.dtype, a)} >> {node.bits}u",
    Opcode.SHIFT_RIGHT_SIGNED: lambda _, node, a: f"shift_right_signed({a}, {node.bits}u)",
    Opcode.WIDEN: _widen,
    Opcode.NARROW: _narrow,
    Opcode.SATURATE_BYTE: lambda _, node, a: f"saturate_to({a}, 0, 255)",
    Opcode.TO_FLOAT: Expressions.to_float,
    Opcode.ROUND: Expressions.round,
    Opcode.FROM_HALF: lambda _, node, a: f"to_single(from_half({a}))",
    Opcode.REINTERPRET: lambda _, node, a: a,
    Opcode.EXTRACT_WORD: lambda _, node, a: f"{a}[{node.bits // 32}]",
    Opcode.TO_HALF: lambda _, node, a: f"to_half({_unpacked(node.args[0].dtype, a)})",
}
