"""The loop filters (RFC 6386, section 15).

A *line* runs along an edge. It is one vector: 16 pixels of luma and, where chroma has an edge too, 8 of U and 8 of V.
Lines along vertical edges are transposed on the way in and out.
"""

from collections.abc import Sequence

from pixmill.codegen.ir import I8, I32, I64, Type, Value, concatenate
from pixmill.codegen.shuffles import transpose
from pixmill.record import record
from pixmill.vp8.pixels.macroblocks import Macroblock, lines, load_pair, store_pair
from pixmill.vp8.pixels.vectors import part, portable, rows_of
from pixmill.vp8.records import SPLIT, SUBBLOCKS

_REACH = 4  # lines that are read on either side of an edge
_LUMA = 16  # lanes


@record
class _Limits:
    """A macroblock's thresholds: for its own edges, its inner edges, the interior, and high edge variance (HEV)."""

    outer: Value
    inner: Value
    interior: Value
    hev_threshold: Value


def _add(a: Value, b: Value | int) -> Value:
    return a.intrinsic("sadd.sat", b)


def _subtract(a: Value, b: Value) -> Value:
    return a.intrinsic("ssub.sat", b)


def _excess(a: Value, b: Value) -> Value:
    """Return by how much `a` exceeds `b`, or zero."""
    return a.intrinsic("usub.sat", b)


def _distance(a: Value, b: Value) -> Value:
    return _excess(a, b) | _excess(b, a)


def _largest_step(*pairs: tuple[Value, Value]) -> Value:
    largest, *others = (_distance(*pair) for pair in pairs)
    for other in others:
        largest = largest.intrinsic("umax", other)
    return largest


def _adjust(signed: list[Value], depth: int, before: Value, after: Value) -> None:
    """Move the two lines at this depth from the edge towards one another."""
    signed[_REACH - 1 - depth] = _add(signed[_REACH - 1 - depth], before)
    signed[_REACH + depth] = _subtract(signed[_REACH + depth], after)


def _tapered(step: Value) -> list[Value]:
    """Return 27, 18 and 9 parts in 128 of `step`: the adjustments at each depth from a macroblock's own edge."""
    vectors = portable(step)
    ninths = [vectors.widen_by_interleaving(step, half, signed=True) * 9 for half in (0, 1)]
    totals, parts = [ninth.like(63) for ninth in ninths], []
    for _ in range(3):
        totals = [total + ninth for total, ninth in zip(totals, ninths, strict=True)]
        low, high = ((total >> 7).view(I8) for total in totals)
        parts.append(vectors.shuffle(low, range(0, 32, 2), high))
    return parts[::-1]


def _filter_edge(pixels: Sequence[Value], limits: _Limits, is_simple: bool, skip: Value | None) -> list[Value]:
    """Filter one edge, given as four lines on each side, and return the eight new lines.

    `skip` is given only for a macroblock's own edge, and is nonzero where that is the frame's edge too.
    """
    p3, p2, p1, p0, q0, q1, q2, q3 = pixels
    is_outer, gap = skip is not None, _distance(p0, q0)
    gap = gap.intrinsic("uadd.sat", gap).intrinsic("uadd.sat", _distance(p1, q1).shift_right_unsigned(1))
    over_limit = _excess(gap, limits.outer if is_outer else limits.inner)
    if skip is not None:
        over_limit |= skip
    signed = [line ^ 0x80 for line in pixels]
    step, rise = _subtract(signed[2], signed[5]), _subtract(signed[4], signed[3])
    if not is_simple:
        near = _largest_step((p1, p0), (q1, q0))
        far = _largest_step((p3, p2), (p2, p1), (q3, q2), (q2, q1))
        over_limit |= _excess(near.intrinsic("umax", far), limits.interior)
        is_not_hev = _excess(near, limits.hev_threshold).equals(0).cast("sext", I8)
        if not is_outer:
            step &= is_not_hev ^ -1
    step = _add(_add(_add(step, rise), rise), rise) & over_limit.equals(0).cast("sext", I8)

    sharp = step & (is_not_hev ^ -1) if is_outer and not is_simple else step
    _adjust(signed, 0, _add(sharp, 3) >> 3, after := _add(sharp, 4) >> 3)
    changed = 1
    if not is_simple:
        amounts = _tapered(step & is_not_hev) if is_outer else [(after + 1 >> 1) & is_not_hev]
        for changed, amount in enumerate(amounts, 1 if is_outer else 2):
            _adjust(signed, changed - 1, amount, amount)
    return [signed[i] ^ 0x80 if _REACH - changed <= i < _REACH + changed else pixels[i] for i in range(2 * _REACH)]


