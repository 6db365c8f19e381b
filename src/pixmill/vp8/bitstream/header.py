"""The frame header (RFC 6386, sections 9 and 19.2), and the tables that follow from it."""

from typing import Any

import numpy as np

from pixmill.vp8.bitstream.bits import read_bit, write_back
from pixmill.vp8.bitstream.native import RecordView, compiled, frame_at, local_copy, readers_of
from pixmill.vp8.records import ALTREF, CURRENT, GOLDEN, LAST, SUBBLOCKS
from pixmill.vp8.tables import AC_STEPS, BANDS, DC_STEPS, TOKEN_UPDATES, VECTOR_UPDATES


@compiled
def _literal(reader: RecordView, bits: int) -> int:
    number = 0
    for _ in range(bits):
        number = 2 * number + read_bit(reader, 128)
    return number


@compiled
def _flag(reader: RecordView) -> bool:
    return _literal(reader, 1) == 1


@compiled
def _optional_signed(reader: RecordView, bits: int, default: int) -> int:
    if not _flag(reader):
        return default
    number = _literal(reader, bits + 1)
    return -(number >> 1) if number & 1 else number >> 1


@compiled
def _clamp(number: int, highest: int) -> int:
    return min(max(number, 0), highest)


@compiled
def _read_segments(reader: RecordView, frame: RecordView) -> None:
    frame.has_segments = _flag(reader)
    frame.has_segment_map = frame.has_segments and _flag(reader)
    if frame.has_segments and _flag(reader):
        frame.segments_are_absolute = _flag(reader)
        for segment in range(4):
            frame.segment_quantizers[segment] = _optional_signed(reader, 7, 0)
        for segment in range(4):
            frame.segment_filter_levels[segment] = _optional_signed(reader, 6, 0)
    if frame.has_segment_map:
        for node in range(3):
            frame.segment_probabilities[node] = _literal(reader, 8) if _flag(reader) else 255


@compiled
def _in_segment(frame: RecordView, base: int, given: int, highest: int) -> int:
    """Return a quantizer index or filter level for one segment, from the frame's `base` and the segment's `given`."""
    if not frame.has_segments:
        return base
    return _clamp(given if frame.segments_are_absolute else base + given, highest)


@compiled
def _limits(level: int, sharpness: int, is_key: bool) -> int:
    """Return the loop filter's thresholds for a level (section 15.2), packed as in `MACROBLOCK`."""
    if level == 0:
        return 0
    interior = level
    if sharpness:
        interior = max(min(level >> (2 if sharpness > 4 else 1), 9 - sharpness), 1)
    hev_threshold = (level >= 15) + (level >= 20 and not is_key) + (level >= 40)
    inner = 2 * level + interior
    return inner + 4 | inner << 8 | interior << 16 | hev_threshold << 24


@compiled
def _read_loop_filter(reader: RecordView, frame: RecordView) -> None:
    frame.has_simple_filter = _flag(reader)
    frame.filter_level = _literal(reader, 6)
    sharpness = _literal(reader, 3)
    has_deltas = _flag(reader)
    if has_deltas and _flag(reader):
        for deltas in frame.reference_filter_deltas, frame.mode_filter_deltas:
            for index in range(4):
                deltas[index] = _optional_signed(reader, 6, deltas[index])
    for segment, reference, mode in np.ndindex(frame.limits.shape):
        level = _in_segment(frame, frame.filter_level, frame.segment_filter_levels[segment], 63)
        if has_deltas:
            by_mode = frame.mode_filter_deltas[mode - SUBBLOCKS] if mode >= SUBBLOCKS else 0
            level = _clamp(level + frame.reference_filter_deltas[reference] + by_mode, 63)
        frame.limits[segment, reference, mode] = _limits(level, sharpness, frame.is_key)


@compiled
def _step(table: Any, index: int) -> int:
    return int(table[_clamp(index, 127)])


