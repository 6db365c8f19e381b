"""VP8 streams for tests: real ones from libvpx, and random ones that use what no encoder does."""

import struct
from fractions import Fraction

import av
import numpy as np

from pixmill.vp8 import Decoder
from pixmill.vp8.tables import TOKEN_UPDATES, VECTOR_UPDATES


def moving_pictures(width, height, count, grain=3):
    """As yuv420p frames of PyAV: a textured field that drifts by parts of a pixel, and a disc that crosses it."""
    rng, (y, x) = np.random.default_rng(width), np.mgrid[:height, :width].astype(np.float32)
    for index in range(count):
        u, v = x + 1.3 * index, y - 0.7 * index
        field = 128 + 50 * np.sin(u / 9 + 3 * np.sin(v / 31)) * np.sin(v / 7) + 40 * ((u // 24 + v // 20) % 2)
        disc = np.hypot(x - width / 3 - 4.6 * index, y - height / 2) < height / 4
        luma = np.where(disc, 120 + 90 * np.sin((x - 4.6 * index) / 3) * np.cos(y / 5), field)
        planes = [luma + grain * rng.standard_normal(luma.shape, np.float32), luma[::2, ::2], 255 - field[::2, ::2]]
        frame = av.VideoFrame(width, height, "yuv420p")
        for plane, samples in zip(frame.planes, planes, strict=True):
            _samples_of(plane)[:] = samples.clip(0, 255)
        frame.pts, frame.time_base = index, Fraction(1, 25)
        yield frame


def _samples_of(plane):
    return np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size)[: plane.height, : plane.width]


def encoded(width, height, count=12, bit_rate=300_000, frames=None, **options):
    encoder = av.CodecContext.create("libvpx", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.bit_rate = width, height, "yuv420p", bit_rate
    encoder.time_base, encoder.framerate, encoder.thread_count = Fraction(1, 25), Fraction(25), 1
    encoder.options = {name.replace("_", "-"): str(value) for name, value in options.items()}
    frames = frames or moving_pictures(width, height, count)
    return [bytes(packet) for frame in [*frames, None] for packet in encoder.encode(frame)]


def by_library(packets, name="libvpx"):
    """Each shown picture's bytes."""
    decoder = av.CodecContext.create(name, "r")
    decoder.thread_count = 1
    frames = (frame for packet in packets for frame in decoder.decode(av.Packet(packet)))
    return [b"".join(_samples_of(plane).tobytes() for plane in frame.planes) for frame in frames]


def by_pixmill(packets, **options):
    return [frame.tobytes() for frame in Decoder(**options).decode_all(packets)]


def ivf_packets(data):
    position = struct.unpack_from("<H", data, 6)[0]
    while position < len(data):
        start = position + 12
        position = start + struct.unpack_from("<I", data, position)[0]
        yield data[start:position]


class _RandomHeader:
    """An arithmetic encoder that mostly chooses for itself what to write."""

    def __init__(self, rng):
        self._rng, self._low, self._range, self._shifts = rng, 0, 255, 0

    def bit(self, value, probability=128):
        split = 1 + ((self._range - 1) * int(probability) >> 8)
        self._low, self._range = (self._low + split, self._range - split) if value else (self._low, split)
        shift = 8 - self._range.bit_length()
        self._low, self._range, self._shifts = self._low << shift, self._range << shift, self._shifts + shift
        return value

    def flag(self, chance=0.5, probability=128):
        return self.bit(self._rng.random() < chance, probability)

    def number(self, bits, low=0, high=None):
        value = self._rng.randrange(low, high or 1 << bits)
        for index in reversed(range(bits)):
            self.bit(value >> index & 1)
        return value

    def optional_signed(self, count, bits, high=None):
        for _ in range(count):
            if self.flag():
                self.number(bits, 0, high)
                self.flag()

    def followed_by_noise(self, size):
        spare = 8 * size + -self._shifts % 8
        code = (self._low << spare) + self._rng.randrange(self._range << spare)
        return code.to_bytes((8 + self._shifts + spare) // 8, "big")


def random_stream(rng, count=8, largest_side=72, largest_quantizer=24, versions=range(4)):
    """Noise is a valid arithmetic code, so a random header and noise make a valid frame."""
    packets, version = [], rng.choice(versions)
    for index in range(count):
        is_key = index == 0 or rng.random() < 0.15
        if index == 0 or (is_key and rng.random() < 0.5):
            size = rng.randint(1, largest_side), rng.randint(1, largest_side)
        packets.append(random_frame(rng, size, is_key, version, largest_quantizer))
    return packets


def random_frame(rng, size, is_key, version=0, largest_quantizer=24):
    header, macroblocks = _RandomHeader(rng), -(-size[0] // 16) * -(-size[1] // 16)
    if is_key:
        header.bit(0)  # colour space
        header.flag()  # clamping
    _write_segments(header, largest_quantizer)
    _write_loop_filter(header)
    partitions = 1 << header.number(2)
    header.number(7, 0, largest_quantizer)
    header.optional_signed(5, 4)
    if not is_key:
        for is_refreshed in [header.flag(0.2), header.flag(0.2)]:
            if not is_refreshed:
                header.number(2, 0, 3)  # which picture is copied
        header.number(2)  # sign bias
    header.flag()  # whether the probabilities last
    if not is_key:
        header.flag(0.8)  # whether it is the next frame's last
    _write_token_probabilities(header, is_sparse=is_key and rng.random() < 0.8)
    if header.flag(0.8):
        header.number(8)  # the chance of skipping
    if not is_key:
        _write_mode_probabilities(header)

    modes = header.followed_by_noise(128 * macroblocks)
    # A first byte of 255 lies outside the coder's interval.
    tokens = [bytes([rng.randrange(255)]) + rng.randbytes(600 * macroblocks) for _ in range(partitions)]
    tag = (not is_key) | version << 1 | (rng.random() < 0.9) << 4 | len(modes) << 5
    start = b"\x9d\x01\x2a" + struct.pack("<HH", *(side | rng.randrange(4) << 14 for side in size)) if is_key else b""
    sizes = [len(partition).to_bytes(3, "little") for partition in tokens[:-1]]
    return b"".join([tag.to_bytes(3, "little"), start, modes, *sizes, *tokens])


def _write_segments(header, largest_quantizer):
    if not header.flag(0.6):
        return
    has_map = header.flag()
    if header.flag():
        header.flag()  # absolute or relative
        header.optional_signed(4, 7, largest_quantizer)
        header.optional_signed(4, 6)
    for _ in range(3 * has_map):
        if header.flag(0.8):
            header.number(8)


def _write_loop_filter(header):
    header.flag(0.3)  # simple
    header.number(6)  # level
    header.number(3)  # sharpness
    if header.flag() and header.flag():
        header.optional_signed(8, 6)


def _write_token_probabilities(header, is_sparse):
    """Few and small coefficients leave a picture smooth enough for the loop filter to act."""
    for index, probability in enumerate(TOKEN_UPDATES.ravel().tolist()):
        favours_small = is_sparse and index % 11 in (0, 2)
        if header.flag(1 if favours_small else 0.02, probability):
            header.number(8, 200 if favours_small else 0)


def _write_mode_probabilities(header):
    header.number(8, 0, 100)  # of an intra macroblock
    header.number(16)  # of the references
    for count in 4, 3:
        if header.flag():
            header.number(8 * count)
    for probability in VECTOR_UPDATES.ravel().tolist():
        if header.flag(0.1, probability):
            header.number(7)
