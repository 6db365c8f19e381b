"""Writes each kind of step into the exported function, which runs on one thread."""

from collections.abc import Iterator, Sequence

from pixmill.backends.llvm import records
from pixmill.backends.llvm.kernels import diffusion, moves
from pixmill.backends.llvm.program.binding import SLOTS, Binding, LoadedTemplate, ProgramTemplate, geometry_slots
from pixmill.backends.llvm.program.compiler import compiler_for
from pixmill.backends.llvm.program.driver import prepare_scratch
from pixmill.backends.llvm.program.planes import write_move
from pixmill.backends.llvm.program.support import support
from pixmill.backends.llvm.program.template import write_template
from pixmill.backends.plan import Cut, Diffuse, Numbers, PlaneStep, RunPasses, Step
from pixmill.codegen.ir import I64, POINTER, VOID, Function, Type, Value
from pixmill.codegen.structs import SLOT
from pixmill.codegen.targets import Target
from pixmill.model.arrays import ALIGNMENT
from pixmill.model.sizes import Size
from pixmill.ops.grids import Geometry
from pixmill.record import record
from pixmill.runtime import jit


@record
class Origin:
    """The address of a plane's top row and its stride, both as 64-bit integers."""

    address: Value
    stride: Value

    def of(self, cut: Cut) -> "Origin":
        """Return the origin of a part of this plane."""
        return Origin(self.address + self.stride * cut.first_row + cut.first_byte, self.stride * cut.row_step)


class StepWriter:
    """Appends steps to `function`, and collects their kernels.

    `word` is the integer type as wide as the target's pointers. The steps use `scratch` one after another.
    """

    def __init__(self, function: Function, target: Target, word: Type, scratch: Value, *, bitexact: bool) -> None:
        self._f, self._target, self._word, self._scratch, self._bitexact = function, target, word, scratch, bitexact
        self._kernels: dict[str, int] = {}  # a number for each module's text
        self._programs = 0
        self.scratch_bytes = 0

    def write(self, step: Step, numbers: Numbers, source: Sequence[Origin], destination: Sequence[Origin]) -> None:
        if isinstance(step, RunPasses):
            needed = self._write_passes(step, step.geometry(numbers), source, destination)
        elif isinstance(step, Diffuse):
            needed = self._write_diffusion(step, *step.size(numbers), destination[0])
        else:
            assert isinstance(step, PlaneStep)
            needed = self._write_move(step, step.size(numbers), source, destination[0])
        self.scratch_bytes = max(self.scratch_bytes, needed)

    def kernel_modules(self) -> Iterator[str]:
        """Yield the IR of each distinct kernel, renamed so that all can be linked together."""
        for text, number in self._kernels.items():
            yield text.replace(f"@{records.KERNEL_NAME}(", f"@{_kernel_name(number)}(")

    def _number(self, text: str) -> int:
        return self._kernels.setdefault(text, len(self._kernels))

    def _write_passes(
        self, step: RunPasses, geometry: Geometry, source: Sequence[Origin], destination: Sequence[Origin]
    ) -> int:
        f, target, scratch = self._f, self._target, self._scratch
        schedules, sources = compiler_for(target, self._bitexact).kernels(step.graph, geometry)
        template, binding = write_template(schedules, tuple(sources)), Binding(*geometry_slots(geometry))
        kernels = [self._number(each.text) for each in sources]  # until linking, a number stands for each address
        bound = LoadedTemplate(template, kernels, support(jit.host_target())).bind(binding, geometry)
        for first, origins in (records.SOURCE_ORIGIN, source), (records.DESTINATION_ORIGIN, destination):
            for index, origin in enumerate(origins, first):
                slots = records.ORIGIN.at(scratch + index * records.ORIGIN.size)
                slots["address"], slots["stride"] = origin.address, origin.stride
        program = records.PROGRAM.at(self._program_constant(bound.tobytes(), template))
        prepare_scratch(f, program, scratch)
        with f.loop(0, program["passes"]) as number:
            one_pass = program.end + number * records.PASS.size
            f.call("rows", VOID, program.pointer, scratch, one_pass, f.index(0), program["rows"])
        return int(binding[SLOTS["scratch_bytes"]])

    def _program_constant(self, data: bytes, template: ProgramTemplate) -> Value:
        """Emit the bound program as a constant, with a relocation in each stage for its kernel's address."""
        fields, done, declarations = [], 0, self._f.module.declarations
        for slot in template.kernel_slots:
            kernel = _kernel_name(int.from_bytes(data[slot : slot + self._word.size], "little"))
            declarations[kernel] = f"declare void @{kernel}()"
            fields += [_bytes_field(data[done:slot]), ("ptr", f"@{kernel}")]
            done = slot + self._word.size
        fields.append(_bytes_field(data[done:]))
        types, values = ", ".join(type for type, _ in fields), ", ".join(map(" ".join, fields))
        name, self._programs = f"@.program{self._programs}", self._programs + 1
        declarations[name] = f"{name} = private constant <{{{types}}}> <{{{values}}}>, align {ALIGNMENT}"
        return Value(self._f, POINTER, name)

    def _write_move(self, step: PlaneStep, size: Size, source: Sequence[Origin], destination: Origin) -> int:
        f, job, (width, height) = self._f, moves.JOB.at(self._scratch), size
        for name, origin in (*zip(("source", "palette"), source, strict=False), ("destination", destination)):
            job[name], job[f"{name}_stride"] = origin.address, origin.stride
        job["width"], job["height"] = f.index(width), f.index(height)
        kernel = _kernel_name(self._number(str(write_move(step, self._target))))
        with f.loop(0, height, moves.BAND) as top:
            f.call(kernel, VOID, job.pointer, top, (top + moves.BAND).min(height))
        return moves.JOB.size

    def _write_diffusion(self, step: Diffuse, width: int, height: int, plane: Origin) -> int:
        f, job, word, zero = self._f, diffusion.JOB.at(self._scratch), step.unit, self._f.index(0)
        size = diffusion.JOB.size + diffusion.STATE_BYTES + diffusion.line_bytes(word, width)
        with f.loop(0, size, SLOT) as offset:
            (job.pointer + offset).store(zero)
        job["plane"], job["stride"] = plane.address, plane.stride
        job["width"], job["states"], job["line"] = f.index(width), job.end, job.end + diffusion.STATE_BYTES
        kernel = _kernel_name(self._number(str(diffusion.write_kernel(self._target, word, step.fraction))))
        with f.loop(0, diffusion.bands(word, height)) as band:
            f.call(kernel, I64, job.pointer, zero, band, zero, f.index(diffusion.tiles(word, width)))
        return size


def _kernel_name(number: int) -> str:
    return f"{records.KERNEL_NAME}{number}"


def _bytes_field(data: bytes) -> tuple[str, str]:
    return f"[{len(data)} x i8]", 'c"\\' + data.hex("\\") + '"'
