"""Finds a short sequence of shuffles that moves bytes between registers.

Interleaving and de-interleaving pixels, transposing and swapping bytes are all this one problem.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, product

from pixmill.codegen.ir import I8, Function, Value, integer
from pixmill.codegen.targets.generic import SEGMENT, Target

ByteSource = tuple[Value, int] | int | None  # a byte of each segment of a register, a constant, or anything
Permutation = tuple[ByteSource, ...]  # one segment's worth
_CONSTANT = "constant"


def rearrange(function: Function, target: Target, wanted: Sequence[Permutation]) -> list[Value]:
    """Return a register of bytes for each entry of `wanted`."""
    made = _Rearranger(function, target).solve(list(dict.fromkeys(wanted)))
    return [made[permutation] for permutation in wanted]


def transpose(target: Target, lines: Sequence[Value | tuple[Value, int]], count: int = 0) -> list[Value]:
    """Transpose within each segment, so that result `i` has the `i`th element of every line.

    As many elements as lines fill a segment. A line is a register, or one from some byte on. It has `count` elements,
    or else as many as there are lines.
    """
    starts, size = [line if isinstance(line, tuple) else (line, 0) for line in lines], SEGMENT // len(lines)
    wanted = [
        tuple((line, start + index * size + byte) for line, start in starts for byte in range(size))
        for index in range(count or len(lines))
    ]
    return rearrange(starts[0][0].function, target, wanted)


def _sources(permutation: Sequence[ByteSource]) -> dict[object, None]:
    """Return the registers that a permutation draws on, and `_CONSTANT` for any constant, as an ordered set."""
    return dict.fromkeys(_CONSTANT if isinstance(byte, int) else byte[0] for byte in permutation if byte is not None)


def _registers(permutation: Permutation) -> list[Value]:
    return [source for source in _sources(permutation) if isinstance(source, Value)]


def _widened(source: Value, size: int, half: int) -> Permutation:
    starts = range(half * SEGMENT // 2, (half + 1) * SEGMENT // 2, size)
    return tuple((source, start + i) if i < size else 0 for start in starts for i in range(2 * size))


def _runs(permutation: Permutation, size: int, parity: int) -> Permutation:
    return tuple(byte for index, byte in enumerate(permutation) if index // size % 2 == parity)


def _is_in_place(permutation: Permutation) -> bool:
    return all(isinstance(byte, tuple) and byte[1] == index for index, byte in enumerate(permutation))


def _interleaving_size(permutation: Permutation) -> int | None:
    """Return the shortest run of bytes at which two disjoint sets of sources alternate, or None."""
    for size in (1, 2, 4, 8):
        even, odd = (_sources(_runs(permutation, size, parity)).keys() for parity in (0, 1))
        if even and odd and even.isdisjoint(odd):
            return size
    return None


class _Rearranger:
    def __init__(self, function: Function, target: Target) -> None:
        self._function, self._target = function, target

    def solve(self, wanted: Sequence[Permutation]) -> dict[Permutation, Value]:
        zipped: defaultdict[tuple[int, frozenset[object], frozenset[object]], list[Permutation]] = defaultdict(list)
        blended, direct = [], {}
        for permutation in wanted:
            if self._target.has_double_shuffle and 0 < len(_registers(permutation)) <= 2:
                direct[permutation] = self._shuffle(permutation)
            elif not _is_in_place(permutation) and (size := _interleaving_size(permutation)):
                even, odd = (frozenset(_sources(_runs(permutation, size, parity))) for parity in (0, 1))
                zipped[size, even, odd].append(permutation)
            else:
                blended.append(permutation)
        pairs = [(size, alike[i : i + 2]) for (size, _, _), alike in zipped.items() for i in range(0, len(alike), 2)]
        return direct | self._blend(blended) | (dict(self._interleave(pairs)) if pairs else {})

    def _shuffle(self, permutation: Permutation) -> Value:
        """Make a permutation by one shuffle of two registers, or of one and zeros, and then set other constants."""
        first, *other = registers = _registers(permutation)
        for size, half in product((1, 2), (0, 1)):
            if permutation == _widened(first, size, half):  # which may merge with a shift, an addition or a multiply
                return self._target.widen(first.view(integer(8 * size)), half, signed=False).view(I8)
        zero = None if other else SEGMENT  # the first byte of the second register
        mask = [
            zero if isinstance(byte, int) else byte and registers.index(byte[0]) * SEGMENT + byte[1]
            for byte in permutation
        ]
        register = self._target.register(I8)
        second = other[0].view(I8) if other else self._function.constant(register, 0)
        result = self._target.shuffle(first.view(I8), mask, second)
        constants = [byte for byte in permutation if isinstance(byte, int)]
        if other and any(constant != 0xFF for constant in constants):
            result &= self._function.constant(register, [0 if isinstance(p, int) else 0xFF for p in permutation])
        if any(constants):
            result |= self._function.constant(register, [p if isinstance(p, int) else 0 for p in permutation])
        return result

    def _interleave(self, pairs: Sequence[tuple[int, Sequence[Permutation]]]) -> Iterator[tuple[Permutation, Value]]:
        """Make each pair of results as the two halves of an interleaving of two simpler registers."""
        operands = [[_operand(pair, size, parity) for parity in (0, 1)] for size, pair in pairs]
        made = self.solve(list(dict.fromkeys(chain.from_iterable(operands))))
        for (size, pair), both in zip(pairs, operands, strict=True):
            even, odd = (made[operand].view(integer(8 * size)) for operand in both)
            for half, permutation in enumerate(pair):
                yield permutation, self._target.interleave(even, odd, half).view(I8)

    def _blend(self, wanted: Sequence[Permutation]) -> dict[Permutation, Value]:
        """Put each source's bytes in their lanes, then select. Results that want other lanes share a shuffle."""
        shuffles: defaultdict[Value, list[list[int | None]]] = defaultdict(list)
        uses: list[list[tuple[Value, int]]] = []
        for permutation in wanted:
            uses.append([])
            for source in _sources(permutation):
                if isinstance(source, Value):
                    mask = [p[1] if isinstance(p, tuple) and p[0] is source else None for p in permutation]
                    uses[-1].append((source, _merge(shuffles[source], mask)))
        placed = {
            (source, index): self._target.shuffle(source.view(I8), mask)
            for source, options in shuffles.items()
            for index, mask in enumerate(options)
        }
        return {
            permutation: self._select(permutation, [(s, placed[s, i]) for s, i in used])
            for permutation, used in zip(wanted, uses, strict=True)
        }

    def _select(self, permutation: Permutation, parts: Sequence[tuple[Value, Value]]) -> Value:
        def blend(result: Value, part: Value, takes: Sequence[bool]) -> Value:
            return self._target.shuffle(result, [i + SEGMENT * take for i, take in enumerate(takes)], part)

        values = [byte if isinstance(byte, int) else 0 for byte in permutation]
        constants = self._function.constant(self._target.register(I8), values * self._target.segments)
        if not parts:
            return constants
        result = parts[0][1]
        for source, part in parts[1:]:
            result = blend(result, part, [isinstance(byte, tuple) and byte[0] is source for byte in permutation])
        return blend(result, constants, [isinstance(byte, int) for byte in permutation])


def _operand(pair: Sequence[Permutation], size: int, parity: int) -> Permutation:
    runs = tuple(chain.from_iterable(_runs(permutation, size, parity) for permutation in pair))
    return runs + (None,) * (SEGMENT - len(runs))


def _merge(options: list[list[int | None]], mask: list[int | None]) -> int:
    """Merge `mask` into a compatible shuffle of `options`, or append it, and return that shuffle's index."""
    for index, option in enumerate(options):
        if all(None in (old, new) or old == new for old, new in zip(option, mask, strict=True)):
            option[:] = [old if new is None else new for old, new in zip(option, mask, strict=True)]
            return index
    options.append(mask)
    return len(options) - 1
