"""The node graph: machine arithmetic on one sample. A back end runs it on many samples at once."""

from collections.abc import Iterable, Iterator
from dataclasses import field, replace
from enum import Enum, auto
from typing import Any
from weakref import WeakValueDictionary

from pixmill.model.arrays import Array
from pixmill.record import record

LARGEST_BYTE_WEIGHT = 64  # of DOT_BYTES: two bytes times it still fit 16 bits


class DType(Enum):
    """The type of a node's value, named as NumPy does."""

    I16 = "i2"
    I32 = "i4"
    F32 = "f4"
    F64 = "f8"

    def __init__(self, dtype: str) -> None:
        self.size = int(dtype[1])
        self.is_float = dtype[0] == "f"

    __hash__ = object.__hash__  # an enum's own is written in Python


class Opcode(Enum):
    """The operation of a node. Integers wrap around, and are signed unless an opcode says otherwise."""

    CONSTANT = auto()  # `value`
    LOAD = auto()  # see `Load`
    VERTICAL_FILTER = auto()  # see `VerticalFilter`
    GATHER = auto()  # a `Load` whose rows and bytes count from the unit at column a of row b; each unit is clamped
    INDEX = auto()  # F64: the number of the lane or of the step, for the `Axis` in `value`
    PARAMETER = auto()  # number `value` of `Geometry.parameters`
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    SQUARE_ROOT = auto()
    MULTIPLY_ADD = auto()  # a * b + c, rounded once or twice
    MULTIPLY_HIGH = auto()  # unsigned (a * b) >> 16
    MULTIPLY_ROUND = auto()  # (a * b + 2**14) >> 15
    DOT_BYTES = auto()  # the two unsigned bytes of a lane times the two `weights`, summed
    MIN = auto()  # a if a < b else b
    MAX = auto()  # a if a > b else b
    IF_GREATER = auto()  # c if a > b else d
    AND = auto()
    OR = auto()
    SHIFT_LEFT = auto()  # by `bits`
    SHIFT_RIGHT = auto()  # unsigned
    SHIFT_RIGHT_SIGNED = auto()
    WIDEN = auto()  # I16 to I32, by `is_signed`; or F32 to F64
    NARROW = auto()  # I32 to I16, saturating to the range that `is_signed` says; or F64 to F32
    SATURATE_BYTE = auto()  # I16 to 0..255
    TO_FLOAT = auto()  # from I32, by `is_signed`
    ROUND = auto()  # to I32, with ties to even
    FROM_HALF = auto()  # the bits of a half float to F32
    TO_HALF = auto()
    REINTERPRET = auto()  # the same bits, from F32 to I32 or back
    EXTRACT_WORD = auto()  # I32: 32 of the bits of an F64, from bit `bits` up
    LOOKUP = auto()  # see `Lookup`


@record
class AccessRow:
    """One of the rows that an access gives to one step of a stage."""

    access: int
    row: int


@record
class Load:
    """A load of some bytes of a row, as a little-endian number."""

    access: int
    row: int  # among the rows that the access gives to one step
    bytes: tuple[int | None, ...]  # offsets from the start of the lane; None is a zero byte

    @property
    def access_row(self) -> AccessRow:
        return AccessRow(self.access, self.row)


@record
class Digits:
    """A split of each weight into signed digits as narrow as a sample, for dot-product instructions."""

    places: int  # the number of digits
    size: int  # the bytes in a digit. A 32-bit lane multiplies one with a sample from each of several rows.
    bits: int  # the base is 2**bits

    @property
    def rows(self) -> int:
        return DType.I32.size // self.size

    @property
    def lost_bits(self) -> int:
        """The low bits that are dropped when the digits' sums are joined. Two would otherwise overflow 32 bits."""
        return self.bits if self.places == 2 else 0


@record
class JammedRow:
    """One of the `jam_factor` output rows that an unrolled-and-jammed vertical filter makes from the same loads."""

    number: int = 0
    jam_factor: int = 1


@record
class VerticalFilter:
    """A weighted sum of its argument over the rows of an access, from the top down.

    Floats multiply and add. In I16 lanes each product is a MULTIPLY_ROUND, and in I32 lanes it is exact.
    """

    access: int
    taps: int  # 0 where only the access knows, at run time
    row: JammedRow = JammedRow()
    digits: Digits | None = None
    # With digits:
    total: int = 0  # of the weights
    bias: int = 0  # is added to the sum, before it loses any bits


