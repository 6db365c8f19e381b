"""Converts many placements of one picture, such as a detector's boxes, or a stack of pictures, into a batch."""

import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pixmill.backends.choice import BACKENDS
from pixmill.backends.plan import ExecutionPlan, Numbers
from pixmill.engine.boxes import OUTSIDE, StretchedBoxes, only_stretches, stretch
from pixmill.engine.cases import numbers_of
from pixmill.engine.geometry import SourcePicture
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
        self._request, self._source = request, source
        self._stretched: StretchedBoxes | None = None
        if request.boxes is not None and only_stretches(request, source):
            examples = [placement_of(request, source)]
            whole = numbers_of(examples[0], (source.spec.width, source.spec.height))
            self._count, self._stretched = len(request.boxes), stretch(request.boxes, source, whole)
            indices = [index for index, key in enumerate(self._stretched.keys) if key == OUTSIDE]
            placements = placements_of(replace(request, boxes=request.boxes[indices]), source) if indices else []
        else:
            examples, placements = [], placements or placements_of(request, source)
            self._count, indices = len(placements), list(range(len(placements)))
            _check_one_size(placements)
        self._placements = dict(zip(indices, placements, strict=True))  # of the results that are placed one by one
        examples = [*examples, *placements] or [_empty_batch_placement(request, source)]
        # Either all results keep a palette or none does, so a padded placement decides that.
        self.job = job = Job(request, source, next((each for each in examples if each.is_padded), examples[0]))
        self._conversions = {job.placement.transposes: job.conversion}
        for each in examples:  # some of a batch's matrices may turn by a quarter, and others not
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
        for index in backend.run_batch(plans, numbers, options.settings, PlaneBatch.of_one(source), results):
            backend.bind(plans[index], tuple(numbers[index].tolist()), options.settings).run(source, results[index])

    def _planned(self) -> tuple[list[ExecutionPlan], Array]:
        """Return the plan of each placement, and a row of its numbers, which may end in unused ones."""
        source, size = self._source, (self._source.spec.width, self._source.spec.height)
        planned, last = [], None
        for placement in self._placements.values():
            each = as_decoded(placement, source)
            if not (each.warp and last and last.warp and (each.shown, each.area) == (last.shown, last.area)):
                shared, last = numbers_of(each, size), each  # most warps of one picture differ in nothing else
            planned.append(self._conversions[each.transposes].plan(shared, each.warp))
        if self._stretched is None:
            return [plan for plan, _ in planned], _padded_array([row for _, row in planned])
        keys, numbers = self._stretched.keys, self._stretched.numbers
        rows = {key: index for index, key in enumerate(keys) if key != OUTSIDE}  # any one with each key
        by_key = {key: self.job.conversion.plan(tuple(numbers[index].tolist()))[0] for key, index in rows.items()}
        by_index = dict(zip(self._placements, planned, strict=True))
        for index, (_, row) in by_index.items():
            numbers[index] = row
        return [by_index[index][0] if key == OUTSIDE else by_key[key] for index, key in enumerate(keys)], numbers


def run_stack(job: Job, source: SourcePicture, pictures: PlaneBatch, results: PlaneBatch) -> bool:
    """Run a job on all the pictures of a stack at once. Return False, having done nothing, if its back end cannot."""
    if not (pictures.first.is_dense and results.first.is_dense):
        return False
    plan, numbers = job.conversion.plan(numbers_of(job.placement, source.size), job.placement.warp)
    options = job.conversion.options
    return not BACKENDS[options.backend]().run_batch(
        [plan], _padded_array([numbers]), options.settings, pictures, results
    )


def _check_one_size(placements: Sequence[Placement]) -> None:
    for index, placement in enumerate(placements):
        if placement.size != placements[0].size:
            sizes = (f"{each.size[0]}x{each.size[1]}" for each in (placement, placements[0]))
            raise PixmillError("box {} gives {}, but the first gives {}; {}".format(index, *sizes, ONE_SIZE_ADVICE))


def _empty_batch_placement(request: Request, source: SourcePicture) -> Placement:
    """Return the placement that gives its size to a batch of no boxes or no matrices."""
    return placement_of(request if request.warps is None else replace(request, warp=shift(0, 0), warps=None), source)


def _padded_array(rows: Sequence[Numbers]) -> Array:
    """Return rows of numbers as one array, in which zeros fill up the shorter ones."""
    length = max(map(len, rows))
    packed = [struct.pack(f"{len(row)}q", *row).ljust(8 * length, b"\0") for row in rows]
    return np.frombuffer(b"".join(packed), np.int64).reshape(len(rows), length)
