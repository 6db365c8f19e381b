"""Lazy conversion of many frames into a Dask array whose first axis counts them. It needs the extra `dask`."""

import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np

from pixmill.api import convert as eager_convert
from pixmill.api import tensor as eager_tensor
from pixmill.api import videos
from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.frame import Frame
from pixmill.io.kinds import has_signature
from pixmill.io.storage.byte_source import local_path
from pixmill.io.storage.remote import is_fsspec_path
from pixmill.model.arrays import Array
from pixmill.model.options import checked_count

__all__ = ["convert", "to_tensor"]

_CHUNK_BYTES = 256 << 20
_CHUNK_FRAMES, _CHUNK_FILES = 256, 32  # at most, so that a short job still makes several tasks

Function = Callable[..., Any]


def convert(
    frames: Any,
    format: str | None = None,
    size: tuple[int, int] | str | None = None,
    *,
    chunks: int | None = None,
    **options: Any,
) -> Any:
    """Apply `pixmill.convert` lazily to each frame. The planes of a planar result are stacked, as in I420.

    Args:
        frames: An array; a video's path, or a video or a clip from `pixmill.open`; or a list of pictures' paths or
            contents. A path may also be an `OpenFile` or a `UPath` of fsspec's.
        format: As for `pixmill.convert`.
        size: As for `pixmill.convert`.
        chunks: Frames per task. By default an array keeps its chunks, and a video is cut at its key frames.
        options: The other options of `pixmill.convert`.
    """
    return _lazy(frames, partial(eager_convert.convert, format=format, size=size, **_task_options(options)), chunks)


def to_tensor(
    frames: Any, size: tuple[int, int] | str | None = None, *, chunks: int | None = None, **options: Any
) -> Any:
    """Apply `pixmill.to_tensor` lazily to each frame, with its `size` and `options`.

    `frames` and `chunks` are as in `convert`.
    """
    return _lazy(frames, partial(eager_tensor.to_tensor, size=size, **_task_options(options)), chunks)


def _task_options(options: dict[str, Any]) -> dict[str, Any]:
    if "out" in options:
        raise PixmillError("a lazy conversion takes no out=")
    return {"threads": 1} | options  # Dask runs the chunks in parallel already


def _lazy(frames: Any, function: "partial[Any]", chunks: int | None) -> Any:
    """Build the Dask array that applies `function` to each frame.

    One frame is converted at once, which gives the result's shape and reports bad options here, not on a worker.
    """
    arrays = require("dask.array", "pixmill.dask")
    chunks = None if chunks is None else checked_count("chunks", chunks)
    if _names_a_file(frames):
        with videos.open(frames, upright=function.keywords.get("upright", True)) as video:
            return _of_clip(arrays, video, function, chunks)
    if isinstance(frames, videos.Clip):
        return _of_clip(arrays, frames, function, chunks)
    if isinstance(frames, list | tuple) and all(_names_a_file(each) or _is_contents(each) for each in frames):
        return _of_files(arrays, list(map(_for_any_worker, frames)), function, chunks)
    return _of_array(arrays.asarray(frames), function, chunks)


def _names_a_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or is_fsspec_path(source)


def _is_contents(source: Any) -> bool:
    return isinstance(source, bytes) and has_signature(source)


def _for_any_worker(source: Any) -> Any:
    """Make a local path absolute, since a worker may have another current folder."""
    return os.path.abspath(path) if (path := local_path(source)) else source


def _of_array(frames: Any, function: Function, chunks: int | None) -> Any:
    if frames.ndim not in (3, 4) or np.isnan(frames.shape[1:]).any():
        raise PixmillError(f"frames must have the shape NxHxW or NxHxWxC, with a known size, not {frames.shape}")
    sample = _stacked(function(np.zeros(frames.shape[1:], frames.dtype)))
    whole = frames.rechunk(dict.fromkeys(range(1, frames.ndim), -1) | ({0: chunks} if chunks else {}))
    return whole.map_blocks(
        partial(_convert_block, function, sample.shape, sample.dtype),
        chunks=(whole.chunks[0], *((side,) for side in sample.shape)),
        drop_axis=list(range(sample.ndim + 1, frames.ndim)),
        new_axis=list(range(frames.ndim, sample.ndim + 1)) or None,
        meta=np.empty((0,) * (sample.ndim + 1), sample.dtype),
    )


