"""Runs a conversion's steps on the GPU, in one submission between at most one upload and one download."""

from pixmill.backends.base import Settings
from pixmill.backends.gpu.device import WORD, shared_device
from pixmill.backends.gpu.launch import Launch, Region
from pixmill.backends.gpu.moves import Masking, Move
from pixmill.backends.gpu.planes import DevicePlanes, plane_regions
from pixmill.backends.gpu.program import GpuProgram
from pixmill.backends.plan import (
    DESTINATION,
    SOURCE,
    Cut,
    Diffuse,
    ExecutionPlan,
    Mask,
    Mirror,
    Numbers,
    PaletteLookup,
    RunPasses,
    Step,
    Transpose,
    cuts_of,
    sizes_of,
)
from pixmill.errors import PixmillError
from pixmill.model.planes import Memory, Planes


class GpuExecutable:
    """A conversion's steps, bound to the GPU.

    Concurrent calls share the scratch planes without a lock, because the device runs one submission after another.
    """

    def __init__(self, plan: ExecutionPlan, numbers: Numbers, settings: Settings) -> None:
        self._device, self._settings = shared_device(), settings
        self._numbers, self._sizes = numbers, (sizes_of(plan.source, numbers), sizes_of(plan.destination, numbers))
        self._planes = [plane_regions(self._sizes[frame], frame) for frame in (SOURCE, DESTINATION)]  # by memory
        for size in sizes_of(plan.scratch, numbers):
            self._new_plane(*size)
        self._launches: list[Launch] = []
        self.programs = [self._bind(step) for step in plan.steps]
        self._scratch = [self._device.buffer(p.stop, "a scratch plane") for (p,) in self._planes[DESTINATION + 1 :]]

    def run(self, source: Memory, destination: Memory) -> None:
        read, written = (
            memory if isinstance(memory, DevicePlanes) else DevicePlanes(sizes)
            for memory, sizes in zip((source, destination), self._sizes, strict=True)
        )
        if isinstance(source, Planes):
            read.upload(source)
        self._device.run(launch.dispatch([read.buffer, written.buffer, *self._scratch]) for launch in self._launches)
        if isinstance(destination, Planes):
            written.download(destination)

    def _bind(self, step: Step) -> GpuProgram | Move | Masking:
        source, destination = (
            [self._region(cut) for cut in cuts_of(rules, self._numbers)] for rules in (step.source, step.destination)
        )
        if isinstance(step, RunPasses):
            return self._bind_passes(step, source, destination)
        move: Move | Masking
        if isinstance(step, Transpose | Mirror):
            move = (Move.transpose if isinstance(step, Transpose) else Move.mirror)(
                source[0], destination[0], step.unit
            )
        elif isinstance(step, PaletteLookup):
            move = Move.look_up(source[0], source[1], destination[0], step.unit)
        elif isinstance(step, Mask):
            move = Masking(destination[0], step.kept * step.size(self._numbers)[0])
        else:
            advice = '; dither="ordered" and "blue-noise" work' if isinstance(step, Diffuse) else ""
            raise PixmillError(f"the GPU back end cannot {step.purpose}{advice}")
        self._launches.append(move.launch)
        return move

    def _bind_passes(self, step: RunPasses, source: list[Region], destination: list[Region]) -> GpuProgram:
        """Bind a step's passes to their regions.

        A stage writes whole words. So a region that shares a word with its neighbour is computed in a scratch plane,
        and then copied.
        """
        written = [
            region if self._owns_its_words(cut) else self._new_plane(cut.rows, cut.row_bytes)
            for cut, region in zip(cuts_of(step.destination, self._numbers), destination, strict=True)
        ]
        program = GpuProgram(step.graph, step.geometry(self._numbers), self._settings, source, written)
        self._launches += program.launches
        self._launches += [
            Move.copy(*pair).launch for pair in zip(written, destination, strict=True) if pair[0] != pair[1]
        ]
        return program

    def _owns_its_words(self, cut: Cut) -> bool:
        stop, row_bytes = cut.first_byte + cut.row_bytes, self._planes[cut.frame][cut.plane].row_bytes
        return cut.first_byte % WORD == 0 and (stop % WORD == 0 or stop == row_bytes)

    def _region(self, cut: Cut) -> Region:
        plane = self._planes[cut.frame][cut.plane]
        start = plane.start + cut.first_row * plane.stride + cut.first_byte
        return Region(plane.memory, start, plane.stride * cut.row_step, cut.rows, cut.row_bytes)

    def _new_plane(self, rows: int, row_bytes: int) -> Region:
        self._planes.append([Region.of_plane(len(self._planes), rows, row_bytes)])
        return self._planes[-1][0]
