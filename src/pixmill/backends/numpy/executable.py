"""The NumPy program for each kind of step."""

from typing import ClassVar

from pixmill.backends.host import HostExecutable, ProgramMakers
from pixmill.backends.numpy.passes import NumpyProgram
from pixmill.backends.numpy.planes import NumpyDiffusion, NumpyMask, NumpyMove
from pixmill.backends.plan import Diffuse, Mask, Mirror, PaletteLookup, RunPasses, Transpose


class NumpyExecutable(HostExecutable):
    _makers: ClassVar[ProgramMakers] = {
        RunPasses: lambda step, settings: NumpyProgram(step.graph.passes, step.geometry, settings),
        **dict.fromkeys((Transpose, Mirror, PaletteLookup), NumpyMove),
        Mask: NumpyMask,
        Diffuse: NumpyDiffusion,
    }
