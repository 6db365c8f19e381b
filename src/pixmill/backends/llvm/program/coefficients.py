"""Compiled code that builds a filter's table in the layout that its kernel reads.

It weighs and rounds as `ops.weights` does, operation for operation, and a test holds the two equal.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pixmill.backends.llvm.program.structs import SHEET_BLOCK, SHEET_ROW_BYTES, TABLE_JOB
from pixmill.codegen.ir import F32, F64, I32, I64, POINTER, Function, Module, Value, Variable
from pixmill.codegen.structs import SLOT, Struct
from pixmill.codegen.targets.generic import Target
from pixmill.model.filters import Filter
from pixmill.model.formulas import ROUNDER, Formula
from pixmill.ops.sampling import EXCESS_BITS, ONE, POSITION_BITS
from pixmill.ops.weights import REMAINDER_BITS
from pixmill.record import record

RANKS_BYTES = 64  # of one tap: a register


def write_weigher(filter: Filter, target: Target) -> Module:
    """Write `weigh(job)`, which fills the sheet of a `TABLE_JOB` with the filter's weights, as doubles."""
    formula, radius = filter.kernel, filter.radius
    assert isinstance(formula, Formula)
    module = Module()
    f = module.function("weigh", [POINTER])
    job, lanes = TABLE_JOB.at(f.arguments[0]), _lanes(target)
    count, length, step = job["count"], job["length"], job["step"]
    scale, plateau = (job.address(name).load(F64).splat(lanes) for name in ("scale", "plateau"))
    last = count.min(length) - 1

    def narrow(value: Value) -> Value:
        return value.cast("trunc", I32) if value.type.lanes else value.cast("trunc", I32).splat(lanes)

    def positions(outputs: Value) -> tuple[Value, Value]:
        """Return the centre and the first tap of each output."""
        excess = (outputs * narrow(job["excess"]) >> EXCESS_BITS).cast("sext", I64)
        centres = job["origin"].splat(lanes) + outputs.cast("zext", I64) * step.splat(lanes) - excess
        return centres, narrow(centres - job["reach"].splat(lanes) >> POSITION_BITS) + 1

    with _each_column(f, job, lanes) as (output, column):
        outputs = (narrow(output) + f.constant(I32 * lanes, range(lanes))).min(narrow(job["outputs"] - 1))
        (centres, firsts), (_, shared) = positions(outputs), positions(outputs & narrow(job["jam_factor"] * -1))
        starts = shared.min(narrow(length - count)).max(0)
        column.store(starts.cast("zext", I64))
        skipped, nearest = firsts - starts, starts - narrow(centres >> POSITION_BITS)
        phases, zeros = _as_doubles(centres & ONE - 1) * (1 / ONE), f.constant(F64 * lanes, 0)
        with _each_row(f, column, count) as (_, row):
            row.store(zeros)
        least, most = (skipped.reduce(name).cast("sext", I64) for name in ("smin", "smax"))
        with f.loop(least, most + job["taps"]) as tap:
            distances = (nearest + narrow(tap)).cast("sitofp", F64) - phases
            x = (distances.intrinsic("fabs") * scale - plateau).max(0).min(radius)
            weights = formula.of(x, lambda condition, a, b: condition.choose(zeros.like(a), b))
            is_tap = (narrow(tap) >= skipped) & (narrow(tap - job["taps"]) < skipped)
            row = column + (tap.min(last).max(0) + 1) * SHEET_ROW_BYTES
            row.store(row.load(zeros.type) + is_tap.choose(weights, 0))
        total = Variable(zeros)
        with _each_row(f, column, count) as (_, row):
            total.set(total.get() + row.load(zeros.type))
        reciprocal = zeros.like(1) / total.get()
        with _each_row(f, column, count) as (_, row):
            row.store(row.load(zeros.type) * reciprocal)
    return module


