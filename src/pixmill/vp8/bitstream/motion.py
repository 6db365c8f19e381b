"""An inter macroblock's reference and motion vectors (RFC 6386, sections 16.2 to 17)."""

from typing import Any

import numpy as np

from pixmill.vp8.bitstream.bits import read_bit, read_tree
from pixmill.vp8.bitstream.native import RecordView, inline, macroblocks_of, subblocks_of
from pixmill.vp8.records import (
    CURRENT,
    GOLDEN,
    LAST,
    LEFT_AND_RIGHT,
    ONE_MV,
    QUARTERS,
    SIXTEENTHS,
    SPLIT,
    TOP_AND_BOTTOM,
    ZERO_MV,
)

_MACROBLOCK = 64  # its side, in quarter pixels

# By the neighbours' votes for a choice, and that choice: no motion, the nearest vector, the next, one new vector.
_CHOICES = np.array(
    [(7, 1, 1, 143), (14, 18, 14, 107), (135, 64, 57, 68), (60, 56, 128, 65), (159, 134, 128, 34), (234, 188, 128, 28)],
    np.uint8,
)
_SPLIT_TREE = np.array([(~SIXTEENTHS, 1), (~QUARTERS, 2), (~TOP_AND_BOTTOM, ~LEFT_AND_RIGHT)])
_SPLITS = np.array([110, 111, 150], np.uint8)
_PART_SIZES = np.array([(4, 2), (2, 4), (2, 2), (1, 1)], np.int8)  # width and height, in subblocks
# By `_part_context`, and the choice: as to the left, as above, no motion.
_PART_CHOICES = np.array([(147, 136, 18), (106, 145, 1), (179, 121, 1), (223, 1, 34), (208, 1, 1)], np.uint8)

_IS_LONG, _SIGN, _SHORT, _LONG = 0, 1, 2, 9  # among a component's probabilities
_SHORT_TREE = np.array([(1, 4), (2, 3), (~0, ~1), (~2, ~3), (5, 6), (~4, ~5), (~6, ~7)])
_LONG_BIT_ORDER = np.array([0, 1, 2, 9, 8, 7, 6, 5, 4], np.uint8)


@inline
def _vector(x: int, y: int) -> int:
    return int(np.int32(y << 16 | x & 0xFFFF))


@inline
def _components(vector: int) -> tuple[int, int]:
    return int(np.int16(vector)), vector >> 16


@inline
def _read_component(reader: RecordView, probabilities: Any) -> int:
    if read_bit(reader, probabilities[_IS_LONG]):
        size = 0
        for index in range(len(_LONG_BIT_ORDER)):
            bit = _LONG_BIT_ORDER[index]
            size |= int(read_bit(reader, probabilities[_LONG + bit])) << bit
        if size < 16 or read_bit(reader, probabilities[_LONG + 3]):  # a size under 8 would have been short
            size |= 8
    else:
        size = read_tree(reader, _SHORT_TREE, probabilities[_SHORT:])
    return -size if size and read_bit(reader, probabilities[_SIGN]) else size


@inline
def _read_vector(reader: RecordView, frame: RecordView, base: int) -> int:
    x, y = _components(base)
    y += _read_component(reader, frame.probabilities.vectors[0])
    x += _read_component(reader, frame.probabilities.vectors[1])
    return _vector(x, y)


@inline
def _clamped(vector: int, frame: RecordView, y: int, x: int) -> int:
    """Clamp a vector, so that it points no further than just outside the picture."""
    horizontal, vertical = _components(vector)
    return _vector(
        min(max(horizontal, -x * _MACROBLOCK), (frame.columns + 1 - x) * _MACROBLOCK),
        min(max(vertical, -y * _MACROBLOCK), (frame.rows + 1 - y) * _MACROBLOCK),
    )


Votes = tuple[int, int, int, int, int]  # votes for no motion; the first vector and its votes; the second and its votes


