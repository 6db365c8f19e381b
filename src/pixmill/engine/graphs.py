"""The kinds of graph that a conversion's steps run. Each imports the planner only if it has to be planned."""

from functools import lru_cache
from typing import TYPE_CHECKING

from pixmill.backends.graph import Graph
from pixmill.model.colour.tags import Colour
from pixmill.model.options import ColourOptions, Options
from pixmill.plan.pixel_coding import PixelCoding, Resized
from pixmill.record import record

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
fill_graph = lru_cache(maxsize=32)(FillGraph)
repack_graph = lru_cache(maxsize=32)(RepackGraph)
