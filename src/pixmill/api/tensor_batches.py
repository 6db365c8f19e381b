"""Converts many pictures into the rows of one tensor, on all cores. Each thread holds one picture at a time."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, suppress
from typing import Any

from pixmill.api.pictures import is_array
from pixmill.engine.batches import run_stack
from pixmill.engine.geometry import SourcePicture
from pixmill.engine.jobs import Job
from pixmill.engine.requests import Request
from pixmill.errors import PixmillError
from pixmill.interop.arrays import batch_of
from pixmill.interop.objects import source_raster
from pixmill.interop.tensors import Tensor, channels_last
from pixmill.model.arrays import Array
from pixmill.runtime.cpus import usable_cpus

Fill = Callable[[Any, int], None]  # converts a picture into the row with that index


def convert_stack(stack: Array, format: str | None, is_planar: bool, request: Request, tensor: Tensor) -> Job | None:
    """Convert the pictures along an array's first axis with no Python for each, and return the job that did it.

    This fast path needs a picture for each thread, planes that are views of the array, and a plan that the back end
    runs in batches. Otherwise it returns None, as it does on an error, which `convert_each` reports with its picture.
    """
    if len(stack) < (request.options.settings.threads or usable_cpus()):
        return None
    with suppress(PixmillError):
        ends = [channels_last(each) if is_planar else each for each in (stack[0], stack[-1])]
        (first, own_format), (last, _) = (source_raster(each, format) for each in ends)
        if pictures := batch_of(stack, first, last):
            job = Job(request, source := SourcePicture(first.spec, own_format))
            return job if run_stack(job, source, pictures, tensor.rows(len(stack), job.dst, pictures.whole)) else None
    return None


def convert_each(
    pictures: Iterable[Any], tensor: Tensor, filler: Callable[[int | None], Fill], threads: int | None
) -> None:
    """Convert each picture into its row. `filler` makes the function for that, given the threads for one picture."""
    count = len(pictures) if isinstance(pictures, Sized) else None
    tensor.expect(count)
    cores = threads or usable_cpus()
    workers = max(min(cores, count or cores), 1)
    # A video gives its frames in the order that is cheapest to decode.
    numbered = getattr(pictures, "_in_decoding_order", lambda: enumerate(pictures))()
    queue = _Queue(numbered, filler(threads if workers == 1 else cores // workers), is_stream=count is None)
    helpers = [threading.Thread(target=queue.work, name="pixmill batch", daemon=True) for _ in range(workers - 1)]
    try:
        for helper in helpers:
            helper.start()
        queue.work()
    finally:
        queue.is_stopped = True
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if queue.errors:
        raise queue.errors[min(queue.errors)]
    tensor.finish(queue.taken)


class _Queue:
    """Hands out numbered pictures to the threads that call `work`, until there are no more or one fails."""

    def __init__(self, numbered: Iterator[tuple[int, Any]], fill: Fill, *, is_stream: bool) -> None:
        self._numbered, self._fill, self._is_stream = numbered, fill, is_stream
        self._lock = threading.Lock()
        self.taken, self.is_stopped = 0, False
        self.errors: dict[int, BaseException] = {}  # by the order in which their pictures were taken

    def work(self) -> None:
        while not self.is_stopped:
            with ExitStack() as locked:
                locked.enter_context(self._lock)
                number = self.taken
                try:
                    if (item := next(self._numbered, None)) is None:
                        return
                    self.taken += 1
                    index, picture = item
                    # A stream may reuse an array, or close a file, once it is asked for more. Those keep the lock.
                    if not (self._is_stream and (is_array(picture) or hasattr(picture, "read"))):
                        locked.close()
                    self._convert(index, picture)
                except BaseException as error:
                    self.errors.setdefault(number, error)
                    self.is_stopped = True

    def _convert(self, index: int, picture: Any) -> None:
        try:
            self._fill(picture, index)
        except PixmillError as error:
            path = picture if isinstance(picture, str | os.PathLike) else getattr(picture, "name", None)
            name = os.fspath(path) if isinstance(path, str | os.PathLike) and path else f"picture {index}"
            raise (error if name in str(error) else PixmillError(f"{name}: {error}")) from None
