"""Each macroblock's segment and modes (RFC 6386, sections 10, 11 and 16.1)."""

from typing import Any

import numpy as np

from pixmill.vp8.bitstream.bits import is_truncated, read_bit, read_tree, write_back
from pixmill.vp8.bitstream.motion import read_motion
from pixmill.vp8.bitstream.native import (
    RecordView,
    frame_at,
    inline,
    local_copy,
    lowest_references_of,
    macroblocks_of,
    previous_macroblocks_of,
    readers_of,
    subblocks_of,
)
from pixmill.vp8.records import CURRENT, DC, HORIZONTAL, MODES_TRUNCATED, SPLIT, SUBBLOCKS, TRUE_MOTION, VERTICAL
from pixmill.vp8.tables import KEY_SUBBLOCK_MODES

_SEGMENT_TREE = np.array([(1, 2), (~0, ~1), (~2, ~3)])
_KEY_LUMA_TREE = np.array([(~SUBBLOCKS, 1), (2, 3), (~DC, ~VERTICAL), (~HORIZONTAL, ~TRUE_MOTION)])
_LUMA_TREE = np.array([(~DC, 1), (2, 3), (~VERTICAL, ~HORIZONTAL), (~TRUE_MOTION, ~SUBBLOCKS)])
_CHROMA_TREE = np.array([(~DC, 1), (~VERTICAL, 2), (~HORIZONTAL, ~TRUE_MOTION)])
# Its leaves are the modes of `vp8.predictors`.
_SUBBLOCK_TREE = np.array([(~0, 1), (~1, 2), (~2, 3), (4, 6), (~3, 5), (~5, ~6), (~4, 7), (~7, 8), (~8, ~9)])
_AS_SUBBLOCK_MODE = np.array([0, 2, 3, 1], np.int32)

_KEY_LUMA_MODES = np.array([145, 156, 163, 128], np.uint8)
_KEY_CHROMA_MODES = np.array([142, 114, 183], np.uint8)
_SUBBLOCK_MODES = np.array([120, 90, 79, 133, 87, 85, 80, 111, 151], np.uint8)

# Chroma reaches further than luma: 8 lines, 3 for the motion filter, and 3 that the next row's loop filter changes.
_LAST_CHROMA_LINE_READ = 7 + 3 + 3


@inline
def _read_key_modes(reader: RecordView, macroblock: RecordView, modes: Any, above: Any, left: Any) -> None:
    """Read a key frame's intra modes. Every subblock gets a mode, as the context for its neighbours."""
    macroblock.mode = read_tree(reader, _KEY_LUMA_TREE, _KEY_LUMA_MODES)
    if macroblock.mode == SUBBLOCKS:
        for block in range(16):
            over = modes[block - 4] if block >= 4 else above[block + 12]
            beside = modes[block - 1] if block & 3 else left[block + 3]
            modes[block] = read_tree(reader, _SUBBLOCK_TREE, KEY_SUBBLOCK_MODES[over, beside])
    else:
        modes[:] = _AS_SUBBLOCK_MODE[macroblock.mode]
    macroblock.chroma_mode = read_tree(reader, _CHROMA_TREE, _KEY_CHROMA_MODES)


@inline
def _read_intra_modes(reader: RecordView, macroblock: RecordView, modes: Any, probabilities: RecordView) -> None:
    macroblock.mode = read_tree(reader, _LUMA_TREE, probabilities.luma_modes)
    if macroblock.mode == SUBBLOCKS:
        for block in range(16):
            modes[block] = read_tree(reader, _SUBBLOCK_TREE, _SUBBLOCK_MODES)
    macroblock.chroma_mode = read_tree(reader, _CHROMA_TREE, probabilities.chroma_modes)


@inline
def _max_vertical_motion(macroblock: RecordView, vectors: Any) -> int:
    """Return the largest vertical component among a macroblock's vectors. It is their high half."""
    largest = macroblock.vector
    if macroblock.mode == SPLIT:
        for block in range(16):
            largest = max(largest, vectors[block])
    return int(largest >> 16)


def read_modes(address: int, _worker: int, row: int, start: int, stop: int) -> int:
    """Read the modes and vectors of a whole row, as a phase of the wavefront.

    It sets a macroblock's `strips` to 1 if there are tokens to read, and else to 0.
    """
    frame = frame_at(address)
    shared, macroblocks, subblocks = readers_of(frame)[0], macroblocks_of(frame), subblocks_of(frame)
    reader, y = local_copy(shared), max(row, 0) + 1  # `max` spares each index Numba's test for a negative one
    earlier, max_motion = previous_macroblocks_of(frame), 0
    for x in range(max(start, 0) + 1, stop + 1):
        macroblock = macroblocks[y, x]
        if frame.has_segment_map:
            macroblock.segment = read_tree(reader, _SEGMENT_TREE, frame.segment_probabilities)
        else:
            macroblock.segment = 0 if frame.is_key else earlier[y, x].segment
        macroblock.strips = not (frame.has_skip_flags and read_bit(reader, frame.skip_probability))
        macroblock.reference, macroblock.vector = CURRENT, 0
        if frame.is_key:
            _read_key_modes(reader, macroblock, subblocks[y, x], subblocks[y - 1, x], subblocks[y, x - 1])
        elif read_bit(reader, frame.reference_probabilities[0]):
            read_motion(reader, frame, y, x)
            max_motion = max(max_motion, _max_vertical_motion(macroblock, subblocks[y, x]))
        else:
            _read_intra_modes(reader, macroblock, subblocks[y, x], frame.probabilities)
        macroblock.limits = frame.limits[macroblock.segment, macroblock.reference, macroblock.mode]
    lowest_references_of(frame)[y - 1] = min(row + ((max_motion >> 3) + _LAST_CHROMA_LINE_READ >> 3), frame.rows - 1)
    write_back(reader, shared)
    return MODES_TRUNCATED if is_truncated(reader) else 0
