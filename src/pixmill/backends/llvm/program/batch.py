"""Binds and runs the steps of many placements of one source, in compiled code and on all cores.

It needs plans whose steps all run passes, with filters that are formulas.
"""

import ctypes
import struct
from collections.abc import Sequence
from functools import lru_cache
from itertools import count

import numpy as np

from pixmill.backends.base import BatchItem, Settings
from pixmill.backends.llvm.program.binding import SLOTS, LoadedTemplate
from pixmill.backends.llvm.program.compiler import (
    Compiler,
    PackedRegrids,
    general_template,
    host_compiler,
    packed_regrids,
)
from pixmill.backends.llvm.program.structs import BATCH, BATCH_ROW_BYTES, BINDING, FRAME_ORIGINS_BYTES, job_bytes
from pixmill.backends.llvm.program.support import binding_workspace, job_workspace
from pixmill.backends.plan import DESTINATION, CutRule, ExecutionPlan, Numbers, RunPasses, sizes_of
from pixmill.backends.scratch import scratch_layout
from pixmill.codegen.structs import SLOT
from pixmill.model.arrays import ALIGNMENT, Array, address_of
from pixmill.model.planes import MAX_PLANES, PlaneBatch, Planes
from pixmill.ops.grids import is_small
from pixmill.runtime import pool

_ITEMS_AT_ONCE = 256  # which bounds the memory for their records
_MOST_SCRATCH_BYTES = (
    16 << 20
)  # for each thread. The steps of a larger item are long enough to be shared out themselves.
_CLASSES, _MATRIX, _REGRIDS = BINDING.offsets["class_0"], SLOTS["matrix_0"], SLOTS["regrids"]
_NO_MATRIX = (0,) * (_REGRIDS - _MATRIX)
_pack_binding = struct.Struct(f"{_MATRIX}q{_REGRIDS - _MATRIX}dq{BINDING.size - (_REGRIDS + 1) * SLOT}x").pack
_pack_row = struct.Struct(f"{BATCH_ROW_BYTES // SLOT}q").pack
_pack_batch = struct.Struct(f"{BATCH.size // SLOT + MAX_PLANES}q{FRAME_ORIGINS_BYTES}s{FRAME_ORIGINS_BYTES}s").pack
_WHOLE_PLANES = (0, 1, 0, 0) * MAX_PLANES

_ScratchLayout = tuple[list[int], list[int], int]  # as `scratch_layout` gives it
_NO_SCRATCH: _ScratchLayout = [], [], 0


def run_batch(items: Sequence[BatchItem], settings: Settings, source: Planes, results: PlaneBatch) -> list[BatchItem]:
    """Run the items whose plans this can take, and return the others."""
    taken, others = list[tuple[BatchItem, _ScratchLayout]](), list[BatchItem]()
    for item in items:
        _, plan, numbers = item
        scratch = scratch_layout(sizes_of(plan.scratch, numbers)) if plan.scratch else _NO_SCRATCH
        if _steps(plan) is None or scratch[2] > _MOST_SCRATCH_BYTES:
            others.append(item)
        else:
            taken.append((item, scratch))
    for start in range(0, len(taken), _ITEMS_AT_ONCE):
        _run(taken[start : start + _ITEMS_AT_ONCE], settings, source, results)
    return others


@lru_cache(maxsize=256)
def _steps(plan: ExecutionPlan) -> list[tuple[RunPasses, PackedRegrids]] | None:
    """Return each step with its regrids, or None if the plan cannot run in a batch."""
    steps = []
    for step in plan.steps:
        if not isinstance(step, RunPasses) or not (regrids := packed_regrids(step.graph)):
            return None
        steps.append((step, regrids))
    return steps


def _cuts(rules: Sequence[CutRule], numbers: Numbers, scratch: _ScratchLayout) -> tuple[int, ...]:
    """Return a `CUT` for each of a frame's origins."""
    cuts: tuple[int, ...] = ()
    for rule in rules:
        row, row_step, byte = rule.origin(numbers)
        if (plane := rule.frame - DESTINATION - 1) < 0:
            cuts += row, row_step, byte, 0
        else:
            start, stride = scratch[0][plane], scratch[1][plane]
            cuts += 0, 0, start + row * stride + byte, stride * row_step
    return cuts + _WHOLE_PLANES[len(cuts) :]


