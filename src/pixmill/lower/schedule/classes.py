"""Sorts the sizes of a pass into classes, each of which one schedule and one set of kernels serves.

This runs for every new size, also in a process that finds all its kernels on disk. So it imports none of the lowering.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum, auto
from fractions import Fraction

from pixmill.lower.ir.stages import Traits
from pixmill.lower.numeric.profiles import (
    LOOSE_TAPS,
    MAX_PADDING,
    FilterProfile,
    gain_of,
    general_profile,
    horizontal_profile,
    is_spread,
    vertical_profile,
)
from pixmill.lower.schedule.order import FilterPair
from pixmill.model.formulas import Formula
from pixmill.ops.grids import Axis, Geometry, Regrid
from pixmill.ops.sampling import ONE, Sampling, pixels_among, sampling, spread
from pixmill.ops.stencils import stencil
from pixmill.record import record

MIN_TAPS = 8  # that a general schedule allows for
MAX_TAPS = 2 * LOOSE_TAPS  # that a filter class counts; so long a filter gets a schedule of its own
QUARTER = ONE // 4  # the unit of a filter class's ratio
MAX_QUARTERS = 255
MAX_ROOM = 128  # samples in a row beyond the taps, with which every window fits
SIMPLE_PERIOD = 4  # in outputs, of the ratios between the usual video sizes
STENCIL_PERIOD = 2  # in outputs, of a resizing stencil. Its tile, with subsampled chroma, still fits a strip of rows.
MAX_STENCIL_RATIO = 4  # at 8, the stencil for RGB is slower than a table
_FINE_RATIO = ONE // 16


class PixelReading(IntEnum):
    """How a horizontal filter reads a source's packed pixels. Each way serves the sizes of those before it too."""

    RUNS = auto()  # whole, several from each window
    SINGLY = auto()  # whole, with a window for each output pixel. That always makes four samples.
    SPLIT = auto()  # after a stage has de-interleaved them


@record
class PassFilters:
    """The filters of a pass that read their weights from a table, and the ways in which it may run them."""

    regrids: tuple[Regrid, ...] = ()
    pairs: tuple[FilterPair, ...] = ()
    interleaving: int = 0  # samples to a pixel of the source, if they can be filtered while they are interleaved
    pixel_bytes: int = 0  # of such a pixel
    stays_interleaved: bool = False  # to the end of the pass. Otherwise a further stage must de-interleave them.


@record
class FilterClass:
    """The little that a general schedule and its kernels know of a filter, so that many sizes share them."""

    taps: int  # for a vertical filter, rounded up to a power of two
    quarters: int  # its ratio, rounded up. A vertical filter has only two: 4, or 5 if it shrinks.
    room: int  # samples in the source beyond the taps, rounded down
    is_spread: bool
    is_simple: bool  # its ratio is worth kernels of its own even for a small picture


@record
class ScheduleClass:
    """All that the schedule of a pass depends on, apart from the processor."""

    profiles: tuple[FilterProfile, ...] = ()  # one for each of the pass's regrids
    swaps: tuple[FilterPair, ...] = ()  # the pairs that should filter vertically first
    reading: PixelReading = PixelReading.SPLIT
    is_general: bool = False
    are_spread: bool = False  # the filters of a general schedule have no weight as large as one
    ratios: tuple[Fraction, ...] = ()  # along each axis, if at these every regrid is a stencil and needs no profile


@record
class WindowClass:
    """All that the windows of a horizontal filter depend on, apart from its schedule and the processor."""

    taps: int
    step: int  # at most
    length: int  # of a row, at least
    unrolls: bool  # its kernel is then a little quicker, and serves fewer sizes
    decimates: bool = False  # each output starts exactly two samples after the last


@record(eq=False)
class PassClass:
    schedule: ScheduleClass
    windows: Mapping[Regrid, WindowClass]  # for each horizontal regrid