def build_table(layout: Struct, job: Struct, program: Value, target: Target) -> None:
    """Round the weights in the sheet of a `TABLE_JOB`, and pack them into the program as a `TABLE` lays them out."""
    f = program.function
    with _each_column(f, job, _lanes(target)) as (_, column):
        _round(f, layout, job, column, _lanes(target))
    _pack(f, layout, job, program)


def _lanes(target: Target) -> int:
    return target.register(I32).lanes


def _column_of(job: Struct, output: Value) -> Value:
    """Return the address of an output's column in the sheet."""
    block = job.follow("sheet") + output // SHEET_BLOCK * (job["count"] + 1) * SHEET_ROW_BYTES
    return block + output % SHEET_BLOCK * SLOT


@contextmanager
def _each_column(f: Function, job: Struct, lanes: int) -> Iterator[tuple[Value, Value]]:
    """Loop over the sheet's outputs, a vector at a time. The last block is filled up with the last output."""
    with f.loop(0, (job["outputs"] + (SHEET_BLOCK - 1)) & -SHEET_BLOCK, lanes) as output:
        yield output, _column_of(job, output)


@contextmanager
def _each_row(f: Function, column: Value, count: Value) -> Iterator[tuple[Value, Value]]:
    with f.loop(0, count) as tap:
        yield tap, column + (tap + 1) * SHEET_ROW_BYTES


def _as_doubles(whole: Value) -> Value:
    """Convert integers under 2**51 to doubles, since few processors have an instruction for vectors of them."""
    return (whole + whole.function.constant(F64 * whole.type.lanes, ROUNDER).view(I64)).view(F64) - ROUNDER


def _round(f: Function, layout: Struct, job: Struct, column: Value, lanes: int) -> None:
    """Round a column of weights in place, to the bits that their kernel loads. The largest remainders round up."""
    total, count, ranks = layout["total"], job["count"], job.follow("room")
    wide, narrow = I64 * lanes, I32 * lanes
    scale, rounder = (total << REMAINDER_BITS).cast("sitofp", F64).splat(lanes), f.constant(F64 * lanes, ROUNDER)
    tap_bits = Variable(f.index(0))
    with f.repeat() as loop:
        loop.unless(f.index(1) << tap_bits.get() < count)
        tap_bits.set(tap_bits.get() + 1)
    shift = tap_bits.get().cast("trunc", I32).splat(lanes)
    places = Variable(f.constant(narrow, 1) << shift)  # of equal remainders, the later ranks higher
    missing = Variable(total.splat(lanes))
    with _each_row(f, column, count) as (tap, row):
        row.store(fine := (row.load(rounder.type) * scale - 0.5 + rounder).view(I64) - rounder.view(I64))
        missing.set(missing.get() - (fine >> REMAINDER_BITS))
        remainders = fine.cast("trunc", I32) & (1 << REMAINDER_BITS) - 1
        (ranks + tap * RANKS_BYTES).store((remainders << shift) + places.get())
        places.set(places.get() + 1)
    # Find the highest rank that rounds down: by trying each, or one bit at a time if those are fewer.
    limit, wanted = Variable(f.constant(narrow, 0)), missing.get().cast("trunc", I32)
    bits = tap_bits.get() + (REMAINDER_BITS + 1)
    with f.loop(0, count.min(bits)) as done:
        bit = (f.index(1) << bits - 1 - done).cast("trunc", I32).splat(lanes)
        trial = (count < bits).choose((ranks + done * RANKS_BYTES).load(narrow), limit.get() | bit)
        above = Variable(f.constant(narrow, 0))
        with f.loop(0, count * RANKS_BYTES, RANKS_BYTES) as offset:
            above.set(above.get() - ((ranks + offset).load(narrow) >= trial).cast("sext", I32))
        limit.set((above.get() > wanted).choose(trial.max(limit.get()), limit.get()))
    unit, digit_bits = (f.constant(F64, 1) / total.cast("sitofp", F64)).splat(lanes), layout["digit_bits"].splat(lanes)
    float_bytes, lower_digits = layout["float_bytes"], layout["digits"] - 1
    size = (layout["weight_bytes"] * 8).splat(lanes)
    with _each_row(f, column, count) as (tap, row):
        rounds_up = (ranks + tap * RANKS_BYTES).load(narrow) > limit.get()
        row.store(whole := (row.load(wide) >> REMAINDER_BITS) + rounds_up.cast("zext", I64))
        with f.when(float_bytes.equals(F64.size)):
            row.store(_as_doubles(whole) * unit)
        with f.when(float_bytes.equals(F32.size)):
            row.store((_as_doubles(whole) * unit).cast("fptrunc", F32).view(I32).cast("zext", I64))
        with f.loop(0, lower_digits) as done:  # the lowest first
            place = done.splat(lanes) * size
            rest = row.load(wide) >> place
            high = rest + (rest.like(1) << digit_bits >> 1) >> digit_bits
            low = rest - (high << digit_bits) & (rest.like(1) << size) - 1
            row.store(row.load(wide) ^ (rest ^ (high << size | low)) << place)


