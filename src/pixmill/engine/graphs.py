"""The graphs of recent conversions."""

from functools import lru_cache

from pixmill.lower.graph import Graph
from pixmill.model.colour.tags import Colour
from pixmill.model.options import ColourOptions, Options
from pixmill.plan.coding import PixelCoding, Resized, move
from pixmill.plan.fill import plan_fill
from pixmill.plan.naive import plan


@lru_cache(maxsize=128)
def build_graph(src: PixelCoding, dst: PixelCoding, resized: Resized, options: Options) -> Graph:
    return Graph.of(plan(src, dst, resized, options))


@lru_cache(maxsize=32)
def fill_graph(colour: Colour, dst: PixelCoding, options: ColourOptions) -> Graph:
    return Graph.of(plan_fill(colour, dst, options))


@lru_cache(maxsize=32)
def move_graph(src: PixelCoding, dst: PixelCoding) -> Graph:
    return Graph.of(move(src, dst))
