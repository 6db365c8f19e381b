"""The project's one style of record: a frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class when its module is imported, which would be much of the
wait for a first frame. A record compiles only its `__init__`, and not until that is first used.

The type checker keeps the fields of every record from being assigned. A public record also refuses that at run time,
which makes it three times as slow to create.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from operator import attrgetter
from typing import Any, NoReturn, TypeVar, dataclass_transform, overload

T = TypeVar("T")


@overload
def record(cls: type[T], /) -> type[T]: ...
@overload
def record(*, eq: bool = True, public: bool = False) -> Callable[[type[T]], type[T]]: ...
@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(cls: Any = None, /, *, eq: bool = True, public: bool = False) -> Any:
    """Make a class a frozen dataclass. With `eq=False`, an instance equals only itself."""
    if cls is None:
        return lambda cls: record(cls, eq=eq, public=public)  # type: ignore[call-overload]
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would work out a signature to put there
    dataclass(init=False, eq=False, repr=False)(cls)
    methods = {"__init__": _LazyInit(cls), "__repr__": _repr, "__getstate__": _field_values}
    if public:
        methods |= {"__setattr__": _refuse, "__delattr__": _refuse}
    if eq:
        content = attrgetter(*[each.name for each in fields(cls) if each.compare] or ["__class__"])
        methods["__eq__"] = lambda self, other: (
            content(self) == content(other) if type(other) is type(self) else NotImplemented
        )
        methods["__hash__"] = lambda self: hash(content(self))
    for name in methods.keys() - vars(cls).keys():
        setattr(cls, name, methods[name])
    return cls


def changed(old: T, **changes: Any) -> T:
    """Return a copy with some fields changed, far quicker than `replace`.

    It checks nothing, and keeps any cached property.
    """
    new = object.__new__(type(old))
    vars(new).update(vars(old), **changes)
    return new


class _LazyInit:
    """Stands in for a record's `__init__`, and replaces itself with the real one when it is first looked up."""

    def __init__(self, cls: Any) -> None:
        self._cls = cls

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        self._cls.__init__ = init = _compile_init(self._cls)
        return init.__get__(instance, owner)


def _compile_init(cls: Any) -> Any:
    parameters, body, names = ["self"], ["pass"], dict[str, Any](MISSING=MISSING, _set=object.__setattr__)
    for each in sorted(fields(cls), key=attrgetter("kw_only")):
        name = value = each.name
        names[f"_default_{name}"], names[f"_new_{name}"] = each.default, each.default_factory
        if each.kw_only and "*" not in parameters:
            parameters.append("*")
        if each.default_factory is not MISSING:
            value = f"_new_{name}() if {name} is MISSING else {name}"
        is_required = each.default is MISSING and each.default_factory is MISSING
        parameters.append(name if is_required else f"{name}=_default_{name}")
        body.append(f"_set(self, {name!r}, {value})" if cls.__setattr__ is _refuse else f"self.{name} = {value}")
    if hasattr(cls, "__post_init__"):
        body.append("self.__post_init__()")
    exec(f"def __init__({', '.join(parameters)}): {'; '.join(body)}", names)
    init = names["__init__"]
    init.__qualname__ = f"{cls.__qualname__}.__init__"
    init.__annotations__ = {each.name: each.type for each in fields(cls)} | {"return": None}
    return init


def _refuse(self: object, name: str, value: object = None) -> NoReturn:
    raise FrozenInstanceError(f"cannot change the field {name!r} of a {type(self).__name__}")


def _field_values(self: Any) -> dict[str, Any]:
    """Return what is pickled. Cached properties are left out, since a hash is good for one process only."""
    return {each.name: getattr(self, each.name) for each in fields(self)}


def _repr(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__name__}({', '.join(shown)})"
