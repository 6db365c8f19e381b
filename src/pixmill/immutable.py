"""Dataclasses that are quick to define.

A frozen dataclass compiles six methods when its module is imported, which adds up to much of the wait for a first
frame. These compile one. It is the type checker that keeps their fields from being assigned.
"""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def unique(cls: type[T]) -> type[T]:
    """Each instance equals only itself."""
    made: Any = dataclass(eq=False, repr=False)(cls)
    made.__repr__ = vars(cls).get("__repr__", _repr)
    return cls


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def immutable(cls: type[T]) -> type[T]:
    """Instances with equal fields are equal."""
    made: Any = unique(cls)
    names = [each.name for each in fields(made) if each.compare]
    content = attrgetter(*names or ["__class__"])
    made.__eq__ = lambda self, other: type(other) is type(self) and content(self) == content(other)
    made.__hash__ = vars(cls).get("__hash__", lambda self: hash(content(self)))
    return cls


def _repr(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__name__}({', '.join(shown)})"
