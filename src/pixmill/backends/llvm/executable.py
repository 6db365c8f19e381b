"""The compiled program for each kind of step."""

from typing import Any

from pixmill.backends.base import Executable, Settings
from pixmill.backends.host import HostExecutable, HostProgram
from pixmill.backends.llvm.program.compiler import host_compiler
from pixmill.backends.llvm.program.passes import LlvmProgram
from pixmill.backends.plan import Diffuse, ExecutionPlan, RunPasses


def llvm_executable(plan: ExecutionPlan, settings: Settings) -> Executable:
    if plan.is_direct and isinstance(step := plan.steps[0], RunPasses):
        return _passes(step, settings)
    return HostExecutable(plan, settings, _program)


def _passes(step: RunPasses, settings: Settings) -> LlvmProgram:
    return LlvmProgram(step.graph, step.geometry, host_compiler(bitexact=settings.bitexact), settings.threads)


def _program(step: Any, settings: Settings) -> HostProgram:
    if isinstance(step, RunPasses):
        return _passes(step, settings)
    from pixmill.backends.llvm.program.planes import LlvmDiffusion, LlvmMove

    return LlvmDiffusion(step, settings) if isinstance(step, Diffuse) else LlvmMove(step, settings)
