"""Decides whether a component is filtered horizontally or vertically first."""

from collections.abc import Mapping

from pixmill.lower.ir.stages import Traits
from pixmill.model.tuning import BreakEven
from pixmill.ops.grids import Regrid
from pixmill.record import record


@record
class FilterPair:
    """Components that op `index` filters horizontally and the next op vertically. The other order means the same."""

    index: int
    components: tuple[int, ...]
    horizontal: Regrid
    vertical: Regrid
    is_float: bool
    source_bytes: int  # of a sample, if the filters read the source's own; else 0
    is_packed: bool  # with other components
    is_mixed: bool  # with them afterwards

    def is_vertical_first(self, ratios: Mapping[Regrid, float], traits: Traits, may_interleave: bool) -> bool:
        """Whether the vertical filter should go first. `ratios` has the ratio of each regrid that is no stencil."""
        horizontal, vertical = self.horizontal, self.vertical
        if horizontal not in ratios:
            return horizontal.destination.step <= horizontal.source.step or vertical not in ratios
        if not vertical.antialias and vertical in ratios:
            return ratios[vertical] > traits.tuning.break_even_unwidened
        break_even = self._break_even(traits, may_interleave)
        ratio = ratios.get(vertical, vertical.destination.step / vertical.source.step)
        return bool(ratio > break_even.factor * ratios[horizontal] ** break_even.power)

    def is_usually_vertical_first(self, ratios: Mapping[Regrid, float], traits: Traits, may_interleave: bool) -> bool:
        """Whether the vertical filter should go first in a general schedule.

        Packed pixels that only shrink always do, since they gain too little from a second order to compile it.
        """
        is_only_shrunk = not (self.is_float or self.is_mixed) and ratios.get(self.horizontal, 0) > 1
        is_always = self.is_packed and is_only_shrunk and self.vertical.antialias
        return is_always or self.is_vertical_first(ratios, traits, may_interleave)

    def _break_even(self, traits: Traits, may_interleave: bool) -> BreakEven:
        tuning = traits.tuning
        if self.source_bytes > 2 or (self.is_float and not traits.dot_pairs):
            return tuning.break_even_floats
        is_sorted_first = self.is_packed and not may_interleave and (traits.wide_permute or self.is_float)
        base = tuning.break_even_bytes if self.source_bytes == 1 and not is_sorted_first else tuning.break_even_words
        planes_meet = self.is_mixed and self.source_bytes > 0 and not self.is_packed and traits.dot_pairs
        return BreakEven(base.factor, base.power + tuning.mixed_planes_power * planes_meet)
