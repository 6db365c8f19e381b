"""Compiled code that binds and runs the steps of many placements, from their packed plans and their numbers.

It follows `ExtentRule.fields`, `CutRule.origin` and `scratch_layout`. Tests hold each result to that of a single run.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pixmill.backends.llvm.program.sampler import floor_divide
from pixmill.backends.llvm.program.structs import (
    BATCH,
    BATCH_ITEM,
    BINDING,
    CUT_RULE,
    EXTENT,
    EXTENT_RULE,
    FRAME_ORIGINS_BYTES,
    JOB,
    PLAN,
    STEP,
    STEP_BYTES,
)
from pixmill.backends.llvm.records import DESTINATION_ORIGIN, ORIGIN
from pixmill.backends.scratch import ROW_MULTIPLE
from pixmill.codegen.ir import I8, I64, POINTER, VOID, Function, Module, Value, Variable
from pixmill.codegen.structs import SLOT, Struct
from pixmill.model.arrays import ALIGNMENT
from pixmill.model.planes import MAX_PLANES
from pixmill.ops.grids import SOURCE_SIZE_PARAMETER

# For each thread. The steps of a placement that needs more are long enough to be shared out themselves.
_MAX_SCRATCH_BYTES = 16 << 20


def write_batch_driver() -> Module:
    """Write `prepare(batch)`, which starts a binding for each step, and `run(batch, thread)`.

    `prepare` takes away the plan of a placement that is too large. `run` makes as many results as it can claim.
    """
    module = Module()
    _write_prepare(module.function("prepare", [POINTER]))
    _write_run(module.function("run", [POINTER, I64]))
    return module


class _Placement:
    """One placement of a batch: its `BATCH_ITEM`, its plan and its numbers."""

    def __init__(self, f: Function, batch: Struct, index: Value) -> None:
        self._f, self._batch = f, batch
        self.item = BATCH_ITEM.at(batch.follow("items") + index * BATCH_ITEM.size)
        self.plan = PLAN.at(self.item.follow("plan"))
        self._numbers = batch.follow("numbers") + index * batch["numbers_stride"]

    def _address(self, index: Value) -> Value:
        return self._numbers + index * SLOT

    def _number(self, index: Value) -> Value:
        return self._address(index).load(I64)

    @contextmanager
    def each_step(self) -> Iterator[tuple[Struct, Struct]]:
        """Loop over its steps, giving the `STEP` and the `BINDING` of each."""
        steps = self.plan.end + self.plan["scratch_count"] * CUT_RULE.size
        with self._f.loop(0, self.plan["step_count"]) as index:
            binding = self._batch.follow("bindings") + (self.item["first_binding"] + index) * BINDING.size
            yield STEP.at(steps + index * STEP_BYTES), BINDING.at(binding)

    def start_binding(self, step: Struct, binding: Struct) -> None:
        """Give a binding the extents, the matrix and the regrids of a step."""
        with self._f.loop(0, 2) as axis:
            rule = EXTENT_RULE.at(step.end + axis * EXTENT_RULE.size)
            extent = EXTENT.at(binding.pointer + axis * EXTENT.size)
            for name in EXTENT.offsets:
                extent[name] = self._number(rule[name])
            with self._f.when(rule["is_mirrored"].differs(0)):
                for edge in "start", "stop":
                    extent[edge] = extent["source"] * extent["unit"] - extent[edge]
        with self._f.when(step["matrix"].differs(0)):
            size = self._f.index(SOURCE_SIZE_PARAMETER * SLOT)
            self._f.copy(binding.address("matrix_0"), self._address(step["matrix"]), size)
        binding["regrids"] = step["regrids"]

    def _samples(self, rule: Struct, axis: str) -> Value:
        return (self._number(rule[f"{axis}_size"]) + rule[f"{axis}_bias"]) // rule[f"{axis}_step"]

    def lay_out_scratch(self, origins: Value | None = None) -> Value:
        """Count the bytes of a table of origins and of the scratch planes after it. If given, fill in their origins."""
        table_bytes = (self.plan["scratch_count"] + 2 * MAX_PLANES) * ORIGIN.size
        end = Variable(table_bytes + (2 * ALIGNMENT - 1) & -ALIGNMENT)
        with self._f.loop(0, self.plan["scratch_count"]) as index:
            rule = CUT_RULE.at(self.plan.end + index * CUT_RULE.size)
            lines = (self._samples(rule, "x") * rule["unit"] + (ALIGNMENT - 1)) // ALIGNMENT + 1 | 1
            if origins:
                origin = ORIGIN.at(origins + rule["origin"] * ORIGIN.size)
                origin["address"], origin["stride"] = origins + end.get(), lines * ALIGNMENT
            end.set(end.get() + (self._samples(rule, "y") + (ROW_MULTIPLE - 1) & -ROW_MULTIPLE) * lines * ALIGNMENT)
        return end.get()

    def cut(self, step: Struct, origins: Value, call: Struct) -> None:
        """Give a job the address and the stride of each part of a plane that a step reads or writes."""
        with self._f.loop(0, 2 * MAX_PLANES) as plane:
            rule = CUT_RULE.at(step.end + 2 * EXTENT_RULE.size + plane * CUT_RULE.size)
            with self._f.when(rule["unit"].differs(0)):
                whole, part = (
                    ORIGIN.at(origins + rule["origin"] * ORIGIN.size),
                    ORIGIN.at(call.end + plane * ORIGIN.size),
                )
                unit, row = (
                    floor_divide(rule[f"{axis}_lead"] - self._number(rule[f"{axis}_first"]), rule[f"{axis}_step"]) * -1
                    for axis in "xy"
                )
                is_flipped, stride = rule["is_flipped"].differs(0), whole["stride"] * rule["row_step"]
                row += is_flipped.choose(self._samples(rule, "y") - 1, 0)
                part["address"] = (
                    whole["address"] + rule["field"] * whole["stride"] + row * stride + unit * rule["unit"]
                )
                part["stride"] = is_flipped.choose(stride * -1, stride)


def _write_prepare(f: Function) -> None:
    batch, bindings = BATCH.at(f.arguments[0]), Variable(f.index(0))
    with f.loop(0, batch["count"]) as index:
        placement = _Placement(f, batch, index)
        with f.when(placement.item["plan"].differs(0)):
            scratch_bytes = placement.lay_out_scratch()
            with f.when(scratch_bytes > _MAX_SCRATCH_BYTES):
                placement.item["plan"] = f.index(0)
            with f.when(scratch_bytes <= _MAX_SCRATCH_BYTES):
                batch["planes_bytes"] = batch["planes_bytes"].max(scratch_bytes)
                placement.item["first_binding"] = bindings.get()
                bindings.set(bindings.get() + placement.plan["step_count"])
                with placement.each_step() as (step, binding):
                    placement.start_binding(step, binding)


def _write_run(f: Function) -> None:
    batch, thread = BATCH.at(f.arguments[0]), f.arguments[1]
    program = batch.follow("memory") + thread * (batch["program_bytes"] + batch["job_bytes"] + batch["planes_bytes"])
    job = program + batch["program_bytes"]
    origins, call = job + batch["job_bytes"], JOB.at(f.stack(I8, JOB.size + 2 * FRAME_ORIGINS_BYTES))
    call["address"], call["program"], call["threads"] = job, program, f.index(1)
    filled = Variable(f.index(0))  # the address of the binding that the thread's program is of
    with f.repeat() as loop:
        index = batch.address("claimed").fetch_add(f.index(1))
        loop.unless(index < batch["count"] * batch["sources"])
        placement = _Placement(f, batch, index // batch["sources"])
        with f.when(placement.item["plan"].differs(0)):
            _place_frames(f, batch, origins, index % batch["sources"], batch["first_result"] + index)
            placement.lay_out_scratch(origins)
            with placement.each_step() as (step, binding):
                placement.cut(step, origins, call)
                address = binding.pointer.cast("ptrtoint", I64)
                with f.when(filled.get().differs(address)):
                    f.call(batch.follow("fill"), VOID, binding.pointer, program, job)
                    filled.set(address)
                f.call(batch.follow("start"), VOID, call.pointer)


def _place_frames(f: Function, batch: Struct, origins: Value, source: Value, result: Value) -> None:
    """Fill in the origins of the planes of the source and of the result that have these indices."""
    f.copy(origins, batch.end, f.index(2 * FRAME_ORIGINS_BYTES))
    with f.loop(0, 2 * MAX_PLANES) as plane:
        stride = (batch.end + 2 * FRAME_ORIGINS_BYTES + plane * SLOT).load(I64)
        origin = ORIGIN.at(origins + plane * ORIGIN.size)
        origin["address"] += stride * (plane < DESTINATION_ORIGIN).choose(source, result)
