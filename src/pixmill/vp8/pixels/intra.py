"""Intra prediction, from the frame's own unfiltered pixels (RFC 6386, section 12).

The pixels to the left are still in the picture, since a row is filtered only once it is complete. Those above are not,
so each row leaves a copy of its last line.
"""

from collections.abc import Sequence

from pixmill.codegen.ir import I8, I16, I32, I64, Value, Variable, concatenate
from pixmill.codegen.shuffles import transpose
from pixmill.vp8.pictures import LEFT_OF_FRAME, UNFILTERED_MARGIN
from pixmill.vp8.pixels.macroblocks import Macroblock, MacroblockRow, lines
from pixmill.vp8.pixels.residual import Residual
from pixmill.vp8.pixels.vectors import part, portable, saturated, widened
from pixmill.vp8.predictors import CORNER, SUBBLOCK_DC, SUBBLOCK_TAPS, SUBBLOCK_TRUE_MOTION
from pixmill.vp8.records import DC, HORIZONTAL, VERTICAL


def _unfiltered(row: MacroblockRow, y: Value, x: Value) -> list[Value]:
    """Return for each plane the address of the unfiltered pixels above the macroblock at (x, y)."""
    luma = row.frame.follow("unfiltered") + y * 2 * row.stride + UNFILTERED_MARGIN
    chroma = luma + row.stride + x * 8
    return [luma + x * 16, chroma, chroma + row.chroma_stride]


def mark_left_border(row: MacroblockRow) -> None:
    border = row.f.constant(I8, LEFT_OF_FRAME)
    with row.f.loop(0, 16) as line:
        (row.luma + line * row.stride + -1).store(border)
        (row.chroma + (line >> 3) * row.u_to_v + (line & 7) * row.chroma_stride + -1).store(border)


def keep_last_line(macroblock: Macroblock) -> None:
    luma, *chroma = _unfiltered(macroblock.row, macroblock.row.y + 1, macroblock.x)
    luma.store(macroblock.luma(15).load(I8 * 16))
    for plane, copy in enumerate(chroma):
        copy.store(macroblock.chroma(plane, 7).load(I8 * 8))


def predict_luma(macroblock: Macroblock) -> None:
    above = _unfiltered(macroblock.row, macroblock.row.y, macroblock.x)[0]
    _predict_square(macroblock, macroblock.fields.get("mode"), 16, macroblock.luma(), macroblock.row.stride, above)


def predict_chroma(macroblock: Macroblock) -> None:
    row, mode = macroblock.row, macroblock.fields.get("chroma_mode")
    for plane, above in enumerate(_unfiltered(row, row.y, macroblock.x)[1:]):
        _predict_square(macroblock, mode, 8, macroblock.chroma(plane), row.chroma_stride, above)


def _sum(pixels: Value) -> Value:
    wide = pixels.cast("zext", I32)
    return pixels.function.call(f"llvm.vector.reduce.add.{wide.type.suffix}", I32, wide)


def _predict_square(macroblock: Macroblock, mode: Value, size: int, out: Value, stride: Value, above: Value) -> None:
    f, top = macroblock.f, above.load(I8 * size)
    with f.when(mode.equals(DC)):
        left = [(line + -1).load(I8).cast("zext", I32) for line in lines(out, stride, size)]
        left_sum, top_sum = sum(left[1:], left[0]), _sum(top)
        has_left, has_top = macroblock.x > 0, macroblock.row.y > 0
        # A side that is missing counts as the other, and with neither the square is mid-grey.
        top_sum = has_top.choose(top_sum, has_left.choose(left_sum, 128 * size))
        mean = top_sum + has_left.choose(left_sum, top_sum) + size >> size.bit_length()
        flat = mean.cast("trunc", I8).splat(size)
        for line in lines(out, stride, size):
            line.store(flat)
    with f.when(mode.equals(VERTICAL)):
        for line in lines(out, stride, size):
            line.store(top)
    with f.when(mode >= HORIZONTAL):  # which is true motion without a slope
        slope = widened(top) - widened((above + -1).load(I8).splat(size))
        slope = mode.differs(HORIZONTAL).choose(slope, 0)
        for line in lines(out, stride, size):
            line.store(saturated(widened((line + -1).load(I8).splat(size)) + slope))


def reconstruct_subblocks(macroblock: Macroblock, residual: Residual) -> None:
    """Predict each of a macroblock's 16 luma subblocks from the finished ones, and add its residual."""
    f, row = macroblock.f, macroblock.row
    above = _unfiltered(row, row.y, macroblock.x)[0]
    # Every strip takes its four pixels past the end from the row above. At the frame's edge, the last one repeats.
    beyond = (macroblock.x + 1 < row.columns).choose((above + 16).load(I8 * 16), (above + 15).load(I8).splat(16))
    top, corner = Variable(above.load(I8 * 16)), Variable((above + -1).load(I8))
    with f.loop(0, 4) as strip:
        out = list(lines(macroblock.luma(strip * 4), row.stride, 4))
        differences = [Variable(f.constant(I16 * 16, 0)) for _ in range(4)]
        with f.when(residual.has(strip)):
            for variable, block in zip(differences, _as_blocks(residual.transformed()), strict=True):
                variable.set(block)
        left = [(line + -1).load(I8) for line in out]
        edge = top.get().shuffle([None] * (CORNER + 1) + [*range(8)] + [None] * 3)
        for lane, pixel in enumerate([*reversed(left), corner.get()]):
            edge = edge.with_lane(lane, pixel)
        blocks = []
        for x in range(4):
            mode = (macroblock.subblocks + (strip * 4 + x) * 4).load(I32).cast("zext", I64)
            blocks.append(saturated(_predict_subblock(row, mode, edge) + differences[x].get()))
            onward = top.get().shuffle(range(4 * x + 3, 4 * x + 19), beyond)
            edge = blocks[x].shuffle([15, 11, 7, 3, *range(16, 25), None, None, None], onward)
        finished = transpose(portable(blocks[0]), blocks)
        for line, pixels in zip(out, finished, strict=True):
            line.store(pixels)
        top.set(finished[3])
        corner.set(left[3])


def _as_blocks(rows: Sequence[Value]) -> list[Value]:
    return [concatenate([part(row, 4 * block, 4) for row in rows]) for block in range(4)]


def _predict_subblock(row: MacroblockRow, mode: Value, edge: Value) -> Value:
    """Predict a subblock as one vector. It uses no branch, since the processor would mispredict the modes."""
    taps = row.frame.follow("predictors") + mode * SUBBLOCK_TAPS[0].nbytes
    a, b, c = (widened(_look_up(edge, (taps + 16 * tap).load(I8 * 16))) for tap in range(3))
    mean = (_sum(edge.shuffle([*range(CORNER), *range(CORNER + 1, CORNER + 5)])) + 4 >> 3).cast("trunc", I16)
    undirected = mode.equals(SUBBLOCK_DC).splat(16).choose(mean.splat(16), (a + c - b).max(0).min(255))
    return (mode > SUBBLOCK_TRUE_MOTION).splat(16).choose(a + c + b + b + 2 >> 2, undirected)


def _look_up(table: Value, indices: Value) -> Value:
    """Pick lanes of `table` by `indices`. LLVM makes this one byte shuffle where the processor has one."""
    found = table
    for lane in range(indices.type.lanes):
        found = found.with_lane(lane, table.lane(indices.lane(lane)))
    return found
