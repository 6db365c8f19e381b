"""Lazy conversion of Dask arrays whose first axis counts frames. It needs the extra `dask`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pixmill.api import convert as eager_convert
from pixmill.api import tensor as eager_tensor
from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.frame import Frame
from pixmill.model.arrays import Array

__all__ = ["convert", "to_tensor"]


def convert(frames: Any, format: str | None = None, size: tuple[int, int] | str | None = None, **options: Any) -> Any:
    """`pixmill.convert` on each of `frames`, with its `format`, `size` and `options`, as a lazy array.

    A result with several planes has them stacked, as OpenCV holds I420.
    """
    return _map_frames(frames, partial(eager_convert.convert, format=format, size=size, **_on_one_thread(options)))


def to_tensor(frames: Any, size: tuple[int, int] | str | None = None, **options: Any) -> Any:
    """`pixmill.to_tensor` on each of `frames`, with its `size` and `options`, as a lazy array."""
    return _map_frames(frames, partial(eager_tensor.to_tensor, size=size, **_on_one_thread(options)))


def _on_one_thread(options: dict[str, Any]) -> dict[str, Any]:
    """Dask runs the chunks side by side already."""
    return {"threads": 1} | options


def _map_frames(frames: Any, function: "partial[Any]") -> Any:
    frames = require("dask.array", "pixmill.dask").asarray(frames)
    if frames.ndim not in (3, 4) or np.isnan(frames.shape[1:]).any():
        raise PixmillError(f"frames must have the shape NxHxW or NxHxWxC, with a known size, not {frames.shape}")
    if "out" in function.keywords:
        raise PixmillError("a lazy conversion takes no out=")
    # A trial gives the result's shape, and refuses bad options now rather than on a worker.
    trial = function(np.zeros(frames.shape[1:], frames.dtype))
    sample = trial.to_stacked() if isinstance(trial, Frame) else trial
    whole = frames.rechunk(dict.fromkeys(range(1, frames.ndim), -1))
    return whole.map_blocks(
        partial(_convert_block, function, sample.shape, sample.dtype),
        chunks=(whole.chunks[0], *((side,) for side in sample.shape)),
        drop_axis=list(range(sample.ndim + 1, frames.ndim)),
        new_axis=list(range(frames.ndim, sample.ndim + 1)) or None,
        meta=np.empty((0,) * (sample.ndim + 1), sample.dtype),
        token="pixmill",
    )


def _convert_block(function: Callable[..., Any], shape: tuple[int, ...], dtype: np.dtype[Any], block: Array) -> Array:
    result = np.empty((len(block), *shape), dtype)
    for frame, slot in zip(block, result, strict=True):
        function(frame, out=slot)
    return result
