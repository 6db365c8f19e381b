"""The boolean entropy decoder (RFC 6386, section 7).

`range` is the size of the interval, from 1 to 255. `value` is the position in it, followed by `spare_bits` that have
been read ahead.
"""

from typing import Any

from pixmill.vp8.bitstream.native import RecordView, inline, leading_zeros, load_big_endian

_REFILL_BYTES = 6
_REFILL_BITS = 8 * _REFILL_BYTES
# An encoder may leave off zeros at the end, but a partition that falls this far short has been cut.
_MAX_MISSING_BYTES = 64


@inline
def _normalize(reader: RecordView) -> int:
    """Return the shift that brings the range up to 128 or more, and refill `value` for it. Zeros follow the end."""
    shift = leading_zeros(reader.range) - 56
    reader.spare_bits -= shift
    if reader.spare_bits < 0:
        word = load_big_endian(min(reader.address, reader.end))
        reader.value = reader.value << _REFILL_BITS | word >> (64 - _REFILL_BITS) & (1 << _REFILL_BITS) - 1
        reader.address += _REFILL_BYTES
        reader.spare_bits += _REFILL_BITS
    return int(shift)


@inline
def read_bit(reader: RecordView, probability: int) -> bool:
    """Read one bit, whose chance of being zero is `probability` in 256."""
    shift = _normalize(reader)
    split = (reader.range * probability << shift) + (256 - probability) >> 8  # multiplying need not wait for the shift
    if reader.value >> reader.spare_bits >= split:
        reader.value -= split << reader.spare_bits
        reader.range = (reader.range << shift) - split
        return True
    reader.range = split
    return False


@inline
def read_sign(reader: RecordView, magnitude: int) -> int:
    """Read a sign bit, which has even odds, and apply it to `magnitude` without a branch."""
    size = reader.range << _normalize(reader)
    split = size + 1 >> 1
    negative = ~((reader.value >> reader.spare_bits) - split >> 63)
    reader.value -= (split & negative) << reader.spare_bits
    reader.range = size + 1 + negative >> 1
    return int((magnitude ^ negative) - negative)


@inline
def read_tree(reader: RecordView, tree: Any, probabilities: Any) -> int:
    """Read a tree-coded value. Each node of `tree` has two branches: a later node, or a leaf as its complement."""
    node = 0
    while node >= 0:
        node = tree[node, int(read_bit(reader, probabilities[node]))]
    return ~node


@inline
def write_back(reader: RecordView, shared: RecordView) -> None:
    """Store the state of a `local_copy` back into the reader that it was copied from."""
    shared.address, shared.value = reader.address, reader.value
    shared.spare_bits, shared.range = reader.spare_bits, reader.range


@inline
def is_truncated(reader: RecordView) -> bool:
    return bool(reader.address - reader.end > _MAX_MISSING_BYTES)
