"""The scalar code that walks a program: it shares out bands, keeps rings filled, and finds each kernel its rows.

It is the same for every conversion, and is the only place that deals with the edges of a picture.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pixmill.backends.llvm.program.structs import FRAME_ORIGINS_BYTES, JOB, JOB_COUNTERS
from pixmill.backends.llvm.records import (
    ACCESS,
    BAND,
    ORIGIN,
    PASS,
    PROGRAM,
    PROGRAM_ORIGIN,
    RECIPROCAL_BITS,
    SCRATCH_ORIGIN,
    STAGE,
    STATE,
    divide,
    table_start,
)
from pixmill.codegen.ir import I8, I32, I64, POINTER, VOID, Function, Module, Value, Variable
from pixmill.codegen.structs import SLOT, Struct
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.model.planes import MAX_PLANES

_POINTER_LANES = 4  # row pointers that are worked out at once. A list has room for so many more.


def write_driver() -> Module:
    """Write the driver. `start` runs a job on one thread, or readies it for a call of `work` on each of several."""
    module = Module()
    _write_start(module.function("start", [POINTER]))
    _write_work(module.function("work", [POINTER, I64]))
    _write_rows(module.function("rows", [POINTER, POINTER, POINTER, I64, I64]))
    _write_steps(module.function("steps", [POINTER, POINTER, POINTER, I64, I64]))
    _write_tail(module.function("tail", [POINTER, POINTER, POINTER, I64, I64, I64]))
    return module


def _counter(job: Struct, pass_index: Value, thread: Value) -> Value:
    return job.pointer + JOB_COUNTERS + (thread * MAX_PLANES + pass_index) * CACHE_LINE


def _write_start(f: Function) -> None:
    call = JOB.at(f.arguments[0])
    job, threads = JOB.at(call.follow("address")), call["threads"]
    f.copy(job.pointer, call.pointer, f.index(JOB.size + 2 * FRAME_ORIGINS_BYTES))
    with f.loop(0, threads * MAX_PLANES) as counter:
        _counter(job, counter, f.index(0)).store(f.index(0))
    with f.when(threads.equals(1)):
        f.call("work", VOID, job.pointer, f.index(0))


def _write_work(f: Function) -> None:
    """Write a thread's loop: down its own share of each pass, then up what is left of the other threads' shares."""
    f.is_hot = False
    job, thread = JOB.at(f.arguments[0]), f.arguments[1]
    program, threads = PROGRAM.at(job.follow("program")), job["threads"]
    scratch = _counter(job, f.index(0), threads) + thread * program["scratch_bytes"]
    f.copy(scratch, job.end, f.index(2 * FRAME_ORIGINS_BYTES))
    prepare_scratch(f, program, scratch)
    bands = (program["rows"] + (BAND - 1)) // BAND
    with f.loop(0, program["passes"]) as index:
        arguments = program.pointer, scratch, program.end + index * PASS.size
        with f.when(threads.equals(1)):
            f.call("rows", VOID, *arguments, f.index(0), program["rows"])
        with f.when(threads > 1), f.loop(0, threads) as offset:
            owner, is_own = (thread + offset) % threads, offset.equals(0)
            first, end = bands * owner // threads, bands * (owner + 1) // threads
            with f.repeat() as loop:
                # The low half of a counter counts the bands taken from the top, and the high half from the bottom.
                claims = _counter(job, index, owner).fetch_add(is_own.choose(f.index(1), 1 << 32))
                top, bottom = first + (claims & 0xFFFFFFFF), end - (claims >> 32)
                loop.unless(top < bottom)
                row = is_own.choose(top, bottom - 1) * BAND
                f.call("rows", VOID, *arguments, row, (row + BAND).min(program["rows"]))


def prepare_scratch(f: Function, program: Struct, scratch: Value) -> None:
    """Initialize a thread's scratch, apart from the origins of the frames."""
    for index, address in (PROGRAM_ORIGIN, program.pointer), (SCRATCH_ORIGIN, scratch):
        origin = ORIGIN.at(scratch + index * ORIGIN.size)
        origin["address"], origin["stride"] = address, f.index(0)
    with f.loop(program["states"], program["states_end"], SLOT) as offset:
        (scratch + offset).store(f.index(0))


def _write_rows(f: Function) -> None:
    """Write the function that runs one pass over some rows of the picture."""
    program, scratch, pointer, top, bottom = f.arguments
    one_pass = PASS.at(pointer)
    with f.loop(top, bottom, one_pass["strip"]) as row, f.loop(0, one_pass["sink_count"]) as index:
        sink = STAGE.at(program + (program + one_pass["sinks"] + index * SLOT).load(I64))
        end, rows = (row + one_pass["strip"]).min(bottom), sink["step_rows"]
        f.call("steps", VOID, program, scratch, sink.pointer, divide(row, rows), divide(end + rows - 1, rows))


