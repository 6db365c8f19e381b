"""Moves the bytes of a row into registers and back, with the shuffles that this takes."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

from pixmill.backends.llvm.kernels.tiling import Tiling
from pixmill.codegen import structure_loads
from pixmill.codegen.ir import I8, I64, Function, Value, integer
from pixmill.codegen.permutes import permute
from pixmill.codegen.shuffles import ByteSource, rearrange
from pixmill.codegen.targets.generic import CACHE_LINE, SEGMENT, Target
from pixmill.record import record


@record(eq=False)
class RowSlice:
    """The part of a row that one iteration covers."""

    pointer: Value
    lane_bytes: int

    def prefetch(self, lanes: int, distance: Value) -> None:
        """Prefetch the cache lines of `lanes` lanes, `distance` bytes further on."""
        for offset in range(0, lanes * self.lane_bytes, CACHE_LINE):
            (self.pointer + distance + offset).prefetch(level=2)


Wanted = tuple[RowSlice, int] | ByteSource  # a byte of a row's stream, or whatever else a shuffle can take


class Mover:
    """The loads and stores of one iteration. They touch no byte outside the iteration's lanes."""

    def __init__(self, function: Function, target: Target, tiling: Tiling) -> None:
        self._function, self._target, self._tiling = function, target, tiling
        self._chunks: dict[tuple[RowSlice, int], Value] = {}
        self._members: dict[Wanted, Wanted] = {}

    def gather(self, wanted: Sequence[Sequence[Wanted]]) -> list[Value]:
        """Return a register for each entry of `wanted`, which lists one segment's bytes."""
        widened = [self._load_widening(each) for each in wanted]
        others = self._from_structures([each for each, done in zip(wanted, widened, strict=True) if not done])
        shuffled = iter(rearrange(self._function, self._target, [self._permutation(each) for each in others]))
        return [done or next(shuffled) for done in widened]

    def scatter(self, row: RowSlice, stream: Sequence[Wanted], tiling: Tiling) -> None:
        """Store each segment's stream of bytes to a row."""
        if structure := structure_loads.for_storing(self._target, row.lane_bytes, stream):
            members = self.gather([[stream[offset] for offset in each] for each in structure.segments(len(stream))])
            structure.store(self._target, row.pointer, members)
            return
        chunks = self.gather(
            [[*stream[i : i + SEGMENT], *[None] * SEGMENT][:SEGMENT] for i in range(0, len(stream), SEGMENT)]
        )
        in_order = _in_row_order(tiling, row, len(stream))
        self._store(
            row, [(chunks[offset // SEGMENT], segment * SEGMENT + offset % SEGMENT) for offset, segment in in_order]
        )

    def _store(self, row: RowSlice, content: Sequence[ByteSource]) -> None:
        size = self._target.register_bytes
        contents = [content[start : start + size] for start in range(0, len(content), size)]
        for index, register in enumerate(permute(self._function, self._target, contents)):
            # As I64, or LLVM would split an interleaving into two slow stores.
            (row.pointer + index * size).store(register.view(I64))

    def _from_structures(self, wanted: Sequence[Sequence[Wanted]]) -> Sequence[Sequence[Wanted]]:
        """Replace the bytes of the rows that are best read by structure loads by bytes of the loaded registers."""
        if not self._target.structure_loads:
            return wanted
        offsets = [_offsets_by_row(each) for each in wanted]
        for row in dict.fromkeys(chain.from_iterable(offsets)):
            length, needs = self._tiling.lanes * row.lane_bytes, [each[row] for each in offsets if row in each]
            if (row, 0) not in self._members and (
                structure := structure_loads.for_loading(self._target, row.lane_bytes, length, needs)
            ):
                members = structure.load(self._target, row.pointer, length)
                for member, positions in zip(members, structure.segments(length), strict=True):
                    self._members |= {(row, offset): (member, index) for index, offset in enumerate(positions)}
        return [[self._members.get(byte, byte) for byte in each] for each in wanted]

    def _load_widening(self, wanted: Sequence[Wanted]) -> Value | None:
        """Use one widening load, if the bytes are consecutive samples that are each zero-extended."""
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
        """Return, for each byte of a stream, the start of the 16 bytes that it is best loaded with."""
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


class PermutingMover(Mover):
    """The mover for a processor that can pick any bytes of two whole registers in one instruction."""

    def gather(self, wanted: Sequence[Sequence[Wanted]]) -> list[Value]:
        rows, segments = {row for each in wanted for row in _offsets_by_row(each)}, range(self._tiling.segments)
        if all(self._tiling.run * row.lane_bytes == SEGMENT and row.lane_bytes <= 2 for row in rows):
            return super().gather(wanted)  # nothing moves far
        widened = [self._load_widening(each) for each in wanted]
        others = [each for each, done in zip(wanted, widened, strict=True) if not done]
        whole = ([self._in_segment(byte, segment) for segment in segments for byte in each] for each in others)
        permuted = iter(permute(self._function, self._target, [self._loaded(content) for content in whole]))
        return [done or next(permuted) for done in widened]

    def scatter(self, row: RowSlice, stream: Sequence[Wanted], tiling: Tiling) -> None:
        sources = {byte[0] for byte in stream[:SEGMENT] if isinstance(byte, tuple)}
        if len(sources) > 3 and tiling.run * row.lane_bytes in (SEGMENT, 2 * SEGMENT):
            super().scatter(row, stream, tiling)  # interleaving in steps shares work between the results
            return
        content = [self._in_segment(stream[offset], s) for offset, s in _in_row_order(tiling, row, len(stream))]
        size = self._target.register_bytes
        self._store(
            row, [byte for at in range(0, len(content), size) for byte in self._loaded(content[at : at + size])]
        )

    def _in_segment(self, byte: Wanted, segment: int) -> Wanted:
        """Return one segment's byte, counted from the start of its row or of its register."""
        if not isinstance(byte, tuple):
            return byte
        if isinstance(source := byte[0], RowSlice):
            return source, self._tiling.row_offset(byte[1], segment, source.lane_bytes)
        return source, segment * SEGMENT + byte[1]

    def _loaded(self, content: Sequence[Wanted]) -> list[ByteSource]:
        """Load the bytes that are in memory. Loads keep to a grid, so as to be shared, unless that takes more."""
        found: dict[Wanted, Any] = {}
        for row, offsets in _offsets_by_row(content).items():
            low, high, length = min(offsets), max(offsets), self._tiling.width * row.lane_bytes
            size = min(self._target.register_bytes, length)
            is_one = low // size != high // size and high - low < size
            for offset in offsets:
                start = min(low if is_one else offset - offset % size, length - size)
                if (row, start) not in self._chunks:
                    self._chunks[row, start] = (row.pointer + start).load(I8 * size)
                found[row, offset] = self._chunks[row, start], offset - start
        return [found.get(byte, byte) for byte in content]


def mover_for(function: Function, target: Target, tiling: Tiling) -> Mover:
    return (PermutingMover if target.shuffle_span > SEGMENT else Mover)(function, target, tiling)


def _in_row_order(tiling: Tiling, row: RowSlice, length: int) -> list[tuple[int, int]]:
    """Return, for each byte of a row, its offset in a stream of that length and the segment that has the stream."""
    every = ((offset, segment) for offset in range(length) for segment in range(tiling.segments))
    return sorted(every, key=lambda byte: tiling.row_offset(byte[0], byte[1], row.lane_bytes))


def _offsets_by_row(wanted: Sequence[Wanted]) -> dict[RowSlice, list[int]]:
    offsets: defaultdict[RowSlice, list[int]] = defaultdict(list)
    for each in wanted:
        if isinstance(each, tuple) and isinstance(each[0], RowSlice):
            offsets[each[0]].append(each[1])
    return offsets
