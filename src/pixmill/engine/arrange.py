"""Breaks a conversion into steps: padding, rotation, fields, a palette and error diffusion, each only if needed.

It sees the case of a placement and none of its numbers, so one plan serves every placement of that case.
"""

from collections.abc import Iterator, Sequence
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
from pixmill.engine import cases, tiles
from pixmill.engine.cases import AxisCase, Case
from pixmill.engine.graphs import (
    before_warp_graph,
    convert_graph,
    fill_graph,
    from_scratch_graph,
    repack_graph,
    warp_graph,
)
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
        return _extent(self.group, is_swapped=self.is_swapped, is_mirrored=self.is_mirrored)


def _extent(group: int, *, is_swapped: bool = False, is_mirrored: bool = False) -> ExtentRule:
    start, stop = (cases.STOP, cases.START) if is_swapped else (cases.START, cases.STOP)
    edges = group + start, group + stop, group + cases.UNIT
    return ExtentRule(group + cases.COUNT, group + cases.OUTPUTS, *edges, is_mirrored)


def arrange(
    source: PixelCoding,
    destination: PixelCoding,
    case: Case,
    pad: Colour,
    options: Options,
    tile_keys: Sequence[tiles.TileKey] = (),
    *,
    transposes: bool,
) -> ExecutionPlan:
    """Return the steps that put a source in its place, for every placement of a case. A warp has `tile_keys`."""
    whole = Shape(
        source, Length(cases.SOURCE_WIDTH, case.x.count_phase), Length(cases.SOURCE_HEIGHT, case.y.count_phase)
    )
    across, down = (case.y, case.x) if transposes else (case.x, case.y)
    area = Length(cases.AREA_WIDTH, across.output_phase), Length(cases.AREA_HEIGHT, down.output_phase)
    size = (Length(cases.WIDTH), Length(cases.HEIGHT)) if any(case.bars) else area
    source_view, destination_view = whole.in_frame(SOURCE), Shape(destination, *size).in_frame(DESTINATION)
    arranger = _Arranger(case, options, pad, tile_keys, transposes=transposes)
    arranger.pad(source_view, destination_view, area)
    arranger.clear_spares(destination_view)
    return ExecutionPlan(tuple(arranger.steps), source_view.cuts, destination_view.cuts, tuple(arranger.scratch))


