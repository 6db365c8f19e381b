"""Runs a conversion's steps on frames in this process's memory."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

from pixmill.backends.base import Program, Settings
from pixmill.backends.plan import ExecutionPlan, Step
from pixmill.backends.scratch import scratch_planes
from pixmill.errors import PixmillError
from pixmill.model.planes import Memory, Parts, Planes


class HostProgram(Program, Protocol):
    def run(self, source: Planes, destination: Planes) -> None: ...


ProgramMakers = Mapping[type[Step], Callable[[Any, Settings], HostProgram]]


class HostExecutable:
    _makers: ClassVar[ProgramMakers]

    def __init__(self, plan: ExecutionPlan, settings: Settings) -> None:
        self._steps, self._scratch, self._is_direct = plan.steps, plan.scratch, plan.is_direct
        if plan.needs_exact_bytes:
            settings = settings._replace(bitexact=True)
        self.programs = [self._makers[type(step)](step, settings) for step in self._steps]

    def run(self, source: Memory, destination: Memory) -> None:
        if not (isinstance(source, Planes) and isinstance(destination, Planes)):
            raise PixmillError('expected a pixmill.Frame, not DeviceFrame, which needs backend="gpu"')
        if self._is_direct:
            self.programs[0].run(source, destination)
            return
        frames = [source, destination, *scratch_planes(self._scratch)]
        for step, program in zip(self._steps, self.programs, strict=True):
            program.run(Parts(frames, step.source), Parts(frames, step.destination))
