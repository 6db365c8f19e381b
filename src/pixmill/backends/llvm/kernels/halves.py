"""Rerolls a store whose lanes hold two pixels that are computed alike into twice the lanes of one pixel.

Where loads de-interleave components, the even and the odd pixels then need no separating and merging.
"""

from dataclasses import replace

from pixmill.lower.ir.nodes import Node, Opcode, loaded, walk
from pixmill.lower.ir.stages import MapKernel, Store, stored_nodes


def halved(kernel: MapKernel, store: Store) -> Store | None:
    """Return the first half of a store's lane, if the second differs only in reading the second half of each input."""
    first = replace(store, bytes=store.bytes[: len(store.bytes) // 2])
    moved: dict[Node, Node] = {}
    for node in walk(stored_nodes([first])):
        if node.opcode in (Opcode.VERTICAL_FILTER, Opcode.INDEX):
            return None
        if node.opcode is Opcode.LOAD:
            half, odd = divmod(kernel.accesses[node.load.access].lane_bytes, 2)
            if odd or half < 3 or not all(offset is None or 0 <= offset < half for offset in node.load.bytes):
                return None
            offsets = tuple(None if offset is None else offset + half for offset in node.load.bytes)
            moved[node] = loaded(node.dtype, replace(node.load, bytes=offsets))
        else:
            moved[node] = node.with_args(*(moved[argument] for argument in node.args))
    second = tuple(byte if isinstance(byte, int) else (moved[byte[0]], byte[1]) for byte in first.bytes)
    return first if moved and first.bytes + second == store.bytes else None
