"""Binds a program's template to the sizes of two pictures. It runs for every new size, so compiled code does most."""

import struct

import numpy as np

from pixmill.backends.llvm.program.support import Support
from pixmill.backends.llvm.program.template import Pattern, ProgramTemplate
from pixmill.backends.llvm.records import ACCESS, PROGRAM, RECIPROCAL_BITS, TableLayout
from pixmill.codegen.structs import SLOT
from pixmill.model.arrays import ALIGNMENT, Array, address_of
from pixmill.model.dither import pattern
from pixmill.ops.grids import Geometry
from pixmill.ops.sampling import Sampling

_SLOT = struct.Struct("q")


class Binding:
    """The program's bytes: the template's records, then its tables, then its patterns."""

    def __init__(self, template: ProgramTemplate, geometry: Geometry, support: Support) -> None:
        horizontal, vertical = geometry
        request = [horizontal.source, horizontal.destination, vertical.source, vertical.destination]
        size, tables = len(template.content), []
        for builder, decimates in template.tables.items():
            line, layout = builder.weights.sampling(geometry), builder.layout
            taps, offsets_bytes, table_bytes = builder.sizes(line)
            inner = _inner_iterations(line, taps, layout) if decimates else (0, 0)
            request += size, size + offsets_bytes, taps, abs(line.step), *inner
            tables.append((builder, line, taps, size, size + offsets_bytes))
            size += offsets_bytes + table_bytes
        tiles = [_tiled(each, geometry) for each in template.patterns]
        self.size = size + sum([tile.size for tile in tiles])
        self._memory = np.zeros(self.size + ALIGNMENT, np.uint8)
        start = address_of(self._memory)
        self._skipped = -start % ALIGNMENT
        self.address = start = start + self._skipped
        self.scratch_bytes: int = support.bind(start, template.content, template.request.pack(*request))
        for builder, line, taps, offsets, table in tables:
            builder.build(support, line, taps, start + offsets, start + table)
        for each, tile in zip(template.patterns, tiles, strict=True):
            self._add_pattern(each, tile, size)
            size += tile.size

    @property
    def program(self) -> Array:
        return self._memory[self._skipped : self._skipped + self.size]

    @property
    def bytes_moved(self) -> int:
        """Read and written by all its stages."""
        return int(_SLOT.unpack_from(self._memory.data, self._skipped + PROGRAM.offsets["bytes_moved"])[0])

    def _slots(self, offset: int, size: int) -> Array:
        return self.program[offset : offset + size].view(np.int64)

    def _add_pattern(self, access: Pattern, tile: Array, offset: int) -> None:
        self.program[offset : offset + tile.size] = tile.ravel()
        (rows, stride), slots = tile.shape, self._slots(access.at, ACCESS.size)
        fields = {
            "offset": offset,
            "stride": stride,
            "capacity": rows,
            "reciprocal": -(-(1 << RECIPROCAL_BITS) // rows),
        }
        for name, value in fields.items():
            slots[ACCESS.offsets[name] // SLOT] = value


def _tiled(access: Pattern, geometry: Geometry) -> Array:
    tile = pattern(str(access.buffer.name))
    return np.tile(tile, (access.buffer.row_bytes(geometry) + access.overrun) // len(tile) + 1)


def _inner_iterations(line: Sampling, taps: int, layout: TableLayout) -> tuple[int, int]:
    """Of a 2:1 decimation: those in which no edge moves a window."""
    first, reach, width = line.first_tap(0), taps + layout.window_bytes // layout.pixel_bytes, layout.width
    start, stop = -(min(first, 0) // (2 * width)), min((line.length - reach - first) // 2, line.outputs) // width
    return (start, stop) if start < stop else (0, 0)
