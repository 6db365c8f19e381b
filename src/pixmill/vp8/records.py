"""The constants and structs that Python, the bitstream readers, the pixel kernels and the shaders share."""

import numpy as np

# A macroblock's mode. The first four also predict chroma. SUBBLOCKS is the RFC's B_PRED, and ONE_MV
# stands for its NEARESTMV, NEARMV and NEWMV.
DC, VERTICAL, HORIZONTAL, TRUE_MOTION, SUBBLOCKS, ZERO_MV, ONE_MV, SPLIT = range(8)
# The picture that a macroblock is predicted from.
CURRENT, LAST, GOLDEN, ALTREF = range(4)
# How a split macroblock is divided.
TOP_AND_BOTTOM, LEFT_AND_RIGHT, QUARTERS, SIXTEENTHS = range(4)
# The failure codes of the readers: which partition ended too early.
MODES_TRUNCATED, TOKENS_TRUNCATED = 1, 2

# Coefficients are kept dequantized, in strips of four blocks side by side: 4 rows of 16. Strips 0 to 3 are luma, 4
# and 5 are U and V, and the last holds only Y2, the block of luma's DC terms. A macroblock stores that one first,
# and stores no strip without tokens.
STRIP = 64
STRIP_BYTES = 2 * STRIP
Y2_STRIP = 6
STRIPS = 7
# The inverse transform multiplies by 1 plus these, in 16 fraction bits: the root of 2 times functions of pi / 8.
COSINE, SINE = 20091, 35468 - 65536

SUBBLOCKS_BYTES = 64  # of a macroblock's 16 modes or vectors

MAX_PARTITIONS = 8
PARTITION_PADDING = 8  # zeros that must follow a partition in memory

MACROBLOCK = np.dtype(
    [
        ("mode", "u1"),
        ("chroma_mode", "u1"),
        ("reference", "u1"),
        ("split", "u1"),
        ("strips", "u1"),  # a bit for each strip that is stored
        ("segment", "u1"),  # persists from frame to frame
        ("contexts", "u2"),  # which blocks along its bottom have tokens
        ("first_strip", "i4"),  # among those of the frame
        ("vector", "i4"),  # in quarter pixels: x in the low half and y in the high
        ("limits", "u4"),  # of the loop filter, a byte each: outer edges, inner edges, interior, HEV threshold; or 0
    ]
)

# The state of a boolean decoder. Each has a cache line of its own, since different threads use them at once.
READER = np.dtype(
    {"names": ["address", "end", "value", "spare_bits", "range"], "formats": ["i8"] * 5, "itemsize": 64}, align=True
)

PROBABILITIES = np.dtype(
    [
        ("tokens", "u1", (4, 17, 3, 11)),  # by position instead of band, and one more so that reading ahead is safe
        ("vectors", "u1", (2, 19)),
        ("luma_modes", "u1", (4,)),
        ("chroma_modes", "u1", (3,)),
    ]
)

# The one argument of all compiled code: a frame's header, and the addresses of its memory.
FRAME = np.dtype(
    [
        # Set for each workspace. Both grids have a border above and to the left.
        ("columns", "i8"),
        ("rows", "i8"),
        ("macroblocks", "i8"),  # the address of a grid of MACROBLOCK
        ("subblocks", "i8"),  # the address of a grid of 16 modes or vectors, for the macroblocks that have them
        ("strips", "i8"),  # the address of the coefficients: each partition fills its share from the start
        ("strip_count", "i8"),
        ("keeps_strips", "?"),  # otherwise every row starts again from the first
        ("readers", "i8"),  # the address of a READER for the modes, and of one for each partition of tokens
        ("lowest_references", "i8"),  # the address of an int32 for each row: the last reference row that it reads
        ("stride", "i8"),  # of luma, and twice that of chroma
        ("planes", "i8", (3,)),  # where each starts in a picture
        ("unfiltered", "i8"),  # the address of the line above each row, as it was before the loop filter
        # Set for each frame.
        ("previous_macroblocks", "i8"),  # those of the frame before, which may be the same memory
        ("predictors", "i8"),  # the address of `predictors.SUBBLOCK_TAPS`
        ("pictures", "i8", (4,)),  # an address for each reference
        ("motion_taps", "i8"),  # the address of the profile's filter
        ("chroma_mask", "i8"),  # for the components of a chroma vector
        # From the header. All from here on is carried over to the next frame.
        ("is_key", "?"),
        ("has_segments", "?"),
        ("has_segment_map", "?"),
        ("segments_are_absolute", "?"),
        ("has_simple_filter", "?"),
        ("has_skip_flags", "?"),
        ("keeps_probabilities", "?"),
        ("filter_level", "i8"),
        ("partitions", "i8"),
        ("next_references", "u1", (4,)),  # for each reference, the picture that takes its place after this frame
        ("sign_bias", "u1", (4,)),
        ("segment_quantizers", "i1", (4,)),
        ("segment_filter_levels", "i1", (4,)),
        ("reference_filter_deltas", "i1", (4,)),
        ("mode_filter_deltas", "i1", (4,)),
        ("segment_probabilities", "u1", (3,)),
        ("reference_probabilities", "u1", (3,)),
        ("skip_probability", "u1"),
        ("probabilities", PROBABILITIES),
        # Derived from the header.
        ("steps", "i2", (4, 3, 2)),  # of the quantizer, by segment; luma, Y2 or chroma; DC or AC
        ("limits", "u4", (4, 4, 8)),  # by segment, reference and mode
    ],
    align=True,
)
