"""Which lanes of a row sit where in the registers, and how their bytes get there and back."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from pixmill.codegen import structures
from pixmill.codegen.ir import I8, I64, Function, Value, integer
from pixmill.codegen.shuffles import ByteSource, rearrange
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import DType, Opcode, walk
from pixmill.lower.ir.stages import MapKernel, Store

_MANY_TAPS = 8  # what to assume of a filter whose taps are counted at run time


@dataclass(frozen=True)
class Tiling:
    """One iteration of a kernel's loop gives each segment of a register `lanes` lanes, dealt out in runs of `run`.

    A segment sees the bytes of its own lanes as one stream, numbered from zero.
    """

    segments: int
    lanes: int
    run: int

    @property
    def width(self) -> int:
        return self.segments * self.lanes

    def row_offset(self, offset: int, segment: int, lane_bytes: int) -> int:
        """Where a byte of a segment's stream lies in the row."""
        piece, within = divmod(offset, self.run * lane_bytes)
        return (piece * self.segments + segment) * self.run * lane_bytes + within

    def retile(self, register: Value, new: "Tiling") -> Value:
        """A register that holds one byte for each lane, in another tiling."""
        positions = {
            self.row_offset(i, segment, 1): segment * SEGMENT + i
            for segment in range(self.segments)
            for i in range(SEGMENT)
        }
        return register.shuffle(
            [positions[new.row_offset(i, segment, 1)] for segment in range(self.segments) for i in range(SEGMENT)]
        )


def choose_tiling(kernel: MapKernel, target: Target) -> Tiling:
    """The tiling that moves the least between segments, which most processors do slowly."""
    nodes = list(walk(kernel.roots))
    taps = {n.filter.access: n.filter.taps or _MANY_TAPS for n in nodes if n.opcode is Opcode.VERTICAL_FILTER}
    loads = {n.load.access_row: n.dtype.size for n in nodes if n.opcode is Opcode.LOAD}
    # Bytes that are interleaved with another row's are widened only after that.
    loads |= {
        n.args[0].load.access_row: 1
        for n in nodes
        if n.opcode is Opcode.VERTICAL_FILTER and n.dtype is DType.I32 and n.args[0].is_byte
    }
    read = [kernel.accesses[access].lane_bytes for access, _ in loads]
    stored = [len(store.bytes) for store in kernel.stores]
    # It takes 16 lanes of an odd size to fill whole segments. More lanes than are needed only use up registers.
    needs_all = any(size % 2 and size > 1 for size in read + stored) or all(size % 2 for size in stored)
    has_room = target.registers >= 32 and all(node.dtype is DType.I16 for node in nodes)
    lanes = 16 if needs_all or taps or (has_room and 1 in read + stored) else 8
    filters = [(node.dtype, node.filter.taps) for node in nodes if node.opcode is Opcode.VERTICAL_FILTER]
    if filters == [(DType.I32, 0)] and stored == [2] and target.segments > 1:
        lanes = 32  # a lone loop over pairs of rows has registers to spare, which spread its cost

    def cost(run: int) -> float:
        tiling = Tiling(target.segments, lanes, run)
        loading = (
            taps.get(access, 1) * _load_cost(tiling, kernel.accesses[access].lane_bytes, size)
            for (access, _), size in loads.items()
        )
        return sum(loading) + sum(_store_cost(store, tiling, store_tiling(store, tiling)) for store in kernel.stores)

    runs = [run for run in (16, 8, 4, 2) if run <= lanes]
    return Tiling(target.segments, lanes, min(runs, key=cost) if target.segments > 1 else lanes)


def store_tiling(store: Store, tiling: Tiling) -> Tiling:
    """Results that are packed into bytes fill few registers, so it may be cheapest to change their tiling then."""
    if tiling.lanes != SEGMENT or any(
        isinstance(b, tuple) and b[0].opcode is not Opcode.SATURATE_BYTE for b in store.bytes
    ):
        return tiling
    return min((tiling, replace(tiling, run=SEGMENT)), key=lambda own: _store_cost(store, tiling, own))


