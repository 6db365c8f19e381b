"""The parts of a packet that are not entropy-coded (RFC 6386, sections 9.1 and 9.5)."""

from typing import Any

from pixmill.errors import PixmillError

_TAG_BYTES, _KEY_TAG_BYTES, _SIZE_BYTES = 3, 10, 3
_SHOWN = 16  # a bit of the tag
_START_CODE = b"\x9d\x01\x2a"
_SIDE_MASK = 0x3FFF  # the two bits above it suggest a scale for display


def as_bytes(packet: Any) -> bytes:
    """Return a packet as bytes. A mutable buffer is copied, so that nothing changes it while it is read."""
    try:
        return packet if isinstance(packet, bytes) else memoryview(packet).tobytes()
    except TypeError:
        raise PixmillError(f"a VP8 packet must be bytes or another buffer, not {type(packet).__name__}") from None


def shows_a_frame(data: bytes) -> bool:
    return bool(data and data[0] & _SHOWN)


class Packet:
    """One compressed frame, whose frame tag has been parsed. `size` is None unless it is a key frame."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        tag = int.from_bytes(self._take(_TAG_BYTES, "frame tag"), "little")
        self.is_key, self.version, self.is_shown = not tag & 1, tag >> 1 & 7, shows_a_frame(data)
        self.size = self._read_size() if self.is_key else None
        self.first_partition = self._take(tag >> 5, "first partition")

    def _take(self, count: int, what: str) -> bytes:
        start, self._position = self._position, self._position + count
        if self._position > len(self._data):
            raise PixmillError(
                f"the VP8 packet is cut off: it has {len(self._data)} bytes, but its {what} ends at {self._position}"
            )
        return self._data[start : self._position]

    def _read_size(self) -> tuple[int, int]:
        header = self._take(_KEY_TAG_BYTES - _TAG_BYTES, "key frame header")
        if not header.startswith(_START_CODE):
            raise PixmillError("the VP8 packet is corrupt: its key frame has no start code")
        width, height = (int.from_bytes(header[at : at + 2], "little") & _SIDE_MASK for at in (3, 5))
        if not width or not height:
            raise PixmillError(f"the VP8 packet is corrupt: its key frame is {width}x{height}")
        return width, height

    def token_partitions(self, count: int) -> list[bytes]:
        """Split the rest of the packet into the `count` partitions that hold the coefficients."""
        sizes = [int.from_bytes(self._take(_SIZE_BYTES, "table of partitions"), "little") for _ in range(count - 1)]
        sized = [self._take(size, f"partition {index + 1} of tokens") for index, size in enumerate(sizes)]
        return [*sized, self._data[self._position :]]
