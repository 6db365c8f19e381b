"""Decides what a pass stores between stages, and makes the stages that fill those rings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from pixmill.lower.ir.stages import Buffer, BufferAccess, Byte, HorizontalKernel, Stage, StorageClass
from pixmill.lower.numeric import fixed
from pixmill.lower.numeric.arithmetic import Arithmetic
from pixmill.lower.numeric.horizontal import HorizontalTableFilter
from pixmill.lower.numeric.numbers import DoesNotFit, Number
from pixmill.lower.numeric.profiles import FilterProfile
from pixmill.lower.numeric.vertical import VerticalTableFilter
from pixmill.lower.numeric.words import Stored, in_source
from pixmill.lower.schedule.builder import Index, StageBuilder, build_stage
from pixmill.lower.schedule.classes import PixelReading
from pixmill.lower.schedule.trace import Signal, Trace
from pixmill.model.formats.layout import BitPosition, Field, Plane
from pixmill.ops.grids import Axis, Grids, Regrid
from pixmill.ops.kinds import Read, Resample, Write
from pixmill.ops.stencils import stencil


class Rings:
    """The intermediate stages of one pass, and the ring buffers that they fill. It implements `EarlierStages`."""

    def __init__(
        self,
        trace: Trace,
        arithmetic: Arithmetic,
        profiles: Mapping[Regrid, FilterProfile],
        interleaving: int = 1,
        reading: PixelReading = PixelReading.SPLIT,
    ) -> None:
        """Prepare for a pass in which each component stands for `interleaving` samples."""
        self.trace, self.arithmetic, self.interleaving = trace, arithmetic, interleaving
        self._reading = reading
        self.stages: list[Stage] = []
        self._profiles = profiles
        self._numbering = count()
        self._stored: dict[Signal, Stored] = {}
        self._operands: dict[Signal, Stored] = {}
        if isinstance(read := trace.ops[0], Read):
            zeros_matter = _zeros_matter(trace)
            for c, channel in read.items():
                centre = _centre(channel.field) if arithmetic.first.is_fixed else 0
                self._stored[Signal(0, c)] = in_source(channel, channel.zero if zeros_matter else centre, interleaving)

    def vertical_filter(self, regrid: Regrid) -> VerticalTableFilter:
        return VerticalTableFilter(regrid, self._profiles[regrid], self.arithmetic)

    def _horizontal_filter(self, regrid: Regrid) -> HorizontalTableFilter:
        return HorizontalTableFilter(regrid, self._profiles[regrid], self.arithmetic)

    def stored(self, signal: Signal) -> Stored | None:
        return self._stored.get(signal)

    def operand(self, signal: Signal) -> Stored:
        if signal not in self._operands:
            regrid, source = self._regrid(signal), self.trace.input(signal)
            if isinstance(maker := self.trace.maker(source), Resample) and _is_tabled_horizontal(
                maker[source.component]
            ):
                self.result(source)
            if (stored := self.stored(source)) and self._can_read(stored, regrid):
                self._operands[signal] = stored
            else:
                self._store_operands(signal)
        return self._operands[signal]

    def result(self, signal: Signal) -> Stored:
        if signal not in self._stored:
            operand = self.operand(signal)
            if self._regrid(signal).axis is Axis.HORIZONTAL:
                self._filter_horizontally(self._siblings(signal))
            else:
                self._filter_vertically(
                    [s for s in self._siblings(signal) if _is_coded_alike(self.operand(s), operand)]
                )
        return self._stored[signal]

    def _regrid(self, signal: Signal) -> Regrid:
        op = self.trace.maker(signal)
        assert isinstance(op, Resample)
        return op[signal.component]

    def _siblings(self, signal: Signal) -> list[Signal]:
        """Return the signals that one op resamples like this one. They share stages."""
        regrid, grids = self._regrid(signal), self.trace.grids(signal)
        others = (Signal(signal.op, c) for c in sorted(self.trace.maker(signal).changed))
        return [other for other in others if self._regrid(other) == regrid and self.trace.grids(other) == grids]

    def _can_read(self, stored: Stored, regrid: Regrid) -> bool:
        """Whether a resampling can read a stored signal in place."""
        is_ring = stored.buffer.storage is StorageClass.RING
        if stencil(regrid):
            return regrid.axis is Axis.VERTICAL or (is_ring and len(stored.field.positions) == 1)
        if regrid.axis is Axis.VERTICAL:
            return stored.is_contiguous or stored.field.depth * 2 > 8 * stored.field.plane.word
        table, term = self._horizontal_filter(regrid), stored.number.only[0]
        is_whole = stored.is_contiguous or (self._reading is not PixelReading.SPLIT and not is_ring)
        if not is_whole or table.operand(stored.number).only[0].node is not term.node:
            return False
        plane = stored.field.plane
        is_plain = not (plane.big_endian or stored.field.positions[0].shift)
        if plane.is_float:
            return is_ring or (is_plain and plane.word == term.node.dtype.size and table.profile.is_long)
        return is_ring or (is_plain and table.reads_in_place(plane.word))

    def _store_operands(self, signal: Signal) -> None:
        trace, regrid = self.trace, self._regrid(signal)
        wanted = {trace.input(s): s for s in self._siblings(signal) if s not in self._operands}
        source = trace.input(signal)
        # What was costly to compute is kept for the other components too.
        others = [s for s in trace.live(signal.op) if s not in wanted and s not in self._stored]
        others = [s for s in others if trace.is_costly(source) and trace.grids(s) == trace.grids(source)]

        def fill(builder: StageBuilder, tile: list[int]) -> dict[Signal, Stored]:
            positions = [(Index(tile[0], x), Index(tile[1], y)) for y in range(tile[1]) for x in range(tile[0])]
            made = {}
            for each in (*wanted, *others):
                numbers = self._prepare(
                    [builder.number(each, at) for at in positions], regrid if each in wanted else None
                )
                as_bytes = each in wanted and self._reads_bytes(regrid, numbers)
                made[each] = ring = self._new_ring(trace.grids(each), numbers[0], as_bytes=as_bytes)
                for y in range(tile[1]):
                    builder.store(
                        ring.buffer, Index(tile[1], y), _bytes_of(numbers[y * tile[0] : (y + 1) * tile[0]], ring)
                    )
            return made

        stage, made = build_stage(self, fill)
        self.stages.append(stage)
        self._operands |= {user: made[each] for each, user in wanted.items()}
        self._stored |= {each: made[each] for each in others}

    def _reads_bytes(self, regrid: Regrid, numbers: Sequence[Number]) -> bool:
        """Whether a filter can read these samples as bytes, without widening them first."""
        are_bytes = all(number.only[0].node.is_byte for number in numbers)
        return are_bytes and _is_tabled_horizontal(regrid) and self._horizontal_filter(regrid).reads_in_place(1)

    def _prepare(self, numbers: list[Number], regrid: Regrid | None) -> list[Number]:
        """Convert the samples of a tile to the form that the resampling which reads them prefers."""
        arithmetic, repeating = self.arithmetic, regrid and stencil(regrid)
        if regrid is None or repeating:
            numbers = arithmetic.collapse_alike(numbers, arithmetic.rest)
        else:
            numbers = arithmetic.collapse_alike(numbers, arithmetic.filter_style(numbers[0]))
            table = (self.vertical_filter if regrid.axis is Axis.VERTICAL else self._horizontal_filter)(regrid)
            numbers = [table.operand(number) for number in numbers]
        if regrid is None or _is_tabled_horizontal(regrid) or not fixed.is_fixed(numbers[0]):
            return numbers
        # Shifted up here, a sample needs no shift before each multiply.
        return [fixed.fill(number, repeating.growth if repeating else 1) for number in numbers]

    def _filter_horizontally(self, signals: Sequence[Signal]) -> None:
        accesses: defaultdict[HorizontalKernel, list[BufferAccess]] = defaultdict(list)
        rings: dict[Buffer, Stored] = {}
        for signal in signals:
            operand = self.operand(signal)
            size, words, depth = operand.field.plane.word, operand.field.plane.words, operand.field.depth
            table = self._horizontal_filter(self._regrid(signal))
            kernel, weights, number = table.kernel(operand.number, size, 2**depth - 1 if depth < 8 * size else -1)
            if self.interleaving > 1 and (kernel.reads_floats or not operand.buffer.is_frame):
                raise DoesNotFit  # only the source's own integers are known to fit a window
            if operand.buffer not in rings:
                unused = 4 - words if self._reading is PixelReading.SINGLY and words > 1 else 0
                rings[operand.buffer] = ring = self._new_ring(self.trace.grids(signal), number, words + unused)
                accesses[replace(kernel, interleaving=self.interleaving * words + unused, unused=unused)] += (
                    BufferAccess(operand.buffer, size, weights=weights),
                    BufferAccess(ring.buffer, ring.field.plane.word, True),
                )
            ring, position = rings[operand.buffer], BitPosition(operand.field.positions[0].word, 0)
            self._stored[signal] = Stored(ring.buffer, replace(ring.field, positions=(position,)), number)
        self.stages += [Stage(kernel, tuple(pairs)) for kernel, pairs in accesses.items()]

    def _filter_vertically(self, signals: Sequence[Signal]) -> None:
        """Filter the words of one buffer in place, still interleaved, since fewer rows are left to sort afterwards."""
        operands = [self.operand(signal) for signal in signals]
        first, regrid = operands[0], self._regrid(signals[0])
        (term, weight), plane = first.number.only, first.field.plane
        zero = term.zero if all(o.number.only[0].zero == term.zero for o in operands) else 0
        field = replace(
            first.field, plane=replace(plane, words=1), positions=(BitPosition(0, first.field.positions[0].shift),)
        )
        words = Stored(first.buffer, field, replace(first.number, terms=((replace(term, zero=zero), weight),)))

        def fill(builder: StageBuilder, tile: list[int]) -> Stored:
            rows = [Index(tile[1], y) for y in range(tile[1])]
            numbers = [number for row in rows if (number := builder.filter_vertically(words, regrid, row))]
            ring = self._new_ring((first.buffer.grids[0], regrid.destination), numbers[0], plane.words)
            for row, number in zip(rows, numbers, strict=True):
                builder.store(ring.buffer, row, _bytes_of([number], ring))
            return ring

        stage, ring = build_stage(self, fill)
        self.stages.append(stage)
        number = ring.number
        term, weight = number.only
        for signal, operand in zip(signals, operands, strict=True):
            own = replace(term, zero=int((operand.number.at_zero - number.offset) / weight))
            field = replace(
                ring.field, positions=tuple(BitPosition(position.word, 0) for position in operand.field.positions)
            )
            self._stored[signal] = Stored(ring.buffer, field, replace(number, terms=((own, weight),)))

    def _new_ring(self, grids: Grids, number: Number, words: int = 1, *, as_bytes: bool = False) -> Stored:
        dtype = number.only[0].node.dtype
        size = 1 if as_bytes else dtype.size
        field = Field(0, Plane(size, words, is_float=dtype.is_float), (BitPosition(0, 0),), 8 * size)
        return Stored(
            Buffer(StorageClass.RING, next(self._numbering), grids, field.plane.unit * self.interleaving), field, number
        )


def _bytes_of(numbers: Sequence[Number], ring: Stored) -> list[Byte]:
    return [(number.only[0].node, index) for number in numbers for index in range(ring.field.plane.word)]


def _is_tabled_horizontal(regrid: Regrid) -> bool:
    return regrid.axis is Axis.HORIZONTAL and not stencil(regrid)


def _is_coded_alike(a: Stored, b: Stored) -> bool:
    return (a.buffer, a.field.depth, a.field.positions[0].shift) == (
        b.buffer,
        b.field.depth,
        b.field.positions[0].shift,
    )


def _centre(field: Field) -> int:
    """Return the code to measure a deep sample from: its middle, which gains a fraction bit."""
    return 1 << (field.depth - 1) if 8 < field.depth <= 16 and not field.plane.is_float else 0


def _zeros_matter(trace: Trace) -> bool:
    """Whether a small error at black or at neutral chroma could show, because components mix or stay real."""
    write = trace.ops[-1]
    assert isinstance(write, Write)
    mixes = any(len(op.inputs(c)) > 1 for op in trace.ops for c in op.changed)
    return mixes or any(channel.field.plane.is_float for _, channel in write.items())