@contextmanager
def each_access(f: Function, stage: Struct) -> Iterator[Struct]:
    with f.loop(0, stage["access_count"] * ACCESS.size, ACCESS.size) as offset:
        yield ACCESS.at(stage.end + offset)


def _span(program: Value, access: Struct, top: Value, bottom: Value) -> tuple[Value, Value]:
    """Return the first row that some steps see through an access, and how many rows they see."""
    first, last = (Variable(y * access["step"] + access["first"]) for y in (top, bottom - 1))
    with program.function.when(access["filters_vertically"].differs(0)):
        first.set(table_start(program, access, top))
        last.set(table_start(program, access, bottom - 1))
    return first.get(), last.get() + access["count"] - first.get()


def _write_steps(f: Function) -> None:
    """Write the function that runs some steps of a stage, in batches. Bands and strips are multiples of every batch."""
    program, scratch, pointer, first_step, end_step = f.arguments
    stage = STAGE.at(pointer)
    with f.when(stage["may_join"].differs(0)):
        _try_as_one_row(f, program, scratch, stage, first_step, end_step)
    with f.loop(first_step, end_step.min(stage["steps"]), stage["batch"]) as top:
        bottom = (top + stage["batch"]).min(stage["steps"])
        lead = Variable(f.index(0))
        with each_access(f, stage) as access:
            first, count = _span(program, access, top, bottom)
            with f.when(access["producer"].differs(0)):
                _fill_ring(f, program, scratch, access, first, count)
            _list_rows(f, program, scratch, stage, access, first, count)
            with f.when(access["aligns"].differs(0)):
                lead.set(_lead(scratch, access))
        whole, columns = stage["whole_lanes"], stage["columns"]
        kernel = partial(f.call, stage.follow("kernel"), VOID, program, scratch, pointer, top, bottom)
        with f.when(lead.get().differs(0)):
            kernel(f.index(0), lead.get().max(stage["vector_width"]))
        with f.loop(lead.get(), whole, columns) as start:
            kernel(start, (start + columns).min(whole))
        with f.when(whole < stage["lanes"]):
            f.call("tail", VOID, program, scratch, pointer, top, bottom, whole)


def _lead(scratch: Value, access: Struct) -> Value:
    """Count the lanes before a frame's rows reach a cache line, if they all do so at the same lane."""
    origin = ORIGIN.at(scratch + access["origin"] * ORIGIN.size)
    is_regular = (origin["stride"] & CACHE_LINE - 1).equals(0)
    return is_regular.choose(divide(origin["address"] * -1 & CACHE_LINE - 1, access["lane_bytes"]), 0)


def _try_as_one_row(f: Function, program: Value, scratch: Value, stage: Struct, top: Value, bottom: Value) -> None:
    """Run the steps as one long row if their rows lie end to end, and in that case leave the function."""
    lanes = stage["lanes"] * (bottom - top)
    is_possible = Variable(lanes >= stage["vector_width"])
    with each_access(f, stage) as access:
        stride = ORIGIN.at(scratch + access["origin"] * ORIGIN.size)["stride"]
        is_possible.set(is_possible.get() & stride.equals(access["row_bytes"]) & (bottom - 1 <= access["last_row"]))
        _list_rows(f, program, scratch, stage, access, top, f.index(1))
    with f.when(is_possible.get()):
        f.call(stage.follow("kernel"), VOID, program, scratch, stage.pointer, top, top + 1, f.index(0), lanes)
        f.leave()


def _fill_ring(f: Function, program: Value, scratch: Value, access: Struct, first: Value, count: Value) -> None:
    """Run the access's producer, in whole batches, until its ring holds the `count` rows from `first`."""
    producer = STAGE.at(program + access["producer"])
    state = STATE.at(scratch + producer["state"])
    top, bottom = (row.max(0).min(access["last_row"]) for row in (first, first + count - 1))
    is_before = top < state["first"]
    with f.when(is_before | (bottom >= state["end"])):
        batch, rows, starts_afresh = producer["batch"], producer["step_rows"], is_before | (top > state["end"])
        from_step = _divide_by_reciprocal(starts_afresh.choose(top, state["end"]), producer["per_step"])
        to_step = from_step + (_divide_by_reciprocal(bottom - from_step * rows, producer["per_batch"]) + 1) * batch
        oldest = starts_afresh.choose(from_step * rows, state["first"])
        state["first"], state["end"] = oldest.max(to_step * rows - access["capacity"]), to_step * rows
        f.call("steps", VOID, program, scratch, producer.pointer, from_step, to_step)


