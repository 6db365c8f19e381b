"""Interprets the steps that are not ops: moves, masks and error diffusion."""

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from pixmill.backends.plan import Diffuse, Mask, PaletteLookup, PlaneStep, Transpose
from pixmill.model.arrays import Array
from pixmill.model.dither import DIFFUSION_BITS, DIFFUSION_WEIGHTS
from pixmill.model.planes import Planes
from pixmill.model.sizes import Size
from pixmill.record import record

S = TypeVar("S", bound=PlaneStep)


@record
class _Interpreted(Generic[S]):
    step: S
    size: Size  # of the destination, in units
    target = "NumPy"
    schedules = ()

    def listings(self) -> Iterator[str]:
        return iter(())


class NumpyMove(_Interpreted[PlaneStep]):
    def run(self, source: Planes, destination: Planes) -> None:
        if isinstance(self.step, PaletteLookup):
            moved = self._units(source, 1)[0, source.byte_rows(0)]
        else:
            moved = self._units(source, 0).T if isinstance(self.step, Transpose) else self._units(source, 0)[:, ::-1]
        self._units(destination, 0)[...] = moved

    def _units(self, planes: Planes, index: int) -> Array:
        return planes.byte_rows(index).view(f"V{self.step.unit}")


class NumpyMask(_Interpreted[Mask]):
    def run(self, source: Planes, destination: Planes) -> None:
        destination.byte_rows(0)[...] &= np.frombuffer(self.step.kept * self.size[0], np.uint8)


class NumpyDiffusion(_Interpreted[Diffuse]):
    def run(self, source: Planes, destination: Planes) -> None:
        """Diffuse the errors by wavefront. The samples of a wave, on which x + 2y is constant, are independent."""
        plane, half = destination.byte_rows(0).view(f"<u{self.step.unit}"), 1 << (self.step.fraction - 1)
        width, height = self.size
        errors = np.zeros((height + 1, width + 2), np.int32)  # with a border of zeros
        for wave in range(width + 2 * (height - 1)):
            y = np.arange(max((wave - width) // 2 + 1, 0), min(wave // 2 + 1, height))
            x = wave - 2 * y
            shares = sum(weight * errors[y + 1 + dy, x + 1 + dx] for (dx, dy), weight in DIFFUSION_WEIGHTS.items())
            plane[y, x] = raised = plane[y, x] + half + ((shares + (1 << (DIFFUSION_BITS - 1))) >> DIFFUSION_BITS)
            errors[y + 1, x + 1] = raised % (2 * half) - half
