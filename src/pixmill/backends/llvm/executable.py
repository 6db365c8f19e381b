"""Binds each step of a plan to its compiled program."""

from typing import Any

from pixmill.backends.base import Executable, Settings
from pixmill.backends.host import HostExecutable, HostProgram
from pixmill.backends.llvm.program.compiler import host_compiler
from pixmill.backends.llvm.program.passes import LlvmProgram
from pixmill.backends.plan import Diffuse, ExecutionPlan, Numbers, RunPasses


def llvm_executable(plan: ExecutionPlan, numbers: Numbers, settings: Settings) -> Executable:
    if step := plan.direct_step:
        return _passes(step, numbers, settings)
    return HostExecutable(plan, numbers, settings, _program)


def _passes(step: RunPasses, numbers: Numbers, settings: Settings) -> LlvmProgram:
    return LlvmProgram(step.graph, step.geometry(numbers), host_compiler(bitexact=settings.bitexact), settings.threads)


def _program(step: Any, numbers: Numbers, settings: Settings) -> HostProgram:
    if isinstance(step, RunPasses):
        return _passes(step, numbers, settings)
    from pixmill.backends.llvm.program.planes import LlvmDiffusion, LlvmMove

    size = step.size(numbers)
    return LlvmDiffusion(step, size, settings) if isinstance(step, Diffuse) else LlvmMove(step, size, settings)
