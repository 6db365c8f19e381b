"""Converts many placements of one picture, such as a detector's boxes, into the rows of a batch."""

from collections.abc import Sequence
from dataclasses import replace

from pixmill.backends.base import BatchItem
from pixmill.backends.choice import BACKENDS
from pixmill.engine.cases import numbers_of
from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import Job, as_decoded, conversion_for, placement_of, result_aspect
from pixmill.engine.placement import Placement
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.model.matrices import shift
from pixmill.model.metadata import Metadata
from pixmill.model.planes import PlaneBatch, Planes
from pixmill.model.raster import empty_batch
from pixmill.model.sizes import ONE_SIZE_ADVICE


class BatchJob:
    """A request for many placements of one source. Their results all have the spec `dst`."""

    def __init__(self, request: Request, source: SourcePicture, placements: Sequence[Placement]) -> None:
        self._request, self._source, self._placements = request, source, placements
        for index, placement in enumerate(placements):
            if placement.size != placements[0].size:
                sizes = (f"{each.size[0]}x{each.size[1]}" for each in (placement, placements[0]))
                raise PixmillError("box {} gives {}, but the first gives {}; {}".format(index, *sizes, ONE_SIZE_ADVICE))
        # Either all results keep a palette or none does, so a padded placement decides that.
        deciding = next((each for each in placements if each.is_padded), placements[0]) if placements else None
        unmoved = request if deciding or request.warps is None else replace(request, warp=shift(0, 0), warps=None)
        self.job = Job(request, source, deciding or placement_of(unmoved, source))
        self._conversions = {  # some of a batch's matrices may turn by a quarter, and others not
            transposes: conversion_for(request, source, each, of_indices=self.job.keeps_indices)
            for transposes, each in {each.transposes: each for each in placements}.items()
        }
        self.dst = self.job.dst

    def __len__(self) -> int:
        return len(self._placements)

    def carried(self, metadata: Metadata) -> list[Metadata]:
        """Return the metadata of each result. Boxes that are stretched to one size differ in their pixels' shape."""
        shared, boxes = self.job.carried(metadata), self._request.boxes
        if boxes is None or shared.aspect is None:
            return [shared] * len(self)
        return [replace(shared, aspect=result_aspect(self._request.geometry, self._source, box)) for box in boxes]

    def run(self, source: Planes, results: PlaneBatch) -> None:
        """Fill the rows of `results`, which have been found writable."""
        if not self._placements:
            return
        if not results[0].is_dense:
            self.run(source, dense := empty_batch(self.dst, len(self)))
            for ours, theirs in zip(results.arrays, dense.arrays, strict=True):
                ours[...] = theirs
            return
        if self.job.keeps_indices:
            results.arrays[1][...] = source.arrays[1]
            source = Planes(source.arrays[:1], source.layouts[:1])
            results = PlaneBatch(results.arrays[:1], results.layouts[:1])
        options, picture, source = self.job.conversion.options, self._source, source.dense()
        size, settings = (picture.spec.width, picture.spec.height), options.settings
        items: list[BatchItem] = [
            (index, *self._conversions[placement.transposes].plan(numbers_of(as_decoded(placement, picture), size)))
            for index, placement in enumerate(self._placements)
        ]
        backend = BACKENDS[options.backend]()
        for index, plan, numbers in backend.run_batch(items, settings, source, results):
            backend.bind(plan, numbers, settings).run(source, results[index])
