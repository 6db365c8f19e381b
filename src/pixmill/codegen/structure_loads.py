"""Structure loads and stores, such as Arm's `ld3`, which de-interleave as they go. A register is then one segment."""

from collections.abc import Callable, Sequence

from pixmill.codegen.ir import Value, integer
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.record import record


@record
class Structure:
    members: int
    size: int  # of a member, in bytes

    def segments(self, length: int) -> list[list[int]]:
        """Return, for each register, the offsets of its bytes in memory."""
        return [
            [start + (i // self.size * self.members + member) * self.size + i % self.size for i in range(SEGMENT)]
            for start in range(0, length, self.members * SEGMENT)
            for member in range(self.members)
        ]

    def load(self, target: Target, pointer: Value, length: int) -> list[Value]:
        starts, element = range(0, length, self.members * SEGMENT), integer(8 * self.size)
        return [
            segment for start in starts for segment in target.load_structures(pointer + start, element, self.members)
        ]

    def store(self, target: Target, pointer: Value, segments: Sequence[Value]) -> None:
        members = [segment.view(integer(8 * self.size)) for segment in segments]
        for first in range(0, len(members), self.members):
            target.store_structures(pointer + first * SEGMENT, members[first : first + self.members])


_PLAIN = Structure(1, 1)


def for_loading(target: Target, lane_bytes: int, length: int, needs: Sequence[Sequence[int]]) -> Structure | None:
    """Choose the structure load that leaves the least to shuffle, or None. `needs` has each register's offsets."""

    def sources(structure: Structure) -> int:
        segments = [set(segment) for segment in structure.segments(length)]
        return sum(
            1  # a plain load may start anywhere
            if structure is _PLAIN and max(need) - min(need) < SEGMENT
            else sum(not segment.isdisjoint(need) for segment in segments)
            for need in needs
        )

    return _cheapest(target.structure_loads, lane_bytes, length, sources)


def for_storing(target: Target, lane_bytes: int, stream: Sequence[object]) -> Structure | None:
    """Choose the structure store that leaves the least to shuffle, or None. A byte is a constant or (source, index)."""

    def sources(structure: Structure) -> int:
        permutation = ([stream[offset] for offset in segment] for segment in structure.segments(len(stream)))
        return sum(len({byte[0] for byte in segment if isinstance(byte, tuple)}) for segment in permutation)

    return _cheapest(target.structure_stores, lane_bytes, len(stream), sources)


def _cheapest(
    counts: Sequence[int], lane_bytes: int, length: int, cost: Callable[[Structure], int]
) -> Structure | None:
    every = (Structure(members, size) for members in counts for size in (1, 2, 4))
    fitting = [s for s in every if lane_bytes % (s.members * s.size) == 0 and length % (s.members * SEGMENT) == 0]
    return best if fitting and (best := min(_PLAIN, *fitting, key=cost)) is not _PLAIN else None
