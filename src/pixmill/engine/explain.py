"""Describes a conversion as text: its tags, its steps, its ops and its stages."""

from collections.abc import Iterable, Iterator

from pixmill.backends.base import Program
from pixmill.backends.graph import Graph
from pixmill.backends.plan import DESTINATION, SOURCE, CutRule, RunPasses, Step
from pixmill.engine.conversion import BoundConversion
from pixmill.engine.placement import Placement
from pixmill.lower.ir.nodes import Opcode, walk
from pixmill.lower.ir.stages import BufferAccess, HorizontalKernel, Schedule, Stage, StorageClass
from pixmill.model.defaults import inherited_tags
from pixmill.model.matrices import inverted, rows_of
from pixmill.model.spec import Spec, format_and_size, idle_tags, stated_tags
from pixmill.ops.listing import listing


def explain(given: tuple[Spec, Spec], conversion: BoundConversion, placement: Placement, *, asm: bool) -> Iterator[str]:
    """Yield the lines that describe a conversion. `given` has the specs as the user stated them."""
    (given_src, given_dst), src, dst = given, conversion.src, conversion.dst
    steps = list(zip(conversion.plan.steps, conversion.executable.programs, strict=True))
    (first_step, first_program), has_several = steps[0], len(steps) > 1
    yield f"source:      {_describe(given_src, src, ())}"
    yield f"destination: {_describe(given_dst, dst, inherited_tags(given_dst, src))}"
    if geometry := ", ".join(_geometry(placement, src)):
        yield f"geometry:    {geometry}"
    yield f"target:      {first_program.target}"
    if has_several or not isinstance(first_step, RunPasses):
        yield from _section("steps", (f"{number}. {_step(step)}" for number, (step, _) in enumerate(steps, 1)))
    for number, (step, program) in enumerate(steps, 1):
        if isinstance(step, RunPasses):
            yield from _graph(f"step {number}, " if has_several else "", step.graph, program)
    if asm:
        for number, text in enumerate(dict.fromkeys(text for _, program in steps for text in program.listings()), 1):
            yield from _section(f"kernel {number}", text.expandtabs().splitlines())


def _geometry(placement: Placement, src: Spec) -> Iterator[str]:
    (horizontal, vertical), (columns, rows) = placement.shown, placement.area
    if placement.warp:
        listed = (", ".join(f"{entry + 0:g}" for entry in row) for row in rows_of(inverted(placement.warp)))
        yield f"warped by [{'; '.join(listed)}]"
    if (horizontal.length, vertical.length) != (src.width, src.height):
        numbers = horizontal.length, vertical.length, min(horizontal.edges), min(vertical.edges)
        width, height, x, y = (f"{float(number):g}" for number in numbers)
        yield f"{width}x{height} from ({x}, {y})"
    if horizontal.is_reversed:
        yield "reversed horizontally"
    if vertical.is_reversed:
        yield "reversed vertically"
    if placement.transposes:
        yield "transposed"
    if (len(columns), len(rows)) != placement.size:
        yield f"placed as {len(columns)}x{len(rows)} at ({columns.start}, {rows.start})"


def _step(step: Step) -> str:
    def name(cut: CutRule) -> str:
        frame = {SOURCE: "source plane", DESTINATION: "plane"}.get(cut.frame)
        return f"{frame} {cut.plane}" if frame else f"scratch {cut.frame - DESTINATION}"

    sides = (", ".join(map(name, cuts)) for cuts in (step.source, step.destination) if cuts)
    return f"{step.purpose}: {' -> '.join(sides)}"


def _graph(prefix: str, graph: Graph, program: Program) -> Iterator[str]:
    legend = "x, y, z, w are the components; after the bar, what is known"
    yield from _section(f"{prefix}naive ops ({legend})", listing(graph.ops.naive))
    yield from _section(f"{prefix}optimized ops", listing(graph.ops.optimized))
    for number, schedule in enumerate(program.schedules, 1):
        yield from _section(f"{prefix}pass {number}: {_precision(schedule)}", map(_stage, schedule.stages))


def _section(title: str, lines: Iterable[str]) -> Iterator[str]:
    yield ""
    yield title
    yield from (f"  {line}" for line in lines)


def _describe(given: Spec, complete: Spec, inherited: Iterable[str]) -> str:
    marks = dict.fromkeys(inherited, " (inherited)") | dict.fromkeys(stated_tags(given), "")
    tags = (
        f"{tag} {value}{marks.get(tag, ' (guessed)')}"
        for tag, value in stated_tags(complete).items()
        if value and tag not in idle_tags(complete)
    )
    return ", ".join((format_and_size(complete), *tags))


def _precision(schedule: Schedule) -> str:
    if all(stage.is_copy for stage in schedule.stages):
        return "copy"
    if schedule.error_bound == 0:
        return f"{schedule.number_format}, no error"
    return f"{schedule.number_format}, error bound {schedule.error_bound:.2g} code values before rounding"


def _stage(stage: Stage) -> str:
    if isinstance(stage.kernel, HorizontalKernel):
        work = "filter horizontally"
    else:
        count = sum(node.opcode not in (Opcode.LOAD, Opcode.CONSTANT) for node in walk(stage.kernel.roots))
        has_filter = any(access.weights for access in stage.accesses)
        work = f"filter vertically, {count} operations" if has_filter else f"{count} operations"
    return f"{_names(stage.inputs) or 'constants'} -> {work} -> {_names(stage.outputs)}"


def _names(accesses: Iterable[BufferAccess]) -> str:
    words = {
        StorageClass.SOURCE: "source plane",
        StorageClass.DESTINATION: "plane",
        StorageClass.RING: "ring",
        StorageClass.PATTERN: "pattern",
    }
    return ", ".join(dict.fromkeys(f"{words[access.buffer.storage]} {access.buffer.name}" for access in accesses))
