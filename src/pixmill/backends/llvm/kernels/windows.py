"""How a horizontal filter's samples get into registers, and which way is cheapest for a ratio.

A register is put together from *windows*: runs of neighbouring samples, each from one load. Where taps lie close, a
window serves several outputs, and a byte shuffle gives each its own. Where they lie far apart, each output has a
window to itself and needs no shuffle. An output that takes several lanes has them added up at the end.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import product

from pixmill.backends.llvm.records import TableLayout
from pixmill.codegen.targets.generic import SEGMENT, Target
from pixmill.lower.ir.nodes import Digits
from pixmill.lower.ir.stages import HorizontalKernel
from pixmill.lower.schedule.classes import WindowClass
from pixmill.ops.sampling import pixels_among, spread
from pixmill.record import record

_ZERO = 0x80  # as an index of a byte shuffle
_MAX_UNROLLED = 6  # groups of taps
_MAX_UNROLLED_FLOATS = 2  # in a general schedule too, since LLVM copies their sums at each turn of a loop


@record
class Windows:
    """One way to load a horizontal filter's samples. It is all that the filter's kernel depends on."""

    stage: HorizontalKernel
    target: Target
    span: int  # bytes of a register that one load fills
    depth: int  # lanes that an output takes
    outputs: int  # the outputs that share a load
    digits: Digits  # of each weight
    groups: int = 0  # the groups of taps, if they are unrolled. A group is as many taps as an output's lanes hold.
    sharing: int = 1  # the groups that share one load
    decimates: bool = False  # away from the edges, each output starts two samples after the last

    def __hash__(self) -> int:
        return hash((self.span, self.depth, self.outputs, self.groups, self.sharing))  # the rest is slow to hash

    @cached_property
    def lane_bytes(self) -> int:
        """The size of a lane, which holds a float or the sum of two products of integers."""
        return self.digits.size * self.lane_taps

    @cached_property
    def lane_taps(self) -> int:
        return 1 if self.stage.reads_floats else 2

    @cached_property
    def group_taps(self) -> int:
        return self.depth * self.lane_taps

    @cached_property
    def width(self) -> int:
        """The number of outputs of one iteration, which fill a register."""
        return self.target.register_bytes // self.stage.dtype.size

    @cached_property
    def is_shuffled(self) -> bool:
        return self.outputs > 1

    @cached_property
    def window_bytes(self) -> int:
        return self.span if self.is_shuffled else self.group_taps * self.stage.sample_bytes

    @cached_property
    def pixel_bytes(self) -> int:
        return self.stage.sample_bytes * (self.stage.interleaving - self.stage.unused)

    @cached_property
    def lane_outputs(self) -> list[list[int]]:
        """The output that each lane belongs to, for each register of an iteration."""
        lanes = self.target.register_bytes // self.lane_bytes
        # Segments that keep their outputs to themselves are merged and narrowed with no shuffle between them.
        parts = self.target.segments if self.span <= SEGMENT and not self.decimates else 1
        each, share = lanes // parts, self.width // parts
        return [
            [lane // each * share + first + lane % each // self.depth for lane in range(lanes)]
            for first in range(0, share, each // self.depth)
        ]

    def windows_of(self, register: int) -> list[int]:
        """Return the window that each span of a register is loaded from."""
        return [output // self.outputs for output in self.lane_outputs[register][:: self.span // self.lane_bytes]]

    @cached_property
    def table_layout(self) -> TableLayout:
        size, sample_bytes, interleaving = self.digits.size, self.stage.sample_bytes, self.stage.interleaving
        iterations, shuffles, weights = interleaving // math.gcd(interleaving, self.width), [], []
        for first, outputs in product(range(0, iterations * self.width, self.width), self.lane_outputs):
            taps = [(first + o, tap) for o, tap in self._taps(outputs)]
            for place, (output, tap) in enumerate(taps * self.is_shuffled):
                pixel, sample = divmod(output, interleaving)
                window_start = place * size % self.target.shuffle_span // self.span * self.span  # in the register
                start = window_start + tap * self.pixel_bytes + sample * sample_bytes % self.pixel_bytes
                window = (output - first) // self.outputs
                shuffles += [(pixel, window, start + i if i < sample_bytes else _ZERO) for i in range(size)]
            weights += [
                (o // interleaving, tap, place * size) for place in range(self.digits.places) for o, tap in taps
            ]
        firsts = range(0, iterations * self.width, self.outputs)
        return TableLayout(
            iterations * self.width // interleaving,
            iterations,
            tuple((first // interleaving, (first + self.outputs - 1) // interleaving) for first in firsts),
            tuple(shuffles),
            tuple(weights),
            self.pixel_bytes,
            self.window_bytes,
            self.sharing * self.group_taps,
            self.group_taps,
            self.digits,
        )

    def _taps(self, outputs: Sequence[int]) -> list[tuple[int, int]]:
        """Return the output and the tap of each factor in a register."""
        each = self.lane_taps
        taps = [(output, lane % self.depth * each + i) for lane, output in enumerate(outputs) for i in range(each)]
        order = self.target.pair_order(SEGMENT // self.digits.size) if self.is_shuffled and each == 2 else [0]
        return [taps[start + i] for start in range(0, len(taps), len(order)) for i in order]

    def fits(self, taps: int, step: int, length: int) -> bool:
        """Whether a window holds its outputs' taps, and the row all the windows of an output's groups."""
        served, pixels = self.sharing * self.group_taps, pixels_among(self.outputs, self.stage.interleaving)
        reach = (taps + -taps % self.group_taps - served) * self.pixel_bytes + self.window_bytes
        return (
            spread(step, pixels) + served
        ) * self.pixel_bytes <= self.window_bytes and reach <= length * self.pixel_bytes

    def cost(self, taps: int) -> float:
        """Estimate the cycles of an iteration."""
        groups, (loading, multiplying, rest) = -(-taps // self.group_taps), self._costs
        return -(-groups // self.sharing) * loading + groups * multiplying + rest

    @cached_property
    def _costs(self) -> tuple[float, float, float]:
        """The cycles of one round of loads, of one group of taps, and of what an iteration does once."""
        registers, size, places = len(self.lane_outputs), self.target.register_bytes / 32, self.digits.places
        tuning, loads = self.target.tuning, self.width // self.outputs
        loading = loads * tuning.load_cycles * (1 if self.span <= 32 else 3)  # a whole cache line is seldom aligned
        shuffles = self.is_shuffled or self.stage.sample_bytes == 1
        inserts = len(set(self.windows_of(0))) - 1
        each = inserts * tuning.insert_cycles + shuffles * tuning.shuffle_cycles + places * tuning.multiply_cycles
        merging = (registers - registers // self.depth) * tuning.merge_cycles * places
        moving = (self.sharing - 1) * registers * tuning.move_cycles
        return loading, registers * each * size, (merging + moving) * size


@lru_cache(maxsize=1024)
def choose_windows(stage: HorizontalKernel, sizes: WindowClass, target: Target, bitexact: bool) -> Windows:
    """Choose the cheapest windows that fit every filter of a class."""
    options = _cheapest_first(stage, target, sizes.taps, sizes.unrolls, bitexact)
    if sizes.decimates and not target.splits_pairs:
        options = [*(replace(option, decimates=True) for option in options if _can_decimate(option)), *options]
    # In a row shorter than any window, the padding lies beyond it. Lowering keeps such rows in rings.
    best = next((option for option in options if option.fits(sizes.taps, sizes.step, sizes.length)), options[-1])
    assert stage.interleaving == 1 or best.fits(sizes.taps, sizes.step, sizes.length)
    return best


def _can_decimate(windows: Windows) -> bool:
    """Whether the taps of a 2:1 decimation lie in a row just as its lanes want them."""
    is_plain = windows.is_shuffled and windows.groups > 0 and windows.depth == windows.stage.interleaving == 1
    return is_plain and windows.lane_bytes == 2 * windows.stage.sample_bytes


@lru_cache(maxsize=256)
def _cheapest_first(stage: HorizontalKernel, target: Target, taps: int, unrolls: bool, bitexact: bool) -> list[Windows]:
    """Return the possible windows, the cheapest first. The list ends with the narrowest."""
    options = list(_each_option(stage, target))
    if stage.reads_floats and (bitexact or stage.partial_sums == 1):  # the order of the additions shows
        options = [option for option in options if option.depth == stage.partial_sums]
    elif stage.needs_partial_sums:
        options = [option for option in options if option.depth >= stage.partial_sums]
    most_unrolled = _MAX_UNROLLED if unrolls else _MAX_UNROLLED_FLOATS * stage.reads_floats
    if not unrolls:  # of deep windows, those that fill one register serve the most ratios
        options = [o for o in options if o.depth == 1 or o.outputs * o.depth * o.lane_bytes <= o.span]
    forms = [form for option in options for form in _forms(option, math.ceil(taps / option.group_taps), most_unrolled)]
    return [*sorted(forms, key=lambda form: form.cost(taps)), forms[0]]


def _forms(windows: Windows, groups: int, most_unrolled: int) -> list[Windows]:
    if groups > most_unrolled:
        return [windows]
    # Two digits take as long as a load does.
    shares = windows.is_shuffled and windows.digits.places == 1
    return [replace(windows, groups=groups, sharing=each) for each in (range(1, groups + 1) if shares else [1])]


def _each_option(stage: HorizontalKernel, target: Target) -> Iterator[Windows]:
    lane_bytes, whole = stage.dtype.size if stage.reads_floats else 4, target.register_bytes
    digits = stage.digits or Digits(1, stage.dtype.size, 0)
    # A lone pair of integers would have to be shuffled, on a processor that wants pairs split.
    for span in sorted({lane_bytes if stage.reads_floats else SEGMENT, SEGMENT, min(2 * SEGMENT, whole), whole}):
        if stage.interleaving == 1:
            yield Windows(stage, target, span, span // lane_bytes, 1, digits)
    if not target.has_byte_shuffle:
        return
    widest = target.shuffle_span
    spans = [widest, SEGMENT] if stage.interleaving == 4 and widest > SEGMENT else [widest]  # a pixel fills a segment
    for outputs in 2, 4, 8, 16, 32:
        if 0 < stage.coefficient_bytes <= target.coefficient_bytes and widest // 2 <= outputs <= whole // 2:
            yield Windows(stage, target, widest, 1, outputs, Digits(stage.coefficient_bytes, 1, stage.shift))
        for span, depth in product(spans, (1, 2, 4, 8)):
            if 2 <= span // lane_bytes // depth <= outputs <= whole // stage.dtype.size:
                yield Windows(stage, target, span, depth, outputs, digits)
