"""The NumPy program for each kind of step."""

from typing import Any

from pixmill.backends.base import Executable, Settings
from pixmill.backends.host import HostExecutable, HostProgram
from pixmill.backends.numpy.passes import NumpyProgram
from pixmill.backends.numpy.planes import NumpyDiffusion, NumpyMask, NumpyMove
from pixmill.backends.plan import Diffuse, ExecutionPlan, Mask, Numbers, RunPasses


def numpy_executable(plan: ExecutionPlan, numbers: Numbers, settings: Settings) -> Executable:
    return HostExecutable(plan, numbers, settings, _program)


def _program(step: Any, numbers: Numbers, settings: Settings) -> HostProgram:
    if isinstance(step, RunPasses):
        return NumpyProgram(step.graph, step.geometry(numbers), settings)
    if isinstance(step, Diffuse):
        return NumpyDiffusion(step, step.size(numbers))
    return NumpyMask(step, step.size(numbers)) if isinstance(step, Mask) else NumpyMove(step, step.size(numbers))
