"""The kinds of graph that a conversion's steps run. Each imports the planner only if it has to be planned."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from pixmill.backends.graph import Graph
from pixmill.model.colour.tags import Colour
from pixmill.model.options import ColourOptions, Options
from pixmill.ops.grids import Grids
from pixmill.plan.pixel_coding import PixelCoding, Resized
from pixmill.record import record
from pixmill.runtime.cache import persistent

if TYPE_CHECKING:
    from pixmill.ops.kinds import OpList


@record(eq=False)
class ConvertGraph(Graph):
    """Decodes, resamples and encodes a picture."""

    src: PixelCoding
    dst: PixelCoding
    resized: Resized
    options: Options

    def plan(self) -> "OpList":
        from pixmill.plan.naive import plan

        return plan(self.src, self.dst, self.resized, self.options)


@record(eq=False)
class WarpGraph(Graph):
    """Decodes, warps and encodes a picture, and pads what lies outside it."""

    src: PixelCoding
    dst: PixelCoding
    options: Options
    pad: Colour

    def plan(self) -> "OpList":
        from pixmill.plan.warps import plan_warp

        return plan_warp(self.src, self.dst, self.options, self.pad)

    @cached_property
    def samples_in_place(self) -> bool:
        """Whether it can be lowered as it is. Otherwise it takes a `BeforeWarpGraph` and a `FromScratchGraph`."""
        return _samples_in_place(self)


@record(eq=False)
class BeforeWarpGraph(Graph):
    """Stores what a warp samples in a scratch picture. If it `shrinks`, it resizes that too."""

    whole: WarpGraph
    shrinks: bool

    has_any_ratio = True

    def plan(self) -> "OpList":
        from pixmill.plan.warps import before_warp

        return before_warp(self.whole.plan(), shrinks=self.shrinks)

    @cached_property
    def planes(self) -> tuple[tuple[int, Grids], ...]:
        """The bytes in a unit of each plane of the scratch picture, and the grids of those units."""
        return _scratch_planes(self)


@record(eq=False)
class FromScratchGraph(Graph):
    """Warps and encodes the scratch picture of a `BeforeWarpGraph`."""

    before: BeforeWarpGraph

    def plan(self) -> "OpList":
        from pixmill.plan.warps import from_scratch

        return from_scratch(self.before.whole.plan(), shrinks=self.before.shrinks)


@persistent(maxsize=0)
def _samples_in_place(graph: WarpGraph) -> bool:
    from pixmill.plan.warps import samples_in_place

    return samples_in_place(graph.plan())


@persistent(maxsize=0)
def _scratch_planes(graph: BeforeWarpGraph) -> tuple[tuple[int, Grids], ...]:
    from pixmill.plan.warps import scratch_channels

    channels = scratch_channels(graph.whole.plan(), shrinks=graph.shrinks).values()
    return tuple({each.field.index: (each.field.plane.unit, each.grids) for each in channels}.values())


@record(eq=False)
class FillGraph(Graph):
    """Fills a picture with one colour."""

    colour: Colour
    dst: PixelCoding
    options: ColourOptions

    def plan(self) -> "OpList":
        from pixmill.plan.fill import plan_fill

        return plan_fill(self.colour, self.dst, self.options)


@record(eq=False)
class RepackGraph(Graph):
    """Moves codes from one layout to another."""

    src: PixelCoding
    dst: PixelCoding

    def plan(self) -> "OpList":
        from pixmill.plan.coding import move

        return move(self.src, self.dst)


# Graphs are compared by identity, which is quick, so equal ones must be one object to share their kernels.
convert_graph = lru_cache(maxsize=128)(ConvertGraph)
warp_graph = lru_cache(maxsize=64)(WarpGraph)
before_warp_graph = lru_cache(maxsize=64)(BeforeWarpGraph)
from_scratch_graph = lru_cache(maxsize=64)(FromScratchGraph)
fill_graph = lru_cache(maxsize=32)(FillGraph)
repack_graph = lru_cache(maxsize=32)(RepackGraph)