@record
class Table:
    """A constant table, whose rows hold little-endian I32, F32 or F64 numbers."""

    dtype: DType
    columns: int
    data: bytes = field(repr=False)

    @classmethod
    def of(cls, dtype: DType, rows: Array) -> "Table":
        return cls(dtype, rows.shape[1], rows.astype(f"<{dtype.value}").tobytes())

    @property
    def row_bytes(self) -> int:
        return self.columns * self.dtype.size

    @property
    def rows(self) -> int:
        return len(self.data) // self.row_bytes

    def row(self, index: "Node") -> list["Node"]:
        """Return a node for each column of the row at `index`. Integers take the index's dtype, and must fit it
        unsigned.
        """
        dtype = self.dtype if self.dtype.is_float else index.dtype
        return [node(Opcode.LOOKUP, dtype, index, lookup=Lookup(self, column)) for column in range(self.columns)]


@record
class Lookup:
    """A column of a table, in the row that the node's argument gives. An index outside the table gives the last row."""

    table: Table
    column: int


_NO_LOAD, _NO_FILTER, _NO_LOOKUP = Load(-1, 0, ()), VerticalFilter(-1, 0), Lookup(Table(DType.I32, 1, b""), 0)


@record(eq=False)
class Node:
    """One operation in the graph. Make it with `node`, which interns it, so a common subexpression is computed once."""

    opcode: Opcode
    dtype: DType
    args: tuple["Node", ...] = field(repr=False)  # as a tree, a graph's text could have no end
    # The immediate operands of some opcodes:
    value: float = 0
    bits: int = 0
    is_signed: bool = False
    weights: tuple[int, ...] = ()
    load: Load = _NO_LOAD
    filter: VerticalFilter = _NO_FILTER
    lookup: Lookup = _NO_LOOKUP

    def __add__(self, other: "NodeOrNumber") -> "Node":
        return self if other == 0 else self.apply(Opcode.ADD, other)

    def __sub__(self, other: "NodeOrNumber") -> "Node":
        return self if other == 0 else self.apply(Opcode.SUBTRACT, other)

    def __mul__(self, other: "NodeOrNumber") -> "Node":
        return self if other == 1 else self.apply(Opcode.MULTIPLY, other)

    def __truediv__(self, other: "NodeOrNumber") -> "Node":
        return self.apply(Opcode.DIVIDE, other)

    def __and__(self, other: "NodeOrNumber") -> "Node":
        return self.apply(Opcode.AND, other)

    def __or__(self, other: "NodeOrNumber") -> "Node":
        return self.apply(Opcode.OR, other)

    def __lshift__(self, bits: int) -> "Node":
        return node(Opcode.SHIFT_LEFT, self.dtype, self, bits=bits) if bits else self

    def shift_right(self, bits: int, *, signed: bool) -> "Node":
        opcode = Opcode.SHIFT_RIGHT_SIGNED if signed else Opcode.SHIFT_RIGHT
        return node(opcode, self.dtype, self, bits=bits) if bits else self

    def apply(self, opcode: Opcode, *others: "NodeOrNumber") -> "Node":
        return node(opcode, self.dtype, self, *(o if isinstance(o, Node) else constant(self.dtype, o) for o in others))

    def to(self, opcode: Opcode, dtype: DType, *, signed: bool = False) -> "Node":
        return node(opcode, dtype, self, is_signed=signed)

    def with_args(self, *args: "Node") -> "Node":
        return self if args == self.args else _shared(replace(self, args=args))

    @property
    def is_byte(self) -> bool:
        """Whether the node is a load of one byte."""
        return self.opcode is Opcode.LOAD and len(self.load.bytes) == 1

    @property
    def is_upper_byte(self) -> bool:
        """Whether the node is the upper byte of a 16-bit value."""
        return (self.opcode, self.dtype, self.bits) == (Opcode.SHIFT_RIGHT, DType.I16, 8)


NodeOrNumber = Node | int | float

_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def node(opcode: Opcode, dtype: DType, *args: Node, **named: Any) -> Node:
    return _shared(Node(opcode, dtype, args, **named))


def _shared(new: Node) -> Node:
    return _nodes.setdefault(tuple(vars(new).values()), new)


def loaded(dtype: DType, load: Load) -> Node:
    return node(Opcode.LOAD, dtype, load=load)


def constant(dtype: DType, value: float) -> Node:
    if dtype.is_float:
        return node(Opcode.CONSTANT, dtype, value=float(value))
    half = 1 << (8 * dtype.size - 1)
    return node(Opcode.CONSTANT, dtype, value=(int(value) + half) % (2 * half) - half)


def walk(roots: Iterable[Node], *, into_filters: bool = True) -> Iterator[Node]:
    """Yield every node that the roots need, once, each after its arguments."""
    seen: set[Node] = set()

    def visit(current: Node) -> Iterator[Node]:
        if current not in seen:
            seen.add(current)
            if into_filters or current.opcode is not Opcode.VERTICAL_FILTER:
                for argument in current.args:
                    yield from visit(argument)
            yield current

    for root in roots:
        yield from visit(root)
