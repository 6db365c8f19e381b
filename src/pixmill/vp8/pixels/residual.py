"""The inverse DCT and Walsh-Hadamard transform (RFC 6386, section 14), on strips of four blocks, in 16 bits."""

from collections.abc import Sequence

from pixmill.codegen.ir import I8, I16, I32, I64, Type, Value, Variable, concatenate
from pixmill.vp8.pixels.macroblocks import Macroblock, lines, load_pair, store_pair
from pixmill.vp8.pixels.vectors import part, portable, saturated, widened
from pixmill.vp8.records import COSINE, SINE, STRIP_BYTES, Y2_STRIP

_ROW_BYTES = STRIP_BYTES // 4


def _scaled(values: Value, fraction: int) -> Value:
    return values + (values.cast("sext", I32) * fraction >> 16).cast("trunc", I16)


def _idct_pass(rows: Sequence[Value]) -> list[Value]:
    total, difference = rows[0] + rows[2], rows[0] - rows[2]
    outer = _scaled(rows[1], COSINE) + _scaled(rows[3], SINE)
    inner = _scaled(rows[1], SINE) - _scaled(rows[3], COSINE)
    return [total + outer, difference + inner, difference - inner, total - outer]


def _iwht_pass(rows: Sequence[Value]) -> list[Value]:
    a, b, c, d = rows[0] + rows[3], rows[1] + rows[2], rows[1] - rows[2], rows[0] - rows[3]
    return [a + b, d + c, a - b, d - c]


def _transposed_blocks(rows: Sequence[Value]) -> list[Value]:
    """Transpose each 4x4 block. A segment holds a row of each of two blocks."""
    vectors = portable(rows[0])

    def zipped(sides: Sequence[Sequence[Value]], element: Type) -> list[list[Value]]:
        pairs = zip(*sides, strict=True)
        return [[vectors.interleave(x.view(element), y.view(element), half) for half in (0, 1)] for x, y in pairs]

    by_block = zipped(zipped([rows[::2], rows[1::2]], I16), I32)
    return [column.view(I16) for pair in zipped(by_block, I64) for column in pair]


def _idct(rows: Sequence[Value]) -> list[Value]:
    first, *others = _transposed_blocks(_idct_pass(rows))
    return _transposed_blocks([column >> 3 for column in _idct_pass([first + 4, *others])])


def _iwht(rows: Sequence[Value]) -> list[Value]:
    first, *others = _transposed_blocks(_iwht_pass(rows))
    return _transposed_blocks([column >> 3 for column in _iwht_pass([first + 3, *others])])


class Residual:
    """Transforms a macroblock's strips and adds them to its prediction. They must be taken in order."""

    def __init__(self, macroblock: Macroblock, strips: Value) -> None:
        self._macroblock, self._f = macroblock, macroblock.f
        self._stored = macroblock.fields.get("strips")
        self._next = Variable(strips + macroblock.fields.get("first_strip") * STRIP_BYTES)

    def has(self, strip: Value | int) -> Value:
        return (self._stored >> strip & 1).differs(0)

    def _take(self, lanes: int = 16) -> list[Value]:
        strip = self._next.get()
        self._next.set(strip + STRIP_BYTES)
        return [(strip + row * _ROW_BYTES).load(I16 * lanes) for row in range(4)]

    def transformed(self) -> list[Value]:
        """Take the next strip, and return its inverse DCT as four rows."""
        return _idct(self._take())

    def add_to_luma(self) -> None:
        f = self._f
        with f.when(self.has(Y2_STRIP)):
            terms = f.stack(I16 * 16)
            terms.store(concatenate([part(row, 0, 4) for row in _iwht(self._take(8))]))
            with f.loop(0, 4) as strip:
                own = (terms + strip * 8).load(I16 * 4)
                with f.when(self.has(strip)):
                    first, *others = self._take()
                    spread = own.cast("zext", I64).view(I16)
                    self._add_to_lines(strip, _idct([first | spread, *others]))
                with f.when(self.has(strip) ^ 1):
                    self._add_to_lines(strip, [(own + 4 >> 3).shuffle([lane // 4 for lane in range(16)])] * 4)
        with f.when(self.has(Y2_STRIP) ^ 1), f.loop(0, 4) as strip, f.when(self.has(strip)):
            self._add_to_lines(strip, self.transformed())

    def _add_to_lines(self, strip: Value, rows: Sequence[Value]) -> None:
        macroblock = self._macroblock
        for line, row in zip(lines(macroblock.luma(strip * 4), macroblock.row.stride, 4), rows, strict=True):
            line.store(saturated(widened(line.load(I8 * 16)) + row))

    def add_to_chroma(self) -> None:
        for plane in range(2):
            with self._f.when(self.has(4 + plane)):
                for line, row in enumerate(self.transformed()):
                    upper, lower = self._macroblock.chroma(plane, line), self._macroblock.chroma(plane, line + 4)
                    store_pair(upper, lower, saturated(widened(load_pair(upper, lower)) + row))
