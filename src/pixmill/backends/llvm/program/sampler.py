"""Compiled code that finds where a filter's outputs lie, and the filter's class, for any sizes.

It follows `ops.sampling.sampling` and `lower.schedule.classes.filter_class`, and a test holds it equal to them. An
`Extent` keeps its numbers small enough for all of this to fit 64 bits.
"""

from pixmill.backends.llvm.program.structs import BINDING, EXTENT, REGRID, REGRIDS, SAMPLING
from pixmill.codegen.ir import F64, I1, I8, I64, POINTER, VOID, Function, Module, Value, Variable
from pixmill.codegen.structs import SLOT, Struct
from pixmill.lower.numeric.profiles import MAX_PADDING, SPREAD_STEP
from pixmill.lower.schedule.classes import (
    MAX_QUARTERS,
    MAX_ROOM,
    MAX_STENCIL_RATIO,
    MAX_TAPS,
    MIN_TAPS,
    QUARTER,
    SIMPLE_PERIOD,
    STENCIL_PERIOD,
)
from pixmill.ops.sampling import EXCESS_BITS, ONE, POSITION_BITS


def write_sampler(module: Module) -> None:
    """Write `sample(regrid, binding, sampling)` and `classify(bindings, count)`.

    The latter fills in the classes of each binding that may take a general schedule, and leaves the others' at zero.
    """
    _write_fixed_point(module.function("fixed_point", [I64] * 3, I64))
    _write_sample(module.function("sample", [POINTER] * 3))
    _write_classify(module.function("classify", [POINTER, I64]))


def floor_divide(a: Value, divisor: Value) -> Value:
    """Divide a signed number by a positive one, rounding down."""
    sign = a >> 63
    return (a ^ sign) // divisor ^ sign


def _modulo(a: Value, divisor: Value) -> Value:
    return a - floor_divide(a, divisor) * divisor


