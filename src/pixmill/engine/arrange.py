"""Breaks a conversion into steps: padding, rotation, fields, a palette and error diffusion, each only if needed.

It sees the case of a placement and none of its numbers, so one plan serves every placement of that case.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress

from pixmill.backends.graph import Graph
from pixmill.backends.plan import (
    DESTINATION,
    ONE,
    SOURCE,
    ZERO,
    CutRule,
    Diffuse,
    ExecutionPlan,
    ExtentRule,
    Mask,
    Mirror,
    PaletteLookup,
    Rectangle,
    RunPasses,
    Step,
    Transpose,
)
from pixmill.engine import cases
from pixmill.engine.cases import AxisCase, Case
from pixmill.engine.graphs import convert_graph, fill_graph, repack_graph
from pixmill.engine.views import Length, Shape, View
from pixmill.model.colour.tags import Colour
from pixmill.model.dither import FLOYD_STEINBERG, ORDERED
from pixmill.model.formats.catalogue import find_format
from pixmill.model.formats.derived import planar, without_fractions
from pixmill.model.options import Options
from pixmill.plan.pixel_coding import PixelCoding
from pixmill.record import record

# The bars above, below, to the left and to the right of the picture: the left, top, width and height of each.
_BARS = (
    (ZERO, ZERO, cases.WIDTH, cases.TOP),
    (ZERO, cases.BOTTOM, cases.WIDTH, cases.BOTTOM_BAR),
    (ZERO, cases.TOP, cases.LEFT, cases.AREA_HEIGHT),
    (cases.RIGHT, cases.TOP, cases.RIGHT_BAR, cases.AREA_HEIGHT),
)


@record
class _Span:
    """A span of the source on its way through the steps: its group of numbers, and what has been done to it."""

    group: int
    case: AxisCase
    is_swapped: bool = False  # it is shown in the other direction, since a later step reverses the result
    is_mirrored: bool = False  # the source has been reversed

    @property
    def is_reversed(self) -> bool:
        return self.case.is_reversed ^ self.is_swapped ^ self.is_mirrored

    @property
    def is_resized(self) -> bool:
        return self.is_reversed or not self.case.is_exact

    @property
    def readable(self) -> tuple[Length, Length]:
        """The first of the pixels that a filter may read, and their count."""
        first, count = self.group + cases.FIRST, self.group + cases.COUNT
        return Length(first, self.case.first_phase), Length(count, self.case.count_phase)

    @property
    def extent(self) -> ExtentRule:
        group, (start, stop) = self.group, (cases.STOP, cases.START) if self.is_swapped else (cases.START, cases.STOP)
        edges = group + start, group + stop, group + cases.UNIT
        return ExtentRule(group + cases.COUNT, group + cases.OUTPUTS, *edges, self.is_mirrored)


def arrange(
    source: PixelCoding, destination: PixelCoding, case: Case, pad: Colour, options: Options, *, transposes: bool
) -> ExecutionPlan:
    """Return the steps that put a source in its place, for every placement of a case."""
    whole = Shape(
        source, Length(cases.SOURCE_WIDTH, case.x.count_phase), Length(cases.SOURCE_HEIGHT, case.y.count_phase)
    )
    across, down = (case.y, case.x) if transposes else (case.x, case.y)
    area = Length(cases.AREA_WIDTH, across.output_phase), Length(cases.AREA_HEIGHT, down.output_phase)
    size = (Length(cases.WIDTH), Length(cases.HEIGHT)) if any(case.bars) else area
    frames = whole.in_frame(SOURCE), Shape(destination, *size).in_frame(DESTINATION)
    arranger = _Arranger(case, options, transposes=transposes)
    arranger.pad(*frames, area, pad)
    arranger.clear_spares(frames[1])
    return ExecutionPlan(tuple(arranger.steps), frames[0].cuts, frames[1].cuts, tuple(arranger.scratch))


class _Arranger:
    """Collects the steps of a conversion. Each method deals with one matter, and calls the next for the rest."""

    def __init__(self, case: Case, options: Options, *, transposes: bool) -> None:
        self.steps: list[Step] = []
        self.scratch: list[CutRule] = []
        self._case, self._options, self._transposes = case, options, transposes

    def pad(self, source: View, destination: View, area: tuple[Length, Length], colour: Colour) -> None:
        """Add the steps that fill the destination: the picture's own, and one for each bar of padding."""
        if not any(self._case.bars):
            self._orient(source, destination)
            return
        with self._planar_if(self._case.splits_units, destination) as canvas:
            if not self._case.is_empty:
                self._orient(source, canvas.cropped(Length(cases.LEFT), Length(cases.TOP), *area))
            for rectangle in compress(_BARS, self._case.bars):
                bar = canvas.cropped(*map(Length, rectangle))
                self._run((), bar, "pad", fill_graph(colour, bar.coding, self._options.colour))

    def clear_spares(self, destination: View) -> None:
        """Add a step that zeroes the unused samples of each row's last unit, if the format wants that."""
        plane, pixels = destination.format.planes[0], self._case.width_phase
        if plane.clears_spares and pixels:
            whole, column = destination.cuts[0], Rectangle(cases.LAST_COLUMN, ZERO, ONE, cases.HEIGHT)
            last = (replace(whole, rectangle=column, columns=whole.columns.moved(pixels - 1)),)
            kept = destination.format.bits_of_first(pixels)
            self.steps.append(Mask(last, last, "clear the spare samples", plane.unit, kept))

    def _orient(self, source: View, destination: View) -> None:
        """Transpose or mirror the smaller of the two pictures, unless a view or a filter does the same for nothing."""
        case, transposes = self._case, self._transposes
        x, y, mirrors = _Span(cases.X, case.x), _Span(cases.Y, case.y), case.x.is_reversed and case.x.is_whole
        if not (transposes or mirrors):
            self._split_fields(source, x, y, destination)
        elif source.is_rotatable and not case.fields and (case.is_source_smaller or not destination.is_rotatable):
            self._rotate_first(source, x, y, destination)
        else:
            with self._planar_if(not destination.is_rotatable, destination) as canvas:
                canvas = canvas.flipped_vertically() if transposes and mirrors else canvas
                unrotated = self._new(canvas.rotated(transposes=transposes))
                self._split_fields(source, replace(x, is_swapped=mirrors), y, unrotated)
                self._rotate(unrotated, canvas)

    def _rotate_first(self, source: View, x: _Span, y: _Span, destination: View) -> None:
        """Transpose or mirror the source into a scratch picture, or straight into the destination if that is all."""
        source, y = _forwards(_readable(source, x, y), y)
        shape = source.rotated(transposes=self._transposes)
        across, down = (y, x) if self._transposes else (replace(x, is_mirrored=True), y)
        direct = destination.flipped_vertically() if down.is_reversed else destination
        if x.case.is_exact and y.case.is_exact and self._is_copy(shape, direct):
            self._rotate(source, direct)
        else:
            self._rotate(source, rotated := self._new(shape))
            self._convert(rotated, across, down, destination, is_small=self._case.is_small)

    def _split_fields(self, source: View, x: _Span, y: _Span, destination: View) -> None:
        """Convert each field by itself if the two must stay apart, or else the frame as a whole."""
        if not self._case.fields:
            self._convert(_readable(source, x, y), x, y, destination, is_small=self._case.is_small)
        top = ZERO if destination.cuts[0].rectangle.top == ZERO else cases.FIELD_TOP
        for parity, field in enumerate(self._case.fields):
            rows, name = _Span((cases.TOP_FIELD, cases.BOTTOM_FIELD)[parity], field.rows), ("top", "bottom")[parity]
            (left, width), (first, height) = x.readable, rows.readable
            theirs = source.field(field.parity, ZERO, height.index).cropped(
                left, first, width, height, missing=field.missing
            )
            ours = destination.field(parity, top, rows.group + cases.OUTPUTS)
            self._convert(theirs, x, rows, ours, f"convert the {name} field", is_small=field.is_small)

    def _convert(
        self, source: View, x: _Span, y: _Span, destination: View, purpose: str = "convert", *, is_small: bool
    ) -> None:
        """Add the step that resamples and recolours, with those that a palette or error diffusion needs around it."""
        source, y = _forwards(source, y)
        options, resized, extents = self._options, (x.is_resized, y.is_resized), (x.extent, y.extent)
        if is_small and any(resized):
            resized = True, True  # a side that happens to fit is then no case of its own. It gets a filter of one tap.
        colours = source.with_format(find_format("bgra")) if source.format.has_palette else source
        diffuses = options.dither == FLOYD_STEINBERG
        # The optimizer finds what needs error diffusion as it finds what needs a pattern.
        graph = convert_graph(
            colours.coding, destination.coding, resized, replace(options, dither=ORDERED) if diffuses else options
        )
        if source.format.has_palette:
            is_pointwise = not (any(resized) or graph.summary.dithered or destination.format.is_subsampled)
            if is_pointwise and destination.is_rotatable:
                self._convert_palette(source, destination, graph)
                return
            colours = self._new(colours)
            self._look_up_palette(source, source.cuts[1:], colours)
        if diffuses and (dithered := graph.summary.dithered):
            unrounded = self._new(destination.with_format(planar(destination.format, dithered)))
            graph = convert_graph(colours.coding, unrounded.coding, resized, replace(options, dither=None))
            self.steps.append(RunPasses(colours.cuts, unrounded.cuts, purpose, graph, *extents))
            self._diffuse(unrounded, destination)
        else:
            self.steps.append(RunPasses(colours.cuts, destination.cuts, purpose, graph, *extents))

    def _diffuse(self, unrounded: View, destination: View) -> None:
        for field in unrounded.format.fields:
            if field and field.fraction:
                cut = unrounded.cuts[field.index]
                self.steps.append(Diffuse((), (cut,), "diffuse errors", field.plane.word, field.fraction))
        self._pack(unrounded.with_format(without_fractions(unrounded.format)), destination)

    def _convert_palette(self, source: View, destination: View, graph: Graph) -> None:
        """Convert only the palette and look each pixel up in it, for a result whose pixels depend on no others."""
        palette = self._new(Shape(destination.coding, Length(cases.PALETTE), Length(ONE)))
        self._run(source.cuts[1:], palette, "convert the palette", graph)
        self._look_up_palette(source, palette.cuts, destination)

    def _look_up_palette(self, source: View, tables: tuple[CutRule, ...], destination: View) -> None:
        for table, cut, plane in zip(tables, destination.cuts, destination.format.planes, strict=True):
            self.steps.append(PaletteLookup((source.cuts[0], table), (cut,), "look up the palette", plane.unit))

    def _rotate(self, source: View, destination: View) -> None:
        for old, new, plane in zip(source.cuts, destination.cuts, source.format.planes, strict=True):
            step = Transpose if self._transposes else Mirror
            self.steps.append(step((old,), (new,), step.__name__.lower(), plane.unit))

    def _pack(self, source: View, destination: View) -> None:
        self._run(source.cuts, destination, "pack", repack_graph(source.coding, destination.coding))

    def _run(self, source: tuple[CutRule, ...], destination: View, purpose: str, graph: Graph) -> None:
        """Add a step that runs a graph at the destination's own size."""
        extents = (
            ExtentRule(side.index, side.index, ZERO, side.index) for side in (destination.width, destination.height)
        )
        self.steps.append(RunPasses(source, destination.cuts, purpose, graph, *extents))

    @contextmanager
    def _planar_if(self, is_needed: bool, destination: View) -> Iterator[View]:
        """Give the view to draw on: if needed, a planar scratch picture that is then packed into the destination."""
        canvas = self._new(destination.with_format(planar(destination.format))) if is_needed else destination
        yield canvas
        if is_needed:
            self._pack(canvas, destination)

    def _is_copy(self, source: Shape, destination: Shape) -> bool:
        """Whether converting between two shapes only copies bytes. A format's spare bits are cleared, not copied."""
        bits = sum(field.depth for field in source.format.fields if field)
        if source.format != destination.format or bits != 8 * sum(plane.unit for plane in source.format.planes):
            return False
        options = replace(self._options, dither=None)
        return convert_graph(source.coding, destination.coding, (False, False), options).summary.is_move

    def _new(self, shape: Shape) -> View:
        """Return the view of a new scratch picture."""
        first = DESTINATION + 1 + len(self.scratch)
        view = shape.at((first + index, 0) for index in range(len(shape.format.planes)))
        self.scratch += view.cuts
        return view


def _readable(source: View, x: _Span, y: _Span) -> View:
    """Return the view of just the pixels that a filter may read."""
    if x.case.is_all and y.case.is_all:
        return source
    (left, width), (top, height) = x.readable, y.readable
    return source.cropped(left, top, width, height)


def _forwards(source: View, rows: _Span) -> tuple[View, _Span]:
    """Flip a source whose rows are shown backwards, since a vertical filter runs only downwards."""
    return (
        (source.flipped_vertically(), replace(rows, is_mirrored=not rows.is_mirrored))
        if rows.is_reversed
        else (source, rows)
    )
