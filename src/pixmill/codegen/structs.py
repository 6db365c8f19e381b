"""Structs of 64-bit integers that Python fills in and generated code reads."""

from collections.abc import Mapping

from pixmill.codegen.ir import I64, POINTER, Value

SLOT = 8  # bytes


class StructLayout:
    """The layout of a struct, from the names of its fields, separated by spaces."""

    def __init__(self, fields: str) -> None:
        self.offsets = {name: index * SLOT for index, name in enumerate(fields.split())}
        self.size = len(self.offsets) * SLOT
        self.slots = {name: offset // SLOT for name, offset in self.offsets.items()}

    def pack(self, **values: int) -> list[int]:
        """Return the slots of one struct. The fields that are not named are zero."""
        slots = [0] * len(self.slots)
        self.update(slots, 0, values)
        return slots

    def update(self, slots: list[int], first: int, values: Mapping[str, int]) -> None:
        """Change the struct that starts at slot `first`."""
        for name, value in values.items():
            slots[first + self.slots[name]] = value

    def at(self, pointer: Value) -> "Struct":
        return Struct(self, pointer)


class Struct:
    """A pointer to a struct in generated code, whose fields are loaded and stored by name."""

    def __init__(self, layout: StructLayout, pointer: Value) -> None:
        self.layout, self.pointer = layout, pointer

    def address(self, field: str) -> Value:
        return self.pointer + self.layout.offsets[field]

    def __getitem__(self, field: str) -> Value:
        return self.address(field).load(I64)

    def __setitem__(self, field: str, value: Value) -> None:
        self.address(field).store(value)

    def follow(self, field: str) -> Value:
        """Load a field that holds a pointer."""
        return self.address(field).load(POINTER)

    @property
    def end(self) -> Value:
        return self.pointer + self.layout.size
