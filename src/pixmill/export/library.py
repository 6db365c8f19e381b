"""Links a conversion's steps, their kernels and the driver into one object that needs nothing else."""

from collections.abc import Sequence

from pixmill.backends.llvm.program.driver import write_driver
from pixmill.backends.plan import DESTINATION, SOURCE, CutRule, ExecutionPlan, Numbers, cuts_of, sizes_of
from pixmill.backends.scratch import scratch_layout
from pixmill.codegen.ir import I32, I64, POINTER, Type, Value
from pixmill.codegen.targets import Target
from pixmill.export.steps import Origin, StepWriter
from pixmill.model.arrays import ALIGNMENT
from pixmill.record import record
from pixmill.runtime import jit

_ENTRY = "entry"


@record
class Library:
    """An exported object file, and the size of the workspace that its function needs."""

    code: bytes  # an ELF object
    workspace_bytes: int


def build_library(plan: ExecutionPlan, numbers: Numbers, target: Target, name: str, *, bitexact: bool) -> Library:
    """Compile `plan` into an object file with one function, `name`.

    The workspace holds the scratch planes, followed by the scratch memory of whichever step is running.
    """
    f = write_driver().function(_ENTRY, [POINTER] * 5)
    word = I32 if target.machine.triple.startswith("mipsel") else I64  # as wide as a pointer
    sources, source_strides, destinations, destination_strides, workspace = f.arguments
    workspace += workspace.cast("ptrtoint", I64) * -1 & ALIGNMENT - 1
    scratch = scratch_layout(sizes_of(plan.scratch, numbers))
    frames = {
        SOURCE: _given_origins(sources, source_strides, len(plan.source), word),
        DESTINATION: _given_origins(destinations, destination_strides, len(plan.destination), word),
    }
    for frame, (start, stride) in enumerate(zip(scratch.starts, scratch.strides, strict=True), DESTINATION + 1):
        frames[frame] = [Origin((workspace + start).cast("ptrtoint", I64), f.index(stride))]

    def origins(rules: Sequence[CutRule]) -> list[Origin]:
        return [frames[cut.frame][cut.plane].of(cut) for cut in cuts_of(rules, numbers)]

    writer = StepWriter(f, target, word, workspace + scratch.length, bitexact=bitexact or plan.needs_exact_bytes)
    for step in plan.steps:
        writer.write(step, numbers, origins(step.source), origins(step.destination))
    code = jit.emit_library([str(f.module), *writer.kernel_modules()], target, _ENTRY, name)
    return Library(code, ALIGNMENT + scratch.length + writer.scratch_bytes)


def _given_origins(planes: Value, strides: Value, count: int, word: Type) -> list[Origin]:
    """Load the caller's arrays of plane pointers and strides, whose entries are of type `word`."""

    def entry_of(array: Value, index: int, extension: str) -> Value:
        value = (array + index * word.size).load(word)
        return value if word is I64 else value.cast(extension, I64)

    return [Origin(entry_of(planes, index, "zext"), entry_of(strides, index, "sext")) for index in range(count)]
