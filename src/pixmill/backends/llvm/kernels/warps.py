"""Translates the nodes of a warp: the lanes' indices, the geometry's parameters, the gathers, and what follows them."""

from collections.abc import Mapping, Sequence
from typing import NoReturn

from pixmill.backends.llvm.kernels.gathers import LocatedWindows, SourceWindows
from pixmill.backends.llvm.kernels.vectors import TYPES, Context, Parts, Vectors
from pixmill.backends.llvm.records import PROGRAM, Kernel
from pixmill.codegen.ir import F64, I32, Value
from pixmill.codegen.structs import SLOT
from pixmill.lower.ir.nodes import DType, Node, Opcode
from pixmill.lower.ir.stages import MapKernel
from pixmill.ops.grids import Axis

Corner = tuple[int, tuple[Node, ...]]  # an access, and the column and the row at which a lane's window starts


class WarpStep:
    """The part of one step of a kernel that reads no rows. Construct it before the loop along the row."""

    def __init__(self, kernel: Kernel, context: Context, stage: MapKernel, nodes: Sequence[Node], y: Value) -> None:
        self._context = context
        from_rows = _downstream(nodes, {n for n in nodes if n.opcode in _READING})
        per_lane = _downstream(nodes, {n for n in nodes if n.opcode is Opcode.INDEX and n.value == Axis.HORIZONTAL})
        self._per_lane = [node for node in nodes if node in per_lane - from_rows]
        uniform = [node for node in nodes if node not in per_lane and node not in from_rows]
        leaves = {n: _uniform_leaf(kernel, n, y) for n in uniform if n.opcode in (Opcode.INDEX, Opcode.PARAMETER)}
        vectors = Vectors(context, (), _no_rows, known=self._every_part(leaves))
        self._uniform = {(n, index): vectors.part(n, 0) for n in uniform for index in range(context.parts(n.dtype))}
        gathers: dict[Corner, list[Node]] = {}
        for node in nodes:
            if node.opcode is Opcode.GATHER:
                gathers.setdefault((node.load.access, node.args), []).append(node)
        self._windows = {
            corner: SourceWindows(
                kernel, context.target, stage.accesses[corner[0]].lane_bytes, [n.load for n in each], y
            )
            for corner, each in gathers.items()
        }

    def at(self, x: Value) -> Parts:
        """Compute the nodes for the iteration that starts at lane `x`. A part is finished before the next begins."""
        context, vectors = self._context, _WarpVectors(self._context, self._uniform, x)
        parts = range(context.parts(DType.I32))
        for corner, windows in self._windows.items():
            vectors.located[corner] = windows.locate(*([vectors.part(n, i) for i in parts] for n in corner[1]))
        words = [node for node in self._per_lane if node.dtype.size == DType.I32.size]
        known = {(node, index): vectors.part(node, index) for index in parts for node in words}
        return (
            known
            | {(n, i): vectors.part(n, i) for n in self._per_lane for i in range(context.parts(n.dtype))}
            | self._uniform
        )

    def _every_part(self, scalars: Mapping[Node, Value]) -> Parts:
        splats = {node: self._context.target.splat(scalar) for node, scalar in scalars.items()}
        return {
            (node, index): each for node, each in splats.items() for index in range(self._context.parts(node.dtype))
        }


_READING = Opcode.LOAD, Opcode.VERTICAL_FILTER, Opcode.LOOKUP


class _WarpVectors(Vectors):
    def __init__(self, context: Context, uniform: Parts, x: Value) -> None:
        super().__init__(context, (), _no_rows, known=uniform)
        self.located: dict[Corner, LocatedWindows] = {}
        self._first_lane = context.target.splat(x.cast("trunc", I32).cast("sitofp", F64))

    def _compute(self, node: Node, index: int) -> Value:
        if node.opcode is Opcode.GATHER:
            return self.located[node.load.access, node.args].value(node.load, index)
        if node.opcode is not Opcode.INDEX:
            return super()._compute(node, index)
        tiling, first = self._context.tiling, self._first_lane
        lanes = [tiling.row_offset(2 * index + i, segment, 1) for segment in range(tiling.segments) for i in (0, 1)]
        return first + first.function.constant(first.type, lanes)


def _downstream(nodes: Sequence[Node], sources: set[Node]) -> set[Node]:
    """Return some of the nodes of a `walk`, and all that are computed from them."""
    found = set(sources)
    for node in nodes:
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def _uniform_leaf(kernel: Kernel, node: Node, y: Value) -> Value:
    if node.opcode is Opcode.INDEX:
        return y.cast("trunc", I32).cast("sitofp", F64)
    return (PROGRAM.at(kernel.program).address("parameter_0") + int(node.value) * SLOT).load(TYPES[node.dtype])


def _no_rows(access: int, row: int) -> NoReturn:
    raise AssertionError("these nodes read no rows")
