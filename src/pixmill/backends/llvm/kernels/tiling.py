"""Chooses which lanes of a row sit where in the registers."""

import math
from dataclasses import replace

from pixmill.backends.llvm.kernels.lookups import is_by_bytes
from pixmill.codegen.ir import Value
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import DType, Opcode, walk
from pixmill.lower.ir.stages import MapKernel, Store
from pixmill.model.tuning import Tuning
from pixmill.record import record

_MANY_TAPS = 8  # what to assume of a filter whose taps are counted at run time
_MANY_NODES = 300  # as in a bicubic warp of three components


@record
class Tiling:
    """A layout that gives each segment of a register `lanes` lanes in one iteration, in runs of `run` consecutive ones.

    A segment sees the bytes of its own lanes as one stream, numbered from zero.
    """

    segments: int
    lanes: int
    run: int
    permutes: bool  # a shuffle may cross segments, at little more cost
    tuning: Tuning

    @property
    def width(self) -> int:
        return self.segments * self.lanes

    def row_offset(self, offset: int, segment: int, lane_bytes: int) -> int:
        """Return the offset in the row of a byte of a segment's stream."""
        piece, within = divmod(offset, self.run * lane_bytes)
        return (piece * self.segments + segment) * self.run * lane_bytes + within

    def retile(self, register: Value, new: "Tiling") -> Value:
        """Shuffle a register that holds one byte for each lane into another tiling."""
        positions = {
            self.row_offset(i, segment, 1): segment * SEGMENT + i
            for segment in range(self.segments)
            for i in range(SEGMENT)
        }
        return register.shuffle(
            [positions[new.row_offset(i, segment, 1)] for segment in range(self.segments) for i in range(SEGMENT)]
        )


def choose_tiling(kernel: MapKernel, target: Target) -> Tiling:
    """Choose the tiling that moves the least between segments, which most processors do slowly."""
    nodes, permutes = list(walk(kernel.roots)), target.shuffle_span > SEGMENT
    # A permute that interleaves rows of bytes puts them in any order for nothing.
    taps = {
        n.filter.access: 1 if permutes and n.args[0].is_byte else n.filter.taps or _MANY_TAPS
        for n in nodes
        if n.opcode is Opcode.VERTICAL_FILTER
    }
    loads = {n.load.access_row: n.dtype.size for n in nodes if n.opcode is Opcode.LOAD}
    # Bytes that are interleaved with another row's are widened only after that.
    loads |= {
        n.args[0].load.access_row: 1
        for n in nodes
        if n.opcode is Opcode.VERTICAL_FILTER and n.dtype is DType.I32 and n.args[0].is_byte
    }
    read = [kernel.accesses[row.access].lane_bytes for row in loads]
    stored = [len(store.bytes) for store in kernel.stores]
    # It takes 16 lanes of an odd size to fill whole segments. More lanes than are needed only use up registers.
    needs_all = any(size % 2 and size > 1 for size in read + stored) or all(size % 2 for size in stored)
    has_room = target.registers >= 32 and target.segments < 4 and all(node.dtype is DType.I16 for node in nodes)
    picks_bytes = any(node.opcode is Opcode.LOOKUP and is_by_bytes(target, node) for node in nodes)
    waits = kernel.is_warped and len(nodes) < _MANY_NODES  # for its gathers' addresses, unless more lanes overlap
    lanes = 16 if needs_all or picks_bytes or taps or waits or (has_room and 1 in read + stored) else 8
    filters = [(n.dtype, n.filter.taps, n.filter.digits) for n in nodes if n.opcode is Opcode.VERTICAL_FILTER]
    if permutes and len(taps) > 1 and not any(size % 2 for size in stored):
        lanes = 8  # a permute loads lanes of any size, and several sums need the registers
    if filters == [(DType.I32, 0, None)] and stored == [2] and target.segments == 2:
        lanes = 32  # a lone loop over pairs of rows has registers to spare, which spread its cost

    def cost(run: int) -> float:
        tiling = Tiling(target.segments, lanes, run, permutes, target.tuning)
        loading = (
            taps.get(row.access, 1) * _load_cost(tiling, kernel.accesses[row.access].lane_bytes, size)
            for row, size in loads.items()
        )
        return sum(loading) + sum(_store_cost(store, tiling, store_tiling(store, tiling)) for store in kernel.stores)

    runs = [run for run in (16, 8, 4, 2) if run <= lanes]
    return Tiling(
        target.segments, lanes, min(runs, key=cost) if target.segments > 1 else lanes, permutes, target.tuning
    )


def store_tiling(store: Store, tiling: Tiling) -> Tiling:
    """Choose a store's own tiling. Results packed into bytes fill few registers, so they are cheap to retile."""
    if (
        tiling.permutes
        or tiling.lanes != SEGMENT
        or any(isinstance(b, tuple) and b[0].opcode is not Opcode.SATURATE_BYTE for b in store.bytes)
    ):
        return tiling
    return min((tiling, replace(tiling, run=SEGMENT)), key=lambda own: _store_cost(store, tiling, own))


# Costs are in shuffles within a segment.


def _load_cost(tiling: Tiling, lane_bytes: int, value_bytes: int) -> float:
    is_widening = tiling.run * value_bytes == SEGMENT and lane_bytes < value_bytes
    if tiling.permutes and lane_bytes > max(value_bytes, 2):
        # One permute sorts them, unless a register's lanes are scattered over more than two registers of the row.
        is_scattered = tiling.run * value_bytes > SEGMENT and tiling.lanes * lane_bytes > 2 * SEGMENT
        return is_scattered * tiling.lanes * lane_bytes / SEGMENT / 2
    return 0 if is_widening else _crossing_cost(tiling, lane_bytes, *tiling.tuning.split_and_mixed_load)


def _store_cost(store: Store, computed: Tiling, own: Tiling) -> float:
    registers = len({byte[0] for byte in store.bytes if isinstance(byte, tuple)})
    if own.permutes and registers == 3:
        return 0  # they are permuted whatever the tiling
    return (own != computed) * registers * 2.5 + _crossing_cost(
        own, len(store.bytes), *own.tuning.split_and_mixed_store
    )


def _crossing_cost(tiling: Tiling, lane_bytes: int, split: float, mixed: float) -> float:
    """Return the cost of segments that lie apart in memory (`split`), or alternate in short pieces (`mixed`)."""
    piece, registers = tiling.run * lane_bytes, -(-tiling.lanes * lane_bytes // SEGMENT)
    if tiling.permutes:
        return 0 if piece == SEGMENT else registers * (0.5 if piece > SEGMENT else 1)
    if piece % SEGMENT and SEGMENT % piece:
        return math.inf
    return 0 if piece == SEGMENT else registers * (split if piece > SEGMENT else mixed)
