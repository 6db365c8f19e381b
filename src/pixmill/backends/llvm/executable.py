"""The compiled program for each kind of step."""

from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar

from pixmill.backends.base import Executable, Settings
from pixmill.backends.host import HostExecutable, ProgramMakers
from pixmill.backends.llvm.program.passes import LlvmProgram, host_compiler
from pixmill.backends.llvm.program.planes import LlvmDiffusion, LlvmMove
from pixmill.backends.plan import Diffuse, ExecutionPlan, Mask, Mirror, PaletteLookup, RunPasses, Transpose


def llvm_executable(plan: ExecutionPlan, settings: Settings) -> Executable:
    step = plan.steps[0]
    return _program(step, settings) if isinstance(step, RunPasses) and plan.is_direct else _Steps(plan, settings)


def _program(step: RunPasses, settings: Settings) -> LlvmProgram:
    make: Callable[..., LlvmProgram] = LlvmProgram if step.source else _fill
    return make(step.graph.passes, step.geometry, host_compiler(bitexact=settings.bitexact), settings.threads)


_fill = lru_cache(maxsize=256)(LlvmProgram)  # pictures of many sizes get bars of a few, which have no tables


class _Steps(HostExecutable):
    _makers: ClassVar[ProgramMakers] = {
        RunPasses: _program,
        **dict.fromkeys((Transpose, Mirror, PaletteLookup, Mask), LlvmMove),
        Diffuse: LlvmDiffusion,
    }
