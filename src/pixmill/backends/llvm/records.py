"""How a program is laid out for generated code.

A program is one read-only run of bytes, shared by all threads. Each thread also has a private scratch area. Both
refer to their parts by offsets, so either may lie anywhere.
"""

from pixmill.codegen.ir import I32, I64, POINTER, Function, Module, Value
from pixmill.codegen.records import SLOT, Record, RecordLayout
from pixmill.model.planes import MAX_PLANES

BAND = 16  # rows of the picture that a thread claims at once

# Followed by its passes.
PROGRAM = RecordLayout("passes rows scratch_bytes states states_end")
# Its sinks take turns, `strip` rows at a time. `sinks` is the offset of a list of stages.
PASS = RecordLayout("sinks sink_count strip")
# Followed by its accesses. Of a row's `lanes`, the first `whole_lanes` lie wholly within the frames' rows; the kernel
# takes `vector_width` of them at once. A call does `batch` steps. A step makes `step_rows` of the picture, or of a
# ring. `spare` is a row that goes nowhere, and `columns` is room for a batch of rows. With `may_join`, rows that lie
# end to end can be taken as one.
STAGE = RecordLayout(
    "kernel access_count lanes whole_lanes vector_width steps batch step_rows state spare columns may_join"
)
# Row `r` is at the origin's address + `offset` + (`r` % `capacity`) * (the origin's stride + `stride`), where a frame
# has no capacity. `pointers` is where the driver lists a call's rows for the kernel. `bounce` is room for a vector of
# each; only frames need it.
ACCESS = RecordLayout(
    "origin offset stride capacity reciprocal last_row step first count starts producer pointers is_output"
    " lane_bytes row_bytes unit left_halo right_halo bounce weights taps offsets shuffles inner_start inner_stop"
)
RECIPROCAL_BITS = 40  # `reciprocal` is 2**40 / `capacity`, rounded up
# The rows that a ring holds.
STATE = RecordLayout("first end")

# Scratch starts with an address and a stride for each origin.
SOURCE_ORIGIN, DESTINATION_ORIGIN, PROGRAM_ORIGIN, SCRATCH_ORIGIN = 0, MAX_PLANES, 2 * MAX_PLANES, 2 * MAX_PLANES + 1
ORIGIN = RecordLayout("address stride")
ORIGINS_BYTES = (SCRATCH_ORIGIN + 1) * ORIGIN.size

KERNEL_NAME = "kernel"


def table_start(program: Value, access: Record, y: Value) -> Value:
    """The first row that a vertical filter reads for step `y`."""
    return (program + access["starts"] + y * 4).load(I32).cast("sext", I64)


class Kernel:
    """A kernel's view of its arguments: it computes lanes `start` to `stop` of steps `top` to `bottom`."""

    def __init__(self) -> None:
        self.module = Module()
        self.function: Function = self.module.function(KERNEL_NAME, [POINTER] * 3 + [I64] * 4)
        self.program, self.scratch, stage, self.top, self.bottom, self.start, self.stop = self.function.arguments
        self.stage = STAGE.at(stage)

    def access(self, index: int | Value) -> Record:
        return ACCESS.at(self.stage.end + index * ACCESS.size)

    def row_list(self, access: Record, y: Value, *, filters_vertically: bool) -> Value:
        """The pointers to the rows that an access gives to step `y`."""
        if filters_vertically:
            skipped = table_start(self.program, access, y) - table_start(self.program, access, self.top)
        else:
            skipped = (y - self.top) * access["step"]
        return self.scratch + access["pointers"] + skipped * SLOT

    def rows(self, access: Record, count: int) -> list[Value]:
        """The first rows of the call."""
        pointers = self.scratch + access["pointers"]
        return [(pointers + index * SLOT).load(POINTER) for index in range(count)]