def classify(filters: PassFilters, geometry: Geometry, traits: Traits, *, has_any_ratio: bool = False) -> PassClass:
    """Find the class of a pass for these sizes: a general one if the result is small, or else one for its ratios."""
    lines = [sampling(regrid, geometry[regrid.axis]) for regrid in filters.regrids]
    if geometry.is_small or has_any_ratio:
        classes = list(map(filter_class, filters.regrids, lines))
        gains = list(map(_asked_gain, filters.regrids, lines))
        if general := general_class(filters, classes, gains, traits):
            return general
    if ratios := _stencil_ratios(filters, geometry):
        return PassClass(ScheduleClass(ratios=ratios), {})
    return _class_for_ratios(filters, lines, traits)


def filter_class(regrid: Regrid, line: Sampling) -> FilterClass:
    """Find a filter's class. The LLVM back end does the same in compiled code, and a test holds the two equal."""
    taps, quarters = min(line.filter_width, MAX_TAPS), min(-(-abs(line.step) // QUARTER), MAX_QUARTERS)
    room = min(line.length - line.taps, MAX_ROOM)
    room = 1 << room.bit_length() - 1 if room >= MAX_PADDING else 0
    if regrid.axis is Axis.VERTICAL:
        taps, quarters, room = _rounded_taps(taps), min(max(quarters, 4), 5), min(room, MAX_PADDING)
    enlarges_simply = line.period <= SIMPLE_PERIOD and line.step <= ONE
    may_be_stencil = line.period <= STENCIL_PERIOD and (line.taps - 1) * ONE <= line.step <= MAX_STENCIL_RATIO * ONE
    return FilterClass(taps, quarters, room, is_spread(line), enlarges_simply or may_be_stencil)


def general_class(
    filters: PassFilters, classes: Sequence[FilterClass], gains: Sequence[float], traits: Traits
) -> PassClass | None:
    """Find the general class of a pass, or return None if its filters are better served by kernels of their own.

    Filters between like grids are taken to be as long as the longest of them, which leaves fewer classes.
    """
    if not filters.regrids:
        return PassClass(ScheduleClass(swaps=_swaps(filters, {}, traits, may_interleave=False)), {})
    if all(each.is_simple for each in classes) or max(each.taps for each in classes) > LOOSE_TAPS:
        return None  # for a long filter the source is large, and a loose error bound would cost much
    scales = [regrid.destination.step / regrid.source.step for regrid in filters.regrids]
    longest = dict(sorted(zip(scales, [(_rounded_taps(c.taps), c.quarters > 4) for c in classes], strict=True)))
    ratios, profiles, windows, readings = {}, [], {}, []
    for regrid, scale, own, gain in zip(filters.regrids, scales, classes, gains, strict=True):
        taps, shrinks = longest[scale]
        ratios[regrid] = 0.75 * (taps / max(2 * regrid.filter.radius, 1) if shrinks else 1)  # typical of so many taps
        profiles.append(general_profile(regrid.filter, taps, gain, is_long=own.room > 0))
        if regrid.axis is Axis.HORIZONTAL:
            step, pays = own.quarters * QUARTER, filters.stays_interleaved or traits.wide_permute or shrinks
            windows[regrid] = WindowClass(own.taps, step, own.taps + own.room, unrolls=not regrid.widens)
            readings.append(_reading(filters, regrid, step, own.room, traits) if pays else PixelReading.SPLIT)
    # The taps of a filter without antialiasing say nothing of its ratio. Most pictures shrink alike along both axes.
    ratios |= {
        pair.vertical: windows[pair.horizontal].step / ONE
        for pair in filters.pairs
        if not pair.vertical.widens and pair.horizontal in windows and ratios.get(pair.vertical, 0) > 1
    }
    reading = max(readings, default=PixelReading.SPLIT)
    swaps = _swaps(filters, ratios, traits, may_interleave=reading is not PixelReading.SPLIT)
    are_spread = all(each.is_spread for each in classes)
    schedule = ScheduleClass(tuple(profiles), swaps, PixelReading.SPLIT if swaps else reading, True, are_spread)
    return PassClass(schedule, windows)


def window_class(line: Sampling) -> WindowClass:
    """Find the class of a horizontal filter that gets a kernel for its own ratio."""
    step, length = -(-abs(line.step) // _FINE_RATIO) * _FINE_RATIO, min(line.length, line.filter_width + MAX_ROOM)
    return WindowClass(line.filter_width, step, length, True, line.step == 2 * ONE and not line.excess)


def _stencil_ratios(filters: PassFilters, geometry: Geometry) -> tuple[Fraction, ...]:
    """Return the ratio along each axis if the pass's filters are then quickest as stencils, and otherwise nothing."""
    ratios = []
    for extent in geometry.horizontal, geometry.vertical:
        is_whole = (extent.start, extent.stop) == (0, extent.source * extent.unit)
        if not is_whole or extent.source * STENCIL_PERIOD % extent.destination:
            return ()
        ratios.append(Fraction(extent.source, extent.destination))
    if not filters.regrids or max(ratio.numerator for ratio in ratios) > MAX_STENCIL_RATIO:
        return ()
    stencils = [stencil(regrid.at_ratio(ratios[regrid.axis])) for regrid in filters.regrids]
    # A wider stencil loads its samples several times over, and is no quicker than a table.
    return tuple(ratios) if all(each and each.span <= each.advance + 1 for each in stencils) else ()


def _class_for_ratios(filters: PassFilters, lines: Sequence[Sampling], traits: Traits) -> PassClass:
    ratios, profiles, windows, readings = {}, [], {}, []
    for regrid, line in zip(filters.regrids, lines, strict=True):
        ratios[regrid] = abs(line.step) / ONE
        if regrid.axis is Axis.VERTICAL:
            profiles.append(vertical_profile(line))
        else:
            profiles.append(horizontal_profile(line))
            windows[regrid] = window_class(line)
            # On the long rows of a large result, a stage that only de-interleaves costs more than the filters gain.
            pays = filters.stays_interleaved or (not regrid.widens and abs(line.step) > ONE)
            reading = _reading(filters, regrid, line.step, line.length - line.taps, traits)
            readings.append(reading if pays else PixelReading.SPLIT)
    reading = max(readings, default=PixelReading.SPLIT)
    swaps = _swaps(filters, ratios, traits, may_interleave=reading is not PixelReading.SPLIT)
    return PassClass(ScheduleClass(tuple(profiles), swaps, PixelReading.SPLIT if swaps else reading), windows)


def _swaps(
    filters: PassFilters, ratios: Mapping[Regrid, float], traits: Traits, *, may_interleave: bool
) -> tuple[FilterPair, ...]:
    return tuple([pair for pair in filters.pairs if pair.is_vertical_first(ratios, traits, may_interleave)])


def _reading(filters: PassFilters, regrid: Regrid, step: int, room: int, traits: Traits) -> PixelReading:
    """Find the first way to read packed pixels that serves a filter. A row must have more `room` than a window."""
    if not (filters.interleaving and traits.dot_pairs):
        return PixelReading.SPLIT
    span = 64 if traits.wide_permute else 16
    reach, served = span // filters.pixel_bytes, pixels_among(span // 4, filters.interleaving)
    if spread(step, served) + 2 < reach < room - MAX_PADDING:  # one shuffle reaches two taps for each 32-bit sum
        return PixelReading.RUNS
    skips_pixels = not regrid.widens and abs(step) > ONE and filters.interleaving > 2
    fits = filters.pixel_bytes <= 16 and 16 // filters.pixel_bytes < room - MAX_PADDING
    return PixelReading.SINGLY if skips_pixels and fits else PixelReading.SPLIT


def _asked_gain(regrid: Regrid, line: Sampling) -> float:
    """Return the gain of the filter that was asked for, so that an axis which happens to need none is no new class."""
    kernel = regrid.filter.kernel
    return kernel.gain if isinstance(kernel, Formula) else gain_of(line)


def _rounded_taps(taps: int) -> int:
    return 1 << (taps - 1 | MIN_TAPS - 1).bit_length()
