"""A conversion's passes as shaders, one for each stage. Rings are whole planes, and never leave the device."""

from collections.abc import Iterator, Sequence

import numpy as np

from pixmill.backends.base import Settings
from pixmill.backends.gpu.device import DeviceBuffer, shared_device
from pixmill.backends.gpu.expressions import Expressions
from pixmill.backends.gpu.launch import Launch, Region, target_name
from pixmill.backends.gpu.shader import Shader, write_shaders
from pixmill.backends.graph import Graph
from pixmill.errors import PixmillError
from pixmill.lower.ir.stages import Buffer, Stage, StorageClass, Traits
from pixmill.model.arrays import Array
from pixmill.model.dither import pattern
from pixmill.ops.grids import Geometry


class GpuProgram:
    """The launches that run one step's passes.

    The rows of `destination` must start on a word, and are written up to the end of one.
    """

    def __init__(
        self,
        graph: Graph,
        geometry: Geometry,
        settings: Settings,
        source: Sequence[Region],
        destination: Sequence[Region],
    ) -> None:
        self._device, self._geometry = shared_device(), geometry
        self._frames = {StorageClass.SOURCE: source, StorageClass.DESTINATION: destination}
        self._shaders: list[Shader] = []
        self.schedules = graph.schedules(geometry, Traits())
        self.launches: list[Launch] = []
        memories_of_planes = tuple(
            ((storage, i), region.memory) for storage in self._frames for i, region in enumerate(self._frames[storage])
        )
        expressions = Expressions.choose(bitexact=settings.bitexact, has_doubles=self._device.has_doubles)
        for schedule in self.schedules:
            own: dict[Buffer, DeviceBuffer] = {}
            for stage in schedule.stages:
                for shader in write_shaders(stage, memories_of_planes, expressions):
                    self._shaders.append(shader)
                    self.launches.append(self._bind(stage, shader, own))

    @property
    def target(self) -> str:
        return target_name()

    def listings(self) -> Iterator[str]:
        return iter(dict.fromkeys(shader.code for shader in self._shaders))

    def _bind(self, stage: Stage, shader: Shader, own: dict[Buffer, DeviceBuffer]) -> Launch:
        self._check_loops(shader)
        own |= {new: self._allocate(new) for new in shader.memories if isinstance(new, Buffer) and new not in own}
        buffers = [own[memory] if isinstance(memory, Buffer) else memory for memory in shader.memories]
        size = -(-stage.lanes(self._geometry) // shader.lanes), stage.steps(self._geometry)
        return Launch(shader.text, self._job(shader, *size), buffers, size)

    def _check_loops(self, shader: Shader) -> None:
        """Refuse a filter with more taps than the device lets a shader loop over."""
        taps = sum(weights.count(self._geometry) for weights in shader.loops)
        iterations = self._device.limits.loop_iterations
        if iterations and taps > (most := iterations // shader.lanes - shader.other_iterations):
            raise PixmillError(f"the filter has {taps} taps, but the GPU ({self._device.name}) can sum {most}")

    def _allocate(self, buffer: Buffer) -> DeviceBuffer:
        if buffer.storage is StorageClass.PATTERN:
            return self._device.buffer_of(pattern(str(buffer.name)), "a dither pattern")
        return self._device.buffer(self._region(buffer).stop, "an intermediate plane")

    def _region(self, buffer: Buffer) -> Region:
        if buffer.storage is StorageClass.PATTERN:
            return Region.of_plane(0, *pattern(str(buffer.name)).shape)
        if buffer.storage is StorageClass.RING:
            return Region.of_plane(0, buffer.rows(self._geometry), buffer.row_bytes(self._geometry))
        return self._frames[buffer.storage][int(buffer.name)]

    def _job(self, shader: Shader, runs: int, steps: int) -> Array:
        """Pack the shader's `Job` struct: its size, its planes' positions, and its weights and tables."""
        fields, data = [0, runs, steps], list[Array]()
        for buffer in shader.planes:
            plane = self._region(buffer)
            fields += plane.start, plane.stride, plane.rows - 1, plane.row_bytes // buffer.unit - 1, plane.row_bytes
        for weights in shader.filters:
            starts, table = weights.table(self._geometry)
            fields += sum(map(len, data)), *table.shape
            by_tap = table.T.astype(table.dtype if weights.dtype.is_float else np.int32, order="C")
            data += starts, by_tap.reshape(-1).view(np.int32)
        for constants in shader.tables:
            fields.append(sum(map(len, data)))
            data.append(np.frombuffer(constants.data, np.int32))
        for node in shader.parameters:
            fields += (
                np.full(2, self._geometry.parameters[int(node.value)], node.dtype.value).view(np.int32)[:2].tolist()
            )
        return np.concatenate([fields, *data, [0]], dtype=np.int32)  # a shader's array may not be empty
