"""Lowers the ops that are not linear in colour: tables, gains and LUTs."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from pixmill.lower.ir.nodes import DType, Node, Opcode, Table, constant
from pixmill.lower.numeric import fixed, floats
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.curves import LARGEST, clamped, curved, function_of, precisely
from pixmill.lower.numeric.numbers import Error, Number, Term, weighted_sum
from pixmill.model.colour.cube import Lut
from pixmill.model.colour.elementary import log
from pixmill.model.colour.transfers import CurveFunction
from pixmill.ops.colour import Chain, Column, Curve, Desaturate, Gain, LumaWeights
from pixmill.ops.evaluate import evaluate_chain
from pixmill.ops.kinds import Cast, Linear


def tabulate(chain: Chain, number: Number, arithmetic: Arithmetic) -> Number:
    if not arithmetic.traits.byte_shuffle and (computed := _computed(chain, number, arithmetic)):
        return computed
    code = arithmetic.rounded(number).only[0].node
    last = chain.steps[-1]
    table, low, high = _chain_table(chain, DType.I32 if isinstance(last, Cast) else arithmetic.rest.float_dtype)
    dtype = code.dtype if isinstance(last, Cast) and 0 <= low <= high <= fixed.UNSIGNED_MAX else DType.I32
    (value,) = table.row(code if code.dtype is dtype else code.to(Opcode.WIDEN, dtype, signed=False))
    if isinstance(last, Curve):
        return curved(value, low, high, floats.rounding_error(table.dtype, 2))
    if table.dtype.is_float:
        return Number.of(Term(value, low, high), floats.rounding_error(table.dtype, max(-low, high)))
    if dtype is DType.I32 and fixed.fits(low, high):
        value = value.to(Opcode.NARROW, DType.I16, signed=low < 0)
    return Number.of(Term(value, int(low), int(high)))


def _computed(chain: Chain, number: Number, arithmetic: Arithmetic) -> Number | None:
    """Compute a chain that only scales and rounds, if no error can reach a tie. That beats a load for each lane."""
    scaling, *rest = chain.steps
    if not isinstance(scaling, Linear) or [type(step) for step in rest] != [Cast]:
        return None
    ((_, factor),), offset = scaling[0].weights, scaling[0].offset
    margin = min(abs((code * factor + offset) % 1 - Fraction(1, 2)) for code in range(chain.size))
    rounded = arithmetic.rounded(weighted_sum([(arithmetic.rounded(number), factor)], offset))
    return replace(rounded, error=Error()) if rounded.error.worst < margin else None


@lru_cache(maxsize=32)
def _chain_table(chain: Chain, dtype: DType) -> tuple[Table, float, float]:
    values = evaluate_chain(chain, np.arange(chain.size, dtype=float))[:, None]
    return (
        Table.of(dtype, values if dtype.is_float else values.astype(np.int64)),
        float(values.min()),
        float(values.max()),
    )


def apply_gain(op: Gain, c: int, colours: Sequence[Number], arithmetic: Arithmetic) -> Number:
    colours = [precisely(colour, arithmetic) for colour in colours]
    nodes = [colour.only[0].node for colour in colours]
    level = _luminance(op.weights, colours, arithmetic) if op.weights else _extreme(Opcode.MAX, nodes)
    wanted, error = function_of(op.function, level, arithmetic.traits)
    gain = wanted * (constant(level.dtype, 1) / clamped(level, op.function.low, LARGEST))
    sensitivity = _elasticity(op.function) / float(min(op.weights or [1]))
    error += _largest_error(colours) * sensitivity + floats.rounding_error(gain.dtype, 2)
    error = replace(error, common=error.worst) + colours[c].error + floats.rounding_error(gain.dtype, 2)
    return Number.of(Term(nodes[c] * gain, 0, 1), error, is_unbounded=True)


@lru_cache(maxsize=16)
def _elasticity(function: CurveFunction) -> float:
    """Return the largest relative change of the gain for a relative change of the level."""
    levels = np.ldexp(function.low, np.arange(48))
    return float(np.abs(np.diff(log(function(levels) / levels))).max() / log(2))


def desaturate(op: Desaturate, c: int, colours: Sequence[Number], arithmetic: Arithmetic) -> Number:
    colours = [precisely(colour, arithmetic) for colour in colours]
    nodes = [colour.only[0].node for colour in colours]
    lowest = _extreme(Opcode.MIN, nodes).apply(Opcode.MIN, 0)
    luminance = _luminance(op.weights, colours, arithmetic).apply(Opcode.MAX, 0)
    value = (nodes[c] - lowest) * (luminance / (luminance - lowest).apply(Opcode.MAX, op.DARKEST))
    error = (_largest_error(colours) + floats.rounding_error(value.dtype, 2)) * (1 / min(op.weights))
    return Number.of(Term(value, 0, 1), error, is_unbounded=True)


def _luminance(weights: LumaWeights, colours: Sequence[Number], arithmetic: Arithmetic) -> Node:
    return arithmetic.real(weighted_sum(zip(colours, weights, strict=True))).only[0].node


def _extreme(code: Opcode, nodes: Sequence[Node]) -> Node:
    return reduce(lambda a, b: a.apply(code, b), nodes)


def _largest_error(numbers: Sequence[Number]) -> Error:
    return max((number.error for number in numbers), key=lambda error: error.worst)


def interpolate(column: Column, number: Number, arithmetic: Arithmetic) -> Number:
    samples = column.lut.samples[:, column.index]
    cell, fraction, error = _locate(number, column.lut, arithmetic)
    rises = np.diff(samples, append=samples[-1])
    start, rise = Table.of(fraction.dtype, np.stack([samples, rises], axis=1)).row(cell.to(Opcode.ROUND, DType.I32))
    result = Term(rise.apply(Opcode.MULTIPLY_ADD, fraction, start), float(samples.min()), float(samples.max()))
    return Number.of(result, error * np.abs(rises).max() + floats.rounding_error(start.dtype, 2 * result.magnitude, 3))


def apply_cube(lut: Lut, c: int, colours: Sequence[Number], arithmetic: Arithmetic) -> Number:
    """Interpolate in a 3D LUT, from a cell's first corner to its last along the axis of the largest fraction first."""
    cells, (r, g, b), errors = zip(*(_locate(colour, lut, arithmetic) for colour in colours), strict=True)
    red, green, blue = 1, lut.size, lut.size**2  # rows between neighbouring samples
    first = cells[2].apply(Opcode.MULTIPLY_ADD, blue, cells[1].apply(Opcode.MULTIPLY_ADD, green, cells[0]))
    last = first + (red + green + blue)
    upper, lower = r.apply(Opcode.MAX, g), r.apply(Opcode.MIN, g)
    second = first + b.apply(Opcode.IF_GREATER, upper, blue, r.apply(Opcode.IF_GREATER, g, red, green))
    third = last - lower.apply(Opcode.IF_GREATER, b, blue, r.apply(Opcode.IF_GREATER, g, green, red))
    fractions = (
        upper.apply(Opcode.MAX, b),
        upper.apply(Opcode.MIN, b).apply(Opcode.MAX, lower),
        lower.apply(Opcode.MIN, b),
    )
    table, steps, lows, highs = _cube_table(lut, first.dtype)
    corners = [table.row(row.to(Opcode.ROUND, DType.I32))[c] for row in (first, second, third, last)]
    value = corners[0]
    for fraction, here, there in zip(fractions, corners, corners[1:], strict=False):
        value = (there - here).apply(Opcode.MULTIPLY_ADD, fraction, value)
    result = Term(value, lows[c], highs[c])
    moved = sum((error * step[c] for error, step in zip(errors, steps, strict=True)), Error())
    return Number.of(result, moved + floats.rounding_error(value.dtype, 2 * result.magnitude, 6))


@lru_cache(maxsize=4)
def _cube_table(lut: Lut, dtype: DType) -> tuple[Table, list[list[float]], list[float], list[float]]:
    """Return a LUT's table and, for each component, its largest step along each axis, its minimum and its maximum."""
    samples = lut.samples
    cube = samples.reshape(lut.size, lut.size, lut.size, 3)
    steps = [np.abs(np.diff(cube, axis=axis)).max(axis=(0, 1, 2)).tolist() for axis in (2, 1, 0)]
    table = Table.of(dtype, np.pad(samples, ((0, 0), (0, 1))))
    return table, steps, samples.min(axis=0).tolist(), samples.max(axis=0).tolist()


def _locate(number: Number, lut: Lut, arithmetic: Arithmetic) -> tuple[Node, Node, Error]:
    """Split a position in a LUT into an integer and a fraction from 0 to 1, and return those with its error."""
    real = arithmetic.real(replace(arithmetic.plain(number), floor=Fraction(0), ceiling=Fraction(lut.size - 1)))
    position = real.only[0].node
    cell = (position - 0.5).to(Opcode.ROUND, DType.I32).to(Opcode.TO_FLOAT, position.dtype, signed=True)
    return cell, position - cell, real.error