# Costs are in shuffles within a segment.


def _load_cost(tiling: Tiling, lane_bytes: int, value_bytes: int) -> float:
    is_widening = tiling.run * value_bytes == SEGMENT and lane_bytes < value_bytes
    return 0 if is_widening else _crossing_cost(tiling, lane_bytes, split=1.5, mixed=4)


def _store_cost(store: Store, computed: Tiling, own: Tiling) -> float:
    registers = len({byte[0] for byte in store.bytes if isinstance(byte, tuple)})
    return (own != computed) * registers * 2.5 + _crossing_cost(own, len(store.bytes), split=1.2, mixed=2.5)


def _crossing_cost(tiling: Tiling, lane_bytes: int, *, split: float, mixed: float) -> float:
    """A register's segments lie side by side in memory, or apart (`split`), or take turns in small pieces (`mixed`)."""
    piece, registers = tiling.run * lane_bytes, -(-tiling.lanes * lane_bytes // SEGMENT)
    if piece % SEGMENT and SEGMENT % piece:
        return math.inf
    return 0 if piece == SEGMENT else registers * (split if piece > SEGMENT else mixed)


class RowSlice(NamedTuple):
    """The lanes of one iteration, in memory."""

    pointer: Value
    lane_bytes: int


Wanted = tuple[RowSlice, int] | ByteSource  # a byte of a row's stream, or whatever else a shuffle can take


class Mover:
    """Loads and stores for one iteration. It touches no byte outside the iteration's lanes."""

    def __init__(self, function: Function, target: Target, tiling: Tiling) -> None:
        self._function, self._target, self._tiling = function, target, tiling
        self._chunks: dict[tuple[RowSlice, int], Value] = {}
        self._members: dict[Wanted, Wanted] = {}

    def gather(self, wanted: Sequence[Sequence[Wanted]]) -> list[Value]:
        """A register for each segment's worth of bytes."""
        widened = [self._load_widening(each) for each in wanted]
        others = self._from_structures([each for each, done in zip(wanted, widened, strict=True) if not done])
        shuffled = iter(rearrange(self._function, self._target, [self._permutation(each) for each in others]))
        return [done or next(shuffled) for done in widened]

    def scatter(self, row: RowSlice, stream: Sequence[Wanted], tiling: Tiling) -> None:
        if structure := structures.for_storing(self._target, row.lane_bytes, stream):
            members = self.gather([[stream[offset] for offset in each] for each in structure.segments(len(stream))])
            structure.store(self._target, row.pointer, members)
            return
        chunks = self.gather(
            [[*stream[i : i + SEGMENT], *[None] * SEGMENT][:SEGMENT] for i in range(0, len(stream), SEGMENT)]
        )
        size = tiling.segments * SEGMENT
        positions = {
            tiling.row_offset(offset, segment, row.lane_bytes): (
                offset // SEGMENT,
                segment * SEGMENT + offset % SEGMENT,
            )
            for offset in range(len(stream))
            for segment in range(tiling.segments)
        }
        for start in range(0, len(positions), size):
            permutation = [positions[offset] for offset in range(start, min(start + size, len(positions)))]
            first, *other = dict.fromkeys(chunk for chunk, _ in permutation)
            indices = [index + size * (chunk != first) for chunk, index in permutation]
            content = chunks[first].shuffle(indices, chunks[other[0]] if other else None)
            (row.pointer + start).store(content.view(I64))  # or LLVM would split an interleaving into two slow stores

    def _from_structures(self, wanted: Sequence[Sequence[Wanted]]) -> Sequence[Sequence[Wanted]]:
        """The same bytes, but from registers for the rows that are best loaded as structures."""
        if not self._target.structure_loads:
            return wanted
        offsets = [_offsets_by_row(each) for each in wanted]
        for row in dict.fromkeys(chain.from_iterable(offsets)):
            length, needs = self._tiling.lanes * row.lane_bytes, [each[row] for each in offsets if row in each]
            if (row, 0) not in self._members and (
                structure := structures.for_loading(self._target, row.lane_bytes, length, needs)
            ):
                members = structure.load(self._target, row.pointer, length)
                for member, positions in zip(members, structure.segments(length), strict=True):
                    self._members |= {(row, offset): (member, index) for index, offset in enumerate(positions)}
        return [[self._members.get(byte, byte) for byte in each] for each in wanted]

    def _load_widening(self, wanted: Sequence[Wanted]) -> Value | None:
        """One load, if the bytes are a run of narrow samples that each get zeros on top."""
        run, first = self._tiling.run, wanted[0]
        if not (isinstance(first, tuple) and isinstance(row := first[0], RowSlice)):
            return None
        narrow, wide = row.lane_bytes, SEGMENT // run
        pattern = [(row, first[1] + lane * narrow + i) if i < narrow else 0 for lane in range(run) for i in range(wide)]
        if narrow >= wide or first[1] % (run * narrow) or list(wanted) != pattern:
            return None
        samples = (row.pointer + self._tiling.row_offset(first[1], 0, narrow)).load(
            integer(8 * narrow) * (run * self._tiling.segments)
        )
        return samples.cast("zext", integer(8 * wide)).view(I8)

    def _permutation(self, wanted: Sequence[Wanted]) -> tuple[ByteSource, ...]:
        starts = {row: self._chunk_starts(row, found) for row, found in _offsets_by_row(wanted).items()}
        permutation: list[ByteSource] = []
        for each in wanted:
            if not isinstance(each, tuple):
                permutation.append(each)
            elif isinstance(source := each[0], RowSlice):
                start = starts[source][each[1]]
                permutation.append((self._chunk(source, start), each[1] - start))
            else:
                permutation.append((source, each[1]))
        return tuple(permutation)

    def _chunk_starts(self, row: RowSlice, offsets: Sequence[int]) -> dict[int, int]:
        """For each byte of a stream, where the 16 bytes start that it is best loaded with."""
        size, piece = row.lane_bytes, self._tiling.run * row.lane_bytes
        low, high = min(offsets), max(offsets)
        if piece <= SEGMENT or low // SEGMENT == high // SEGMENT:
            return {offset: offset - offset % SEGMENT for offset in offsets}

        def within_piece(start: int) -> int:
            return min(start, start - start % piece + piece - SEGMENT)

        if high - low < SEGMENT and low // piece == high // piece:
            return dict.fromkeys(offsets, within_piece(low))
        # Equally many whole lanes in each chunk let them be sorted by interleaving.
        group = size << max((SEGMENT // size).bit_length() - 1, 0)
        return {offset: within_piece(offset - offset % group % SEGMENT) for offset in offsets}

    def _chunk(self, row: RowSlice, start: int) -> Value:
        if (row, start) not in self._chunks:
            self._chunks[row, start] = self._load_chunk(row, start)
        return self._chunks[row, start]

    def _load_chunk(self, row: RowSlice, start: int) -> Value:
        tiling, segments = self._tiling, range(self._tiling.segments)
        first = tiling.row_offset(start, 0, row.lane_bytes)
        if tiling.run * row.lane_bytes > SEGMENT:
            return self._target.load_segments(
                [row.pointer + tiling.row_offset(start, b, row.lane_bytes) for b in segments]
            )
        size = min(SEGMENT, tiling.lanes * row.lane_bytes)
        positions = (
            [
                tiling.row_offset(start + i, segment, row.lane_bytes) - first if i < size else None
                for i in range(SEGMENT)
            ]
            for segment in segments
        )
        return (row.pointer + first).load(I8 * (size * tiling.segments)).shuffle(list(chain.from_iterable(positions)))


def _offsets_by_row(wanted: Sequence[Wanted]) -> dict[RowSlice, list[int]]:
    offsets: defaultdict[RowSlice, list[int]] = defaultdict(list)
    for each in wanted:
        if isinstance(each, tuple) and isinstance(each[0], RowSlice):
            offsets[each[0]].append(each[1])
    return offsets
