"""Every node gives on the GPU what it gives on the NumPy back end, for awkward values and for random bits."""

from types import SimpleNamespace

import numpy as np
import pytest

from pixmill.backends.base import Settings
from pixmill.backends.gpu.expressions import OPERATIONS
from pixmill.backends.gpu.launch import Region
from pixmill.backends.gpu.program import GpuProgram
from pixmill.backends.numpy.passes import NumpyProgram
from pixmill.lower.ir.nodes import DType, Load, Opcode, Table, constant, node, walk
from pixmill.lower.ir.stages import Buffer, BufferAccess, MapKernel, Schedule, Stage, StorageClass, Store
from pixmill.model.formats.layout import Plane
from pixmill.model.planes import Planes
from pixmill.ops.grids import Extent, Geometry, Grid

COUNT = 1 << 16


def operands(lane):
    loads = (Load(0, 0, tuple(range(i * lane.size, (i + 1) * lane.size))) for i in range(2))
    return [node(Opcode.LOAD, lane, load=load) for load in loads]


def integer_nodes(lane):
    a, b = operands(lane)
    nodes = [a + b, a - b, a * b, a & b, a | b, a + -77, a << 5, a.apply(Opcode.MULTIPLY_ADD, b, 9)]
    nodes += [a.shift_right(3, signed=signed) for signed in (False, True)]
    nodes += [a.apply(Opcode.MIN, b), a.apply(Opcode.MAX, b), a.apply(Opcode.IF_GREATER, b, 1, 2)]
    nodes += [constant(lane, -5) << 9]  # a shader compiler may refuse a constant that overflows
    if lane is DType.I32:
        casts = (Opcode.NARROW, DType.I16), (Opcode.TO_FLOAT, DType.F32), (Opcode.TO_FLOAT, DType.F64)
        rows = np.arange(20).reshape(5, 4) * 1e6 / 7
        nodes += [
            entry for kind in (DType.I32, DType.F32, DType.F64) for entry in Table.of(kind, rows).row((a & 7) - 1)
        ]
        nodes += [a.to(Opcode.REINTERPRET, DType.F32)]
        return nodes + [a.to(*cast, signed=signed) for cast in casts for signed in (False, True)]
    nodes += [a.apply(Opcode.MULTIPLY_HIGH, b), a.apply(Opcode.MULTIPLY_ROUND, b), a.to(Opcode.SATURATE_BYTE, lane)]
    nodes += [node(Opcode.DOT_BYTES, lane, a, weights=(-100, 27)), a.to(Opcode.FROM_HALF, DType.F32)]
    # Widening shows whether a result was wrapped to its lane.
    return [*nodes, *(n.to(Opcode.WIDEN, DType.I32, signed=s) for n in nodes if n.dtype is lane for s in (False, True))]


def comparing_nodes(lane):
    a, b = operands(lane)
    rounded = a.apply(Opcode.MAX, -(2.0**31)).apply(Opcode.MIN, 2.0**32 - 256).to(Opcode.ROUND, DType.I32)
    return [a.apply(Opcode.MIN, b), a.apply(Opcode.MAX, b), a.apply(Opcode.IF_GREATER, b, 1, -np.inf), rounded]


def float_nodes(lane):
    a, b = operands(lane)
    nodes = [a + b, a - b, a * b, a / b, a.apply(Opcode.MULTIPLY_ADD, 1 / 3, b), *comparing_nodes(lane)]
    if lane is DType.F64:
        return [
            *nodes,
            a.to(Opcode.NARROW, DType.F32),
            *(node(Opcode.EXTRACT_WORD, DType.I32, a, bits=n) for n in (0, 32)),
        ]
    nodes += [a.apply(Opcode.SQUARE_ROOT)]
    return [*nodes, a.to(Opcode.WIDEN, DType.F64), a.to(Opcode.TO_HALF, DType.I16).to(Opcode.FROM_HALF, DType.F32)]


def all_nodes(lane):
    return float_nodes(lane) if lane.is_float else integer_nodes(lane)


def awkward_pairs(lane):
    dice = np.random.default_rng(0)
    bits = dice.integers(0, 256, (COUNT, 2 * lane.size), np.uint8).view(f"i{lane.size}")
    if lane.is_float:
        info = np.finfo(lane.value)
        edges = [0, 0.5, 1, 1.5, 2.5, 1 + info.eps, info.eps / 2, 65504, 65520, 2.0**-25, np.inf, np.nan]
        edges += [info.max, info.tiny, info.smallest_subnormal, 3 * info.smallest_subnormal]
        quarter = COUNT // 4
        bits[:quarter, 1] = bits[:quarter, 0] ^ bits[:quarter, 1] >> dice.integers(5, 8 * lane.size, quarter)  # close
        bits[quarter : 2 * quarter] >>= dice.integers(6, 8 * lane.size, (quarter, 2))  # tiny
        few_digits = dice.integers(-(2**13), 2**13, (quarter, 2)) * 2.0 ** dice.integers(-45, 15, (quarter, 2))
        bits.view(lane.value)[2 * quarter : 3 * quarter] = few_digits  # which often round from a tie
    else:
        edges = [0, 1, 255, 256, 2**14, 2**15 - 1, np.iinfo(lane.value).max, np.iinfo(lane.value).min]
    edges = np.array(edges, lane.value)
    grid = np.stack(np.meshgrid(*[np.concatenate([edges, -edges])] * 2), axis=-1).reshape(-1, 2)
    return np.concatenate([grid, bits.view(lane.value)])[:COUNT]


