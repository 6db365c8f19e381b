"""The ops. Each maps components to components, and leaves alone those that it does not name."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Generic, Self, TypeVar

from pixmill.model.formats.layout import ALPHA, Field
from pixmill.ops.grids import Grids, Regrid
from pixmill.record import record

T = TypeVar("T")

COLOURS = range(ALPHA)
SPARE = ALPHA + 1  # no format stores it; it holds such things as alpha on the grid of subsampled chroma
SLOTS = range(SPARE + 1)


@record
class Op:
    """One operation on the components of every pixel."""

    is_costly: ClassVar[bool] = False  # worth storing its result, to avoid computing it twice

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @property
    def changed(self) -> frozenset[int]:
        """The components that the op sets."""
        raise NotImplementedError

    def inputs(self, component: int) -> tuple[int, ...]:
        """Return the components from which the op computes `component`."""
        raise NotImplementedError

    def only(self, components: Collection[int]) -> Self:
        """Return the op restricted to these components, or the op itself if it cannot be split."""
        return self


OpList = tuple[Op, ...]


@record
class EachComponent(Op, Generic[T]):
    """An op with a separate setting for each component, or None for one that it leaves alone."""

    settings: tuple[T | None, ...]

    @classmethod
    def of(cls, settings: Mapping[int, T]) -> Self:
        return cls(tuple(map(settings.get, SLOTS)))

    def items(self) -> Iterator[tuple[int, T]]:
        return ((c, setting) for c, setting in enumerate(self.settings) if setting is not None)

    def __getitem__(self, component: int) -> T:
        setting = self.settings[component]
        assert setting is not None
        return setting

    @cached_property
    def changed(self) -> frozenset[int]:
        return frozenset(c for c, _ in self.items())

    def inputs(self, component: int) -> tuple[int, ...]:
        return (component,)

    def only(self, components: Collection[int]) -> Self:
        if self.changed.issubset(components):
            return self
        return replace(self, settings=tuple(s if c in components else None for c, s in enumerate(self.settings)))


@record
class Channel:
    """A component as a frame stores it."""

    field: Field
    grids: Grids
    zero: int = 0  # the code for black, or for no colour
    span: Fraction = Fraction(1)  # from black to white, in a float format; its code value grows with that

    def __str__(self) -> str:
        return str(self.field)


class Read(EachComponent[Channel]):
    """Take stored codes from the source."""

    def inputs(self, component: int) -> tuple[int, ...]:
        return ()


class Write(EachComponent[Channel]):
    """Put codes in the destination."""


class NumberKind(Enum):
    REAL = "real"
    INTEGER = "integer"

    def __str__(self) -> str:
        return self.value


class Cast(EachComponent[NumberKind]):
    """Convert an integer to a real number, or round a real number to the nearest integer, with ties going up."""


class Expand(EachComponent[int]):
    """Multiply an integer by a whole number, as when bits are repeated or shifted to widen a code."""


class Clear(EachComponent[Fraction]):
    """Set to a constant."""

    def inputs(self, component: int) -> tuple[int, ...]:
        return ()


class Swizzle(EachComponent[int]):
    """Copy from another component."""

    def inputs(self, component: int) -> tuple[int, ...]:
        return (self[component],)


class Max(EachComponent[Fraction]):
    """Clamp from below. NaN becomes the limit."""


class Min(EachComponent[Fraction]):
    """Clamp from above."""


class Dither(EachComponent[str]):
    """Add a threshold, between minus and plus one half, from the named pattern."""


class Resample(EachComponent[Regrid]):
    """Resample to another grid along one axis."""


class Premultiply(EachComponent[int]):
    """Multiply by an alpha component."""

    is_costly = True

    def inputs(self, component: int) -> tuple[int, ...]:
        return (component, self[component])


class Unpremultiply(EachComponent[int]):
    """Divide by an alpha component. Where that is at most `CLEAR`, the result is zero."""

    is_costly = True
    CLEAR: ClassVar[Fraction] = Fraction(1, 2**20)

    def inputs(self, component: int) -> tuple[int, ...]:
        return (component, self[component])


@record
class Affine:
    """A weighted sum of components, plus an offset."""

    weights: tuple[tuple[int, Fraction], ...]  # by rising component; none is zero
    offset: Fraction = Fraction(0)

    @classmethod
    def of(cls, weights: Mapping[int, Fraction | int], offset: Fraction | int = 0) -> Self:
        return cls(tuple((c, Fraction(k)) for c, k in sorted(weights.items()) if k), Fraction(offset))

    def substitute(self, rows: Mapping[int, "Affine"]) -> "Affine":
        """Return this sum with each component in `rows` replaced by its own sum."""
        weights: dict[int, Fraction] = {}
        offset = self.offset
        for component, weight in self.weights:
            row = rows.get(component) or Affine.of({component: 1})
            offset += weight * row.offset
            for inner, factor in row.weights:
                weights[inner] = weights.get(inner, 0) + weight * factor
        return Affine.of(weights, offset)


class Linear(EachComponent[Affine]):
    """Multiply by a matrix and add offsets."""

    @classmethod
    def matrix(cls, rows: Sequence[Sequence[Fraction | int]]) -> Self:
        return cls.of({c: Affine.of(dict(enumerate(row))) for c, row in enumerate(rows)})

    def inputs(self, component: int) -> tuple[int, ...]:
        return tuple(c for c, _ in self[component].weights)

    @property
    def is_diagonal(self) -> bool:
        return all(self.inputs(c) == (c,) for c in self.changed)
