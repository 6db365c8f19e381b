"""Compiled code that finds how much room the tables of a program's filters take, and has each of them built."""

from collections.abc import Iterator
from contextlib import contextmanager

from pixmill.backends.llvm.program.coefficients import RANKS_BYTES, build_table
from pixmill.backends.llvm.program.sampler import write_sampler
from pixmill.backends.llvm.program.structs import (
    BINDING,
    REGRID,
    SAMPLING,
    SHEET_BLOCK,
    SHEET_ROW_BYTES,
    TABLE,
    TABLE_JOB,
    TEMPLATE,
)
from pixmill.codegen.ir import I8, I32, I64, POINTER, VOID, Function, Module, Value
from pixmill.codegen.structs import SLOT, Struct
from pixmill.codegen.targets import Target
from pixmill.model.arrays import ALIGNMENT
from pixmill.ops.sampling import ONE, POSITION_BITS


def write_tables(target: Target) -> Module:
    """Write the sampler, `size_tables(binding)`, and `build_tables(binding, program, room)`."""
    module = Module()
    write_sampler(module)
    _write_size_tables(module.function("size_tables", [POINTER]))
    _write_build_tables(module.function("build_tables", [POINTER] * 3), target)
    return module


@contextmanager
def _each_table(f: Function, binding: Struct) -> Iterator[tuple[Value, Struct, Struct]]:
    """Loop over a binding's tables, giving the index, the `TABLE` and the `TABLE_JOB` of each."""
    template = TEMPLATE.at(binding.follow("template"))
    with f.loop(0, template["table_count"]) as index:
        table = TABLE.at(template.pointer + template["tables"] + index * (TABLE.size + REGRID.size))
        yield index, table, TABLE_JOB.at(binding.follow("work") + index * TABLE_JOB.size)


def _aligned(size: Value) -> Value:
    return size + (ALIGNMENT - 1) & -ALIGNMENT


def _room_before_sheet(table: Struct, job: Struct) -> Value:
    """Return the bytes that rounding and packing need to work in."""
    listed = table["weights_each"] * table["iterations"] * I32.size // table["group_taps"]
    return job["count"] * _aligned(listed).max(RANKS_BYTES)


def _write_size_tables(f: Function) -> None:
    f.is_hot = False
    binding = BINDING.at(f.arguments[0])
    with _each_table(f, binding) as (index, table, job):
        job["sheet"], job["jam_factor"] = f.index(0), table["jam_factor"]
        with f.when(binding["given"].differs(0)):
            f.copy(job.pointer, binding.follow("given") + index * SAMPLING.size, f.index(SAMPLING.size))
        with f.when(binding["given"].equals(0)):
            f.call("sample", VOID, table.end, binding.pointer, job.pointer)
            spread = (table["jam_factor"] - 1) * job["step"].max(job["step"] * -1) + (ONE - 1) >> POSITION_BITS
            job["filter_width"] = (job["taps"] + spread).min(job["length"])
        groups = (job["filter_width"] + table["group_taps"] - 1) // table["group_taps"]
        iterations = (job["outputs"] + table["width"] - 1) // table["width"] * table["iterations"]
        each_bytes = (
            table["shuffles_each"] * table["shuffle_run"] + groups * table["weights_each"] * table["weight_bytes"]
        )
        job["count"], job["offsets"] = groups * table["group_taps"], binding["program_bytes"]
        job["weights"] = job["offsets"] + _aligned(iterations * table["windows_each"] * I32.size)
        binding["program_bytes"] = job["weights"] + _aligned(iterations * each_bytes + SLOT)
        picks = table["may_pick"].differs(0) & (job["step"] > job["count"] * ONE)
        job["picks"] = picks.choose(binding["program_bytes"], 0)
        binding["program_bytes"] += picks.choose(_aligned(job["outputs"] * job["count"] * I32.size) + ALIGNMENT, 0)
        sheet_bytes = (job["outputs"] + (SHEET_BLOCK - 1)) // SHEET_BLOCK * (job["count"] + 1) * SHEET_ROW_BYTES
        binding["room_bytes"] = binding["room_bytes"].max(_room_before_sheet(table, job) + sheet_bytes + SLOT)
        _find_inner_iterations(table, job)


def _find_inner_iterations(table: Struct, job: Struct) -> None:
    """Find the iterations of a 2:1 decimation in which no edge moves a window. Other kernels ignore them."""
    first, width = (job["origin"] - job["reach"] >> POSITION_BITS) + 1, table["width"]
    reach = job["count"] + table["window_bytes"] // table["pixel_bytes"]
    start = ((first * -1).max(0) + width * 2 - 1) // (width * 2)
    stop = (job["length"] - reach - first >> 1).min(job["outputs"]).max(0) // width
    job["inner_start"], job["inner_stop"] = (start < stop).choose(start, 0), (start < stop).choose(stop, 0)


def _write_build_tables(f: Function, target: Target) -> None:
    binding, program, room = BINDING.at(f.arguments[0]), *f.arguments[1:]
    with f.loop(TABLE_JOB.at(binding.follow("work"))["offsets"], binding["program_bytes"], ALIGNMENT) as offset:
        (program + offset).store(f.constant(I8 * ALIGNMENT, 0))  # a kernel may read a table's padding
    with _each_table(f, binding) as (_, table, job):
        job["room"] = room
        with f.when(table["weigh"].differs(0)):
            job["sheet"] = room + _room_before_sheet(table, job)
            f.call(table.follow("weigh"), VOID, job.pointer)
        build_table(table, job, program, target)
        with f.when(job["picks"].differs(0)):
            _pick_rows(f, job, program)


def _pick_rows(f: Function, job: Struct, program: Value) -> None:
    """List the rows that a vertical filter reads, and make each output's first row an index into that list."""
    count, last_row, starts, picks = job["count"], job["length"] - 1, program + job["offsets"], program + job["picks"]
    with f.loop(0, job["outputs"]) as output:
        start = (starts + output * I32.size).load(I32).cast("zext", I64)
        (starts + output * I32.size).store((output * count).cast("trunc", I32))
        with f.loop(0, count) as tap:
            (picks + (output * count + tap) * I32.size).store((start + tap).min(last_row).cast("trunc", I32))