def on_both(gpu, nodes, pairs, *, bitexact):
    """For each node, its values on the GPU and in NumPy."""
    content = tuple((each, index) for each in nodes for index in range(each.dtype.size))
    content += (0,) * (-len(content) % 4)
    source = pairs.view(np.uint8).reshape(1, -1)
    grids, size = (Grid(), Grid()), 2 * pairs.itemsize
    accesses = (
        BufferAccess(Buffer(StorageClass.SOURCE, 0, grids, size), size),
        BufferAccess(Buffer(StorageClass.DESTINATION, 0, grids, len(content)), len(content), True),
    )
    stage = Stage(MapKernel(tuple((access.lane_bytes, 0) for access in accesses), (Store(1, 0, content),)), accesses)
    graph = SimpleNamespace(schedules=lambda *_: [Schedule((stage,), "", 0)])
    work = graph, Geometry(Extent.whole(len(pairs), len(pairs)), Extent.whole(1, 1)), Settings(bitexact, None)

    expected = np.empty((1, len(pairs) * len(content)), np.uint8)
    NumpyProgram(*work).run(Planes([source], [Plane(1, 1)]), Planes([expected], [Plane(1, 1)]))
    target = gpu.buffer(expected.size, "results")
    (launch,) = GpuProgram(*work, [Region.of_plane(0, *source.shape)], [Region.of_plane(1, *expected.shape)]).launches
    gpu.run([launch.dispatch([gpu.buffer_of(source, "operands"), target])])

    start = 0
    for each in nodes:
        rows = (result.reshape(len(pairs), -1) for result in (gpu.download(target), expected))
        yield each, *(row[:, start : start + each.dtype.size].copy().view(each.dtype.value)[:, 0] for row in rows)
        start += each.dtype.size


def assert_same_bits(results, pairs):
    for each, found, expected in results:
        differs = found.view(f"u{each.dtype.size}") != expected.view(f"u{each.dtype.size}")
        differs &= ~(np.isnan(found) & np.isnan(expected))
        assert not differs.any(), (each, pairs[differs][0], found[differs][0], expected[differs][0])


def test_every_code_has_wgsl_and_is_tried_here():
    in_conversions = {Opcode.VERTICAL_FILTER, Opcode.GATHER, Opcode.INDEX, Opcode.PARAMETER}  # only those try these
    assert set(OPERATIONS) | {Opcode.LOAD, Opcode.LOOKUP} | in_conversions == set(Opcode)
    assert {each.opcode for lane in DType for each in walk(all_nodes(lane))} | in_conversions == set(Opcode)


@pytest.mark.parametrize("lane", DType)
def test_bitexact_nodes_give_the_same_bits(gpu, lane):
    pairs = awkward_pairs(lane)
    assert_same_bits(on_both(gpu, all_nodes(lane), pairs, bitexact=True), pairs)


@pytest.mark.parametrize("lane", [DType.F32, DType.F64])
def test_comparisons_respect_nan_and_denormals_without_bitexact(gpu, lane):
    pairs = awkward_pairs(lane)
    assert_same_bits(on_both(gpu, comparing_nodes(lane), pairs, bitexact=False), pairs)


@pytest.mark.parametrize("lane", [DType.F32, DType.F64])
def test_the_driver_does_not_reorder_floats(gpu, lane):
    a, b = operands(lane)
    pairs = np.random.default_rng(0).uniform(-1000, 1000, (COUNT, 2)).astype(lane.value)
    nodes = [(a + b) - a, (a + 1e7) - 1e7, a * 0.1 + a * 1e-9, a * 0.3 * 0.7, a.apply(Opcode.MULTIPLY_ADD, b, 1)]
    if lane is DType.F64:
        nodes += [a.to(Opcode.NARROW, DType.F32).to(Opcode.WIDEN, lane)]
    nodes += [a.to(Opcode.ROUND, DType.I32).to(Opcode.TO_FLOAT, lane, signed=signed) for signed in (False, True)]
    assert_same_bits(on_both(gpu, nodes, pairs, bitexact=False), pairs)
