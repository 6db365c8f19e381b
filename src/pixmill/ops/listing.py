"""An op list as text that a person can check."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

from pixmill.model.formats.layout import COMPONENTS
from pixmill.ops.kinds import Affine, EachComponent, Op, Premultiply, Swizzle, Unpremultiply
from pixmill.ops.ranges import Bound, ValueRange, analyse, usage

_NAMES = "xyzwv"
_FACTS_COLUMN = 72
_SIGNS: dict[type, str] = {Swizzle: "=", Premultiply: "*=", Unpremultiply: "/="}  # their settings are components


def listing(ops: Sequence[Op]) -> Iterator[str]:
    """Yield a line for each op, with the ranges of the components after it."""
    for op, known, used in zip(ops, analyse(ops)[1:], usage(ops)[1:], strict=True):
        first, *rest = _details(op) or [""]
        shown = sorted(used.union(COMPONENTS))
        ranges = ", ".join(f"{_NAMES[c]} {_fact(known[c]) if c in used else 'unused'}" for c in shown)
        yield f"{op.name:9} {first}".ljust(_FACTS_COLUMN) + f" | {ranges}"
        yield from (f"{'':9} {line}" for line in rest)


def _details(op: Op) -> list[str]:
    if not isinstance(op, EachComponent):
        return [str(op)]
    sharing: defaultdict[str, str] = defaultdict(str)
    for c, setting in op.items():
        sign = _SIGNS.get(type(op))
        sharing[f"{sign} {_NAMES[setting]}" if sign else _setting(setting)] += _NAMES[c]
    lines = [f"{names} {text}".rstrip() for text, names in sharing.items()]
    return [joined] if len(joined := ", ".join(lines)) < _FACTS_COLUMN - 10 else lines


def _setting(setting: object) -> str:
    if isinstance(setting, Affine):
        terms = [f"{_number(weight)} {_NAMES[c]}" for c, weight in setting.weights]
        offset = [_number(setting.offset)] if setting.offset or not terms else []
        return "= " + " + ".join(terms + offset).replace("+ -", "- ")
    if isinstance(setting, Fraction):
        return _number(setting)
    return "" if setting is True else str(setting)


def _fact(value: ValueRange) -> str:
    if value.constant is not None:
        return f"constant {_number(value.constant)}"
    return f"{float(value.low):.5g}..{float(value.high):.5g}" + (" exact" if value.exact else "")


def _number(value: Bound) -> str:
    is_short = isinstance(value, Fraction) and (value.denominator == 1 or len(str(value)) <= 8)
    return str(value) if is_short else f"{float(value):.6g}"