@compiled
def _read_quantizers(reader: RecordView, frame: RecordView) -> None:
    base = _literal(reader, 7)
    luma_dc = _optional_signed(reader, 4, 0)
    y2_dc, y2_ac = _optional_signed(reader, 4, 0), _optional_signed(reader, 4, 0)
    chroma_dc, chroma_ac = _optional_signed(reader, 4, 0), _optional_signed(reader, 4, 0)
    for segment in range(4):
        index, steps = _in_segment(frame, base, frame.segment_quantizers[segment], 127), frame.steps[segment]
        steps[0, 0] = _step(DC_STEPS, index + luma_dc)
        steps[0, 1] = _step(AC_STEPS, index)
        steps[1, 0] = _step(DC_STEPS, index + y2_dc) * 2
        steps[1, 1] = max(_step(AC_STEPS, index + y2_ac) * 155 // 100, 8)
        steps[2, 0] = min(_step(DC_STEPS, index + chroma_dc), 132)
        steps[2, 1] = _step(AC_STEPS, index + chroma_ac)


@compiled
def _read_buffer_copy(reader: RecordView, itself: int, other: int) -> int:
    """Read which picture a reference is copied from: `itself`, the last one, or the `other` reference."""
    copied = _literal(reader, 2)
    return LAST if copied == 1 else other if copied == 2 else itself


@compiled
def _read_references(reader: RecordView, frame: RecordView) -> None:
    new_golden, new_altref = _flag(reader), _flag(reader)
    golden = CURRENT if new_golden else _read_buffer_copy(reader, GOLDEN, ALTREF)
    altref = CURRENT if new_altref else _read_buffer_copy(reader, ALTREF, GOLDEN)
    # As in libvpx, a copy to the altref picture comes before a copy from it.
    frame.next_references[GOLDEN] = altref if golden == ALTREF and not new_altref else golden
    frame.next_references[ALTREF] = altref
    frame.sign_bias[GOLDEN], frame.sign_bias[ALTREF] = _flag(reader), _flag(reader)


@compiled
def _read_token_probabilities(shared: RecordView, tokens: Any) -> None:
    reader = local_copy(shared)
    for kind in range(4):
        for band in range(8):
            for context in range(3):
                for node in range(11):
                    if read_bit(reader, TOKEN_UPDATES[kind, band, context, node]):
                        probability = _literal(reader, 8)
                        for position in range(16):
                            if BANDS[position] == band:
                                tokens[kind, position, context, node] = probability
    write_back(reader, shared)


@compiled
def _read_all(reader: RecordView, probabilities: Any) -> None:
    for index in range(len(probabilities)):
        probabilities[index] = _literal(reader, 8)


@compiled
def _read_mode_probabilities(reader: RecordView, frame: RecordView) -> None:
    _read_all(reader, frame.reference_probabilities)
    for probabilities in frame.probabilities.luma_modes[:], frame.probabilities.chroma_modes[:]:
        if _flag(reader):
            _read_all(reader, probabilities)
    for component in range(2):
        for index in range(19):
            if read_bit(reader, VECTOR_UPDATES[component, index]):
                frame.probabilities.vectors[component, index] = max(2 * _literal(reader, 7), 1)


def read_header(address: int) -> None:
    """Read the header of the `FRAME` at `address` from its first partition."""
    frame = frame_at(address)
    reader = readers_of(frame)[0]
    if frame.is_key:
        _literal(reader, 2)  # there is only one colour space, and clamping is harmless where it is not needed
    _read_segments(reader, frame)
    _read_loop_filter(reader, frame)
    frame.partitions = 1 << _literal(reader, 2)
    _read_quantizers(reader, frame)
    if not frame.is_key:
        _read_references(reader, frame)
    frame.keeps_probabilities = _flag(reader)
    frame.next_references[LAST] = CURRENT if frame.is_key or _flag(reader) else LAST
    _read_token_probabilities(reader, frame.probabilities.tokens)
    frame.has_skip_flags = _flag(reader)
    if frame.has_skip_flags:
        frame.skip_probability = _literal(reader, 8)
    if not frame.is_key:
        _read_mode_probabilities(reader, frame)
