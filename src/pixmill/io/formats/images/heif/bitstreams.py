"""The colour codes in the header of an AV1 or HEVC bitstream, which hold where a file states none of its own."""

from contextlib import suppress

from pixmill.extras import optional

ColourCodes = tuple[int, int]  # H.273's numbers for the primaries and the transfer

_SEQUENCE_HEADER = 1  # the type of its OBU
_HAS_EXTENSION, _HAS_SIZE = 4, 2  # in an OBU's first byte


def hevc_codes(configuration: bytes) -> ColourCodes | None:
    """Have FFmpeg parse the parameter sets of an `hvcC` box. The result is None without PyAV."""
    if av := optional("av"):
        decoder = av.CodecContext.create("hevc", "r")
        decoder.extradata, decoder.thread_count = configuration, 1
        with suppress(av.FFmpegError):
            decoder.open()
            return int(decoder.color_primaries), int(decoder.color_trc)
    return None


def av1_codes(obus: bytes) -> ColourCodes | None:
    """Find the sequence header among some OBUs, and read its codes if it has any."""
    position = 0
    while position < len(obus):
        flags = obus[position]
        position += 2 if flags & _HAS_EXTENSION else 1
        size, position = _leb128(obus, position) if flags & _HAS_SIZE else (len(obus), position)
        if flags >> 3 & 15 == _SEQUENCE_HEADER:
            return _sequence_codes(_Bits(obus[position : position + size]))
        position += size
    return None


def _leb128(content: bytes, start: int) -> tuple[int, int]:
    """Read a number of seven bits to a byte, and return it with the position after it."""
    value = 0
    for index, byte in enumerate(content[start : start + 8]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, start + index + 1
    return 0, len(content)


class _Bits:
    def __init__(self, content: bytes) -> None:
        self._value, self._left = int.from_bytes(content), 8 * len(content)

    def read(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError("its AV1 sequence header ends too soon")
        self._left -= count
        return self._value >> self._left & (1 << count) - 1


def _sequence_codes(bits: _Bits) -> ColourCodes | None:
    """Skip to `color_config`. The comments name the fields of the AV1 specification's section 5.5."""
    profile, _, is_reduced = bits.read(3), bits.read(), bits.read()
    if is_reduced:
        bits.read(5)  # seq_level_idx
    else:
        _skip_operating_points(bits)
    bits.read(bits.read(4) + bits.read(4) + 2)  # max_frame_width_minus_1, max_frame_height_minus_1
    if not is_reduced and bits.read():  # frame_id_numbers_present_flag
        bits.read(7)
    bits.read(3)  # use_128x128_superblock to enable_intra_edge_filter
    if not is_reduced:
        has_order_hint = bits.read(5) & 1
        bits.read(2 * has_order_hint)
        if (bits.read() or bits.read()) and not bits.read():  # screen content tools, seq_choose_integer_mv
            bits.read()
        bits.read(3 * has_order_hint)
    bits.read(3)  # enable_superres to enable_restoration
    if bits.read() and profile == 2:  # high_bitdepth
        bits.read()
    bits.read(profile != 1)  # mono_chrome
    return (bits.read(8), bits.read(8)) if bits.read() else None


def _skip_operating_points(bits: _Bits) -> None:
    delay_bits = 0
    if bits.read():  # timing_info_present_flag
        bits.read(64)
        if bits.read():  # equal_picture_interval
            zeros = 0
            while not bits.read():
                zeros += 1
            bits.read(zeros)
        if bits.read():  # decoder_model_info_present_flag
            delay_bits = bits.read(5) + 1
            bits.read(42)
    has_display_delay = bits.read()
    for _ in range(bits.read(5) + 1):
        bits.read(12)  # operating_point_idc
        bits.read(bits.read(5) > 7)  # seq_level_idx, seq_tier
        if delay_bits and bits.read():
            bits.read(2 * delay_bits + 1)
        if has_display_delay and bits.read():
            bits.read(4)
