"""Floyd-Steinberg error diffusion, on as many rows at once as 16 bytes hold samples.

A sample needs the errors to its left and in the row above, up to one column to its right. So each row of a band runs
two columns behind the one above, and a step of the band is one register. A square of steps is transposed as a tile.
"""

from pixmill.backends.llvm.records import KERNEL_NAME
from pixmill.codegen.ir import I64, Module, Value, Variable, integer
from pixmill.codegen.shuffles import transpose
from pixmill.codegen.structs import StructLayout
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.model.dither import DIFFUSION_BITS, DIFFUSION_WEIGHTS
from pixmill.runtime.wavefront import PHASE_PARAMETERS

# `line` has the errors of the last row of the band above. `states` has each worker's latest errors between calls.
JOB = StructLayout("plane stride width states line")
STATE_BYTES = 128  # no two workers share a cache line
SPAN = 32  # tiles
REACH = 2  # tiles, as the last row of a band lags by less than that

_LAG = 2  # columns, from one row to the next


def rows_at_once(word: int) -> int:
    return SEGMENT // word


def tiles(word: int, width: int) -> int:
    return -(-(width + _LAG * (rows_at_once(word) - 1)) // rows_at_once(word))


def bands(word: int, height: int) -> int:
    return -(-height // rows_at_once(word))


def line_bytes(word: int, width: int) -> int:
    return (tiles(word, width) + 2 * REACH) * SEGMENT


def write_kernel(target: Target, word: int, fraction: int) -> Module:
    """Write a phase of a wavefront whose rows are bands. It may touch samples beside the plane, and rows below it."""
    module, narrow = Module(), target if target.segments == 1 else Target(target.machine)
    f = module.function(KERNEL_NAME, PHASE_PARAMETERS, I64)
    pointer, worker, band, start, stop = f.arguments
    job, count, half = JOB.at(pointer), rows_at_once(word), 1 << (fraction - 1)
    register, stride, width = integer(8 * word) * count, job["stride"], job["width"]
    rows = [job.follow("plane") + (band * count + lane) * stride - _LAG * lane * word for lane in range(count)]
    line, state = job.follow("line") + REACH * SEGMENT, job.follow("states") + worker * STATE_BYTES
    # Each lane's own last error, and those of the row above at the columns before and at its next sample.
    kept = [
        Variable(start.equals(0).choose(f.constant(register, 0), (state + i * SEGMENT).load(register)))
        for i in range(3)
    ]
    with f.when(start.equals(0)):
        kept[2].set(kept[2].get().with_lane(0, line.load(register.scalar)))
    lags = f.constant(register, [_LAG * lane for lane in range(count)])
    with f.loop(start, stop) as tile:
        offset, left, above_left, above = tile * SEGMENT, *(variable.get() for variable in kept)
        # Counted from the tile's first step, so that they fit any lane.
        first, end = (
            _near(edge - tile * count, register.scalar.bits).splat(count) + lags for edge in (f.index(0), width)
        )
        incoming, results, errors = (line + offset + word).load(register), [], []
        for step, samples in enumerate(_transposed(narrow, [(row + offset).load(register) for row in rows])):
            above_right = left.shuffle([count + step, *range(count - 1)], incoming)
            neighbours = {(-1, -1): above_left, (0, -1): above, (-1, 0): left, (1, -1): above_right}
            shares = f.constant(register, 1 << (DIFFUSION_BITS - 1))
            for place, error in neighbours.items():
                shares += error * DIFFUSION_WEIGHTS[place]
            results.append(raised := samples + half + (shares >> DIFFUSION_BITS))
            is_inside = (first <= step) & (end > step)
            above_left, above, left = above, above_right, is_inside.choose((raised & (2 * half - 1)) - half, 0)
            errors.append(left)
        for row, result in zip(rows, _transposed(narrow, results), strict=True):
            (row + offset).store(result)
        (line + offset - _LAG * (count - 1) * word).store(_transposed(narrow, errors)[-1])
        for variable, value in zip(kept, (left, above_left, above), strict=True):
            variable.set(value)
    for index, variable in enumerate(kept):
        (state + index * SEGMENT).store(variable.get())
    f.leave(f.index(0))
    return module


def _near(distance: Value, bits: int) -> Value:
    return distance.max(-4 * SEGMENT).min(4 * SEGMENT).cast("trunc", integer(bits))


def _transposed(target: Target, lines: list[Value]) -> list[Value]:
    return [line.view(lines[0].type.scalar) for line in transpose(target, lines)]
