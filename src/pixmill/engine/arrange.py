"""Breaks a conversion into steps: padding, rotation, fields, a palette and error diffusion, each only if needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import starmap

from pixmill.backends.graph import Graph
from pixmill.backends.plan import (
    DESTINATION,
    Diffuse,
    ExecutionPlan,
    Mask,
    Mirror,
    PaletteLookup,
    RunPasses,
    Step,
    Transpose,
)
from pixmill.engine.graphs import convert_graph, fill_graph, repack_graph
from pixmill.engine.placement import Placement, Span, Spans
from pixmill.engine.views import Shape, View
from pixmill.errors import PixmillError
from pixmill.model.colour.tags import Colour
from pixmill.model.dither import FLOYD_STEINBERG, ORDERED
from pixmill.model.formats.catalogue import find_format
from pixmill.model.formats.derived import planar, without_fractions
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.options import Options
from pixmill.model.planes import Cut
from pixmill.ops.grids import Extent, Geometry


def arrange(
    source: View, destination: View, placement: Placement, pad: Colour, options: Options, *, by_fields: bool
) -> ExecutionPlan:
    """Return the steps that put a source in its place. With `by_fields`, its even and odd rows are kept apart."""
    arranger = _Arranger(options, by_fields=by_fields and not source.format.mosaic)
    arranger.pad(source, destination, placement, pad)
    arranger.clear_spares(destination)
    return ExecutionPlan(tuple(arranger.steps), source.cuts, destination.cuts, tuple(arranger.scratch))


class _Arranger:
    """Collects the steps of a conversion. Each method deals with one matter, and calls the next for the rest."""

    def __init__(self, options: Options, *, by_fields: bool) -> None:
        self.steps: list[Step] = []
        self.scratch: list[tuple[int, int]] = []
        self._options, self._by_fields = options, by_fields

    def pad(self, source: View, destination: View, placement: Placement, colour: Colour) -> None:
        """Add the steps that fill the destination: the picture's own, and one for each bar of padding."""
        if not placement.is_padded:
            self._orient(source, placement.shown, destination, transposes=placement.transposes)
            return
        (columns, rows), (width, height) = placement.area, placement.size
        bars = [(range(width), part) for part in (range(rows.start), range(rows.stop, height)) if part]
        bars += [(part, rows) for part in (range(columns.start), range(columns.stop, width)) if part and rows]
        unit = destination.format.planes[0].subsampling_x
        with self._planar_if(bool(columns.start % unit or columns.stop % width % unit), destination) as canvas:
            if rows:
                self._orient(source, placement.shown, canvas.cropped(columns, rows), transposes=placement.transposes)
            for bar in starmap(canvas.cropped, bars):
                graph = fill_graph(colour, bar.coding, self._options.colour)
                self.steps.append(RunPasses((), bar.cuts, "pad", graph, _unmoved(bar)))

    def clear_spares(self, destination: View) -> None:
        """Add a step that zeroes the unused samples of each row's last unit, if the format wants that."""
        plane, whole = destination.format.planes[0], destination.cuts[0]
        if plane.clears_spares and (pixels := destination.width % plane.subsampling_x):
            last = (replace(whole, first_byte=whole.row_bytes - plane.unit, row_bytes=plane.unit),)
            kept = destination.format.bits_of_first(pixels)
            self.steps.append(Mask(last, last, "clear the spare samples", plane.unit, kept))

    def _orient(self, source: View, shown: Spans, destination: View, *, transposes: bool) -> None:
        """Transpose or mirror the smaller of the two pictures, unless a view or a filter does the same for nothing."""
        horizontal, vertical = shown
        mirrors = horizontal.is_reversed and horizontal.is_whole(
            destination.height if transposes else destination.width
        )
        if not (transposes or mirrors):
            self._split_fields(source, shown, destination)
            return
        is_smaller = _bytes(source.cropped(horizontal.readable, vertical.readable)) <= _bytes(destination)
        if source.is_rotatable and not self._by_fields and (is_smaller or not destination.is_rotatable):
            self._rotate_first(source, shown, destination, transposes=transposes)
            return
        with self._planar_if(not destination.is_rotatable, destination) as canvas:
            canvas = canvas.flipped_vertically() if transposes and mirrors else canvas
            unrotated = self._new(canvas.rotated(transposes=transposes))
            self._split_fields(source, (horizontal.reversed() if mirrors else horizontal, vertical), unrotated)
            self._rotate(unrotated, canvas, transposes=transposes)

    def _rotate_first(self, source: View, shown: Spans, destination: View, *, transposes: bool) -> None:
        """Transpose or mirror the source into a scratch picture, or straight into the destination if that is all."""
        source, (horizontal, vertical) = _narrowed(source, shown)
        shape = source.rotated(transposes=transposes)
        across, down = (vertical, horizontal) if transposes else (horizontal.mirrored(source.width), vertical)
        direct = destination.flipped_vertically() if down.is_reversed else destination
        is_whole = _is_all_of(across, destination.width) and _is_all_of(down, destination.height)
        if is_whole and self._is_copy(shape, direct):
            self._rotate(source, direct, transposes=transposes)
        else:
            self._rotate(source, rotated := self._new(shape), transposes=transposes)
            self._convert(*_narrowed(rotated, (across, down)), destination)

    def _split_fields(self, source: View, shown: Spans, destination: View) -> None:
        """Convert each field by itself if the two must stay apart, or else the frame as a whole."""
        horizontal, vertical = shown
        if not (self._by_fields and _mixes_fields(source, vertical, destination)):
            self._convert(*_narrowed(source, shown), destination)
            return
        rows, is_whole, (top, bottom) = vertical.readable, vertical.is_whole(destination.height), vertical.edges
        zoom, half = (bottom - top) / destination.height, Fraction(1, 2)
        for parity, name in enumerate(("top", "bottom")):
            # Rows that merely move keep their field, whichever it then becomes.
            theirs = (parity + int(top) - vertical.is_reversed) % 2 if is_whole else parity
            field, start = destination.field(parity), (top + (parity - half) * zoom - theirs + half) / 2
            readable = range((rows.start + 1 - theirs) // 2, (rows.stop + 1 - theirs) // 2)
            spans = horizontal, Span.of_fractions(start, start + zoom * field.height, readable)
            self._convert(*_narrowed(source.field(theirs), spans), field, f"convert the {name} field")

    def _convert(self, source: View, shown: Spans, destination: View, purpose: str = "convert") -> None:
        """Add the step that resamples and recolours, with those that a palette or error diffusion needs around it."""
        format, (x, y), options = source.coding.format, shown, self._options
        if format.mosaic and min(source.width, source.height) < 2:
            raise PixmillError(f"{format.name} needs at least 2x2 pixels, after any crop")
        horizontal = Extent.between(source.width, destination.width, x.start, x.stop, x.unit)
        vertical = Extent.between(source.height, destination.height, y.start, y.stop, y.unit)
        geometry, resized = Geometry(horizontal, vertical), (horizontal.is_resized, vertical.is_resized)
        if resized[0] != resized[1] and geometry.is_small:
            resized = True, True  # a side that happens to fit is then no case of its own. It gets a filter of one tap.
        colours = source.with_format(find_format("bgra")) if format.has_palette else source
        diffuses = options.dither == FLOYD_STEINBERG
        # The optimizer finds what needs error diffusion as it finds what needs a pattern.
        graph = convert_graph(
            colours.coding, destination.coding, resized, _dithering(options, ORDERED) if diffuses else options
        )
        if format.has_palette:
            is_pointwise = not (any(resized) or graph.summary.dithered or destination.format.is_subsampled)
            if is_pointwise and destination.is_rotatable:
                self._convert_palette(source, destination, graph)
                return
            colours = self._new(colours)
            self._look_up_palette(source, source.cuts[1:], colours)
        if diffuses and (dithered := graph.summary.dithered):
            unrounded = self._new(destination.with_format(planar(destination.format, dithered)))
            graph = convert_graph(colours.coding, unrounded.coding, resized, _dithering(options, None))
            self.steps.append(RunPasses(colours.cuts, unrounded.cuts, purpose, graph, geometry))
            self._diffuse(unrounded, destination)
        else:
            self.steps.append(RunPasses(colours.cuts, destination.cuts, purpose, graph, geometry))

    def _diffuse(self, unrounded: View, destination: View) -> None:
        for field in unrounded.format.fields:
            if field and field.fraction:
                cut = unrounded.cuts[field.index]
                self.steps.append(Diffuse((), (cut,), "diffuse errors", field.plane.word, field.fraction))
        self._pack(unrounded.with_format(without_fractions(unrounded.format)), destination)

    def _convert_palette(self, source: View, destination: View, graph: Graph) -> None:
        """Convert only the palette and look each pixel up in it, for a result whose pixels depend on no others."""
        palette = self._new(Shape(destination.coding, PALETTE_SIZE, 1))
        self.steps.append(RunPasses(source.cuts[1:], palette.cuts, "convert the palette", graph, _unmoved(palette)))
        self._look_up_palette(source, palette.cuts, destination)

    def _look_up_palette(self, source: View, tables: tuple[Cut, ...], destination: View) -> None:
        for table, cut, plane in zip(tables, destination.cuts, destination.format.planes, strict=True):
            self.steps.append(PaletteLookup((source.cuts[0], table), (cut,), "look up the palette", plane.unit))

    def _rotate(self, source: View, destination: View, *, transposes: bool) -> None:
        for old, new, plane in zip(source.cuts, destination.cuts, source.format.planes, strict=True):
            step = Transpose if transposes else Mirror
            self.steps.append(step((old,), (new,), step.__name__.lower(), plane.unit))

    def _pack(self, source: View, destination: View) -> None:
        graph = repack_graph(source.coding, destination.coding)
        self.steps.append(RunPasses(source.cuts, destination.cuts, "pack", graph, _unmoved(destination)))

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
        return convert_graph(
            source.coding, destination.coding, (False, False), _dithering(self._options, None)
        ).summary.is_move

    def _new(self, shape: Shape) -> View:
        """Return the view of a new scratch picture."""
        sizes, first = shape.plane_sizes(), DESTINATION + 1 + len(self.scratch)
        self.scratch += sizes
        cuts = tuple(Cut(first + index, 0, *size) for index, size in enumerate(sizes))
        return View(shape.coding, shape.width, shape.height, cuts)


def _narrowed(view: View, shown: Spans) -> tuple[View, Spans]:
    """Return the view of just the readable pixels, upside down if they are shown so, and the spans within it."""
    horizontal, vertical = shown
    view = view.cropped(horizontal.readable, vertical.readable)
    horizontal, vertical = horizontal.within_readable(), vertical.within_readable()
    if vertical.is_reversed:
        return view.flipped_vertically(), (horizontal, vertical.mirrored(view.height))
    return view, (horizontal, vertical)


def _is_all_of(span: Span, count: int) -> bool:
    """Whether a span shows the first `count` pixels one for one, and no others are readable."""
    return span.is_whole(count) and span.readable == range(count) and min(span.start, span.stop) == 0


def _mixes_fields(source: View, shown: Span, destination: View) -> bool:
    """Whether a conversion would mix rows of both fields, and each field has a row of every plane."""
    steps = source.format.chroma[1], destination.format.chroma[1]
    has_fields = len(shown.readable) > 1 and source.height > steps[0] and destination.height > steps[1]
    return has_fields and (max(steps) > 1 or not shown.is_whole(destination.height))


def _dithering(options: Options, dither: str | None) -> Options:
    return replace(options, dither=dither)


def _unmoved(shape: Shape) -> Geometry:
    return Geometry(Extent.whole(shape.width, shape.width), Extent.whole(shape.height, shape.height))


def _bytes(shape: Shape) -> int:
    return sum(rows * row_bytes for rows, row_bytes in shape.plane_sizes())
