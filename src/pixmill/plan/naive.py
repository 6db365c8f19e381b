"""The naive op list of a conversion: decode, resample and convert colours, encode."""

from pixmill.model.options import Options
from pixmill.ops.kinds import OpList
from pixmill.plan.coding import decode, encode
from pixmill.plan.mosaic import demosaic
from pixmill.plan.pixel_coding import PixelCoding, Resized
from pixmill.plan.route import transform


def plan(src: PixelCoding, dst: PixelCoding, resized: Resized, options: Options) -> OpList:
    """Return a conversion's ops in their textbook order. Making them fast is left to the optimizer."""
    ops = [*(demosaic(src) if src.format.mosaic else decode(src)), *transform(src, dst, resized, options)]
    ops += encode(dst, resized, options.dither, options.colour.normalize)
    return tuple(op for op in ops if op.changed)
