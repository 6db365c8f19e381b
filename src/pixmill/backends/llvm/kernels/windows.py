"""How a horizontal filter's samples get into registers, and which way is cheapest for a ratio.

A register is put together from *windows*: runs of neighbouring samples, each from one load. Where taps lie close, a
window serves several outputs, and a byte shuffle gives each its own. Where they lie far apart, each output has a
window to itself and needs no shuffle. An output that takes several lanes has them added up at the end.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache

from pixmill.backends.llvm.records import TableLayout
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.immutable import unique
from pixmill.lower.ir.stages import HorizontalKernel, Schedule
from pixmill.ops.grids import Geometry
from pixmill.ops.sampling import ONE, Sampling, spread

_ZERO = 0x80  # as an index of a byte shuffle
_MOST_UNROLLED = 6  # groups of taps
_MOST_UNROLLED_FLOATS = 2  # in a general schedule too, since LLVM copies their sums at each turn of a loop
_ROOM = 128  # samples in a row beyond the taps, with which every window fits
_RATIO_STEP = ONE // 16  # ratios are rounded up to this, so that they share a choice

# Cycles for one register of 32 bytes.
_LOAD, _INSERT, _SHUFFLE, _MULTIPLY, _MERGE = 0.5, 0.1, 0.15, 0.3, 1.2


@unique
class Windows:
    """Equal ones are one object, since they are hashed for every new size."""

    stage: HorizontalKernel
    target: Target
    span: int  # bytes of a register that one load fills
    depth: int  # lanes that an output takes
    outputs: int  # that share a load
    digits: int = 0  # bytes of each weight, where bytes are multiplied as they are
    groups: int = 0  # of taps, where that is fixed in the code. A group is as many as an output's lanes hold.
    decimates: bool = False  # away from the edges, each output starts two samples after the last

    @cached_property
    def lane_bytes(self) -> int:
        """A lane holds a float, or the sum of two products of integers."""
        return 2 if self.digits else max(self.stage.dtype.size, 4)

    @cached_property
    def lane_taps(self) -> int:
        return 1 if self.stage.dtype.is_float else 2

    @cached_property
    def group_taps(self) -> int:
        return self.depth * self.lane_taps

    @cached_property
    def width(self) -> int:
        """The outputs of one iteration, which fill a register."""
        return self.target.register_bytes // self.stage.dtype.size

    @cached_property
    def is_shuffled(self) -> bool:
        return self.outputs > 1

    @cached_property
    def samples(self) -> int:
        """In a window."""
        return self.span // self.stage.sample_bytes if self.is_shuffled else self.group_taps

    @cached_property
    def lane_outputs(self) -> list[list[int]]:
        """For each register of an iteration, the output that each lane is for."""
        lanes = self.target.register_bytes // self.lane_bytes
        # Segments that keep their outputs to themselves are merged and narrowed with no shuffle between them.
        parts = self.target.segments if self.span <= SEGMENT and not self.decimates else 1
        each, share = lanes // parts, self.width // parts
        return [
            [lane // each * share + first + lane % each // self.depth for lane in range(lanes)]
            for first in range(0, share, each // self.depth)
        ]

    def windows_of(self, register: int) -> list[int]:
        """The window that each span of a register is loaded from."""
        return [output // self.outputs for output in self.lane_outputs[register][:: self.span // self.lane_bytes]]

    @cached_property
    def table_layout(self) -> TableLayout:
        shuffles: list[tuple[int, int]] = []
        weights: list[tuple[int, int, int]] = []
        size, sample_bytes = self.lane_bytes // self.lane_taps, self.stage.sample_bytes
        for outputs in self.lane_outputs:
            taps = [
                (o, lane % self.depth * self.lane_taps + i)
                for lane, o in enumerate(outputs)
                for i in range(self.lane_taps)
            ]
            if self.is_shuffled:
                if self.lane_taps == 2:
                    order = self.target.pair_order(SEGMENT // size)
                    taps = [taps[start + i] for start in range(0, len(taps), len(order)) for i in order]
                shuffles += [
                    (o, tap * sample_bytes + i if i < sample_bytes else _ZERO) for o, tap in taps for i in range(size)
                ]
            weights += [(o, tap, byte) for byte in reversed(range(self.digits or 1)) for o, tap in taps]
        return TableLayout(
            self.width,
            self.outputs,
            self.samples,
            sample_bytes,
            self.group_taps,
            size,
            tuple(weights),
            tuple(shuffles),
            self.digits or 1,
            self.stage.shift,
        )

    def fits(self, taps: int, step: int, length: int) -> bool:
        """Whether a window holds its outputs' taps, and the row all the windows of an output's groups."""
        reach = (taps - 1) // self.group_taps * self.group_taps + self.samples
        return spread(step, self.outputs) + self.group_taps <= self.samples and reach <= length

    def cost(self, taps: int) -> float:
        """Cycles for each output."""
        registers, size = len(self.lane_outputs), self.target.register_bytes / 32
        loads = self.width // self.outputs * (_LOAD if self.span <= 32 else 3 * _LOAD)  # a whole line is seldom aligned
        shuffles = self.is_shuffled or self.stage.sample_bytes == 1
        each = (len(set(self.windows_of(0))) - 1) * _INSERT + shuffles * _SHUFFLE + (self.digits or 1) * _MULTIPLY
        merging = (registers - registers // self.depth) * _MERGE * size
        return (math.ceil(taps / self.group_taps) * (loads + registers * each * size) + merging) / self.width


class WindowChoice:
    def __init__(self, target: Target, *, bitexact: bool) -> None:
        self._target, self._bitexact = target, bitexact
        self._cached = lru_cache(maxsize=1024)(self._cheapest)

    def for_all(self, schedules: Sequence[Schedule], geometry: Geometry) -> tuple[Windows, ...]:
        """For each stage that filters horizontally. With the schedules, they are all that the code depends on."""
        return tuple(
            [
                self.for_one(kernel, weights.sampling(geometry), unrolls=not schedule.is_general)
                for schedule in schedules
                for kernel, weights in schedule.horizontal_filters
            ]
        )

    def for_one(self, stage: HorizontalKernel, line: Sampling, *, unrolls: bool) -> Windows:
        """A kernel that `unrolls` is a little quicker, and serves fewer sizes."""
        step, length = -(-abs(line.step) // _RATIO_STEP) * _RATIO_STEP, min(line.length, line.filter_width + _ROOM)
        return self._cached(stage, line.filter_width, step, length, unrolls, unrolls and line.step == 2 * ONE)

    def _cheapest(
        self, stage: HorizontalKernel, taps: int, step: int, length: int, unrolls: bool, decimates: bool
    ) -> Windows:
        options = _cheapest_first(stage, self._target, taps, self._bitexact)
        # In a row shorter than any window, the padding lies beyond it. Lowering keeps such rows in rings.
        best = next((option for option in options if option.fits(taps, step, length)), options[-1])
        groups = math.ceil(taps / best.group_taps)
        if groups > (_MOST_UNROLLED if unrolls else _MOST_UNROLLED_FLOATS * stage.dtype.is_float):
            return best
        in_order = best.is_shuffled and best.depth == 1 and best.lane_bytes == 2 * stage.sample_bytes
        return _unrolled(best, groups, decimates and in_order and not self._target.splits_pairs)


@cache
def _unrolled(windows: Windows, groups: int, decimates: bool) -> Windows:
    return replace(windows, groups=groups, decimates=decimates)


@lru_cache(maxsize=256)
def _cheapest_first(stage: HorizontalKernel, target: Target, taps: int, bitexact: bool) -> list[Windows]:
    """The list ends with the narrowest window."""
    options = _options(stage, target)
    if stage.dtype.is_float and (bitexact or stage.partial_sums == 1):  # the order of the additions shows
        options = [option for option in options if option.depth == stage.partial_sums]
    elif stage.needs_partial_sums:
        options = [option for option in options if option.depth >= stage.partial_sums]
    return [*sorted(options, key=lambda option: option.cost(taps)), options[0]]


@cache
def _options(stage: HorizontalKernel, target: Target) -> list[Windows]:
    return list(_each_option(stage, target))


def _each_option(stage: HorizontalKernel, target: Target) -> Iterator[Windows]:
    lane_bytes, whole = max(stage.dtype.size, 4), target.register_bytes
    # A lone pair of integers would have to be shuffled, on a processor that wants pairs split.
    for span in sorted({lane_bytes if stage.dtype.is_float else SEGMENT, SEGMENT, min(2 * SEGMENT, whole), whole}):
        yield Windows(stage, target, span, span // lane_bytes, 1)
    if not target.has_byte_shuffle:
        return
    span, digits = target.shuffle_span, stage.coefficient_bytes * (stage.coefficient_bytes <= target.coefficient_bytes)
    for outputs in 2, 4, 8, 16, 32:
        if digits and span // 2 <= outputs <= whole // 2:
            yield Windows(stage, target, span, 1, outputs, digits)
        for depth in 1, 2, 4, 8:
            if 2 <= span // lane_bytes // depth <= outputs <= whole // stage.dtype.size:
                yield Windows(stage, target, span, depth, outputs)