def _pack(f: Function, layout: Struct, job: Struct, program: Value) -> None:
    """Write the offsets, shuffles and weights of a table. Each store is of eight bytes, so room must follow it."""
    size, weight_bytes, count = layout["pixel_bytes"], layout["weight_bytes"], job["count"]
    last_start = ((job["length"] - count + layout["window_taps"]) * size - layout["window_bytes"]).max(0)
    windows = _List(layout.pointer + layout["windows"], layout["windows_each"])
    shuffles = _List(layout.pointer + layout["shuffles"], layout["shuffles_each"])
    weights, iterations, shuffle_run = _all_weights(f, layout, job), layout["iterations"], layout["shuffle_run"]
    offsets, table = Variable(program + job["offsets"]), Variable(program + job["weights"])
    with f.loop(0, job["outputs"], layout["width"]) as output:
        column = _column_of(job, output)
        with f.loop(0, iterations) as iteration:
            own_offsets = offsets.get()
            with windows.each(iteration, 2) as (first, last):
                start = ((column + first).load(I64).min((column + last).load(I64)) * size).min(last_start)
                _append(offsets, start.cast("trunc", I32), I32.size)
            with shuffles.each(iteration, 3) as (place, window, numbers):
                index = (column + place).load(I64) * size - (own_offsets + window).load(I32).cast("zext", I64)
                _append(table, (index * 0x01010101 + numbers).cast("trunc", I32), shuffle_run)
            with weights.each(iteration, 1) as (place,):
                _append(table, (column + place).load(I64), weight_bytes)


@record
class _List:
    """One of the lists of a table's layout. An entry is a few 32-bit numbers."""

    address: Value
    entries: Value  # for each iteration

    @contextmanager
    def each(self, iteration: Value, numbers: int) -> Iterator[list[Value]]:
        length = self.entries * (numbers * I32.size)
        first = self.address + iteration * length
        with length.function.loop(0, length, numbers * I32.size) as offset:
            yield [(first + offset + index * I32.size).load(I32).cast("zext", I64) for index in range(numbers)]


def _all_weights(f: Function, layout: Struct, job: Struct) -> _List:
    """Repeat the layout's list for each group of taps, since one long loop is quicker than many short ones."""
    group, end = _List(layout.pointer + layout["weights"], layout["weights_each"]), Variable(job.follow("room"))
    with (
        f.loop(0, layout["iterations"]) as iteration,
        f.loop(0, job["count"], layout["group_taps"]) as tap,
        group.each(iteration, 1) as (place,),
    ):
        _append(end, (place + (tap + 1) * SHEET_ROW_BYTES).cast("trunc", I32), I32.size)
    return _List(job.follow("room"), job["count"] // layout["group_taps"] * group.entries)


def _append(end: Variable, value: Value, size: Value | int) -> None:
    end.get().store(value)
    end.set(end.get() + size)