def _list_rows(
    f: Function, program: Value, scratch: Value, stage: Struct, access: Struct, first: Value, count: Value
) -> None:
    """Store the pointers to `count` rows of an access for its kernel, and fill in the halos of those rows."""
    origin = ORIGIN.at(scratch + access["origin"] * ORIGIN.size)
    base, stride = origin.follow("address") + access["offset"], origin["stride"] + access["stride"]
    pointers, last = scratch + access["pointers"], access["last_row"]
    bases, strides = base.cast("ptrtoint", I64).splat(_POINTER_LANES), stride.splat(_POINTER_LANES)
    with f.when(access["picks"].differs(0)), f.loop(0, count, _POINTER_LANES) as index:
        picked = (program + access["picks"] + (first + index).min(last) * I32.size).load(I32 * _POINTER_LANES)
        (pointers + index * SLOT).store(bases + picked.cast("zext", I64) * strides)
    with f.when(access["picks"].equals(0)):
        wraps = _divide_by_reciprocal(first.max(0).min(last), access["reciprocal"])  # of a ring, before the first row
        earlier = wraps * access["capacity"]
        top, bottom, skipped, capacity = (_splat_row(each) for each in (first, last, earlier, access["capacity"]))
        with f.loop(0, count, _POINTER_LANES) as index:
            rows = top + _splat_row(index) + f.constant(top.type, range(_POINTER_LANES))
            places = rows.max(0).min(bottom) - skipped  # beyond an edge, a row repeats
            places = (places >= capacity).choose(places - capacity, places)
            (pointers + index * SLOT).store(bases + places.cast("zext", I64) * strides)
    with (
        f.when(first + count - 1 > last),
        f.when(access["is_output"].differs(0)),
        f.loop(last + 1 - first, count) as index,
    ):
        (pointers + index * SLOT).store(scratch + stage["spare"])  # a row below the picture goes nowhere
    with f.when((access["left_halo"] | access["right_halo"]).differs(0)), f.loop(0, count) as index:
        row = (pointers + index * SLOT).load(POINTER)
        _repeat_last_unit(f, row, access["row_bytes"], access["row_bytes"] + access["right_halo"], access["unit"])
        with f.loop(0, access["left_halo"]) as back:
            byte = row - (back + 1)
            byte.store((byte + access["unit"]).load(I8))


def _splat_row(row: Value) -> Value:
    return row.cast("trunc", I32).splat(_POINTER_LANES)


def _divide_by_reciprocal(row: Value, reciprocal: Value) -> Value:
    """Divide a number of rows, by the reciprocal that the binder has stored."""
    return row * reciprocal >> RECIPROCAL_BITS


def _repeat_last_unit(f: Function, row: Value, start: Value, stop: Value, unit: Value) -> None:
    with f.loop(start, stop) as offset:
        (row + offset).store((row + (offset - unit)).load(I8))


def _write_tail(f: Function) -> None:
    """Write the function for the lanes that fill no vector. The kernel works on copies of them, with room to spare."""
    program, scratch, pointer, top, bottom, start = f.arguments
    stage = STAGE.at(pointer)

    @contextmanager
    def each_frame_row() -> Iterator[tuple[Struct, Value, Value, Value]]:
        with (
            each_access(f, stage) as access,
            f.when(access["bounce"].differs(0)),
            f.loop(0, _span(program, access, top, bottom)[1]) as index,
        ):
            # Each copy is preceded by the address of the row that it stands in for.
            copy = scratch + access["bounce"] + index * (stage["vector_width"] * access["lane_bytes"] + SLOT) + SLOT
            yield access, scratch + access["pointers"] + index * SLOT, copy, start * access["lane_bytes"]

    with each_frame_row() as (access, listed, copy, skipped):
        (copy - SLOT).store(row := listed.load(POINTER))
        listed.store(copy - skipped)
        with f.when(access["is_output"].equals(0)):
            size = (access["row_bytes"] - skipped).min(stage["vector_width"] * access["lane_bytes"])
            f.copy(copy, row + skipped, size)
            _repeat_last_unit(f, copy, size, (stage["lanes"] - start) * access["lane_bytes"], access["unit"])
    f.call(stage.follow("kernel"), VOID, program, scratch, pointer, top, bottom, start, start + stage["vector_width"])
    with each_frame_row() as (access, _, copy, skipped), f.when(access["is_output"].differs(0)):
        f.copy((copy - SLOT).load(POINTER) + skipped, copy, access["row_bytes"] - skipped)
