"""Binds and runs the steps of many placements, or of many sources, in compiled code and on all cores.

It needs plans whose steps all run passes, with filters that are formulas.
"""

import struct
from array import array
from collections.abc import Sequence
from functools import lru_cache

from pixmill.backends.base import Settings
from pixmill.backends.llvm.program.binding import SLOTS, LoadedTemplate
from pixmill.backends.llvm.program.compiler import Compiler, general_template, host_compiler, packed_regrids
from pixmill.backends.llvm.program.structs import (
    BATCH,
    BATCH_ITEM,
    BINDING,
    MAX_CLASSES,
    PLAN,
    job_bytes,
    rule_slots,
    step_slots,
)
from pixmill.backends.llvm.program.support import binding_workspace, job_workspace
from pixmill.backends.plan import ExecutionPlan, RunPasses
from pixmill.codegen.structs import SLOT
from pixmill.model.arrays import ALIGNMENT, Array, address_of
from pixmill.model.planes import MAX_PLANES, PlaneBatch
from pixmill.runtime import pool

_STEPS_AT_ONCE = 256  # about, which bounds the memory for their records
_BINDING_SLOTS, _FIELDS = BINDING.size // SLOT, BATCH.slots
_ITEM_PLANS = slice(BATCH_ITEM.slots["plan"], None, len(BATCH_ITEM.slots))
_each_classes = struct.Struct(f"{BINDING.offsets['class_0']}x{MAX_CLASSES * SLOT}s").iter_unpack


class _PackedPlan:
    """A plan as a `PLAN`. Its address is zero if it cannot run in a batch."""

    def __init__(self, plan: ExecutionPlan) -> None:
        self.steps = [step for step in plan.steps if isinstance(step, RunPasses)]
        self._regrids = [regrids for step in self.steps if (regrids := packed_regrids(step.graph))]
        self._slots = array("q", PLAN.pack(step_count=len(self.steps), scratch_count=len(plan.scratch)))
        self.address = 0
        if len(self._regrids) == len(plan.steps):
            for rule in plan.scratch:
                self._slots.extend(rule_slots(rule))
            for step, regrids in zip(self.steps, self._regrids, strict=True):
                self._slots.extend(step_slots(step, regrids.address))
            self.address = _address_of(self._slots)


_packed = lru_cache(maxsize=256)(_PackedPlan)


def run_batch(
    plans: Sequence[ExecutionPlan], numbers: Array, settings: Settings, sources: PlaneBatch, results: PlaneBatch
) -> list[int]:
    """Run the placements whose plans this can take, and return the indices of the others."""
    compiler, packed = host_compiler(bitexact=settings.bitexact), list(map(_packed, plans))
    frames = array("q", sources.first.table + results.first.table)
    for pictures in sources, results:
        frames.extend([each.strides[0] for each in pictures.arrays] + [0] * (MAX_PLANES - len(pictures.arrays)))
    at_once, others = _STEPS_AT_ONCE // max([len(plan.steps) for plan in set(plans)]) + 1, list[int]()
    for first in range(0, len(plans), at_once):
        batch = _Batch(packed[first : first + at_once], numbers, first, len(sources), frames, compiler)
        batch.run(settings.threads)
        others += batch.others
    return others


class _Batch:
    """The placements that run together, from number `first` on, with a `BINDING` for each of their steps."""

    def __init__(
        self,
        plans: Sequence[_PackedPlan],
        numbers: Array,
        first: int,
        sources: int,
        frames: "array[int]",
        compiler: Compiler,
    ) -> None:
        self._compiler, self._numbers, support = compiler, numbers, compiler.support
        self._items = array("q", bytes(BATCH_ITEM.size * len(plans)))
        self._items[_ITEM_PLANS] = array("q", [plan.address for plan in plans])
        self._bindings = array("q", bytes(BINDING.size * sum([len(plan.steps) for plan in plans])))
        header = BATCH.pack(
            items=_address_of(self._items),
            count=len(plans),
            sources=sources,
            first_result=first * sources,
            numbers=address_of(numbers) + first * numbers.strides[0],
            numbers_stride=numbers.strides[0],
            bindings=_address_of(self._bindings),
            fill=support.fill_address,
            start=support.start_address,
        )
        self._record = array("q", header) + frames
        support.batches.prepare(_address_of(self._record))
        taken = list(zip(range(first, first + len(plans)), plans, self._items[_ITEM_PLANS], strict=True))
        self._steps = [(index, step) for index, plan, address in taken if address for step in plan.steps]
        self.others = [index for index, _, address in taken if not address]

    def run(self, asked_threads: int | None) -> None:
        """Have threads fill and run the program of each step."""
        if not self._steps:
            return
        _templates = self._lay_out()  # they must outlive the run
        record, code = self._record, self._compiler.support.batches
        count, sources = record[_FIELDS["count"]], record[_FIELDS["sources"]]
        threads = pool.threads_for(asked_threads, sum(self._field("bytes_moved")) * sources, count * sources)
        record[_FIELDS["program_bytes"]] = program = _aligned(max(self._field("program_bytes")))
        job = _aligned(max(*self._field("room_bytes"), job_bytes(1, max(self._field("scratch_bytes")))))
        record[_FIELDS["job_bytes"]] = job
        record[_FIELDS["memory"]] = job_workspace.of(threads * (program + job + record[_FIELDS["planes_bytes"]]))
        if threads == 1:
            code.run(_address_of(record), 0)
        else:
            pool.run(code.run_address, _address_of(record), threads)

    def _lay_out(self) -> list[LoadedTemplate]:
        """Give each binding its template, and have the binder find the sizes of its program."""
        compiler, bindings, count = self._compiler, self._bindings, len(self._steps)
        del bindings[count * _BINDING_SLOTS :]
        self._record[_FIELDS["bindings"]] = _address_of(bindings)
        compiler.support.tables.classify(_address_of(bindings), count)
        templates = [
            general_template(step.graph, classes, compiler)
            or compiler.template_for(step.graph, step.geometry(tuple(self._numbers[index].tolist())))
            for (index, step), (classes,) in zip(self._steps, _each_classes(bindings), strict=True)
        ]
        work_bytes = max([template.work_bytes for template in templates])
        work = binding_workspace.of(work_bytes * count)
        bindings[SLOTS["template"] :: _BINDING_SLOTS] = array("q", [template.address for template in templates])
        bindings[SLOTS["work"] :: _BINDING_SLOTS] = array("q", range(work, work + work_bytes * count, work_bytes))
        compiler.support.lay_out(_address_of(bindings), count)
        return templates

    def _field(self, name: str) -> Sequence[int]:
        """Return one field of every binding."""
        return self._bindings[SLOTS[name] :: _BINDING_SLOTS]


def _address_of(slots: "array[int]") -> int:
    return slots.buffer_info()[0]


def _aligned(size: int) -> int:
    return size + -size % ALIGNMENT
