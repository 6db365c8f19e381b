"""Reads the DCT coefficients (RFC 6386, section 13).

A block's context is how many of the blocks above it and to its left have tokens. Those flags are bits: four for
luma, two each for U and V, and one for Y2, the block of luma's DC terms.
"""

from typing import Any

import numpy as np

from pixmill.vp8.bitstream.bits import is_truncated, read_bit, read_sign, write_back
from pixmill.vp8.bitstream.native import RecordView, frame_at, inline, local_copy, macroblocks_of, readers_of, strips_of
from pixmill.vp8.records import SPLIT, SUBBLOCKS, TOKENS_TRUNCATED, Y2_STRIP

_LUMA_AC, _Y2, _CHROMA, _LUMA = range(4)  # kinds of block
_Y2_FLAG = 8

_ZIGZAG = np.array([0, 1, 4, 8, 5, 2, 3, 6, 9, 12, 13, 10, 7, 11, 14, 15], np.uint8)
_OFFSETS = _ZIGZAG // 4 * 16 + _ZIGZAG % 4  # in a strip
# The extra bits of the four largest categories, ending in 0.
_EXTRA_BITS = np.array(
    [
        (173, 148, 140, 0, 0, 0, 0, 0, 0, 0, 0, 0),
        (176, 155, 140, 135, 0, 0, 0, 0, 0, 0, 0, 0),
        (180, 157, 141, 134, 130, 0, 0, 0, 0, 0, 0, 0),
        (254, 254, 243, 230, 196, 177, 153, 140, 133, 130, 129, 0),
    ],
    np.uint8,
)


@inline
def _read_large(reader: RecordView, nodes: Any) -> int:
    """Read the magnitude of a coefficient that is known to be 2 or more."""
    if not read_bit(reader, nodes[3]):
        return 3 + read_bit(reader, nodes[5]) if read_bit(reader, nodes[4]) else 2
    if not read_bit(reader, nodes[6]):
        if not read_bit(reader, nodes[7]):
            return 5 + read_bit(reader, 159)
        return 7 + 2 * read_bit(reader, 165) + read_bit(reader, 145)
    high = int(read_bit(reader, nodes[8]))
    category = 2 * high + read_bit(reader, nodes[9 + high])
    extra = index = 0
    while _EXTRA_BITS[category, index]:
        extra = 2 * extra + read_bit(reader, _EXTRA_BITS[category, index])
        index += 1
    return 3 + (8 << category) + extra


@inline
def _read_block(reader: RecordView, probabilities: Any, position: int, context: int, steps: Any, out: Any) -> int:
    """Read and dequantize one block's coefficients into `out`. Return 1 if it has tokens, and else 0."""
    nodes = probabilities[position, context]
    if not read_bit(reader, nodes[0]):
        return 0
    while True:
        while not read_bit(reader, nodes[1]):
            position += 1
            if position == 16:
                return 1
            nodes = probabilities[position, 0]
        if read_bit(reader, nodes[2]):
            magnitude, nodes = _read_large(reader, nodes), probabilities[position + 1, 2]
        else:
            magnitude, nodes = 1, probabilities[position + 1, 1]
        out[_OFFSETS[position]] = read_sign(reader, magnitude) * steps[int(position > 0)]
        position += 1
        if position == 16 or not read_bit(reader, nodes[0]):
            return 1


@inline
def _flag(flags: int, bit: int) -> int:
    return flags >> bit & 1


@inline
def _with_flag(flags: int, bit: int, value: int) -> int:
    return flags & ~(1 << bit) | value << bit


@inline
def _read_macroblock(
    reader: RecordView, frame: RecordView, macroblock: RecordView, strips: Any, above: int, left: int
) -> tuple[int, int, int]:
    """Read a macroblock's coefficients into `strips`, of which the first must hold zeros.

    Return the new flags above and to the left, and the number of strips that it filled.
    """
    probabilities, steps = frame.probabilities.tokens, frame.steps[macroblock.segment]
    stored = count = first = 0
    if macroblock.mode != SUBBLOCKS and macroblock.mode != SPLIT:
        context = _flag(above, _Y2_FLAG) + _flag(left, _Y2_FLAG)
        count = _read_block(reader, probabilities[_Y2], 0, context, steps[1], strips[0])
        above, left = _with_flag(above, _Y2_FLAG, count), _with_flag(left, _Y2_FLAG, count)
        stored, first = count << Y2_STRIP, 1
        strips[count, :] = 0
    luma = probabilities[_LUMA_AC if first else _LUMA]
    for strip in range(4):
        beside, any_tokens = _flag(left, strip), 0
        for x in range(4):
            beside = _read_block(reader, luma, first, _flag(above, x) + beside, steps[0], strips[count, 4 * x :])
            above = _with_flag(above, x, beside)
            any_tokens |= beside
        left = _with_flag(left, strip, beside)
        stored, count = stored | any_tokens << strip, count + any_tokens
        strips[count, :] = 0
    for strip in range(4, 6):
        any_tokens = 0
        for block in range(4):
            x, y = 2 * strip - 4 + (block & 1), 2 * strip - 4 + (block >> 1)
            context = _flag(above, x) + _flag(left, y)
            found = _read_block(reader, probabilities[_CHROMA], 0, context, steps[2], strips[count, 4 * block :])
            above, left = _with_flag(above, x, found), _with_flag(left, y, found)
            any_tokens |= found
        stored, count = stored | any_tokens << strip, count + any_tokens
        strips[count, :] = 0
    macroblock.strips = stored
    return above, left, count


def read_tokens(address: int, _worker: int, row: int, start: int, stop: int) -> int:
    """Read the coefficients of a part of a row, as a phase of the wavefront.

    Between calls, the grid's border holds the row's flags and the number of its next strip.
    """
    frame, row = frame_at(address), max(row, 0)
    shared, macroblocks = readers_of(frame)[1 + (row & frame.partitions - 1)], macroblocks_of(frame)
    reader, border = local_copy(shared), macroblocks[row + 1, 0]
    strips, left, filled = strips_of(frame), 0, 0
    if start:
        left, filled = int(np.int64(border.contexts)), int(np.int64(border.first_strip))
    elif frame.keeps_strips and row < frame.partitions:
        filled = row * (frame.strip_count // frame.partitions)
    elif frame.keeps_strips:
        filled = int(np.int64(macroblocks[row + 1 - frame.partitions, 0].first_strip))
    strips[filled, :] = 0
    for x in range(max(start, 0) + 1, stop + 1):
        macroblock, above = macroblocks[row + 1, x], int(np.int64(macroblocks[row, x].contexts))
        macroblock.first_strip = filled
        if macroblock.strips:
            above, left, count = _read_macroblock(reader, frame, macroblock, strips[filled:], above, left)
            filled += count
        else:
            kept = 1 << _Y2_FLAG if macroblock.mode == SUBBLOCKS or macroblock.mode == SPLIT else 0
            above, left = above & kept, left & kept
        macroblock.contexts = above
    border.contexts, border.first_strip = left, filled
    write_back(reader, shared)
    return TOKENS_TRUNCATED if is_truncated(reader) else 0
