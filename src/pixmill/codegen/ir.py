"""A builder that writes LLVM IR as text, through Python operators and `with` blocks."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property, lru_cache
from itertools import count

from pixmill.record import record


@record
class Type:
    element: str
    bits: int  # of one element
    lanes: int = 0  # 0 for a scalar

    def __mul__(self, lanes: int) -> "Type":
        return _vector(self.element, self.bits, lanes)

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        return f"<{self.lanes} x {self.element}>" if self.lanes else self.element

    @property
    def scalar(self) -> "Type":
        return self * 0

    @property
    def is_float(self) -> bool:
        return self.element in ("half", "float", "double")

    @property
    def size(self) -> int:
        """The size in bytes."""
        return self.bits * max(self.lanes, 1) // 8

    @property
    def suffix(self) -> str:
        """The type as the name of an overloaded intrinsic spells it."""
        return f"{f'v{self.lanes}' if self.lanes else ''}{'f' if self.is_float else 'i'}{self.bits}"


_vector = cache(Type)  # so that each is put into words once


def integer(bits: int) -> Type:
    return _vector(f"i{bits}", bits, 0)


I1, I8, I16, I32, I64 = map(integer, (1, 8, 16, 32, 64))
F16, F32, F64 = Type("half", 16), Type("float", 32), Type("double", 64)
POINTER, VOID = Type("ptr", 64), Type("void", 0)

_COPY = "copy.bytes"
_MAX_UNROLLED_COPY = 128  # bytes


class Value:
    """An SSA value. Integers are signed unless a method says otherwise. Adding to a pointer moves it by bytes."""

    __slots__ = ("function", "name", "type")

    def __init__(self, function: "Function", type: Type, name: str) -> None:
        self.function, self.type, self.name = function, type, name

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: "Operand") -> "Value":
        """Return `other` as a value of this type."""
        return other if isinstance(other, Value) else self.function.constant(self.type, other)

    def _binary(self, instruction: str, other: "Operand", for_floats: str = "") -> "Value":
        instruction = for_floats if self.type.is_float else instruction
        return self.function.emit(self.type, f"{instruction} {self}, {self.like(other).name}")

    def _compare(self, condition: str, other: "Operand", for_floats: str) -> "Value":
        instruction = f"fcmp {for_floats}" if self.type.is_float else f"icmp {condition}"
        return self.function.emit(I1 * self.type.lanes, f"{instruction} {self}, {self.like(other).name}")

    def __add__(self, other: "Operand") -> "Value":
        if self.type is not POINTER:
            return self._binary("add", other, "fadd")
        offset = other if isinstance(other, Value) else f"i64 {other}"
        return self if other == 0 else self.function.emit(POINTER, f"getelementptr i8, {self}, {offset}")

    def __sub__(self, other: "Operand") -> "Value":
        return self + other * -1 if self.type is POINTER else self._binary("sub", other, "fsub")

    def __mul__(self, other: "Operand") -> "Value":
        return self._binary("mul", other, "fmul")

    def __truediv__(self, other: "Operand") -> "Value":
        return self._binary("", other, "fdiv")

    def __floordiv__(self, other: "Operand") -> "Value":
        """Divide as unsigned integers."""
        return self._binary("udiv", other)

    def __mod__(self, other: "Operand") -> "Value":
        """Return the remainder of an unsigned division."""
        return self._binary("urem", other)

    def __and__(self, other: "Operand") -> "Value":
        return self._binary("and", other)

    def __or__(self, other: "Operand") -> "Value":
        return self._binary("or", other)

    def __xor__(self, other: "Operand") -> "Value":
        return self._binary("xor", other)

    def __lshift__(self, other: "Operand") -> "Value":
        return self._binary("shl", other)

    def __rshift__(self, other: "Operand") -> "Value":
        return self._binary("ashr", other)

    def shift_right_unsigned(self, other: "Operand") -> "Value":
        return self._binary("lshr", other)

    def __lt__(self, other: "Operand") -> "Value":
        return self._compare("slt", other, "olt")

    def __le__(self, other: "Operand") -> "Value":
        return self._compare("sle", other, "ole")

    def __gt__(self, other: "Operand") -> "Value":
        return self._compare("sgt", other, "ogt")

    def __ge__(self, other: "Operand") -> "Value":
        return self._compare("sge", other, "oge")

    def is_below(self, other: "Operand") -> "Value":
        """Compare as unsigned integers."""
        return self._compare("ult", other, "")

    def equals(self, other: "Operand") -> "Value":
        return self._compare("eq", other, "oeq")

    def differs(self, other: "Operand") -> "Value":
        return self._compare("ne", other, "une")

    def choose(self, if_true: "Value", if_false: "Operand") -> "Value":
        return self.function.emit(if_true.type, f"select {self}, {if_true}, {if_true.like(if_false)}")

    def min(self, other: "Operand") -> "Value":
        """Return the smaller value, or `other` where a float is NaN."""
        return (self < other).choose(self, other) if self.type.is_float else self.intrinsic("smin", other)

    def max(self, other: "Operand") -> "Value":
        """Return the larger value, or `other` where a float is NaN."""
        return (self > other).choose(self, other) if self.type.is_float else self.intrinsic("smax", other)

    def intrinsic(self, name: str, *others: "Operand") -> "Value":
        """Call one of LLVM's intrinsics whose arguments and result all have this type."""
        return self.function.call(f"llvm.{name}.{self.type.suffix}", self.type, self, *map(self.like, others))

    def reduce(self, name: str) -> "Value":
        """Reduce all lanes to one, as by `smin`."""
        return self.function.call(f"llvm.vector.reduce.{name}.{self.type.suffix}", self.type.scalar, self)

    def cast(self, instruction: str, element: Type) -> "Value":
        """Convert each lane, as by `zext` or `sitofp`."""
        result = element * self.type.lanes if self.type.lanes else element
        return self.function.emit(result, f"{instruction} {self} to {result}")

    def view(self, element: Type) -> "Value":
        """Reinterpret the same bits as a vector of other elements."""
        result = element * (self.type.size * 8 // element.bits)
        return self if result == self.type else self.function.emit(result, f"bitcast {self} to {result}")

    def shuffle(self, indices: Sequence[int | None], other: "Value | None" = None) -> "Value":
        """Pick lanes from this vector followed by `other`. An index of None gives any value."""
        if list(indices) == list(range(self.type.lanes)):
            return self
        mask = _mask(tuple(indices))
        second = other or f"{self.type} poison"
        return self.function.emit(
            self.type * len(indices), f"shufflevector {self}, {second}, {I32 * len(indices)} <{mask}>"
        )

    def splat(self, lanes: int) -> "Value":
        single = self.function.emit(self.type * lanes, f"insertelement {self.type * lanes} poison, {self}, i32 0")
        return single.shuffle([0] * lanes)

    def lane(self, index: "int | Value") -> "Value":
        position = index if isinstance(index, Value) else f"i32 {index}"
        return self.function.emit(self.type.scalar, f"extractelement {self}, {position}")

    def with_lane(self, index: int, element: "Value") -> "Value":
        return self.function.emit(self.type, f"insertelement {self}, {element}, i32 {index}")

    def load(self, type: Type, *, volatile: bool = False) -> "Value":
        """Load from this pointer, at any alignment. A pointer takes 64 bits in memory on every processor."""
        if type is POINTER:
            return self.load(I64).cast("inttoptr", POINTER)
        return self.function.emit(type, f"load{' volatile' * volatile} {type}, {self}, align 1")

    def store(self, value: "Value") -> None:
        self.function.do(f"store {value.cast('ptrtoint', I64) if value.type is POINTER else value}, {self}, align 1")

    def prefetch(self, level: int = 1, *, for_writing: bool = False) -> None:
        """Prefetch the cache line at this address, which need not be valid, into that level of cache."""
        hints = (self.function.constant(I32, hint) for hint in (for_writing, 4 - level, 1))
        self.function.call("llvm.prefetch.p0", VOID, self, *hints)

    def opaque(self) -> "Value":
        """Return this integer or pointer, hidden from the optimizer. It costs no instruction."""
        return self.function.emit(self.type, _opaque(self))

    def load_atomic(self, type: Type) -> "Value":
        return self.function.emit(type, f"load atomic {type}, {self} acquire, align {type.size}")

    def store_atomic(self, value: "Value") -> None:
        self.function.do(f"store atomic {value}, {self} release, align {value.type.size}")

    def fetch_add(self, amount: "Value") -> "Value":
        return self.function.emit(amount.type, f"atomicrmw add {self}, {amount} acq_rel")

    def swap_if(self, expected: "Value", new: "Value") -> "Value":
        """Compare and swap atomically, and return whether this pointed at `expected`."""
        pair = self.function.emit(VOID, f"cmpxchg {self}, {expected}, {new} acq_rel acquire")
        return self.function.emit(I1, f"extractvalue {{{new.type}, i1}} {pair.name}, 1")


Operand = Value | int | float


def concatenate(parts: Sequence[Value]) -> Value:
    """Join vectors of one type end to end. Their number must be a power of two."""
    while len(parts) > 1:
        parts = [a.shuffle(range(2 * a.type.lanes), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


class Variable:
    """A value that loops and branches may change. It ends up in a register."""

    def __init__(self, initial: Value) -> None:
        self._type, self._slot = initial.type, initial.function.stack(initial.type)
        self.set(initial)

    def get(self) -> Value:
        return self._slot.function.emit(self._type, f"load {self._type}, {self._slot}")

    def set(self, value: Value) -> None:
        self._slot.function.do(f"store {value}, {self._slot}")


class Module:
    def __init__(self) -> None:
        self.functions: dict[str, Function] = {}
        self.declarations: dict[str, str] = {}
        self.data: dict[bytes, str] = {}  # the name of each run of constant bytes

    def function(self, name: str, parameters: Sequence[Type], result: Type = VOID) -> "Function":
        self.functions[name] = Function(self, name, parameters, result)
        return self.functions[name]

    def __str__(self) -> str:
        declarations = (text for name, text in self.declarations.items() if name not in self.functions)
        return "\n".join((*declarations, *map(str, self.functions.values())))


class Function:
    def __init__(self, module: Module, name: str, parameters: Sequence[Type], result: Type) -> None:
        self.module, self.name, self.result = module, name, result
        self.arguments = [Value(self, type, f"%a{index}") for index, type in enumerate(parameters)]
        self._prologue: list[str] = []
        self._lines: list[str] = []
        self._numbers, self._unknown = count(), dict[str, Value]()
        self.linkage, self.is_hot = "external", True  # code that is not compiles in a third of the time

    def __str__(self) -> str:
        arguments, attributes = ", ".join(map(str, self.arguments)), "" if self.is_hot else " noinline optnone"
        head = f"define {self.linkage} {self.result} @{self.name}({arguments}) nounwind{attributes} {{"
        end = "ret void" if self.result is VOID else "unreachable"
        return "\n".join((head, *self._prologue, *self._lines, end, "}"))

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, type: Type, instruction: str) -> Value:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, type, name)

    def stack(self, type: Type, count: int = 1) -> Value:
        name = f"%s{next(self._numbers)}"
        self._prologue.append(f"{name} = alloca {type}, i32 {count}")
        return Value(self, POINTER, name)

    def constant(self, type: Type, value: float | Sequence[float]) -> Value:
        """Return a constant. A single number fills every lane."""
        if isinstance(value, Sequence):
            return Value(self, type, (_elements if type.is_float else _integers)(type, tuple(value)))
        literal = _literal(type, value)
        return Value(self, type, f"splat ({type.element} {literal})" if type.lanes else literal)

    def unknown(self, constant: Value, registers: str) -> Value:
        """Hide a constant from the optimizer, in a register of the kind that an assembly constraint names."""
        if (key := str(constant)) not in self._unknown:
            made = self._unknown[key] = Value(self, constant.type, f"%u{next(self._numbers)}")
            self._prologue.append(f"{made.name} = {_opaque(constant, registers)}")
        return self._unknown[key]

    def constant_data(self, data: bytes) -> Value:
        """Return a pointer to read-only bytes that are stored with the code."""
        if data not in self.module.data:
            name = self.module.data[data] = f"@data{len(self.module.data)}"
            escaped = "\\" + data.hex("\\")
            self.module.declarations[name] = f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 64'
        return Value(self, POINTER, self.module.data[data])

    def index(self, value: int) -> Value:
        return self.constant(I64, value)

    def call(self, callee: "str | Value", result: Type, *arguments: Value) -> Value:
        """Call a function by name, or through a pointer."""
        if isinstance(callee, str):
            types = ", ".join(str(argument.type) for argument in arguments)
            self.module.declarations[callee] = f"declare {result} @{callee}({types})"
        target = f"@{callee}" if isinstance(callee, str) else callee.name
        instruction = f"call {result} {target}({', '.join(map(str, arguments))})"
        if result is not VOID:
            return self.emit(result, instruction)
        self.do(instruction)
        return Value(self, VOID, "")

    def copy(self, destination: Value, source: Value, size: Value) -> None:
        """Copy bytes that do not overlap. It never calls the C library, which may lie out of a branch's reach."""
        if size.name.isdigit() and int(size.name) <= _MAX_UNROLLED_COPY:
            self.call("llvm.memcpy.inline.p0.p0.i64", VOID, destination, source, size, self.constant(I1, 0))
            return
        if _COPY not in self.module.functions:
            _write_copy(self.module.function(_COPY, [POINTER, POINTER, I64]))
        self.call(_COPY, VOID, destination, source, size)

    def fence(self) -> None:
        """Keep the compiler from starting later loads early, which would spill registers. It costs no instruction."""
        self.do('call void asm sideeffect "", "~{memory}"()')

    def keep(self, *values: Value) -> list[Value]:
        """Store values on the stack, in a way that LLVM can neither delay nor remove, and return their addresses."""
        slots = [self.stack(value.type) for value in values]
        for value, slot in zip(values, slots, strict=True):
            self.do(f"store volatile {value}, {slot}")
        return slots

    def leave(self, value: Value | None = None) -> None:
        """Return from the generated function."""
        self.do(f"ret {value or 'void'}")
        self.do(f"{self._label()}:")

    def _label(self) -> str:
        return f"b{next(self._numbers)}"

    def _enter(self, label: str) -> None:
        self.do(f"br label %{label}")
        self.do(f"{label}:")

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        inside, after = self._label(), self._label()
        self.do(f"br {condition}, label %{inside}, label %{after}")
        self.do(f"{inside}:")
        yield
        self._enter(after)

    @contextmanager
    def repeat(self) -> Iterator["Loop"]:
        loop = Loop(self, self._label())
        self._enter(top := self._label())
        yield loop
        self.do(f"br label %{top}")
        self.do(f"{loop.after}:")

    @contextmanager
    def loop(self, start: Value | int, stop: Value | int, step: Value | int = 1) -> Iterator[Value]:
        """Count upwards, like `range`."""
        first = start if isinstance(start, Value) else self.index(start)
        counter = Variable(first)
        with self.when(first < stop), self.repeat() as loop:
            yield (current := counter.get())
            counter.set(following := current + step)
            loop.unless(following < stop)


@record
class Loop:
    function: Function
    after: str

    def unless(self, condition: Value) -> None:
        """Leave the loop unless the condition holds."""
        onward = self.function._label()
        self.function.do(f"br {condition}, label %{onward}, label %{self.after}")
        self.function.do(f"{onward}:")


def _write_copy(f: Function) -> None:
    """Write a function that copies in the largest pieces that fit, of which the last overlaps the one before."""
    f.linkage = "internal"
    destination, source, size = f.arguments
    for piece in I8 * 64, I8 * 16, I32, I8:
        with f.when(size >= piece.size):
            last = size - piece.size
            with f.loop(0, last, piece.size) as offset:
                (destination + offset).store((source + offset).load(piece))
            (destination + last).store((source + last).load(piece))
            f.leave()


def _opaque(value: Value, registers: str = "r") -> str:
    return f'call {value.type} asm "", "={registers},0"({value})'


@lru_cache(maxsize=256)
def _mask(indices: tuple[int | None, ...]) -> str:
    return ", ".join(["i32 poison" if index is None else f"i32 {index}" for index in indices])


def _elements(type: Type, values: tuple[float, ...]) -> str:
    return f"<{', '.join([f'{type.element} {_literal(type, value)}' for value in values])}>"


_integers = lru_cache(maxsize=256)(_elements)  # among floats, the two zeros are equal


def _literal(type: Type, value: float) -> str:
    if type.is_float:
        rounded = struct.unpack("f", struct.pack("f", value))[0] if type.bits == 32 else value
        return f"0x{struct.pack('>d', rounded).hex()}"
    half = 1 << (type.bits - 1)
    return str((int(value) + half) % (2 * half) - half)
