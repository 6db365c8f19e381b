"""Binds and runs the steps of many placements of one source, in compiled code and on all cores.

It needs plans whose steps all run passes, with filters that are formulas.
"""

import struct
from array import array
from collections.abc import Sequence
from functools import lru_cache

from pixmill.backends.base import BatchItem, Settings
from pixmill.backends.llvm.program.binding import SLOTS, LoadedTemplate
from pixmill.backends.llvm.program.compiler import PackedRegrids, general_template, host_compiler, packed_regrids
from pixmill.backends.llvm.program.structs import BATCH, BATCH_ROW_BYTES, BINDING, FRAME_ORIGINS_BYTES, job_bytes
from pixmill.backends.llvm.program.support import binding_workspace, job_workspace
from pixmill.backends.plan import DESTINATION, CutRule, ExecutionPlan, Numbers, RunPasses, sizes_of
from pixmill.backends.scratch import ScratchLayout, scratch_layout
from pixmill.codegen.structs import SLOT
from pixmill.model.arrays import ALIGNMENT
from pixmill.model.planes import MAX_PLANES, PlaneBatch, Planes
from pixmill.ops.grids import is_small
from pixmill.runtime import pool

_STEPS_AT_ONCE = 256  # about, which bounds the memory for their records
# For each thread. The steps of an item that needs more are long enough to be shared out themselves.
_MAX_SCRATCH_BYTES = 16 << 20
_NO_SCRATCH = ScratchLayout([], [], 0)
_WHOLE_PLANES = (0, 1, 0, 0) * MAX_PLANES
_BINDING_SLOTS, _MATRIX, _REGRIDS = BINDING.size // SLOT, SLOTS["matrix_0"], SLOTS["regrids"]
_NO_MATRIX = (0,) * (_REGRIDS - _MATRIX)
_pack_binding = struct.Struct(f"{_MATRIX}q{_REGRIDS - _MATRIX}dq{BINDING.size - (_REGRIDS + 1) * SLOT}x").pack
_pack_row = struct.Struct(f"{BATCH_ROW_BYTES // SLOT}q").pack
_pack_batch = struct.Struct(f"{BATCH.size // SLOT + MAX_PLANES}q{FRAME_ORIGINS_BYTES}s{FRAME_ORIGINS_BYTES}s").pack

_Steps = list[tuple[RunPasses, PackedRegrids]]


def run_batch(items: Sequence[BatchItem], settings: Settings, source: Planes, results: PlaneBatch) -> list[BatchItem]:
    """Run the items whose plans this can take, and return the others."""
    batch, others = _Batch(settings), []
    for item in items:
        index, plan, numbers = item
        scratch = scratch_layout(sizes_of(plan.scratch, numbers)) if plan.scratch else _NO_SCRATCH
        if (steps := _steps(plan)) is None or scratch.length > _MAX_SCRATCH_BYTES:
            others.append(item)
        elif batch.add(index, plan, steps, numbers, scratch) >= _STEPS_AT_ONCE:
            batch.run(source, results)
            batch = _Batch(settings)
    batch.run(source, results)
    return others


@lru_cache(maxsize=256)
def _steps(plan: ExecutionPlan) -> _Steps | None:
    """Return each step with its regrids, or None if the plan cannot run in a batch."""
    steps = []
    for step in plan.steps:
        if not isinstance(step, RunPasses) or not (regrids := packed_regrids(step.graph)):
            return None
        steps.append((step, regrids))
    return steps