class _Arranger:
    """Collects the steps of a conversion.

    Each method adds the steps for one concern, and leaves the rest to the next: `pad`, `_orient`, `_split_fields` and
    `_convert`, or for a warp `pad`, `_warp` and `_warp_tile`.
    """

    def __init__(
        self, case: Case, options: Options, pad: Colour, tile_keys: Sequence[tiles.TileKey], *, transposes: bool
    ) -> None:
        self.steps: list[Step] = []
        self.scratch: list[CutRule] = []
        self._case, self._options, self._transposes = case, options, transposes
        self._pad_colour, self._tile_keys = pad, tile_keys

    def pad(self, source: View, destination: View, area: tuple[Length, Length]) -> None:
        """Add the steps that fill the destination: the picture's own, and one for each bar of padding."""
        draw = self._warp if self._tile_keys else self._orient
        if not any(self._case.bars):
            draw(source, destination)
            return
        with self._planar_if(self._case.splits_units, destination) as canvas:
            if not self._case.is_empty:
                draw(source, canvas.cropped(Length(cases.LEFT), Length(cases.TOP), *area))
            for rectangle in compress(_BARS, self._case.bars):
                bar = canvas.cropped(*map(Length, rectangle))
                self._run((), bar, "pad", fill_graph(self._pad_colour, bar.coding, self._options.colour))

    def clear_spares(self, destination: View) -> None:
        """Add a step that zeroes the unused samples of each row's last unit, if the format wants that."""
        plane, pixels = destination.format.planes[0], self._case.width_phase
        if plane.clears_spares and pixels:
            whole, column = destination.cuts[0], Rectangle(cases.LAST_COLUMN, ZERO, ONE, cases.HEIGHT)
            last = (replace(whole, rectangle=column, columns=whole.columns.moved(pixels - 1)),)
            kept = destination.format.bits_of_first(pixels)
            self.steps.append(Mask(last, last, "clear the spare samples", plane.unit, kept))

    def _orient(self, source: View, destination: View) -> None:
        """Transpose or mirror the smaller of the two pictures, unless a view or a filter does the same at no cost."""
        case, transposes = self._case, self._transposes
        x, y = _Span(cases.X, case.x), _Span(cases.Y, case.y)
        mirrors = case.x.is_reversed and case.x.is_whole
        if not (transposes or mirrors):
            self._split_fields(source, x, y, destination)
        elif source.is_rotatable and not case.fields and (case.is_source_smaller or not destination.is_rotatable):
            self._rotate_first(source, x, y, destination)
        else:
            with self._planar_if(not destination.is_rotatable, destination) as canvas:
                canvas = canvas.flipped_vertically() if transposes and mirrors else canvas
                unrotated = self._new_scratch(canvas.rotated(transposes=transposes))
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
            self._rotate(source, rotated := self._new_scratch(shape))
            self._convert(rotated, across, down, destination, is_small=self._case.is_small)

    def _split_fields(self, source: View, x: _Span, y: _Span, destination: View) -> None:
        """Convert each field by itself if the two must stay apart, or else the frame as a whole."""
        if not self._case.fields:
            self._convert(_readable(source, x, y), x, y, destination, is_small=self._case.is_small)
        top = ZERO if destination.cuts[0].rectangle.top == ZERO else cases.FIELD_TOP
        for parity, field in enumerate(self._case.fields):
            rows, name = _Span((cases.TOP_FIELD, cases.BOTTOM_FIELD)[parity], field.rows), ("top", "bottom")[parity]
            (left, width), (first, height) = x.readable, rows.readable
            whole_field = source.field(field.parity, ZERO, height.index)
            read = whole_field.cropped(left, first, width, height, missing=field.missing)
            written = destination.field(parity, top, rows.group + cases.OUTPUTS)
            self._convert(read, x, rows, written, f"convert the {name} field", is_small=field.is_small)

    def _convert(
        self, source: View, x: _Span, y: _Span, destination: View, purpose: str = "convert", *, is_small: bool
    ) -> None:
        """Add the step that resamples and recolours, with those that a palette or error diffusion needs around it."""
        source, y = _forwards(source, y)
        options, resized, extents = self._options, (x.is_resized, y.is_resized), (x.extent, y.extent)
        if is_small and any(resized):
            resized = True, True  # a side that keeps its size gets a filter of one tap, and so needs no other kernel
        colours = _colours(source)
        diffuses = options.dither == FLOYD_STEINBERG
        # The components that would take ordered dither are those that need error diffusion.
        graph = convert_graph(
            colours.coding, destination.coding, resized, replace(options, dither=ORDERED) if diffuses else options
        )
        if source.format.has_palette:
            is_pointwise = not (any(resized) or graph.summary.dithered or destination.format.is_subsampled)
            if is_pointwise and destination.is_rotatable:
                self._convert_palette(source, destination, graph)
                return
            colours = self._new_scratch(colours)
            self._look_up_palette(source, source.cuts[1:], colours)
        if diffuses and (dithered := graph.summary.dithered):
            unrounded = self._new_scratch(destination.with_format(planar(destination.format, dithered)))
            graph = convert_graph(colours.coding, unrounded.coding, resized, replace(options, dither=None))
            self.steps.append(RunPasses(colours.cuts, unrounded.cuts, purpose, graph, *extents))
            self._diffuse(unrounded, destination)
        else:
            self.steps.append(RunPasses(colours.cuts, destination.cuts, purpose, graph, *extents))

    def _warp(self, source: View, destination: View) -> None:
        """Add the steps of each tile of a warp, and after them those of any error diffusion."""
        options, canvas, corner = self._options, destination, (tiles.LEFT_IN_RESULT, tiles.TOP_IN_RESULT)
        if options.dither == FLOYD_STEINBERG:
            ordered = replace(options, dither=ORDERED)
            graph = warp_graph(_colours(source).coding, destination.coding, ordered, self._pad_colour)
            options = replace(options, dither=None)
            if dithered := graph.summary.dithered:
                canvas = self._new_scratch(destination.with_format(planar(destination.format, dithered)))
                corner = tiles.LEFT, tiles.TOP
        is_tiled = len(self._tile_keys) > 1
        for number, key in enumerate(self._tile_keys):
            first = cases.WARP + number * tiles.TILE_NUMBERS
            rectangle = (Length(first + index) for index in (*corner, tiles.WIDTH, tiles.HEIGHT))
            self._warp_tile(source, canvas.cropped(*rectangle) if is_tiled else canvas, first, key, options)
        if canvas is not destination:
            self._diffuse(canvas, destination)

    def _warp_tile(self, source: View, tile: View, first: int, key: tiles.TileKey, options: Options) -> None:
        """Add the step that warps one tile, whose numbers start at `first`, and those that prepare what it samples."""
        shrinks, is_all, x_phase, y_phase = key
        x, y = first + tiles.TILE_X, first + tiles.TILE_Y
        if not is_all:
            corner = Length(x + cases.FIRST, x_phase), Length(y + cases.FIRST, y_phase)
            source = source.cropped(*corner, Length(x + cases.COUNT), Length(y + cases.COUNT))
        if source.format.has_palette:
            indices, source = source, self._new_scratch(_colours(source))
            self._look_up_palette(indices, indices.cuts[1:], source)
        whole, cuts = warp_graph(source.coding, tile.coding, options, self._pad_colour), source.cuts
        graph: Graph = whole
        if shrinks or not whole.samples_in_place:
            before, purpose = before_warp_graph(whole, shrinks), "shrink" if shrinks else "unpack"
            size = Rectangle(ZERO, ZERO, x + cases.OUTPUTS, y + cases.OUTPUTS)
            planes = enumerate(before.planes, self._next_scratch_frame)
            cuts = tuple(CutRule(frame, 0, size, unit, *grids) for frame, (unit, grids) in planes)
            self.scratch += cuts
            self.steps.append(RunPasses(source.cuts, cuts, purpose, before, _extent(x), _extent(y)))
            graph = from_scratch_graph(before)
        sides = (x + cases.OUTPUTS, first + tiles.WIDTH), (y + cases.OUTPUTS, first + tiles.HEIGHT)
        across, down = (ExtentRule(old, new, ZERO, old) for old, new in sides)
        self.steps.append(RunPasses(cuts, tile.cuts, "warp", graph, across, down, first + tiles.MATRIX))

    def _diffuse(self, unrounded: View, destination: View) -> None:
        for field in unrounded.format.fields:
            if field and field.fraction:
                cut = unrounded.cuts[field.index]
                self.steps.append(Diffuse((), (cut,), "diffuse errors", field.plane.word, field.fraction))
        self._pack(unrounded.with_format(without_fractions(unrounded.format)), destination)

    def _convert_palette(self, source: View, destination: View, graph: Graph) -> None:
        """Convert only the palette and look each pixel up in it, for a result whose pixels depend on no others."""
        palette = self._new_scratch(Shape(destination.coding, Length(cases.PALETTE), Length(ONE)))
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
        across, down = (
            ExtentRule(side.index, side.index, ZERO, side.index) for side in (destination.width, destination.height)
        )
        self.steps.append(RunPasses(source, destination.cuts, purpose, graph, across, down))

    @contextmanager
    def _planar_if(self, is_needed: bool, destination: View) -> Iterator[View]:
        """Give the view to draw on: if needed, a planar scratch picture that is then packed into the destination."""
        canvas = self._new_scratch(destination.with_format(planar(destination.format))) if is_needed else destination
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

    @property
    def _next_scratch_frame(self) -> int:
        return DESTINATION + 1 + len(self.scratch)

    def _new_scratch(self, shape: Shape) -> View:
        """Return the view of a new scratch picture. Each of its planes counts as a frame."""
        view = shape.at((self._next_scratch_frame + index, 0) for index in range(len(shape.format.planes)))
        self.scratch += view.cuts
        return view


def _colours(source: View) -> View:
    """Return the view in the format that its pixels have once any palette has been looked up."""
    return source.with_format(find_format("bgra")) if source.format.has_palette else source


def _readable(source: View, x: _Span, y: _Span) -> View:
    """Return the view of just the pixels that a filter may read."""
    if x.case.is_all and y.case.is_all:
        return source
    (left, width), (top, height) = x.readable, y.readable
    return source.cropped(left, top, width, height)


def _forwards(source: View, rows: _Span) -> tuple[View, _Span]:
    """Flip a source whose rows are shown backwards, since a vertical filter runs only downwards."""
    if not rows.is_reversed:
        return source, rows
    return source.flipped_vertically(), replace(rows, is_mirrored=not rows.is_mirrored)
