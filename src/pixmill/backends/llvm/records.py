"""How a program is laid out for generated code.

A program is one read-only run of bytes, shared by all threads. Each thread also has a private scratch area. Both
refer to their parts by offsets, so either may lie anywhere.
"""

from pixmill.codegen.ir import I32, I64, POINTER, Function, Module, Value
from pixmill.codegen.structs import SLOT, Struct, StructLayout
from pixmill.lower.ir.nodes import Digits
from pixmill.model.planes import MAX_PLANES
from pixmill.ops.grids import SOURCE_SIZE_PARAMETER
from pixmill.record import record

BAND = 16  # rows of the picture that a thread claims at once
STRIP = 8  # rows that a sink writes before the next takes its turn
ENDLESS = 2**30  # more rows or steps than any picture has

# A program's header, which its `PASS`es follow. `size` is that of all its records.
# `stages` is the offset of a list of its stages.
PROGRAM = StructLayout(
    "passes rows scratch_bytes states states_end size stages stage_count bytes_moved "
    + " ".join([f"parameter_{number}" for number in range(SOURCE_SIZE_PARAMETER + 2)])  # as `Geometry.parameters`
)
# A pass. Its sinks take turns, `strip` rows at a time. `sinks` is the offset of a list of stages.
PASS = StructLayout("sinks sink_count strip")
# A stage, which its `ACCESS`es follow.
STAGE = StructLayout(
    "kernel access_count"
    " lanes whole_lanes vector_width"  # of a row; those wholly within the frames' rows; those that go at once
    " steps batch step_rows"  # in all; in one call; and the rows of the picture or of a ring that one makes
    " per_step per_batch columns"  # the reciprocals of the rows that a step and a batch make; the lanes in one call
    " state spare"  # in scratch: its rings' `STATE`, and a row that goes nowhere
    " may_join"  # rows that lie end to end can be taken as one
    # Only the binder uses these. `short_batch` is enough steps for a call where rows are long.
    " step_multiple short_batch starts_pass overrun readers reach capacity"
)
# A stage's use of one buffer.
# Row `r` is at the origin's address + `offset` + (`r` % `capacity`) * (the origin's stride + `stride`).
ACCESS = StructLayout(
    "origin offset stride capacity reciprocal last_row"  # a frame has no capacity
    " step first count is_output is_gathered producer"  # as in `BufferAccess`, and the stage that fills the ring
    " lane_bytes row_bytes unit left_halo right_halo"
    " pointers bounce"  # in scratch: the list of a call's rows, and room for a vector of each of a frame's
    " filters_vertically offsets weights taps inner_start inner_stop"  # its table, and where that decimates
    " aligns"  # it is worth one more call for a vertical filter to load whole cache lines
    " rows_ahead"  # by which a stage without a vertical filter prefetches a frame
    " picks"  # in the program: the row of the frame that each of its own stands for, if it skips some
    # Only the binder uses these. Along each axis there are (a size in the binding + bias) // step units.
    # `table` counts the program's tables from one. So does `picked_by`, for the vertical filter that may pick its rows.
    " x_size x_bias x_step y_size y_bias y_step table picked_by ring is_new_reader rows_seen"
)
RECIPROCAL_BITS = 40  # a reciprocal, such as that of `capacity`, is 2**40 over the number, rounded up
# The rows that a ring holds.
STATE = StructLayout("first end")

# Scratch starts with an address and a stride for each origin.
SOURCE_ORIGIN, DESTINATION_ORIGIN, PROGRAM_ORIGIN, SCRATCH_ORIGIN = 0, MAX_PLANES, 2 * MAX_PLANES, 2 * MAX_PLANES + 1
ORIGIN = StructLayout("address stride")
ORIGINS_BYTES = (SCRATCH_ORIGIN + 1) * ORIGIN.size

KERNEL_NAME = "kernel"


@record
class TableLayout:
    """How a kernel wants a filter's table.

    One list has the offset of each window of samples. The other has, for each iteration, its shuffles and then the
    weights of each group of taps. The layout repeats after `width` outputs, which take a few `iterations`, or one.
    """

    width: int
    iterations: int
    windows: tuple[tuple[int, int], ...]  # the first and the last output that each serves
    # Each index is an output's offset in a window of its iteration, plus a number.
    shuffles: tuple[tuple[int, int, int], ...]
    weights: tuple[tuple[int, int, int], ...]  # of a group, in order: an output, a tap, and a byte of its weight
    pixel_bytes: int
    window_bytes: int
    window_taps: int  # that one load serves
    group_taps: int
    digits: Digits

    @property
    def group_bytes(self) -> int:
        return len(self.weights) // self.iterations * self.digits.size

    @property
    def shuffle_bytes(self) -> int:
        return len(self.shuffles) // self.iterations


def table_start(program: Value, access: Struct, y: Value) -> Value:
    """Return the first row that a vertical filter reads for step `y`."""
    return (program + access["offsets"] + y * 4).load(I32).cast("sext", I64)


def divide(a: Value, b: Value) -> Value:
    """Divide in 32 bits, which is quicker than in 64, and needs no runtime library on a 32-bit processor."""
    return (a.cast("trunc", I32) // b.cast("trunc", I32)).cast("zext", I64)


class Kernel:
    """A kernel's view of its arguments: it computes lanes `start` to `stop` of steps `top` to `bottom`."""

    def __init__(self) -> None:
        self.module = Module()
        self.function: Function = self.module.function(KERNEL_NAME, [POINTER] * 3 + [I64] * 4)
        self.program, self.scratch, stage, self.top, self.bottom, self.start, self.stop = self.function.arguments
        self.stage = STAGE.at(stage)

    def access(self, index: int | Value) -> Struct:
        return ACCESS.at(self.stage.end + index * ACCESS.size)

    def stride(self, access: Struct) -> Value:
        """Return the stride of the plane of a frame that an access reads or writes."""
        return ORIGIN.at(self.scratch + access["origin"] * ORIGIN.size)["stride"]

    def row_list(self, access: Struct, y: Value, *, filters_vertically: bool) -> Value:
        """Return the address of the pointers to the rows that an access gives to step `y`."""
        if filters_vertically:
            skipped = table_start(self.program, access, y) - table_start(self.program, access, self.top)
        else:
            skipped = (y - self.top) * access["step"]
        return self.scratch + access["pointers"] + skipped * SLOT

    def rows(self, access: Struct, first: Value, count: int) -> list[Value]:
        """Load the pointers to `count` of the rows that an access gives to this call, from its row `first` on."""
        pointers = self.scratch + access["pointers"] + first * SLOT
        return [(pointers + index * SLOT).load(POINTER) for index in range(count)]
