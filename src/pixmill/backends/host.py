"""Runs a conversion's steps on frames in this process's memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from pixmill.backends.base import Program, Settings
from pixmill.backends.plan import ExecutionPlan
from pixmill.backends.scratch import scratch_planes
from pixmill.model.planes import Parts, Planes


class HostProgram(Program, Protocol):
    def run(self, source: Planes, destination: Planes) -> None: ...


class HostExecutable:
    """Runs the steps of a plan one after another. `make` binds one step to a program of the back end's."""

    def __init__(self, plan: ExecutionPlan, settings: Settings, make: Callable[[Any, Settings], HostProgram]) -> None:
        self._steps, self._scratch = plan.steps, plan.scratch
        if plan.needs_exact_bytes:
            settings = replace(settings, bitexact=True)
        self.programs = [make(step, settings) for step in self._steps]

    def run(self, source: Planes, destination: Planes) -> None:
        frames = [source, destination, *scratch_planes(self._scratch)]
        for step, program in zip(self._steps, self.programs, strict=True):
            program.run(Parts(frames, step.source), Parts(frames, step.destination))
