"""Inter prediction, or motion compensation (RFC 6386, section 18).

The filters work on two runs of eight pixels at once: the halves of a luma block, or U beside V. A block four pixels
wide is written as eight. What spills to its right is overwritten by the next block, or lands in the row's padding.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from pixmill.codegen.ir import I8, I16, I64, Value, Variable, concatenate
from pixmill.codegen.targets import Target
from pixmill.record import record
from pixmill.vp8.pixels.macroblocks import Macroblock, lines, store_pair
from pixmill.vp8.pixels.vectors import by_register, portable, widened
from pixmill.vp8.predictors import TAP_PAIRS
from pixmill.vp8.records import SIXTEENTHS, SPLIT

_BEFORE, _AFTER = 2, 3  # the pixels that a filter reaches
_TAPS = _BEFORE + 1 + _AFTER
_PATCH_STRIDE = 32
_PATCH_LINES = 32  # two planes of chroma, or one of luma

Vector = tuple[Value, Value]  # x and y


@record
class _Block:
    """A square of luma, or of both chroma planes, that is predicted with one vector."""

    size: int
    is_chroma: bool
    x: Value  # within the macroblock
    y: Value

    @property
    def lines(self) -> int:
        """The number of lines in each of the block's two runs."""
        return self.size if self.is_chroma or self.size == 16 else self.size // 2

    def second_run(self, stride: Value, u_to_v: Value | int) -> Value:
        if self.is_chroma:
            return stride.like(u_to_v)
        return stride.like(8) if self.size == 16 else stride * self.lines


@record
class _Runs:
    """The address and strides of a block's two runs of pixels."""

    start: Value
    stride: Value
    second: Value  # the offset of the second run from the first

    def moved(self, x: int, y: int) -> "_Runs":
        return _Runs(self.start + self.stride * y + x, self.stride, self.second)

    def load(self, count: int) -> Iterator[Value]:
        """Load `count` lines. Each is a vector with 16 pixels of the first run and 16 of the second."""
        for line in lines(self.start, self.stride, count):
            yield concatenate([line.load(I8 * 16), (line + self.second).load(I8 * 16)])


class _Filter:
    """The six-tap interpolation filter for one fraction of a pixel."""

    def __init__(self, target: Target, taps: Value) -> None:
        self._target = target
        if target.has_dot_bytes:
            self._pairs = [(taps + first).load(I16).splat(16).view(I8) for first in range(0, _TAPS, 2)]
        else:
            order = [tap for pair in TAP_PAIRS for tap in pair]
            self._taps = [(taps + order.index(tap)).load(I8).cast("sext", I16).splat(16) for tap in range(_TAPS)]

    def __call__(self, inputs: Sequence[Value], shift: int) -> Value:
        """Filter eight pixels at the start of each segment. Tap t reads `inputs[t]`, from pixel `t * shift` on."""
        target = self._target
        outer, before, after = (self._weighted_pair(inputs, shift, index) for index in range(3))
        total = (outer + before).intrinsic("sadd.sat", after)
        rounded = by_register(target, target.multiply_round, total, total.like(1 << 8))
        return by_register(target, partial(target.narrow, signed=False), rounded, rounded)

    def _weighted_pair(self, inputs: Sequence[Value], shift: int, index: int) -> Value:
        target, shuffle, (a, b) = self._target, portable(inputs[0]).shuffle, TAP_PAIRS[index]
        if target.has_dot_bytes:
            pairs = shuffle(inputs[a], [x + at for x in range(8) for at in (a * shift, 16 + b * shift)], inputs[b])
            return by_register(target, target.dot_byte_pairs, pairs, self._pairs[index])
        first, second = (shuffle(inputs[t], range(t * shift, t * shift + 8), inputs[t]) for t in (a, b))
        return widened(first) * self._taps[a] + widened(second) * self._taps[b]


