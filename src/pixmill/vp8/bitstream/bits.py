"""The boolean entropy decoder (RFC 6386, section 7).

The interval's `size` is from 1 to 255. `value` is the position in it, followed by `spare_bits` that have been read
ahead.
"""

from typing import Any

from pixmill.vp8.bitstream.native import RecordView, inline, leading_zeros, load_big_endian

_REFILL_BYTES = 6
_REFILL_BITS = 8 * _REFILL_BYTES
# An encoder may leave off zeros at the end, but a partition that falls this far short has been cut.
_MAX_MISSING_BYTES = 64


@inline
def _rescale(reader: RecordView) -> int:
    """Returns how often the interval must be doubled to reach 128. Past its end, a partition reads as zeros."""
    shift = leading_zeros(reader.size) - 56
    reader.spare_bits -= shift
    if reader.spare_bits < 0:
        word = load_big_endian(min(reader.address, reader.end))
        reader.value = reader.value << _REFILL_BITS | word >> (64 - _REFILL_BITS) & (1 << _REFILL_BITS) - 1
        reader.address += _REFILL_BYTES
        reader.spare_bits += _REFILL_BITS
    return int(shift)


@inline
def read_bit(reader: RecordView, probability: int) -> bool:
    shift = _rescale(reader)
    split = (reader.size * probability << shift) + (256 - probability) >> 8  # multiplying need not wait for the shift
    if reader.value >> reader.spare_bits >= split:
        reader.value -= split << reader.spare_bits
        reader.size = (reader.size << shift) - split
        return True
    reader.size = split
    return False


@inline
def read_sign(reader: RecordView, magnitude: int) -> int:
    """A bit at even odds, without a branch."""
    size = reader.size << _rescale(reader)
    split = size + 1 >> 1
    negative = ~((reader.value >> reader.spare_bits) - split >> 63)
    reader.value -= (split & negative) << reader.spare_bits
    reader.size = size + 1 + negative >> 1
    return int((magnitude ^ negative) - negative)


@inline
def read_tree(reader: RecordView, tree: Any, probabilities: Any) -> int:
    """Each node of `tree` has two branches: the number of a later node, or a leaf as its complement."""
    node = 0
    while node >= 0:
        node = tree[node, int(read_bit(reader, probabilities[node]))]
    return ~node


@inline
def put_back(reader: RecordView, home: RecordView) -> None:
    """Undo `local_copy`."""
    home.address, home.value, home.spare_bits, home.size = reader.address, reader.value, reader.spare_bits, reader.size


@inline
def has_run_out(reader: RecordView) -> bool:
    return bool(reader.address - reader.end > _MAX_MISSING_BYTES)