@inline
def _count_vote(votes: Votes, frame: RecordView, reference: int, neighbour: RecordView, weight: int) -> Votes:
    """Add a neighbour's vector to the votes that choose the nearest and the near vector (section 16.3)."""
    zero_votes, first, first_votes, second, second_votes = votes
    vector = int(np.int64(neighbour.vector))
    if vector == 0:
        return zero_votes + weight * (neighbour.reference != CURRENT), first, first_votes, second, second_votes
    if frame.sign_bias[neighbour.reference] != frame.sign_bias[reference]:
        x, y = _components(vector)
        vector = _vector(-x, -y)
    if first == 0 or first == vector:
        return zero_votes, vector, first_votes + weight, second, second_votes
    if second == 0 or second == vector:
        return zero_votes, first, first_votes, vector, second_votes + weight
    return votes


@inline
def _part_context(left: int, above: int) -> int:
    if left == above:
        return 4 if above == 0 else 3
    return 2 if above == 0 else 1 if left == 0 else 0


@inline
def _subblock_vector(frame: RecordView, y: int, x: int, block: int) -> int:
    macroblock = macroblocks_of(frame)[y, x]
    return int(subblocks_of(frame)[y, x, block] if macroblock.mode == SPLIT else macroblock.vector)


@inline
def _read_split(reader: RecordView, frame: RecordView, y: int, x: int, base: int) -> int:
    """Read the vectors of a split macroblock. Return that of its last part, which stands for the whole."""
    vectors = subblocks_of(frame)[y, x]
    macroblocks_of(frame)[y, x].split = split = read_tree(reader, _SPLIT_TREE, _SPLITS)
    width, height = _PART_SIZES[split, 0], _PART_SIZES[split, 1]
    block = vector = 0
    while block < 16:
        left = vectors[block - 1] if block & 3 else _subblock_vector(frame, y, x - 1, block + 3)
        above = vectors[block - 4] if block >= 4 else _subblock_vector(frame, y - 1, x, block + 12)
        choices = _PART_CHOICES[_part_context(left, above)]
        if not read_bit(reader, choices[0]):
            vector = left
        elif not read_bit(reader, choices[1]):
            vector = above
        else:
            vector = _read_vector(reader, frame, base) if read_bit(reader, choices[2]) else 0
        for vertical in range(height):
            for horizontal in range(width):
                vectors[block + 4 * vertical + horizontal] = vector
        block += width
        if block & 3 == 0:
            block += 4 * (height - 1)
    return vector


@inline
def read_motion(reader: RecordView, frame: RecordView, y: int, x: int) -> None:
    """Read the reference, mode and vectors of the macroblock at (x, y), which count from the grid's border."""
    grid = macroblocks_of(frame)
    macroblock, above, left, corner = grid[y, x], grid[y - 1, x], grid[y, x - 1], grid[y - 1, x - 1]
    reference = LAST
    if read_bit(reader, frame.reference_probabilities[1]):
        reference = GOLDEN + read_bit(reader, frame.reference_probabilities[2])
    macroblock.reference = reference

    votes = _count_vote((0, 0, 0, 0, 0), frame, reference, above, 2)
    votes = _count_vote(votes, frame, reference, left, 2)
    zero_votes, nearest, nearest_votes, near, near_votes = _count_vote(votes, frame, reference, corner, 1)
    if not read_bit(reader, _CHOICES[zero_votes, 0]):
        macroblock.mode = ZERO_MV
        return
    if near_votes > nearest_votes:
        nearest, nearest_votes, near, near_votes = near, near_votes, nearest, nearest_votes

    macroblock.mode = ONE_MV
    if not read_bit(reader, _CHOICES[nearest_votes, 1]):
        macroblock.vector = _clamped(nearest, frame, y, x)
    elif not read_bit(reader, _CHOICES[near_votes, 2]):
        macroblock.vector = _clamped(near, frame, y, x)
    else:
        base = _clamped(nearest if nearest_votes >= zero_votes else 0, frame, y, x)
        split_votes = 2 * (above.mode == SPLIT) + 2 * (left.mode == SPLIT) + (corner.mode == SPLIT)
        if read_bit(reader, _CHOICES[split_votes, 3]):
            macroblock.mode, macroblock.vector = SPLIT, _read_split(reader, frame, y, x, base)
        else:
            macroblock.vector = _read_vector(reader, frame, base)