class LoopFilter:
    """Filters one macroblock: its left edge, inner vertical edges, top edge and inner horizontal edges."""

    def __init__(self, macroblock: Macroblock, *, is_simple: bool) -> None:
        self._macroblock, self._is_simple = macroblock, is_simple
        self._has_chroma = not is_simple

    def run(self) -> None:
        f, fields = self._macroblock.f, self._macroblock.fields
        with f.when(fields.get("limits").differs(0)):
            mode = fields.get("mode")
            has_inner_edges = fields.get("strips").differs(0) | mode.equals(SUBBLOCKS) | mode.equals(SPLIT)
            with f.when(has_inner_edges):
                self._filter_all_edges()
            with f.when(has_inner_edges ^ 1):
                self._filter_outer_edges()

    def _filter_outer_edges(self) -> None:
        columns = self._filter(self._load_columns(-_REACH, self._has_chroma)[: 2 * _REACH], self._macroblock.x)
        self._store_columns(columns, I64)
        self._filter_rows([self._load_row(y) for y in range(-_REACH, _REACH)])

    def _filter_all_edges(self) -> None:
        columns = self._load_columns(-_REACH, self._has_chroma) + self._load_columns(0, False)[12:]
        columns[12:16] = [part(column, 0, _LUMA) for column in columns[12:16]]
        columns = self._filter(columns, self._macroblock.x)
        self._store_columns(columns[:_REACH], I32)
        rows = transpose(portable(columns[0]), [part(column, 0, columns[0].type.lanes) for column in columns[_REACH:]])
        if self._has_chroma:  # U lies beside the upper rows of luma, and V beside the lower
            upper = [rows[y].view(I64).shuffle([0, 1, 2, 6], rows[y + 8].view(I64)).view(I8) for y in range(8)]
            rows = upper + [part(row, 0, _LUMA) for row in rows[8:]]
        self._filter_rows([self._load_row(y) for y in range(-_REACH, 0)] + rows, all_changed=True)

    def _filter_rows(self, rows: Sequence[Value], *, all_changed: bool = False) -> None:
        filtered = self._filter(rows, self._macroblock.row.y)
        for y, (before, after) in enumerate(zip(rows, filtered, strict=True), -_REACH):
            if after is not before or (all_changed and y >= 0):
                self._macroblock.luma(y).store(part(after, 0, _LUMA))
                if after.type.lanes > _LUMA:
                    store_pair(self._macroblock.chroma(0, y), self._macroblock.chroma(1, y), part(after, _LUMA, 16))

    def _filter(self, given: Sequence[Value], position: Value) -> list[Value]:
        """Filter every edge among lines that start four before the macroblock. `position` is its column or row."""
        result, fields = list(given), self._macroblock.fields
        for start in range(0, len(result) - _REACH, _REACH):
            window = result[start : start + 2 * _REACH]
            lanes = window[-1].type.lanes
            limits = _Limits(*((fields.address("limits") + index).load(I8).splat(lanes) for index in range(4)))
            skip = None if start else position.equals(0).cast("sext", I8).splat(lanes)
            before = [part(line, 0, lanes) for line in window]
            for index, after in enumerate(_filter_edge(before, limits, self._is_simple, skip)):
                if after is not before[index]:
                    chroma = [part(window[index], lanes, lanes)] if window[index].type.lanes > lanes else []
                    result[start + index] = concatenate([after, *chroma])
        return result

    def _row_starts(self, x: int) -> tuple[list[Value], list[Value]]:
        """Return the addresses of column `x` in each row: those of luma, and those of U followed by V."""
        macroblock, row = self._macroblock, self._macroblock.row
        chroma = [line for plane in range(2) for line in lines(macroblock.chroma(plane) + x, row.chroma_stride, 8)]
        return list(lines(macroblock.luma() + x, row.stride, 16)), chroma

    def _load_columns(self, x: int, with_chroma: bool) -> list[Value]:
        starts = zip(*self._row_starts(x)[: 1 + with_chroma], strict=True)
        rows = [concatenate([start.load(I8 * 16) for start in row]) for row in starts]
        return transpose(portable(rows[0]), rows)

    def _store_columns(self, columns: Sequence[Value], run: Type) -> None:
        """Transpose and store columns that start four before the macroblock. The type `run` holds one row of them."""
        vectors, per_segment = [vector.view(run) for vector in rows_of(columns)], 16 // len(columns)
        for segment, starts in enumerate(self._row_starts(-_REACH)[: 1 + self._has_chroma]):
            halves = [part(vector, segment * per_segment, per_segment) for vector in vectors]
            for y, start in enumerate(starts):
                start.store(halves[y // per_segment].lane(y % per_segment))

    def _load_row(self, y: int) -> Value:
        macroblock = self._macroblock
        luma = macroblock.luma(y).load(I8 * _LUMA)
        chroma = [load_pair(macroblock.chroma(0, y), macroblock.chroma(1, y))] if self._has_chroma else []
        return concatenate([luma, *chroma])
