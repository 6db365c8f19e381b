"""Runs a conversion's steps on frames in this process's memory."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

from pixmill.backends.base import Program, Settings
from pixmill.backends.plan import ExecutionPlan, Step
from pixmill.backends.scratch import scratch_planes
from pixmill.model.planes import Parts, Planes


class HostProgram(Program, Protocol):
    def run(self, source: Planes, destination: Planes) -> None: ...


ProgramMakers = Mapping[type[Step], Callable[[Any, Settings], HostProgram]]


class HostExecutable:
    _makers: ClassVar[ProgramMakers]

    def __init__(self, plan: ExecutionPlan, settings: Settings) -> None:
        self._steps, self._scratch = plan.steps, plan.scratch
        if plan.needs_exact_bytes:
            settings = settings._replace(bitexact=True)
        self.programs = [self._makers[type(step)](step, settings) for step in self._steps]

    def run(self, source: Planes, destination: Planes) -> None:
        frames = [source, destination, *scratch_planes(self._scratch)]
        for step, program in zip(self._steps, self.programs, strict=True):
            program.run(Parts(frames, step.source), Parts(frames, step.destination))
