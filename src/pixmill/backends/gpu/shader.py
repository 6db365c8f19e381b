"""Writes a stage as a compute shader. A shader holds no sizes, so pictures of many sizes share it."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from importlib import resources

from pixmill.backends.gpu.device import WORD
from pixmill.backends.gpu.expressions import ExpressionByte, Expressions, word_of
from pixmill.backends.gpu.lane import LaneWriter, Memories, Memory, Output
from pixmill.backends.gpu.launch import WORKGROUP
from pixmill.lower.ir.nodes import Node, Table
from pixmill.lower.ir.stages import Buffer, Coefficients, MapKernel, Stage
from pixmill.record import record

# The test that ends a loop counts as an iteration too.
_DIGIT_ITERATIONS = 64  # for a quotient or a root in `soft_float.wgsl`
_LANE_ITERATIONS = 3  # for the loop over the lanes


@record
class Shader:
    """A stage's WGSL code, and what must be bound to it. Binding 0 is its `Job`, and the memories follow."""

    code: str
    files: tuple[str, ...]  # the WGSL files that the code needs
    lanes: int  # how many one invocation computes: enough to fill whole words
    memories: tuple[Memory, ...]
    planes: tuple[Buffer, ...]  # in the order of `job.windows`
    filters: tuple[Coefficients, ...]
    tables: tuple[Table, ...]
    parameters: tuple[Node, ...]
    loops: tuple[Coefficients, ...]  # the filters whose taps a lane loops over
    other_iterations: int  # a bound on the iterations of a lane's other loops

    @property
    def text(self) -> str:
        return "\n".join((self.code, *map(wgsl_file, self.files)))


@cache
def wgsl_file(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.wgsl").read_text("utf-8")


@lru_cache(maxsize=256)
def write_shaders(stage: Stage, memories_of_planes: Memories, expressions: Expressions) -> tuple[Shader, ...]:
    """Write the shaders of a stage: one for a map kernel, and one for each plane of a horizontal filter."""
    if isinstance(stage.kernel, MapKernel):
        writer = LaneWriter(expressions, memories_of_planes)
        return (_shader(writer, writer.map(stage.kernel, stage.accesses)),)
    pairs = (
        (LaneWriter(expressions, memories_of_planes), *accesses)
        for accesses in zip(stage.inputs, stage.outputs, strict=True)
    )
    return tuple(_shader(writer, [writer.horizontal(stage.kernel, source, result)]) for writer, source, result in pairs)


def _shader(writer: LaneWriter, outputs: Sequence[Output]) -> Shader:
    lanes = WORD // math.gcd(WORD, *(output.access.lane_bytes for output in outputs))
    words = [[f"out{n}_{i}" for i in range(lanes * len(output.content) // WORD)] for n, output in enumerate(outputs)]
    body = [
        "opaque_zero = job.zero;",
        "let run = i32(id.x);",
        "let y = i32(id.y);",
        "if run >= job.runs || y >= job.steps { return; }",
        *(f"var {word} = 0u;" for names in words for word in names),
        f"for (var lane = 0; lane < {lanes}; lane++) {{",
        *_indented([f"let x = run * {lanes} + lane;", *writer.lines]),
        *_indented(line for names, output in zip(words, outputs, strict=True) for line in _shift_in(names, output)),
        "}",
        *(line for names, output in zip(words, outputs, strict=True) for line in _store(names, output, writer)),
    ]
    lines = [
        *_declarations(writer, written={writer.memory(output.access.buffer) for output in outputs}),
        "",
        f"@compute @workgroup_size{WORKGROUP}",
        "fn main(@builtin(global_invocation_id) id: vec3u) {",
        *_indented(body),
        "}",
    ]
    digit_loops = len(re.findall(r"\b(?:quotient|root)\(", "".join(writer.lines)))
    return Shader(
        "\n".join(lines),
        ("stage", *writer.expressions.files),
        lanes,
        tuple(writer.memories),
        tuple(writer.planes),
        tuple(writer.filters),
        tuple(writer.tables),
        tuple(writer.parameters),
        tuple(writer.loops),
        _LANE_ITERATIONS + len(writer.loops) + _DIGIT_ITERATIONS * digit_loops,
    )


def _declarations(writer: LaneWriter, written: set[str]) -> Iterator[str]:
    lists = (
        ("windows", "Window", writer.planes),
        ("filters", "Filter", writer.filters),
        ("tables", "u32", writer.tables),
        ("parameters", "u32", [*writer.parameters] * 2),
    )
    fields = "".join(f"{name}: array<{kind}, {len(items)}>, " for name, kind, items in lists if items)
    yield f"struct Job {{ zero: u32, runs: i32, steps: i32, {fields}data: array<u32> }}"
    yield "@group(0) @binding(0) var<storage, read> job: Job;"
    for index in writer.memories.values():
        access = "read_write" if f"memory{index}" in written else "read"
        yield f"@group(0) @binding({index + 1}) var<storage, {access}> memory{index}: array<u32>;"


def _shift_in(words: Sequence[str], output: Output) -> Iterator[str]:
    """Yield the statements that shift a lane's bytes into the top of `words`, and the earlier lanes' bytes down."""
    held: list[ExpressionByte] = [(word, index) for word in words for index in range(WORD)]
    queue = [*held, *output.content][len(output.content) :]
    for index, word in enumerate(words):
        yield f"{word} = {word_of(queue[index * WORD : (index + 1) * WORD])};"


def _store(words: Sequence[str], output: Output, writer: LaneWriter) -> Iterator[str]:
    """Yield the statements that store `words`. A row's last word may reach into its padding."""
    memory, window = writer.memory(output.access.buffer), writer.window(output.access.buffer)
    yield "{"
    yield f"    let window = {window};"
    yield f"    let row = y * {output.access.step} + {output.row};"
    yield f"    let first = run * {len(words)};"
    yield "    let start = (window.start + row * window.stride) / 4 + first;"
    yield "    let room = select(0, (window.row_bytes + 3) / 4 - first, row <= window.last_row);"
    for index, word in enumerate(words):
        yield f"    if room > {index} {{ {memory}[start + {index}] = {word}; }}"
    yield "}"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]
