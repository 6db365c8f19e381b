"""Walks the boxes of an ISO base media file, which MP4, QuickTime, HEIC and AVIF all are."""

import struct
from collections.abc import Callable, Iterator
from typing import Self

from pixmill.record import record

ReadAt = Callable[[int, int], bytes]  # takes a position and a count

_HEADER = struct.Struct(">I4s")
# The bytes between the start of a box's body and its first child.
_PREAMBLES = {b"meta": 4, b"iref": 4, b"stsd": 8, b"av01": 78, b"hvc1": 78, b"hev1": 78}


@record(eq=False)
class Box:
    """Where a box lies in its file. Its body is read only when it is asked for."""

    read_at: ReadAt
    kind: bytes
    head: int  # the position of its size and its kind
    start: int  # the position of its body
    end: int

    @classmethod
    def root(cls, read_at: ReadAt, length: int) -> Self:
        """Make the box whose children are the top level of a file."""
        return cls(read_at, b"", 0, 0, length)

    @property
    def body(self) -> bytes:
        return self.read_at(self.start, self.end - self.start)

    def children(self) -> Iterator["Box"]:
        """Yield the boxes within it, up to the first whose size is impossible."""
        head = self.start + _PREAMBLES.get(self.kind, 0)
        while head + _HEADER.size <= self.end:
            (size, kind), start = _HEADER.unpack(self.read_at(head, _HEADER.size)), head + _HEADER.size
            if size == 1:  # the size has 64 bits, and follows
                size, start = int.from_bytes(self.read_at(start, 8)), start + 8
            end = head + size if size else self.end
            if end < start:
                return
            yield Box(self.read_at, kind, head, start, min(end, self.end))
            head = end

    def all(self, path: str) -> list["Box"]:
        """Find every box below it at a path such as "moov/trak"."""
        boxes: list[Box] = [self]
        for kind in path.encode().split(b"/"):
            boxes = [child for box in boxes for child in box.children() if child.kind == kind]
        return boxes
