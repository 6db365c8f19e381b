"""The NumPy program for each kind of step."""

from typing import Any

from pixmill.backends.base import Executable, Settings
from pixmill.backends.host import HostExecutable, HostProgram
from pixmill.backends.numpy.passes import NumpyProgram
from pixmill.backends.numpy.planes import NumpyDiffusion, NumpyMask, NumpyMove
from pixmill.backends.plan import Diffuse, ExecutionPlan, Mask, RunPasses


def numpy_executable(plan: ExecutionPlan, settings: Settings) -> Executable:
    return HostExecutable(plan, settings, _program)


def _program(step: Any, settings: Settings) -> HostProgram:
    if isinstance(step, RunPasses):
        return NumpyProgram(step.graph, step.geometry, settings)
    if isinstance(step, Diffuse):
        return NumpyDiffusion(step, settings)
    return NumpyMask(step, settings) if isinstance(step, Mask) else NumpyMove(step, settings)
