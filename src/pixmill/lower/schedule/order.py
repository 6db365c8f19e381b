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
    has_plain_samples: bool  # which a kernel can load as they are
    is_mixed: bool  # with them afterwards

    def is_vertical_first(self, ratios: Mapping[Regrid, float], traits: Traits, may_interleave: bool) -> bool:
        """Whether the vertical filter should go first. `ratios` has the ratio of each regrid that is no stencil."""
        horizontal, vertical = self.horizontal, self.vertical
        if horizontal not in ratios:
            return horizontal.destination.step <= horizontal.source.step or vertical not in ratios
        if not vertical.widens and vertical in ratios:
            # A horizontal filter that reads the source itself makes only the rows that are needed.
            skips_rows = self.has_plain_samples and traits.byte_shuffle and (may_interleave or not self.is_packed)
            return not skips_rows and ratios[vertical] > traits.tuning.break_even_unwidened
        break_even = self._break_even(traits, may_interleave)
        ratio = ratios.get(vertical, vertical.destination.step / vertical.source.step)
        return bool(ratio > break_even.factor * ratios[horizontal] ** break_even.power)

    def _break_even(self, traits: Traits, may_interleave: bool) -> BreakEven:
        tuning = traits.tuning
        if self.source_bytes > 2 or (self.is_float and not traits.dot_pairs):
            return tuning.break_even_floats
        is_sorted_first = self.is_packed and not may_interleave and (traits.wide_permute or self.is_float)
        base = tuning.break_even_bytes if self.source_bytes == 1 and not is_sorted_first else tuning.break_even_words
        planes_meet = self.is_mixed and self.source_bytes > 0 and not self.is_packed and traits.dot_pairs
        return BreakEven(base.factor, base.power + tuning.mixed_planes_power * planes_meet)