def _convert_block(function: Function, shape: tuple[int, ...], dtype: np.dtype[Any], block: Array) -> Array:
    result = np.empty((len(block), *shape), dtype)
    for frame, slot in zip(block, result, strict=True):
        function(frame, out=slot)
    return result


def _of_clip(arrays: Any, clip: videos.Clip, function: Function, chunks: int | None) -> Any:
    """Build the array for a clip. The file and its index go into the graph once, so that no task indexes it again."""
    maker = _ChunkMaker(function, clip[:1])
    parts = clip._split(chunks or maker.frames_in_a_chunk(_CHUNK_FRAMES), at_key_frames=not chunks)
    tasks = [(partial(_convert_part, maker, part), len(part)) for part in parts]
    return maker.assemble(arrays, tasks, pickle.dumps(clip._file))


def _convert_part(maker: "_ChunkMaker", indices: Sequence[int], pickled: bytes) -> Array:
    with closing(pickle.loads(pickled)) as file:
        file.access.hints = replace(file.access.hints, threads=file.access.hints.threads or 1)
        frames = videos.Clip(file, indices)._in_decoding_order()
        return maker.fill(len(indices), frames, lambda index: f"frame {indices[index]} of {file.access.name}")


def _of_files(arrays: Any, paths: list[Any], function: Function, chunks: int | None) -> Any:
    maker = _ChunkMaker(function, paths[:1])
    step = chunks or maker.frames_in_a_chunk(_CHUNK_FILES)
    parts = [paths[start : start + step] for start in range(0, len(paths), step)]
    return maker.assemble(arrays, [(partial(_convert_files, maker, part), len(part)) for part in parts], None)


def _convert_files(maker: "_ChunkMaker", paths: list[Any], _: None) -> Array:
    return maker.fill(
        len(paths), enumerate(paths), lambda index: "a file" if _is_contents(paths[index]) else str(paths[index])
    )


class _ChunkMaker:
    """Converts pictures into chunks of the array. Every result must have the shape and dtype of the first."""

    def __init__(self, function: Function, first: Sequence[Any]) -> None:
        if not first:
            raise PixmillError("there are no pictures to convert")
        sample = _stacked(function(first[0]))
        self._function, self._shape, self._dtype, self._bytes = function, sample.shape, sample.dtype, sample.nbytes

    def frames_in_a_chunk(self, most: int) -> int:
        return min(most, _CHUNK_BYTES // max(self._bytes, 1)) or 1

    def assemble(self, arrays: Any, tasks: Sequence[tuple[Function, int]], shared: bytes | None) -> Any:
        """Build the Dask array from a task and a frame count for each chunk. Each task is called with `shared`."""
        name, corner = f"pixmill-{uuid4().hex}", (0,) * len(self._shape)
        graph: dict[Any, Any] = {(name, n, *corner): (task, f"file-{name}") for n, (task, _) in enumerate(tasks)}
        chunks = (tuple(count for _, count in tasks), *((side,) for side in self._shape))
        return arrays.Array(graph | {f"file-{name}": shared}, name, chunks, meta=np.empty((0, *corner), self._dtype))

    def fill(self, count: int, pictures: Iterable[tuple[int, Any]], name_of: Callable[[int], str]) -> Array:
        """Convert `count` pictures into a chunk. They come with their indices, in any order."""
        chunk = np.empty((count, *self._shape), self._dtype)
        for index, picture in pictures:
            result = _stacked(self._function(picture))
            if (result.shape, result.dtype) != (self._shape, self._dtype):
                found = f"{result.dtype} of shape {result.shape}, but the first gave {self._dtype} of {self._shape}"
                raise PixmillError(f"{name_of(index)} gives {found}; state a size and a format")
            chunk[index] = result
        return chunk


def _stacked(result: Frame | list[Frame] | Array) -> Array:
    """Return a result as one array. With boxes, a frame gives a list of frames."""
    if isinstance(result, list):
        return np.array([frame.to_stacked() for frame in result])
    return result.to_stacked() if isinstance(result, Frame) else result
