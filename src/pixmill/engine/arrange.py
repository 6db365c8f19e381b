"""Breaks a conversion into steps: padding, rotation, fields, a palette and error diffusion, each only if needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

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
from pixmill.engine.framing import Placement, Span, Spans
from pixmill.engine.graphs import build_graph, fill_graph, move_graph
from pixmill.engine.views import Shape, View
from pixmill.errors import PixmillError
from pixmill.lower.graph import Graph
from pixmill.model.colour.tags import Colour
from pixmill.model.dither import FLOYD_STEINBERG, ORDERED
from pixmill.model.formats.catalogue import find_format
from pixmill.model.formats.derived import planar, without_fractions
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.options import Options
from pixmill.model.planes import Cut
from pixmill.ops.grids import Extent, Geometry


def arrange(
    source: View, destination: View, placement: Placement, pad: Colour, options: Options, *, is_interlaced: bool
) -> ExecutionPlan:
    arranger = _Arranger(options, is_interlaced=is_interlaced and not source.format.mosaic)
    arranger.pad(source, destination, placement, pad)
    arranger.clear_spares(destination)
    return ExecutionPlan(tuple(arranger.steps), source.cuts, destination.cuts, tuple(arranger.scratch))


class _Arranger:
    """Each method deals with one matter, and leaves the rest to the next."""

    def __init__(self, options: Options, *, is_interlaced: bool) -> None:
        self.steps: list[Step] = []
        self.scratch: list[tuple[int, int]] = []
        self._options, self._is_interlaced = options, is_interlaced

    def pad(self, source: View, destination: View, placement: Placement, colour: Colour) -> None:
        (columns, rows), width, height = placement.area, destination.width, destination.height
        if (len(columns), len(rows)) == (width, height):
            self._orient(source, placement.shown, destination, transposes=placement.transposes)
            return
        bars = [(range(width), part) for part in (range(rows.start), range(rows.stop, height)) if part]
        bars += [(part, rows) for part in (range(columns.start), range(columns.stop, width)) if part]
        unit = destination.format.planes[0].subsampling_x
        with self._planar_if(any(x % unit for x in (columns.start, columns.stop % width)), destination) as canvas:
            self._orient(source, placement.shown, canvas.cropped(placement.area), transposes=placement.transposes)
            for bar in map(canvas.cropped, bars):
                graph = fill_graph(colour, bar.coding, self._options.colour)
                self.steps.append(RunPasses((), bar.cuts, "pad", graph, _unmoved(bar)))

    def clear_spares(self, destination: View) -> None:
        plane, whole = destination.format.planes[0], destination.cuts[0]
        if plane.clears_spares and (pixels := destination.width % plane.subsampling_x):
            last = (whole.skipping(0, whole.row_bytes - plane.unit)._replace(row_bytes=plane.unit),)
            kept = destination.format.bits_of_first(pixels)
            self.steps.append(Mask(last, last, "clear the spare samples", plane.unit, kept))

    def _orient(self, source: View, shown: Spans, destination: View, *, transposes: bool) -> None:
        """A view flips vertically and a filter mirrors for free. What is left is done to the smaller picture."""
        horizontal, vertical = shown
        mirrors = horizontal.is_reversed and horizontal.is_whole(
            destination.height if transposes else destination.width
        )
        if not (transposes or mirrors):
            self._split_fields(source, shown, destination)
            return
        is_smaller = _bytes(source.cropped((horizontal.pixels, vertical.pixels))) <= _bytes(destination)
        if source.is_rotatable and not self._is_interlaced and (is_smaller or not destination.is_rotatable):
            self._rotate_first(source, shown, destination, transposes=transposes)
            return
        with self._planar_if(not destination.is_rotatable, destination) as canvas:
            canvas = canvas.flipped_vertically() if transposes and mirrors else canvas
            unrotated = self._new(canvas.rotated(transposes=transposes))
            self._split_fields(source, (horizontal.reversed(mirrors), vertical), unrotated)
            self._rotate(unrotated, canvas, transposes=transposes)

    def _rotate_first(self, source: View, shown: Spans, destination: View, *, transposes: bool) -> None:
        source, (horizontal, vertical) = _narrowed(source, shown)
        shape, shown = (
            source.rotated(transposes=transposes),
            (vertical, horizontal) if transposes else (horizontal.reversed(), vertical),
        )
        direct = destination.flipped_vertically() if shown[1].is_reversed else destination
        if (
            shown[0].is_whole(destination.width)
            and shown[1].is_whole(destination.height)
            and self._is_copy(shape, direct)
        ):
            self._rotate(source, direct, transposes=transposes)
        else:
            self._rotate(source, rotated := self._new(shape), transposes=transposes)
            self._convert(*_narrowed(rotated, shown), destination)

    def _split_fields(self, source: View, shown: Spans, destination: View) -> None:
        horizontal, vertical = shown
        if not (self._is_interlaced and _mixes_fields(source, vertical, destination)):
            self._convert(*_narrowed(source, shown), destination)
            return
        rows, is_whole, (top, bottom) = vertical.pixels, vertical.is_whole(destination.height), vertical.edges
        zoom, half = (bottom - top) / destination.height, Fraction(1, 2)
        for parity, name in enumerate(("top", "bottom")):
            # Rows that merely move keep their field, whichever it then becomes.
            theirs = (parity + (rows[-1] if vertical.is_reversed else rows[0])) % 2 if is_whole else parity
            field, start = destination.field(parity), (top + (parity - half) * zoom - theirs + half) / 2
            within = range((rows.start + 1 - theirs) // 2, (rows.stop + 1 - theirs) // 2)
            spans = horizontal, Span.of(start, start + zoom * field.height)
            self._convert(*_narrowed(source.field(theirs), spans, within), field, f"convert the {name} field")

    def _convert(self, source: View, shown: Spans, destination: View, purpose: str = "convert") -> None:
        if source.format.mosaic and min(source.width, source.height) < 2:
            raise PixmillError(f"{source.format.name} needs at least 2x2 pixels, after any crop")
        geometry = Geometry(
            Extent(source.width, destination.width, *shown[0]), Extent(source.height, destination.height, *shown[1])
        )
        options, resized = self._options, (geometry.horizontal.is_resized, geometry.vertical.is_resized)
        if geometry.is_small and any(resized):
            resized = True, True  # a side that happens to fit is then no case of its own. It gets a filter of one tap.
        colours = source.with_format(find_format("bgra")) if source.format.has_palette else source
        diffuses = options.dither == FLOYD_STEINBERG
        # The optimizer finds what needs error diffusion as it finds what needs a pattern.
        graph = build_graph(
            colours.coding, destination.coding, resized, _dithering(options, ORDERED) if diffuses else options
        )
        if source.format.has_palette:
            if not (any(resized) or graph.dithered or destination.format.is_subsampled) and destination.is_rotatable:
                self._convert_palette(source, destination, graph)
                return
            colours = self._new(colours)
            self._look_up_palette(source, source.cuts[1:], colours)
        if diffuses and graph.dithered:
            unrounded = self._new(destination.with_format(planar(destination.format, graph.dithered)))
            graph = build_graph(colours.coding, unrounded.coding, resized, _dithering(options, None))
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
        """Where each pixel depends on its index alone, only the palette needs converting."""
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
        graph = move_graph(source.coding, destination.coding)
        self.steps.append(RunPasses(source.cuts, destination.cuts, "pack", graph, _unmoved(destination)))

    @contextmanager
    def _planar_if(self, is_needed: bool, destination: View) -> Iterator[View]:
        """A stand-in for a target with macropixels, which is packed into it afterwards."""
        canvas = self._new(destination.with_format(planar(destination.format))) if is_needed else destination
        yield canvas
        if is_needed:
            self._pack(canvas, destination)

    def _is_copy(self, source: Shape, destination: Shape) -> bool:
        """Spare bits are not copied, but cleared."""
        bits = sum(field.depth for field in source.format.fields if field)
        if source.format != destination.format or bits != 8 * sum(plane.unit for plane in source.format.planes):
            return False
        return build_graph(source.coding, destination.coding, (False, False), _dithering(self._options, None)).is_move

    def _new(self, shape: Shape) -> View:
        sizes, first = shape.plane_sizes(), DESTINATION + 1 + len(self.scratch)
        self.scratch += sizes
        cuts = tuple(Cut(first + index, 0, *size) for index, size in enumerate(sizes))
        return View(shape.coding, shape.width, shape.height, cuts)


def _narrowed(view: View, shown: Spans, rows: range | None = None) -> tuple[View, Spans]:
    """The view without the pixels that are not shown, and upside down if they are shown so."""
    horizontal, vertical = shown
    columns, rows = horizontal.pixels, rows or vertical.pixels
    view, horizontal = view.cropped((columns, rows)), horizontal.counted_from(columns.start)
    if vertical.is_reversed:
        return view.flipped_vertically(), (horizontal, vertical.counted_back_from(rows.stop))
    return view, (horizontal, vertical.counted_from(rows.start))


def _mixes_fields(source: View, shown: Span, destination: View) -> bool:
    """Whether a conversion would mix rows of both fields, and each field has a row of every plane."""
    steps = source.format.chroma[1], destination.format.chroma[1]
    has_fields = len(shown.pixels) > 1 and source.height > steps[0] and destination.height > steps[1]
    return has_fields and (max(steps) > 1 or not shown.is_whole(destination.height))


def _dithering(options: Options, dither: str | None) -> Options:
    return replace(options, dither=dither)


def _unmoved(shape: Shape) -> Geometry:
    return Geometry(Extent.whole(shape.width, shape.width), Extent.whole(shape.height, shape.height))


def _bytes(shape: Shape) -> int:
    return sum(rows * row_bytes for rows, row_bytes in shape.plane_sizes())
