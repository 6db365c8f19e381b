"""The constants that were fitted to one processor by timing it. They affect speed, and never the accuracy promise."""

from dataclasses import replace

from pixmill.record import record


@record
class BreakEven:
    """The vertical ratio above which filtering vertically first is quicker: `factor` * horizontal ratio ** `power`."""

    factor: float
    power: float


@record(eq=False)
class Tuning:
    """What the compiler assumes of a processor's speed. The defaults were measured on one core of an AMD Zen 4."""

    # The order of the two filters, by the type of the samples. Fitted to timings of both orders over a range of ratios,
    # with AVX2. The choice of filter hardly moves them. With AVX-512, 96 everyday resizes take 1.35 times as long if
    # all go vertically first, and 1.08 times if none does.
    break_even_bytes: BreakEven = BreakEven(2, 0.4)
    break_even_words: BreakEven = BreakEven(1.4, 0.4)
    break_even_floats: BreakEven = BreakEven(1.05, 0.25)
    mixed_planes_power: float = 0.17  # is added where planes meet in one stage, which can hold their vertical filters
    # For a filter without antialiasing, whose samples must be unpacked first. For 1080p RGB, going horizontally first
    # then took 0.6 to 1.0 times as long at a ratio of 3, and 1.1 to 2.0 times as long at 4.5.
    break_even_unwidened: float = 4

    # Cycles for each 32 bytes of a horizontal filter's steps. On those resizes, the window layout that they rank
    # second takes 1.13 times as long as the first, and the third 1.24 times.
    load_cycles: float = 0.5
    insert_cycles: float = 0.1
    shuffle_cycles: float = 0.15
    multiply_cycles: float = 0.3
    merge_cycles: float = 1.2
    move_cycles: float = 0.5

    # The cost, in shuffles within a segment, of a register whose segments lie apart in memory (split) or alternate
    # there in short pieces (mixed). Fitted to timings of each tiling of the conversions, with AVX2.
    split_and_mixed_load: tuple[float, float] = (1.5, 4)
    split_and_mixed_store: tuple[float, float] = (1.2, 2.5)

    # The caches: a Zen 4 has 32 KiB at the first level and 1 MiB at the second.
    l1_budget_bytes: int = 30 << 10  # for the rows that a vertical filter reads in one call
    l2_bytes: int = 1 << 20
    ring_budget_bytes: int = 192 << 10  # for one ring, so that several stay in the second level

    # Prefetching and alignment. On 64 everyday jobs, prefetching into the first level of cache and not the second takes
    # 1.06 times as long. Leaving out one kind of prefetch costs up to 3% on average.
    prefetch_rows: int = 2  # at least, ahead of a stage without a vertical filter
    prefetch_bytes: int = 4096  # of short rows, up to a strip. Boxes of 64x128 took 1.1 times as long with two rows.
    prefetch_min_nodes: int = 8  # a smaller kernel keeps enough cache lines in flight by itself, and is only slowed
    filter_prefetch_rows: int = 4  # of the result, ahead of a vertical filter
    filter_prefetch_bytes: int = 512  # along the row instead, where those rows would not fit the second level
    gather_prefetch_steps: int = 6  # of the result, ahead of a warp
    align_min_iterations: int = 64  # in a row, for alignment to be worth one more iteration
    filter_align_min_taps: int = 5  # with the next, for alignment to be worth one more call of a vertical filter
    filter_align_min_bytes: int = 1024

    # Bytes read and written. The speeds are typical of 1080p frames, and serve only until a job has been timed.
    bytes_per_thread: int = 1 << 20  # waking a thread costs more than it saves on fewer
    gather_cost_bytes: int = 20  # that a conversion moves while a warp samples one plane for one pixel
    converted_per_second: float = 20e9
    moved_per_second: float = 15e9
    diffused_per_second: float = 5e9


DEFAULT_TUNING = Tuning()

# The same fit with AVX-512, whose byte permutes make the horizontal filter cheaper.
WIDE_PERMUTE_TUNING = replace(
    DEFAULT_TUNING,
    break_even_bytes=BreakEven(2.4, 0.45),
    break_even_words=BreakEven(1.85, 0.42),
    break_even_floats=BreakEven(1.85, 0.42),
)
