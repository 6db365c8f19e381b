"""Links a conversion's kernels, its program and the driver into one object that needs nothing else."""

from collections.abc import Sequence
from typing import NamedTuple

from pixmill.backends.llvm import records
from pixmill.backends.llvm.kernels.sources import kernel_sources
from pixmill.backends.llvm.program.binding import Binding, windows_for
from pixmill.backends.llvm.program.driver import prepare_scratch, write_driver
from pixmill.backends.llvm.program.passes import traits_of
from pixmill.backends.llvm.program.template import ProgramTemplate
from pixmill.backends.plan import RunPasses
from pixmill.codegen.ir import I32, I64, POINTER, VOID, Module, Type, Value
from pixmill.codegen.targets import Target
from pixmill.engine.conversion import Conversion
from pixmill.errors import PixmillError
from pixmill.model.arrays import ALIGNMENT
from pixmill.model.spec import format_of
from pixmill.runtime import jit

_ENTRY, _PROGRAM = "entry", "@.program"


class Library(NamedTuple):
    code: bytes  # an ELF object
    workspace_bytes: int


def build_library(conversion: Conversion, target: Target, name: str, *, bitexact: bool) -> Library:
    step, *others = conversion.plan.steps
    if not (conversion.plan.is_direct and isinstance(step, RunPasses)):
        work = ", ".join(dict.fromkeys(each.purpose for each in (step, *others))) if others else "crop or flip"
        raise PixmillError(f"a conversion with these steps cannot be exported: {work}")
    passes, geometry = step.graph.passes, step.geometry
    schedules = [each.schedule(geometry, traits_of(target, bitexact=bitexact)) for each in passes]
    sources = kernel_sources(
        schedules, windows_for(schedules, geometry, target, bitexact), target, may_fuse=not bitexact
    )
    # Until linking, a number stands for each kernel's address.
    numbers = {text: number for number, text in enumerate(dict.fromkeys(source.text for source in sources))}
    template = ProgramTemplate(schedules, sources, lambda source: numbers[source.text])
    binding = Binding(template, geometry)
    word = I32 if target.machine.triple.startswith("mipsel") else I64
    module = write_driver()
    _write_entry(module, word, [len(format_of(spec).planes) for spec in (conversion.src, conversion.dst)])
    module.declarations[_PROGRAM] = _program_constant(binding, template, word)
    for number in numbers.values():
        module.declarations[_kernel_name(number)] = f"declare void {_kernel_name(number)}()"
    kernels = [text.replace(f"@{records.KERNEL_NAME}(", f"{_kernel_name(number)}(") for text, number in numbers.items()]
    return Library(jit.emit_library([str(module), *kernels], target, _ENTRY, name), binding.scratch_bytes + ALIGNMENT)


def _kernel_name(number: int) -> str:
    return f"@{records.KERNEL_NAME}{number}"


def _program_constant(binding: Binding, template: ProgramTemplate, word: Type) -> str:
    """The program's bytes, with a relocation in each stage for its kernel."""
    data, fields, done = binding.program.tobytes(), [], 0
    for slot in sorted(stage + records.STAGE.offsets["kernel"] for stage in template.stages.values()):
        number = int.from_bytes(data[slot : slot + word.size], "little")
        fields += [_bytes_field(data[done:slot]), ("ptr", _kernel_name(number))]
        done = slot + word.size
    fields.append(_bytes_field(data[done:]))
    types, values = ", ".join(type for type, _ in fields), ", ".join(map(" ".join, fields))
    return f"{_PROGRAM} = private constant <{{{types}}}> <{{{values}}}>, align {ALIGNMENT}"


def _bytes_field(data: bytes) -> tuple[str, str]:
    return f"[{len(data)} x i8]", 'c"\\' + data.hex("\\") + '"'


def _write_entry(module: Module, word: Type, plane_counts: Sequence[int]) -> None:
    """The function that the header declares. `word` is as wide as the processor's pointers."""
    f = module.function(_ENTRY, [POINTER] * 5)
    *frames, workspace = f.arguments

    def entry_of(array: Value, index: int, extension: str) -> Value:
        value = (array + index * word.size).load(word)
        return value if word is I64 else value.cast(extension, I64)

    scratch = workspace + (workspace.cast("ptrtoint", I64) * -1 & ALIGNMENT - 1)
    origins = records.SOURCE_ORIGIN, records.DESTINATION_ORIGIN
    for first, count, planes, strides in zip(origins, plane_counts, frames[::2], frames[1::2], strict=True):
        for index in range(count):
            origin = records.ORIGIN.at(scratch + (first + index) * records.ORIGIN.size)
            origin["address"], origin["stride"] = entry_of(planes, index, "zext"), entry_of(strides, index, "sext")
    program = records.PROGRAM.at(Value(f, POINTER, _PROGRAM))
    prepare_scratch(f, program, scratch)
    with f.loop(0, program["passes"]) as number:
        f.call(
            "rows",
            VOID,
            program.pointer,
            scratch,
            program.end + number * records.PASS.size,
            f.index(0),
            program["rows"],
        )
