"""The reference interpreter, which defines what each op means on whole planes.

Planes of `Fraction` objects are evaluated exactly, and planes of float64 to that precision.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import singledispatch
from typing import Any

import numpy as np

from pixmill.model import dither
from pixmill.model.arrays import Array
from pixmill.model.filters import POINT, sample_kernel
from pixmill.model.matrices import homogeneous
from pixmill.ops import colour, kinds, warps
from pixmill.ops.checker import Checker
from pixmill.ops.grids import Axis, Extent, Geometry, Grids
from pixmill.ops.kinds import COLOURS, NumberKind, Op
from pixmill.ops.sampling import sampling
from pixmill.ops.weights import weigh

_to_fractions = np.frompyfunc(Fraction, 1, 1)
_ONE_PIXEL = Geometry(Extent.whole(1, 1), Extent.whole(1, 1))
_FARTHEST = 1e9  # pixels; beyond any picture


class _State:
    def __init__(self, stored: Mapping[int, Array], geometry: Geometry, planes: Mapping[int, Any] = {}) -> None:
        self.stored, self.geometry = stored, geometry
        self.planes = dict(planes)  # by component; a constant is a scalar

    @property
    def is_exact(self) -> bool:
        return any(plane.dtype == object for plane in self.stored.values())

    def number(self, value: Fraction) -> Fraction | float:
        return value if self.is_exact else float(value)

    def floats(self, component: int) -> Array:
        return np.asarray(self.planes[component], float)

    def numbers(self, values: Array) -> Any:
        return _to_fractions(values.astype(object)) if self.is_exact else values

    def run(self, ops: Sequence[Op]) -> dict[int, Any]:
        for op in ops:
            self.planes |= {c: _apply(op, c, self) for c in op.changed}
        return self.planes


def evaluate(ops: Sequence[Op], stored: Mapping[int, Array], geometry: Geometry) -> dict[int, Array]:
    """Return the codes that `ops` write for each component, given those that the source stores."""
    planes = _State(stored, geometry).run(ops)
    return {c: planes[c] for c in ops[-1].changed}


def evaluate_pixel(ops: Sequence[Op], values: Sequence[Fraction]) -> list[Fraction]:
    """Apply ops that neither read, resample nor write to the first components of one pixel."""
    given = {c: np.array([value]) for c, value in enumerate(values)}
    planes = _State(given, _ONE_PIXEL, given).run(ops)
    return [np.ravel(planes[c])[0] for c in given]


def evaluate_chain(chain: colour.Chain, codes: Array) -> Array:
    return np.asarray(_State({0: codes}, _ONE_PIXEL, {0: codes}).run(chain.steps)[0])


def exactly(plane: Array) -> Array:
    """Convert a plane to `Fraction` objects."""
    return np.asarray(_to_fractions(plane.astype(object)))


@singledispatch
def _apply(op: Op, c: int, state: _State) -> Any:
    raise NotImplementedError(op.name)


@_apply.register
def _read(op: kinds.Read, c: int, state: _State) -> Any:
    return state.stored[c]


@_apply.register
def _write(op: kinds.Write, c: int, state: _State) -> Any:
    width, height = (state.geometry[axis].samples(op[c].grids[axis]) for axis in Axis)
    return np.broadcast_to(state.planes[c], (height, width))


@_apply.register
def _convert(op: kinds.Cast, c: int, state: _State) -> Any:
    return state.planes[c] if op[c] is NumberKind.REAL else (state.planes[c] + state.number(Fraction(1, 2))) // 1


@_apply.register
def _expand(op: kinds.Expand, c: int, state: _State) -> Any:
    return state.planes[c] * op[c]


@_apply.register
def _clear(op: kinds.Clear, c: int, state: _State) -> Any:
    return state.number(op[c])


@_apply.register
def _swizzle(op: kinds.Swizzle, c: int, state: _State) -> Any:
    return state.planes[op[c]]


@_apply.register
def _max(op: kinds.Max, c: int, state: _State) -> Any:
    limit: Any = state.number(op[c])
    return np.where(state.planes[c] > limit, state.planes[c], limit)


@_apply.register
def _min(op: kinds.Min, c: int, state: _State) -> Any:
    limit: Any = state.number(op[c])
    return np.where(state.planes[c] < limit, state.planes[c], limit)


@_apply.register
def _dither(op: kinds.Dither, c: int, state: _State) -> Any:
    plane = state.planes[c]
    if np.ndim(plane) == 0:  # a constant lies on no grid, and is rounded plainly
        return plane
    tile = (dither.pattern(op[c]) + 0.5) / dither.LEVELS - 0.5
    rows, columns = (np.arange(size) % len(tile) for size in plane.shape)
    thresholds = tile[rows[:, None], columns]
    return plane + (exactly(thresholds) if state.is_exact else thresholds)


@_apply.register
def _resample(op: kinds.Resample, c: int, state: _State) -> Any:
    plane, regrid = state.planes[c], op[c]
    if np.ndim(plane) == 0 or regrid.source == regrid.destination:
        return plane
    table = weigh(sampling(regrid, state.geometry[regrid.axis]))
    weights = exactly(table.weights) if state.is_exact else table.weights
    weights = weights / weights.sum(axis=1, keepdims=True)
    lines = plane.T if regrid.axis is Axis.HORIZONTAL else plane
    mixed: Any = sum(weights[:, tap, None] * lines[table.starts + tap] for tap in range(table.weights.shape[1]))
    return mixed.T if regrid.axis is Axis.HORIZONTAL else mixed


@_apply.register
def _warp(op: warps.Warp, c: int, state: _State) -> Any:
    plane, how, taps = state.planes[c], op[c], []
    if np.ndim(plane) == 0:
        return plane
    for position, grid, length in zip(_origins(how.destination, state), how.source, plane.shape[::-1], strict=True):
        if how.filter is POINT:
            indices = np.floor((position + grid.lead) / grid.step)[None]
            weights = np.ones_like(indices)
        else:
            centre, radius = (position - float(grid.offset) - 0.5) / grid.step, int(how.filter.radius)
            indices = np.add.outer(np.arange(1 - radius, 1 + radius), np.floor(centre))
            weights = state.numbers(sample_kernel(how.filter, indices - centre))
        taps.append(list(zip(indices.clip(0, length - 1).astype(int), weights / weights.sum(axis=0), strict=True)))
    return sum(plane[y, x] * across * down for x, across in taps[0] for y, down in taps[1])


@_apply.register
def _pad(op: warps.Pad, c: int, state: _State) -> Any:
    (x, y), geometry = _origins(op[c].grids, state), state.geometry
    is_inside = (x >= 0) & (x < geometry.horizontal.source) & (y >= 0) & (y < geometry.vertical.source)
    code: Any = state.number(op[c].code)
    return np.where(is_inside, state.planes[c], code)


def _origins(grids: Grids, state: _State) -> list[Array]:
    """Return the x and the y in a warp's source from which each sample on the destination's grids comes."""
    assert state.geometry.warp
    x, y = (
        np.arange(state.geometry[axis].samples(grid)) * grid.step + float(grid.offset) + 0.5
        for axis, grid in zip(Axis, grids, strict=True)
    )
    *scaled, w = homogeneous(state.geometry.warp, x, y[:, None])
    with np.errstate(all="ignore"):
        return [np.nan_to_num(each / w, nan=-1).clip(-_FARTHEST, _FARTHEST) for each in scaled]


@_apply.register
def _premultiply(op: kinds.Premultiply, c: int, state: _State) -> Any:
    return state.planes[c] * state.planes[op[c]]


@_apply.register
def _unpremultiply(op: kinds.Unpremultiply, c: int, state: _State) -> Any:
    is_visible = state.planes[op[c]] > state.number(op.CLEAR)
    return np.where(is_visible, state.planes[c] / np.where(is_visible, state.planes[op[c]], 1), 0)


@_apply.register
def _linear(op: kinds.Linear, c: int, state: _State) -> Any:
    terms = (state.planes[source] * state.number(weight) for source, weight in op[c].weights)
    return sum(terms, state.number(op[c].offset))


@_apply.register
def _checker(op: Checker, c: int, state: _State) -> Any:
    sums = [_apply(op.at(x, y), c, state) for y in (0, 1) for x in (0, 1)]
    rows, columns = np.indices(np.shape(sums[0])) % 2
    return np.choose(2 * rows + columns, sums)


@_apply.register
def _curve(op: colour.Curve, c: int, state: _State) -> Any:
    return state.numbers(op[c](state.floats(c)))


@_apply.register
def _interpolate(op: colour.Interpolate, c: int, state: _State) -> Any:
    samples = op[c].lut.samples[:, op[c].index]
    cell, fraction = _locate(state.floats(c), len(samples))
    return state.numbers(np.asarray(samples[cell] + (samples[cell + 1] - samples[cell]) * fraction))


@_apply.register
def _tabulate(op: colour.Tabulate, c: int, state: _State) -> Any:
    return _State(state.stored, state.geometry, {0: state.planes[c]}).run(op[c].steps)[0]


@_apply.register
def _gain(op: colour.Gain, c: int, state: _State) -> Any:
    colours = _colours(state)
    level = np.maximum(colours @ np.array(op.weights, float) if op.weights else colours.max(axis=-1), op.function.low)
    return state.numbers(colours[..., c] * op.function(level) / level)


@_apply.register
def _desaturate(op: colour.Desaturate, c: int, state: _State) -> Any:
    colours = _colours(state)
    lowest, luminance = colours.min(axis=-1, initial=0), np.maximum(colours @ np.array(op.weights, float), 0)
    return state.numbers((colours[..., c] - lowest) * luminance / np.maximum(luminance - lowest, op.DARKEST))


@_apply.register
def _cube(op: colour.Cube, c: int, state: _State) -> Any:
    cells, fractions = _locate(_colours(state), op.lut.size)
    samples, strides = op.lut.samples[:, c], op.lut.size ** np.arange(3)
    axes = np.argsort(-fractions, axis=-1)
    path = np.cumsum(np.concatenate([(cells @ strides)[..., None], strides[axes]], axis=-1), axis=-1)
    moves = np.diff(samples[path]) * np.take_along_axis(fractions, axes, axis=-1)
    return state.numbers(samples[path[..., 0]] + moves.sum(axis=-1))


def _colours(state: _State) -> Array:
    return np.stack(np.broadcast_arrays(*map(state.floats, COLOURS)), axis=-1)


def _locate(positions: Array, size: int) -> tuple[Array, Array]:
    """Split positions in a LUT into the index of the sample before each, and the fraction beyond it."""
    positions = np.clip(np.nan_to_num(positions), 0, size - 1)
    cells = np.minimum(positions.astype(int), size - 2)
    return cells, positions - cells
