"""Scales whole I420 frames with the filter of the `videoscale` tool."""

from pixmill.errors import PixmillError
from pixmill.io.buffers import BufferPool
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_of
from pixmill.ops.grids import Extent, Geometry
from pixmill.videoscale.scalar import ScalarScaler
from pixmill.videoscale.simd import MAX_VECTOR_BITS, VectorScaler

COMPUTED, TABLES, SIMD = MODES = range(3)
_MAX_BITS = 32


class VideoScaler:
    """Scales tightly packed `yuv420p` frames, each plane by its own ratio and without regard to chroma siting."""

    def __init__(self, source: Size, destination: Size, bits: int, mode: int, threads: int | None = None) -> None:
        if bits not in range(_MAX_BITS + 1):
            raise PixmillError(f"weights must have from 0 to {_MAX_BITS} bits, not {bits}")
        if mode not in MODES:
            raise PixmillError(f"the mode must be 0, 1 or 2, not {mode}")
        self._source, self._dst, self._buffers = source, Spec("yuv420p", *destination), BufferPool()
        self._layouts = format_of(Spec("yuv420p", *source)).planes
        self.scalers: list[VectorScaler | ScalarScaler] = []
        for layout in self._layouts:
            horizontal = Extent.whole(layout.units(source[0]), layout.units(destination[0]))
            geometry = Geometry(horizontal, Extent.whole(layout.rows(source[1]), layout.rows(destination[1])))
            if mode == SIMD and bits <= MAX_VECTOR_BITS:
                self.scalers.append(VectorScaler(geometry, bits, threads))
            else:
                self.scalers.append(ScalarScaler(geometry, bits, has_tables=mode != COMPUTED))

    def __call__(self, frame: Raster) -> Raster:
        spec, sources, result = frame.spec, frame.planes.arrays, self._buffers.frame(self._dst)
        is_packed = all(plane.flags.c_contiguous for plane in sources)
        if (spec.format, spec.width, spec.height) != ("yuv420p", *self._source) or not is_packed:
            raise PixmillError(f"expected tightly packed yuv420p of size {self._source}")
        for scaler, layout, source, destination in zip(
            self.scalers, self._layouts, sources, result.planes.arrays, strict=True
        ):
            scaler.run(Planes([source], [layout]), Planes([destination], [layout]))
        return result
