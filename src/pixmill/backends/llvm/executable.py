"""The compiled program for each kind of step."""

from typing import ClassVar

from pixmill.backends.host import HostExecutable, ProgramMakers
from pixmill.backends.llvm.program.passes import LlvmProgram
from pixmill.backends.llvm.program.planes import LlvmDiffusion, LlvmMove
from pixmill.backends.plan import Diffuse, Mask, Mirror, PaletteLookup, RunPasses, Transpose


class LlvmExecutable(HostExecutable):
    _makers: ClassVar[ProgramMakers] = {
        RunPasses: lambda step, settings: LlvmProgram(step.graph.passes, step.geometry, settings),
        **dict.fromkeys((Transpose, Mirror, PaletteLookup, Mask), LlvmMove),
        Diffuse: LlvmDiffusion,
    }