def _vector_at(pointer: Value) -> Vector:
    return pointer.load(I16).cast("sext", I64), (pointer + 2).load(I16).cast("sext", I64)


def _mean(components: Sequence[Value]) -> Value:
    """Average four components of vectors, and round halves away from zero."""
    total = sum(components[1:], components[0])
    return total + 2 + (total >> 63) >> 2


class InterPredictor:
    """Writes the code that predicts one macroblock from its reference picture."""

    def __init__(self, macroblock: Macroblock, target: Target) -> None:
        self._macroblock, self._target, self._f, self._row = macroblock, target, macroblock.f, macroblock.row
        self._reference = self._row.frame.follow("pictures", macroblock.fields.get("reference"))
        self._patch = self._f.stack(I8 * _PATCH_STRIDE, _PATCH_LINES)

    def predict(self) -> None:
        f, fields, zero = self._f, self._macroblock.fields, self._f.index(0)
        with f.when(fields.get("mode").differs(SPLIT)):
            vector = _vector_at(fields.address("vector"))
            self._predict_block(_Block(16, False, zero, zero), vector)
            self._predict_block(_Block(8, True, zero, zero), vector)
        with f.when(fields.get("mode").equals(SPLIT)):
            self._predict_split()

    def _predict_split(self) -> None:
        f, subblocks = self._f, self._macroblock.subblocks
        is_fine = self._macroblock.fields.get("split").equals(SIXTEENTHS)
        with f.when(is_fine), f.loop(0, 16) as index:
            self._predict_block(_Block(4, False, (index & 3) * 4, index & 12), _vector_at(subblocks + index * 4))
        with f.loop(0, 4) as quarter:
            x, y = (quarter & 1) * 4, (quarter & 2) * 2
            vectors = [_vector_at(subblocks + (y * 8 + x * 2) + 4 * index) for index in (0, 1, 4, 5)]
            with f.when(is_fine ^ 1):
                self._predict_block(_Block(8, False, x * 2, y * 2), vectors[0])
            horizontal, vertical = zip(*vectors, strict=True)
            self._predict_block(_Block(4, True, x, y), (_mean(horizontal), _mean(vertical)))

    def _predict_block(self, block: _Block, vector: Vector) -> None:
        f, row, macroblock = self._f, self._row, self._macroblock
        # In eighths of the plane's pixels.
        dx, dy = (v & row.frame.get("chroma_mask") if block.is_chroma else v * 2 for v in vector)
        stride = row.chroma_stride if block.is_chroma else row.stride
        corner = macroblock.chroma(0, block.y) if block.is_chroma else macroblock.luma(block.y)
        out = _Runs(corner + block.x, stride, block.second_run(stride, row.u_to_v))
        source = self._source(block, dx >> 3, dy >> 3, out)
        horizontal, vertical = dx & 7, dy & 7
        with f.when(vertical.equals(0)):
            with f.when(horizontal.equals(0)):
                self._copy(block, source, out)
            with f.when(horizontal.differs(0)):
                self._store(block, self._horizontal(source, horizontal, block.lines), out)
        with f.when(vertical.differs(0)):
            source, count = source.moved(0, -_BEFORE), _BEFORE + block.lines + _AFTER
            with f.when(horizontal.equals(0)):
                self._store(block, self._vertical(source.load(count), vertical), out)
            with f.when(horizontal.differs(0)):
                self._store(block, self._vertical(self._horizontal(source, horizontal, count), vertical), out)

    def _source(self, block: _Block, dx: Value, dy: Value, out: _Runs) -> _Runs:
        """Return where the block's reference pixels are.

        Near or past the picture's edges, they are first copied to a patch in which the edges repeat (edge emulation).
        """
        f, row, side = self._f, self._row, 8 if block.is_chroma else 16
        x, y = self._macroblock.x * side + block.x + dx, row.y * side + block.y + dy
        width, height, plane = row.columns * side, row.rows * side, self._reference + row.planes[block.is_chroma]
        start, stride, second = map(Variable, (plane + y * out.stride + x, out.stride, out.second))
        if block.size == side:
            self._prefetch(block, start.get(), out)
        left, top, reach = x - _BEFORE, y - _BEFORE, _BEFORE + block.size + _AFTER
        with f.when((left | top | width - left - reach | height - top - reach) < 0):
            patch_u_to_v = _PATCH_LINES // 2 * _PATCH_STRIDE
            planes = [(plane, self._patch), (plane + row.u_to_v, self._patch + patch_u_to_v)][: 1 + block.is_chroma]
            left = left.max(-_PATCH_STRIDE).min(width)
            columns = f.constant(I8 * _PATCH_STRIDE, range(_PATCH_STRIDE))
            first, last = (n.min(_PATCH_STRIDE).cast("trunc", I8).splat(_PATCH_STRIDE) for n in _inside(left, width))
            with f.loop(0, reach) as index:
                for pixels, patch in planes:
                    line = pixels + (top + index).max(0).min(height - 1) * out.stride
                    before, after = (end.load(I8).splat(_PATCH_STRIDE) for end in (line, line + (width - 1)))
                    inside = (columns > last).choose(after, (line + left).load(I8 * _PATCH_STRIDE))
                    (patch + index * _PATCH_STRIDE).store((columns < first).choose(before, inside))
            start.set(self._patch + (_BEFORE * _PATCH_STRIDE + _BEFORE))
            stride.set(f.index(_PATCH_STRIDE))
            second.set(block.second_run(f.index(_PATCH_STRIDE), patch_u_to_v))
        return _Runs(start.get(), stride.get(), second.get())

    def _prefetch(self, block: _Block, source: Value, out: _Runs) -> None:
        """Prefetch for the macroblocks to the right and below. Those that share a cache line each fetch a part."""
        x = self._macroblock.x
        share = (x & 7) * out.stride if block.is_chroma else (x & 3) * 4 * out.stride
        for start, below, is_written in (source, block.size + _AFTER, False), (out.start, block.size, True):
            ahead = start + share + 64
            for line in (ahead, ahead + out.second) if block.is_chroma else lines(ahead, out.stride, 4):
                line.prefetch(for_writing=is_written)
                (line + out.stride * below).prefetch(level=2)

    def _filter(self, eighths: Value) -> _Filter:
        return _Filter(self._target, self._row.frame.follow("motion_taps") + eighths * _TAPS)

    def _horizontal(self, source: _Runs, eighths: Value, count: int) -> Iterator[Value]:
        apply = self._filter(eighths)
        for line in source.moved(-_BEFORE, 0).load(count):
            yield apply([line] * _TAPS, shift=1)

    def _vertical(self, source: Iterator[Value], eighths: Value) -> Iterator[Value]:
        apply, window = self._filter(eighths), [next(source) for _ in range(_TAPS - 1)]
        for line in source:
            yield apply([*window, line], shift=0)
            window = [*window[1:], line]

    def _store(self, block: _Block, filtered: Iterator[Value], out: _Runs) -> None:
        for line, both in zip(lines(out.start, out.stride, block.lines), filtered, strict=True):
            pixels = both.view(I64).shuffle([0, 2]).view(I8)
            if block.size == 16:
                line.store(pixels)
            else:
                store_pair(line, line + out.second, pixels)

    def _copy(self, block: _Block, source: _Runs, out: _Runs) -> None:
        for ours, theirs in zip(*(lines(runs.start, runs.stride, block.lines) for runs in (out, source)), strict=True):
            ours.store(theirs.load(I8 * max(block.size, 8)))
            if block.size < 16:
                (ours + out.second).store((theirs + source.second).load(I8 * 8))


def _inside(left: Value, width: Value) -> tuple[Value, Value]:
    """Return the first and the last column of a patch that lie in the picture."""
    return (left * -1).max(0), width - 1 - left
