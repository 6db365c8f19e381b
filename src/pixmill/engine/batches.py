"""Converts many placements of one picture, such as a detector's boxes, into the rows of a batch."""

import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixmill.backends.choice import BACKENDS
from pixmill.backends.plan import ExecutionPlan, Numbers
from pixmill.engine.boxes import boxes_outside, only_stretches, plan_stretched
from pixmill.engine.cases import numbers_of
from pixmill.engine.geometry import FINEST, SourcePicture
from pixmill.engine.jobs import Job, as_decoded, conversion_for, placement_of, placements_of, result_aspect
from pixmill.engine.placement import Placement
from pixmill.engine.requests import Request, edges_of
from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.model.matrices import shift
from pixmill.model.metadata import Metadata
from pixmill.model.planes import PlaneBatch, Planes
from pixmill.model.raster import empty_batch
from pixmill.model.sizes import ONE_SIZE_ADVICE


class BatchJob:
    """A request for many placements of one source. Their results all have the spec `dst`."""

    def __init__(self, request: Request, source: SourcePicture, placements: Sequence[Placement] | None = None) -> None:
        """Prepare the job. `placements` are those of `placements_of`, if they have been found already."""
        self._request, self._source, boxes = request, source, request.boxes
        # `_placements` has those that are found one by one. `_whole` stands for all others, if there can be any.
        if boxes is not None and only_stretches(request.geometry, source):
            self._count, outside = len(boxes), boxes_outside(boxes, source)
            self._whole: Placement | None = placement_of(request, source)
            placed = placements_of(replace(request, boxes=boxes[outside]), source) if outside else []
            self._placements = dict(zip(outside, placed, strict=True))
        else:
            self._whole, self._placements = None, dict(enumerate(placements or placements_of(request, source)))
            self._count = len(self._placements)
        kinds = [*self._placements.values(), *([self._whole] if self._whole else [])]
        for index, placement in self._placements.items():
            if placement.size != kinds[0].size:
                sizes = (f"{each.size[0]}x{each.size[1]}" for each in (placement, kinds[0]))
                raise PixmillError("box {} gives {}, but the first gives {}; {}".format(index, *sizes, ONE_SIZE_ADVICE))
        if not kinds:  # the result of no boxes or matrices has a size too
            kinds = [placement_of(replace(request, warp=shift(0, 0), warps=None) if boxes is None else request, source)]
        # Either all results keep a palette or none does, so a padded placement decides that.
        self.job = job = Job(request, source, next((each for each in kinds if each.is_padded), kinds[0]))
        self._conversions = {job.placement.transposes: job.conversion}
        for each in kinds:  # some of a batch's matrices may turn by a quarter, and others not
            if each.transposes not in self._conversions:
                self._conversions[each.transposes] = conversion_for(request, source, each, of_indices=job.keeps_indices)
        self.dst = job.dst

    def __len__(self) -> int:
        return self._count

    def carried(self, metadata: Metadata) -> list[Metadata]:
        """Return the metadata of each result. Boxes that are stretched to one size differ in their pixels' shape."""
        shared, boxes = self.job.carried(metadata), self._request.boxes
        if boxes is None or shared.aspect is None:
            return [shared] * len(self)
        geometry = self._request.geometry
        return [replace(shared, aspect=result_aspect(geometry, self._source, box)) for box in edges_of(boxes)]

    def run(self, source: Planes, results: PlaneBatch) -> None:
        """Fill the rows of `results`, which have been found writable."""
        if not self._count:
            return
        if not results.first.is_dense:
            self.run(source, dense := empty_batch(self.dst, len(self)))
            for ours, theirs in zip(results.arrays, dense.arrays, strict=True):
                ours[...] = theirs
            return
        if self.job.keeps_indices:
            results.arrays[1][...] = source.arrays[1]
            source = Planes(source.arrays[:1], source.layouts[:1])
            results = PlaneBatch(results.arrays[:1], results.layouts[:1])
        options, source, (plans, numbers) = self.job.conversion.options, source.dense(), self._planned()
        backend = BACKENDS[options.backend]()
        for index in backend.run_batch(plans, numbers, options.settings, source, results):
            backend.bind(plans[index], tuple(numbers[index].tolist()), options.settings).run(source, results[index])

    def _planned(self) -> tuple[list[ExecutionPlan], Array]:
        """Return the plan of each placement, and a row of its numbers, which may end in unused ones."""
        source, boxes, size = self._source, self._request.boxes, (self._source.spec.width, self._source.spec.height)
        planned, last = [], None
        for placement in self._placements.values():
            each = as_decoded(placement, source)
            if not (each.warp and last and last.warp and (each.shown, each.area) == (last.shown, last.area)):
                shared, last = numbers_of(each, size), each  # most warps of one picture differ in nothing else
            planned.append(self._conversions[each.transposes].plan(shared, each.warp))
        if self._whole is None or boxes is None:
            return [plan for plan, _ in planned], _table([row for _, row in planned])
        if planned:  # the first pixel stands in for those boxes, which may lie too far away for 64 bits
            boxes = boxes.copy()
            boxes[list(self._placements)] = 0, 0, FINEST, FINEST
        plans, numbers = plan_stretched(self.job.conversion, source, numbers_of(self._whole, size), boxes)
        for index, (plan, row) in zip(self._placements, planned, strict=True):
            plans[index], numbers[index] = plan, row
        return plans, numbers


def _table(rows: Sequence[Numbers]) -> Array:
    """Return rows of numbers as one array, in which zeros fill up the shorter ones."""
    length = max(map(len, rows))
    packed = [struct.pack(f"{len(row)}q", *row).ljust(8 * length, b"\0") for row in rows]
    return np.frombuffer(b"".join(packed), np.int64).reshape(len(rows), length)
