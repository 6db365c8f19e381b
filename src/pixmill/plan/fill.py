"""The naive op list that fills a picture with one colour."""

from fractions import Fraction

from pixmill.model.colour.tags import Colour
from pixmill.model.formats.layout import ALPHA
from pixmill.model.options import ColourOptions
from pixmill.ops.kinds import Clear, OpList
from pixmill.plan.coding import encode
from pixmill.plan.colour import background_of
from pixmill.plan.pixel_coding import AS_SOURCE, PixelCoding


def plan_fill(colour: Colour, dst: PixelCoding, options: ColourOptions) -> OpList:
    """Return the ops that fill a picture with `colour`.

    Like the picture, the colour is composited over the background and normalised. No curve or LUT applies to it.
    """
    levels, alpha = background_of(colour, dst), colour[ALPHA]
    if options.background:
        behind = background_of(options.background, dst)
        levels, alpha = (
            [ours * alpha + theirs * (1 - alpha) for ours, theirs in zip(levels, behind, strict=True)],
            Fraction(1),
        )
    elif dst.alpha == "premultiplied":
        levels = [level * alpha for level in levels]
    ops = [Clear.of(dict(enumerate([*levels, alpha]))), *encode(dst, AS_SOURCE, None, options.normalize)]
    return tuple(op for op in ops if op.changed)
