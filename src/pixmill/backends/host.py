"""Runs a conversion's steps on frames in this process's memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from pixmill.backends.base import Program, Settings
from pixmill.backends.plan import CutRule, ExecutionPlan, Numbers, sizes_of
from pixmill.backends.scratch import scratch_planes
from pixmill.model.arrays import Array
from pixmill.model.planes import Planes, origins_table


class HostProgram(Program, Protocol):
    def run(self, source: Planes, destination: Planes) -> None: ...


class HostExecutable:
    """Runs the steps of a plan one after another. `make` binds one step to a program of the back end's."""

    def __init__(
        self,
        plan: ExecutionPlan,
        numbers: Numbers,
        settings: Settings,
        make: Callable[[Any, Numbers, Settings], HostProgram],
    ) -> None:
        settings = replace(settings, bitexact=True) if plan.needs_exact_bytes else settings
        self._plan, self._numbers, self._scratch = plan, numbers, sizes_of(plan.scratch, numbers)
        self.programs = [make(step, numbers, settings) for step in plan.steps]

    def run(self, source: Planes, destination: Planes) -> None:
        plan, frames = self._plan, (source, destination, *scratch_planes(self._scratch))
        for step, program in zip(plan.steps, self.programs, strict=True):
            program.run(
                source if step.source is plan.source else _Parts(frames, step.source, self._numbers),
                destination
                if step.destination is plan.destination
                else _Parts(frames, step.destination, self._numbers),
            )


class _Parts(Planes):
    """Parts of dense planes, for a program to run on: they have a table and rows of bytes, and nothing else."""

    __slots__ = ("_frames", "_numbers", "_rules")

    def __init__(self, frames: tuple[Planes, ...], rules: tuple[CutRule, ...], numbers: Numbers) -> None:
        self._frames, self._rules, self._numbers, origins = frames, rules, numbers, list[int]()
        for rule in rules:
            (address, stride), (row, row_step, byte) = frames[rule.frame].origin(rule.plane), rule.origin(numbers)
            origins += address + row * stride + byte, stride * row_step
        self.table = origins_table(origins)

    def byte_rows(self, index: int) -> Array:
        cut = self._rules[index].cut(self._numbers)
        rows = self._frames[cut.frame].byte_rows(cut.plane)[cut.first_row :: cut.row_step]
        return rows[: cut.rows, cut.first_byte : cut.first_byte + cut.row_bytes]