class _Batch:
    """Steps that wait to be run, each with a `BINDING` and a `BATCH_ROW`."""

    def __init__(self, settings: Settings) -> None:
        self._threads, self._compiler = settings.threads, host_compiler(bitexact=settings.bitexact)
        self._bindings, self._rows = array("q"), array("q")
        self._steps: list[tuple[RunPasses, PackedRegrids, Numbers, bool]] = []  # the last: whether it is small
        self._scratch_bytes = 0

    def add(self, index: int, plan: ExecutionPlan, steps: _Steps, numbers: Numbers, scratch: ScratchLayout) -> int:
        """Add the steps that fill one result, and return how many there now are in all."""
        in_a_row = 1
        if plan.scratch:  # the thread that claims the first step must run them all
            in_a_row, self._scratch_bytes = len(steps), max(self._scratch_bytes, scratch.length)
        for step, regrids in steps:
            read = _WHOLE_PLANES if step.source is plan.source else _cuts(step.source, numbers, scratch)
            is_whole = step.destination is plan.destination
            written = _WHOLE_PLANES if is_whole else _cuts(step.destination, numbers, scratch)
            x, y = step.horizontal.fields(numbers), step.vertical.fields(numbers)
            self._bindings.frombytes(_pack_binding(*x, *y, *(step.warp(numbers) or _NO_MATRIX), regrids.address))
            self._rows.frombytes(_pack_row(index, in_a_row, *read, *written))
            self._steps.append((step, regrids, numbers, is_small(x[1], y[1])))
            in_a_row = 0 if plan.scratch else 1
        return len(self._steps)

    def run(self, source: Planes, results: PlaneBatch) -> None:
        """Have threads fill and run the program of each step."""
        if not self._steps:
            return
        _templates = self._lay_out()  # they must outlive the run
        program_bytes = _aligned(max(self._field("program_bytes")))
        job = max(*self._field("room_bytes"), job_bytes(1, max(self._field("scratch_bytes"))))
        planes_at = program_bytes + _aligned(job)
        thread_bytes = planes_at + _aligned(self._scratch_bytes)
        threads = pool.threads_for(self._threads, sum(self._field("bytes_moved")), len(self._steps))
        header = BATCH.pack(
            bindings=_address_of(self._bindings),
            rows=_address_of(self._rows),
            count=len(self._steps),
            memory=job_workspace.of(threads * thread_bytes),
            program_bytes=program_bytes,
            planes_at=planes_at,
            thread_bytes=thread_bytes,
        )
        strides = [each.strides[0] for each in results.arrays] + [0] * (MAX_PLANES - len(results.arrays))
        batch = array("q", _pack_batch(*header, *strides, source.table, results[0].table))
        support = self._compiler.support
        if threads == 1:
            support.run_batch(_address_of(batch), 0)
        else:
            pool.run(support.run_batch_address, _address_of(batch), threads)

    def _lay_out(self) -> list[LoadedTemplate]:
        """Give each binding its template, and have the binder find the sizes of its program."""
        compiler, bindings, count = self._compiler, self._bindings, len(self._steps)
        compiler.support.tables.classify(_address_of(bindings), count)
        classified, at, templates = bindings.tobytes(), BINDING.offsets["class_0"], []
        for step, regrids, numbers, small in self._steps:
            classes, at = classified[at : at + regrids.count * SLOT], at + BINDING.size
            is_general = small or not classes or step.graph.has_any_ratio
            general = general_template(step.graph, classes, compiler) if is_general else None
            templates.append(general or compiler.template_for(step.graph, step.geometry(numbers)))
        work_bytes = max([template.work_bytes for template in templates])
        work = binding_workspace.of(work_bytes * count)
        bindings[SLOTS["template"] :: _BINDING_SLOTS] = array("q", [template.address for template in templates])
        bindings[SLOTS["work"] :: _BINDING_SLOTS] = array("q", range(work, work + work_bytes * count, work_bytes))
        compiler.support.lay_out(_address_of(bindings), count)
        return templates

    def _field(self, name: str) -> Sequence[int]:
        """Return one field of every binding."""
        return self._bindings[SLOTS[name] :: _BINDING_SLOTS]


def _cuts(rules: Sequence[CutRule], numbers: Numbers, scratch: ScratchLayout) -> tuple[int, ...]:
    """Return a `CUT` for each of a frame's origins."""
    cuts: tuple[int, ...] = ()
    for rule in rules:
        row, row_step, byte = rule.origin(numbers)
        if (plane := rule.frame - DESTINATION - 1) < 0:
            cuts += row, row_step, byte, 0
        else:
            stride = scratch.strides[plane]
            cuts += 0, 0, scratch.starts[plane] + row * stride + byte, stride * row_step
    return cuts + _WHOLE_PLANES[len(cuts) :]


def _address_of(slots: "array[int]") -> int:
    return slots.buffer_info()[0]


def _aligned(size: int) -> int:
    return size + -size % ALIGNMENT
