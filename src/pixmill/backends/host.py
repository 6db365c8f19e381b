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
        self._plan, self._numbers = plan, numbers
        self._scratch = sizes_of(plan.scratch, numbers) if plan.scratch else ()
        self.programs = [make(step, numbers, settings) for step in plan.steps]

    def run(self, source: Planes, destination: Planes) -> None:
        plan, numbers = self._plan, self._numbers
        frames = (source, destination, *scratch_planes(self._scratch)) if self._scratch else (source, destination)
        for step, program in zip(plan.steps, self.programs, strict=True):
            read = source if step.source is plan.source else _Cuts(frames, step.source, numbers)
            written = destination if step.destination is plan.destination else _Cuts(frames, step.destination, numbers)
            program.run(read, written)


class _Cuts(Planes):
    """Cuts of dense planes. Of `Planes` they offer only what a program needs: `table`, `origin` and `byte_rows`."""

    __slots__ = ("_frames", "_numbers", "_rules")

    def __init__(self, frames: tuple[Planes, ...], rules: tuple[CutRule, ...], numbers: Numbers) -> None:
        self._frames, self._rules, self._numbers = frames, rules, numbers
        origins: list[int] = []
        for rule in rules:
            address, stride = frames[rule.frame].origin(rule.plane)
            row, row_step, byte = rule.origin(numbers)
            origins += address + row * stride + byte, stride * row_step
        self.table = origins_table(origins)

    def byte_rows(self, index: int) -> Array:
        cut = self._rules[index].cut(self._numbers)
        rows = self._frames[cut.frame].byte_rows(cut.plane)[cut.first_row :: cut.row_step]
        return rows[: cut.rows, cut.first_byte : cut.first_byte + cut.row_bytes]
