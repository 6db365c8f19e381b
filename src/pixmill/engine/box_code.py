"""The compiled code of `engine.boxes`. It follows `place`, `numbers_of` and the keys of `CaseFinder`."""

from pixmill.codegen.ir import F64, I64, POINTER, Function, Module, Value
from pixmill.codegen.structs import SLOT
from pixmill.engine import cases
from pixmill.engine.placement import FINEST

_NUMBERS = cases.WARP  # of a placement with no fields and no warp
_UNIT, _SIZE, _PERIODS = _NUMBERS, _NUMBERS + 1, _NUMBERS + 3  # the indices of what follows them among those given
_PHASE_BITS = 8


def write_stretch(outside: int) -> Module:
    """Write `stretch(boxes, count, given, numbers, keys)`, which gives the key `outside` to a box that is."""
    module = Module()
    f = module.function("stretch", [POINTER, I64, POINTER, POINTER, POINTER])
    boxes, count, given, numbers, keys = f.arguments
    with f.loop(0, count) as index:
        row, box = numbers + index * (_NUMBERS * SLOT), boxes + index * (4 * F64.size)
        f.copy(row, given, f.index(_NUMBERS * SLOT))
        (x_key, x_fits), (y_key, y_fits) = (_place_span(f, box, axis, given, row) for axis in (0, 1))
        (keys + index * SLOT).store((x_fits & y_fits).choose(x_key << 32 | y_key, outside))
    return module


def _place_span(f: Function, box: Value, axis: int, given: Value, row: Value) -> tuple[Value, Value]:
    """Fill in the group of numbers of one axis. Return all that its case depends on, and whether it is within."""
    group = (cases.X, cases.Y)[axis]
    unit, size, period, length, outputs = (
        (given + index * SLOT).load(I64)
        for index in (_UNIT, _SIZE + axis, _PERIODS + axis, cases.SOURCE_WIDTH + axis, group + cases.OUTPUTS)
    )
    limit = (size * FINEST).min(length * unit)
    low, high = (
        (box + index * F64.size).load(F64).max(-1).min((limit + 1).cast("sitofp", F64)).cast("fptosi", I64)
        for index in (axis, axis + 2)
    )
    first = low // unit
    start, stop = low - first * unit, high - first * unit
    count = (stop + unit - 1) // unit
    numbers = {cases.FIRST: first, cases.COUNT: count, cases.START: start, cases.STOP: stop, cases.UNIT: unit}
    for index, number in numbers.items():
        (row + (group + index) * SLOT).store(number)
    is_all, is_whole = count.equals(length), start.equals(0) & stop.equals(outputs * unit)
    key = f.index(0)
    for fact in first % period, count % period, is_all.cast("zext", I64), is_whole.cast("zext", I64):
        key = key << _PHASE_BITS | fact
    return key, (low >= 0) & (high <= limit)