def _run(
    items: Sequence[tuple[BatchItem, _ScratchLayout]], settings: Settings, source: Planes, results: PlaneBatch
) -> None:
    compiler, packed, rows, steps = host_compiler(bitexact=settings.bitexact), [], [], []
    for (index, plan, numbers), scratch in items:
        for number, (step, regrids) in enumerate(_steps(plan) or ()):
            read = _WHOLE_PLANES if step.source is plan.source else _cuts(step.source, numbers, scratch)
            written = (
                _WHOLE_PLANES if step.destination is plan.destination else _cuts(step.destination, numbers, scratch)
            )
            x, y, matrix = step.horizontal.fields(numbers), step.vertical.fields(numbers), step.warp(numbers)
            packed.append(_pack_binding(*x, *y, *(matrix or _NO_MATRIX), regrids.address))
            in_a_row = (0 if number else len(plan.steps)) if plan.scratch else 1
            rows.append(_pack_row(index, in_a_row, *read, *written))
            steps.append((step, regrids, numbers))
    bindings = np.frombuffer(bytearray().join(packed), np.int64).reshape(len(steps), -1)
    _templates = _lay_out(bindings, steps, compiler)  # they must outlive the run
    planes_bytes = max(scratch[2] for _, scratch in items)
    _share_out(bindings, np.frombuffer(b"".join(rows), np.uint8), planes_bytes, compiler, settings, source, results)


def _lay_out(
    bindings: Array, steps: Sequence[tuple[RunPasses, PackedRegrids, Numbers]], compiler: Compiler
) -> list[LoadedTemplate]:
    """Give each binding its template, and have the binder find the sizes of its program."""
    compiler.support.tables.classify(address_of(bindings), len(steps))
    are_small = is_small(bindings[:, SLOTS["x_destination"]], bindings[:, SLOTS["y_destination"]]).tolist()
    classified, templates = bindings.tobytes(), []
    for at, small, (step, regrids, numbers) in zip(count(_CLASSES, BINDING.size), are_small, steps):
        classes = classified[at : at + regrids.count * SLOT]
        is_general = small or not classes or step.graph.has_any_ratio
        general = general_template(step.graph, classes, compiler) if is_general else None
        templates.append(general or compiler.template_for(step.graph, step.geometry(numbers)))
    work_bytes = max(template.work_bytes for template in templates)
    bindings[:, SLOTS["template"]] = [template.address for template in templates]
    bindings[:, SLOTS["work"]] = binding_workspace.of(work_bytes * len(steps)) + work_bytes * np.arange(len(steps))
    compiler.support.lay_out(address_of(bindings), len(steps))
    return templates


def _share_out(
    bindings: Array,
    rows: Array,
    planes_bytes: int,
    compiler: Compiler,
    settings: Settings,
    source: Planes,
    results: PlaneBatch,
) -> None:
    """Have threads fill and run the programs of bindings that have been laid out."""
    largest = bindings.max(axis=0).tolist()
    program_bytes = _aligned(largest[SLOTS["program_bytes"]])
    planes_at = program_bytes + _aligned(
        max(largest[SLOTS["room_bytes"]], job_bytes(1, largest[SLOTS["scratch_bytes"]]))
    )
    thread_bytes = planes_at + _aligned(planes_bytes)
    threads = pool.threads_for(settings.threads, int(bindings[:, SLOTS["bytes_moved"]].sum()), len(bindings))
    header = BATCH.pack(
        bindings=address_of(bindings),
        rows=address_of(rows),
        count=len(bindings),
        memory=job_workspace.of(threads * thread_bytes),
        program_bytes=program_bytes,
        planes_at=planes_at,
        thread_bytes=thread_bytes,
    )
    strides = [array.strides[0] for array in results.arrays] + [0] * (MAX_PLANES - len(results.arrays))
    batch = ctypes.create_string_buffer(_pack_batch(*header, *strides, source.table, results[0].table))
    if threads == 1:
        compiler.support.run_batch(batch, 0)
    else:
        pool.run(compiler.support.run_batch_address, ctypes.addressof(batch), threads)


def _aligned(size: int) -> int:
    return size + -size % ALIGNMENT