def _write_fixed_point(f: Function) -> None:
    """Write `fixed_point(a, divisor, bits)`: `(a << bits) // divisor` by long division, as the shift would overflow."""
    a, divisor, bits = f.arguments
    quotient, remainder = Variable(floor_divide(a, divisor)), Variable(_modulo(a, divisor))
    # A remainder is below the divisor, so it can be shifted by the divisor's leading zeros.
    at_once = f.call("llvm.ctlz.i64", I64, divisor, f.constant(I1, 0)).max(1)
    with f.loop(0, bits, at_once) as done:
        shift = at_once.min(bits - done)
        shifted = remainder.get() << shift
        quotient.set((quotient.get() << shift) + shifted // divisor)
        remainder.set(shifted % divisor)
    f.leave(quotient.get())


def _round_down(a: Value, divisor: Value, bits: int = POSITION_BITS) -> Value:
    return a.function.call("fixed_point", I64, a, divisor, a.like(bits))


def _gcd(a: Value, b: Value) -> Value:
    larger, smaller = Variable(a), Variable(b)
    with a.function.repeat() as loop:
        divisor = smaller.get()
        loop.unless(divisor.differs(0))
        smaller.set(larger.get() % divisor)
        larger.set(divisor)
    return larger.get()


def _as_double(whole: Value) -> Value:
    return whole.cast("sitofp", F64)


def _write_sample(f: Function) -> None:
    regrid, binding, line = REGRID.at(f.arguments[0]), f.arguments[1], SAMPLING.at(f.arguments[2])
    extent, resizes, parts = EXTENT.at(binding + regrid["extent"]), regrid["resizes"].differs(0), regrid["parts"]
    start, shown = resizes.choose(extent["start"], 0), resizes.choose(extent["stop"] - extent["start"], 1)
    unit, pixels = resizes.choose(extent["unit"], 1), resizes.choose(extent["destination"], 1)
    line["length"], line["outputs"] = (
        ((binding + regrid[f"{side}_size"]).load(I64) + regrid[f"{side}_bias"]) // regrid[f"{side}_step"]
        for side in ("source", "destination")
    )
    # Whole samples before the start are kept out of `first`, where they could overflow.
    skipped = floor_divide(start, unit * regrid["source_step"])
    start -= skipped * unit * regrid["source_step"]
    divisor, span = unit * pixels * parts * regrid["source_step"], shown * parts * regrid["destination_step"]
    first = start * pixels * parts + shown * regrid["destination_centre"] - unit * pixels * regrid["source_centre"]
    stride, is_mirrored = span.max(span * -1), span < 0
    common = _gcd(stride, divisor)
    # A step is rounded away from zero. Rounding the origin up keeps a position on the edge of a cell in that cell.
    size = _round_down(stride * -1, divisor) * -1
    line["step"], line["period"] = is_mirrored.choose(size * -1, size), divisor // common
    line["origin"] = skipped * ONE - _round_down(first * -1, divisor)

    is_shifted_whole = (extent["stop"] - extent["start"]).equals(extent["destination"] * extent["unit"])
    is_shifted_whole &= _modulo(extent["start"], extent["unit"]).equals(0)
    is_on_samples = span.equals(divisor) & _modulo(first, divisor).equals(0) & is_shifted_whole
    with f.when(regrid["is_point"].differs(0) | is_on_samples):
        with f.when(is_mirrored):  # a cell holds its first edge, which in a mirror is the other one
            line["origin"] = skipped * ONE + _round_down(first, divisor) - 1
        line["reach"], line["taps"], line["filter_width"] = f.index(ONE // 2), f.index(1), f.index(1)
        line["scale"] = line["plateau"] = line["excess"] = f.index(0)
        f.leave()

    is_area, narrower = regrid["is_area"].differs(0), stride.min(divisor)
    wider = regrid["antialias"].differs(0).choose(stride.max(divisor), divisor)
    reach, finer = is_area.choose(stride + divisor, regrid["radius"] * wider), is_area.choose(f.index(2), 1)
    line["scale"] = _as_double(divisor) / _as_double(is_area.choose(narrower, wider))
    line["plateau"] = is_area.choose(_as_double(reach) / _as_double(narrower * 2) - 1, 0)
    sample, phase = divisor * finer, common * finer
    farthest = sample - phase + _modulo(first * finer - reach, phase) + reach * 2
    line["taps"] = ((farthest - regrid["vanishes"]) // sample).max(1)
    line["reach"], line["filter_width"] = _round_down(reach, sample), line["taps"].min(line["length"])
    # Both products wrap around, but their difference is less than the divisor.
    line["excess"] = _round_down(line["step"] * divisor - span * ONE, divisor, EXCESS_BITS)


def _write_classify(f: Function) -> None:
    f.is_hot = False
    bindings, count = f.arguments
    line = SAMPLING.at(f.stack(I64, SAMPLING.size // SLOT))
    with f.loop(0, count) as number:
        binding = BINDING.at(bindings + number * BINDING.size)
        regrids, pixels = REGRIDS.at(binding.follow("regrids")), binding["x_destination"] * binding["y_destination"]
        with f.when(pixels <= regrids["most_pixels"]), f.loop(0, regrids["count"]) as index:
            regrid = REGRID.at(regrids.end + index * REGRID.size)
            f.call("sample", VOID, regrid.pointer, binding.pointer, line.pointer)
            for place, value in enumerate(_filter_class(regrid, line)):
                (binding.address("class_0") + index * SLOT + place).store(value.cast("trunc", I8))


def _filter_class(regrid: Struct, line: Struct) -> list[Value]:
    """Return the fields of a `FilterClass`."""
    origin, step, is_vertical = line["origin"], line["step"], regrid["is_vertical"].differs(0)
    size, last = step.max(step * -1), origin + (line["outputs"] - 1) * step
    taps, quarters = line["filter_width"].min(MAX_TAPS), ((size + (QUARTER - 1)) // QUARTER).min(MAX_QUARTERS)
    rounded_taps, room = taps.like(MIN_TAPS), taps.like(0)
    for power in (1 << bits for bits in range(MIN_TAPS.bit_length(), MAX_TAPS.bit_length())):
        rounded_taps = (taps > power // 2).choose(taps.like(power), rounded_taps)
    for power in (1 << bits for bits in range(MAX_PADDING.bit_length() - 1, MAX_ROOM.bit_length())):
        room = (line["length"] - line["taps"] >= power).choose(taps.like(power), room)
    is_inside = (origin.min(last) >= 0) & (origin.max(last) <= (line["length"] - 1) * ONE)
    is_spread = is_inside & (size >= SPREAD_STEP) & (taps > 1) & regrid["may_spread"].differs(0)
    enlarges_simply = (line["period"] <= SIMPLE_PERIOD) & (step <= ONE)
    is_narrow = ((line["taps"] - 1) * ONE <= step) & (step <= MAX_STENCIL_RATIO * ONE)
    may_be_stencil = (line["period"] <= STENCIL_PERIOD) & is_narrow
    return [
        is_vertical.choose(rounded_taps, taps),
        is_vertical.choose(quarters.max(4).min(5), quarters),
        is_vertical.choose(room.min(MAX_PADDING), room),
        is_spread.cast("zext", I64),
        (enlarges_simply | may_be_stencil).cast("zext", I64),
    ]
