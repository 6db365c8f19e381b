"""What filtering costs, in cycles for 16 samples, as measured with AVX2.

The costs are the same for every processor, since the order of the filters that they choose shows in the result.
"""

from typing import NamedTuple


class Cost(NamedTuple):
    fixed: float
    each: float  # tap, or pair of taps

    def of(self, count: int) -> float:
        return self.fixed + self.each * count


# A vertical filter, by its taps.
VERTICAL_ON_WORDS = Cost(1, 0.65)
VERTICAL_ON_FLOATS = Cost(2, 1.5)
VERTICAL_ON_SOURCE = Cost(2, 1.25)  # it widens each sample as it goes
VERTICAL_ON_SOURCE_WORDS = Cost(2, 0.85)  # which need no widening, for a result in fixed point

# A horizontal filter: floats by their taps, and integers by their pairs of taps.
FLOATS = Cost(8, 2)
APART = Cost(9, 2)  # each output loads its own taps
WINDOWS = {16: Cost(1.5, 1.7), 8: Cost(1.5, 2.5), 4: Cost(1.5, 3.4)}  # by the outputs that share a load
WINDOWS_OF_BYTES = Cost(1.5, 1.5)  # bytes times bytes

# Moving samples without filtering them.
STORE_FLOATS, STORE_WORDS = 4, 1.5  # in a ring, for the horizontal filter
STORE_FOR_VERTICAL = 2
DEINTERLEAVE_FLOATS, DEINTERLEAVE_WORDS = 4, 3
FINISH = 1.3  # a stage of its own for what follows the horizontal filter
