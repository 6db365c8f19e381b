"""Compiled code that binds a program's template to the sizes of two pictures.

It completes the records: the size of every buffer, how much each stage does in one call, how many rows each ring must
therefore hold, and where all that lies in a thread's scratch. It is the same for every conversion.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from pixmill.backends.llvm.program.driver import each_access
from pixmill.backends.llvm.program.structs import BINDING, PATTERN, RECORDS, TABLE_JOB, TEMPLATE
from pixmill.backends.llvm.records import ACCESS, ENDLESS, PROGRAM, RECIPROCAL_BITS, STAGE, STRIP
from pixmill.codegen.ir import I64, POINTER, VOID, Function, Module, Value, Variable
from pixmill.codegen.structs import SLOT, Struct
from pixmill.model.arrays import ALIGNMENT
from pixmill.model.tuning import Tuning
from pixmill.ops.grids import SOURCE_SIZE_PARAMETER
from pixmill.ops.sampling import ONE, POSITION_BITS

_MARGIN = ALIGNMENT  # before a ring's row, for its halo
_MIN_COLUMNS = 256  # lanes; a multiple of every kernel's width
_SHARE_BITS = 24  # of a share of the picture's height


def write_binder(module: Module, tuning: Tuning) -> None:
    """Write the binder into the driver's module.

    `lay_out(bindings, count)` finds the sizes of their programs, and `fill(binding, program, room)` then writes one.
    """
    _write_lay_out(module.function("lay_out", [POINTER, I64]), tuning)
    _write_fill(module.function("fill", [POINTER] * 3))


def _records(binding: Struct, template: Struct) -> Struct:
    """Return the records of a binding's program, where they lie until the program has memory of its own."""
    return PROGRAM.at(binding.follow("work") + template["table_count"] * TABLE_JOB.size)


@contextmanager
def _each_pattern(f: Function, template: Struct, records: Struct) -> Iterator[tuple[Struct, Struct]]:
    """Loop over the accesses to dither patterns, giving the `PATTERN` and the `ACCESS` of each."""
    with f.loop(0, template["pattern_count"]) as index:
        pattern = PATTERN.at(template.pointer + template["patterns"] + index * PATTERN.size)
        yield pattern, ACCESS.at(records.pointer + pattern["access"])


def _write_lay_out(f: Function, tuning: Tuning) -> None:
    f.is_hot = False
    bindings, count = f.arguments
    with f.loop(0, count) as number:
        binding = BINDING.at(bindings + number * BINDING.size)
        template = TEMPLATE.at(binding.follow("template"))
        records = _records(binding, template)
        binding["program_bytes"] = PROGRAM.at(template.pointer + RECORDS)["size"]
        f.copy(records.pointer, template.pointer + RECORDS, binding["program_bytes"])
        with f.when(template["table_count"].differs(0)):
            f.call(template.follow("size_tables"), VOID, binding.pointer)
        binder = _Binder(f, records, binding)
        with binder.each_stage(backwards=True) as stage:
            with each_access(f, stage) as access:
                binder.size_buffer(access, tuning)
            binder.choose_batch(stage, tuning)
            binder.size_rings(stage)
        with binder.each_stage(backwards=False) as stage:
            binder.lay_out(stage)
            binder.choose_columns(stage, tuning)
        with _each_pattern(f, template, records) as (pattern, access):
            side = pattern["side"]
            access["stride"] = ((access["row_bytes"] + pattern["overrun"]) // side + 1) * side
            access["offset"] = binding["program_bytes"]
            binding["program_bytes"] += access["stride"] * side
        records["rows"] = binding["y_destination"]
        f.copy(records.address("parameter_0"), binding.address("matrix_0"), f.index(SOURCE_SIZE_PARAMETER * SLOT))
        for index, axis in enumerate("xy", SOURCE_SIZE_PARAMETER):
            records[f"parameter_{index}"] = binding[f"{axis}_source"]
        binding["scratch_bytes"], binding["bytes_moved"] = records["scratch_bytes"], records["bytes_moved"]


def _write_fill(f: Function) -> None:
    f.is_hot = False
    pointer, program, room = f.arguments
    binding = BINDING.at(pointer)
    template = TEMPLATE.at(binding.follow("template"))
    records = _records(binding, template)
    f.copy(program, records.pointer, records["size"])
    with f.when(template["table_count"].differs(0)):
        f.call(template.follow("build_tables"), VOID, pointer, program, room)
    with (
        _each_pattern(f, template, records) as (pattern, access),
        f.loop(0, side := pattern["side"]) as row,
        f.loop(0, access["stride"], side) as column,
    ):
        tile_row = template.pointer + pattern["tile"] + row * side
        f.copy(program + access["offset"] + row * access["stride"] + column, tile_row, side)


def _ceiling(a: Value, b: Value) -> Value:
    return (a + b - 1) // b


def _reciprocal(number: Value) -> Value:
    return _ceiling(number.like(1 << RECIPROCAL_BITS), number)


class _Binder:
    """Writes the code that completes one program's stages and accesses."""

    def __init__(self, f: Function, program: Struct, binding: Struct) -> None:
        self._f, self.program, self._binding = f, program, binding
        self._used = Variable(f.index(0))  # bytes of scratch

    @contextmanager
    def each_stage(self, *, backwards: bool) -> Iterator[Struct]:
        program, count = self.program.pointer, self.program["stage_count"]
        with self._f.loop(0, count) as number:
            index = count - 1 - number if backwards else number
            yield STAGE.at(program + (program + self.program["stages"] + index * SLOT).load(I64))

    def size_buffer(self, access: Struct, tuning: Tuning) -> None:
        """Fill in the size of an access's buffer, and where its table of weights lies."""
        units, rows = (
            ((self._binding.pointer + access[f"{axis}_size"]).load(I64) + access[f"{axis}_bias"])
            // access[f"{axis}_step"]
            for axis in "xy"
        )
        access["row_bytes"], access["last_row"] = units * access["unit"], rows - 1
        enough_rows = (self._f.index(tuning.prefetch_bytes) // access["row_bytes"].max(1)).min(STRIP)
        access["rows_ahead"] = enough_rows.max(access["step"]).max(tuning.prefetch_rows)
        with self._f.when(access["picked_by"].differs(0)):
            table = self._table(access, "picked_by")
            with self._f.when(table["picks"].differs(0)):
                access["last_row"] = table["outputs"] * table["count"] - 1
                access["picks"] = access["ring"].equals(0).choose(table["picks"], 0)
        gathering = self._binding["x_destination"] * self._binding["y_destination"] * tuning.gather_cost_bytes
        self.program["bytes_moved"] += access["is_gathered"].differs(0).choose(gathering, access["row_bytes"] * rows)
        with self._f.when(access["table"].differs(0)):
            table = self._table(access)
            for field in "offsets", "weights", "inner_start", "inner_stop":
                access[field] = table[field]
            access["taps"], is_vertical = table["count"], access["filters_vertically"].differs(0)
            access["count"] = is_vertical.choose(table["count"], access["count"])
            # In a row that is shorter than the taps, their padding must meet numbers.
            padding = (table["count"] - units).max(0) * access["unit"]
            access["right_halo"] |= is_vertical.choose(self._f.index(0), padding)

    def _table(self, access: Struct, field: str = "table") -> Struct:
        return TABLE_JOB.at(self._binding.follow("work") + (access[field] - 1) * TABLE_JOB.size)

    def choose_batch(self, stage: Struct, tuning: Tuning) -> None:
        """Halve a stage's batch of steps while it would span rows that no step reads, or too many to keep."""
        f = self._f
        with f.repeat() as loop:
            steps, is_long, wastes = stage["batch"], Variable(f.index(0) > 0), Variable(f.index(0) > 0)
            with each_access(f, stage) as access:
                access["rows_seen"] = rows = self._rows_seen(access, steps)
                is_kept = (access["producer"] | access["filters_vertically"]).differs(0)
                is_large = (rows > steps * access["count"]) | (rows * access["row_bytes"] > tuning.ring_budget_bytes)
                wastes.set(wastes.get() | is_kept & is_large)
                is_long.set(is_long.get() | (rows * access["row_bytes"] > tuning.l1_budget_bytes))
            loop.unless(
                wastes.get() & (steps > stage["step_multiple"]) | is_long.get() & (steps > stage["short_batch"])
            )
            stage["batch"] = steps >> 1

    def _rows_seen(self, access: Struct, steps: Value) -> Value:
        spread = Variable((steps - 1) * access["step"])
        with self._f.when(access["filters_vertically"].differs(0)):
            table = self._table(access)  # a vertical filter never runs backwards
            step = table["picks"].differs(0).choose(table["count"] * ONE, table["step"] * access["step"])
            spread.set(((steps - 1) * step + (ONE - 1) >> POSITION_BITS).min(access["last_row"]))
        return spread.get() + access["count"]

    def size_rings(self, stage: Struct) -> None:
        """Size a stage's rings from what their readers need, and tell its own producers what it needs.

        A ring with one reader holds that reader's rows. Readers that share a ring run near one another in the picture,
        so it holds all that each can touch while the sinks write one strip.
        """
        f, least = self._f, Variable(self._f.index(ENDLESS))
        with each_access(f, stage) as access, f.when(access["is_output"].differs(0)):
            least.set(least.get().min(access["last_row"] + 1))
        height, batch_rows = least.get(), stage["batch"] * stage["step_rows"]
        stage["per_step"], stage["per_batch"] = _reciprocal(stage["step_rows"]), _reciprocal(batch_rows)
        stage["capacity"] = (
            stage["readers"].equals(1).choose(stage["capacity"], stage["reach"]).min(height) + batch_rows - 1
        )
        made = stage["readers"].equals(0).choose(f.index(STRIP), stage["reach"] + batch_rows)
        share = _ceiling(made.min(height) << _SHARE_BITS, height)  # of the picture that it makes during one strip
        with each_access(f, stage) as access, f.when(access["is_new_reader"].differs(0)):
            producer = STAGE.at(self.program.pointer + access["producer"])
            producer["reach"] += access["rows_seen"] + (share * (access["last_row"] + 1) >> _SHARE_BITS) + 1
            producer["capacity"] = access["rows_seen"]

    def lay_out(self, stage: Struct) -> None:
        """Count a stage's lanes and steps, and give its lists and rings their places in scratch."""
        f = self._f
        with f.when(stage["starts_pass"].differs(0)):  # a thread does one pass at a time
            self._used.set(self.program["states_end"])
        lanes, steps, widest, whole = (Variable(f.index(start)) for start in (0, 0, 0, ENDLESS))
        with each_access(f, stage) as access:
            rows, row_bytes, lane_bytes = access["rows_seen"], access["row_bytes"], access["lane_bytes"]
            widest.set(widest.get().max(row_bytes))
            access["pointers"] = self._reserve(rows * SLOT)
            with f.when(access["is_output"].differs(0)):
                lanes.set(lanes.get().max(_ceiling(row_bytes, lane_bytes)))
                steps.set(steps.get().max(_ceiling(access["last_row"] + 1, access["step"])))
            with f.when(access["bounce"].differs(0)):
                access["bounce"] = self._reserve(rows * access["bounce"])
                whole.set(whole.get().min(row_bytes // lane_bytes))
            with f.when(access["ring"].differs(0)):
                self._place_ring(stage, access)
        with each_access(f, stage) as access, f.when(access["row_bytes"].differs(lanes.get() * access["lane_bytes"])):
            stage["may_join"] = f.index(0)
        whole.set(whole.get().min(lanes.get()))
        stage["lanes"] = lanes.get()
        stage["steps"] = _ceiling(steps.get(), stage["step_multiple"]) * stage["step_multiple"]
        stage["whole_lanes"] = (whole.get() >= stage["vector_width"]).choose(whole.get(), 0)
        stage["spare"] = self._reserve(stage["readers"].equals(0).choose(widest.get() + stage["overrun"], 0))
        self.program["scratch_bytes"] = self.program["scratch_bytes"].max(self._reserve(f.index(0)))

    def choose_columns(self, stage: Struct, tuning: Tuning) -> None:
        """Count the lanes for one call, so that the rows which the steps of a batch share stay in the cache."""
        f, column_bytes = self._f, Variable(self._f.index(0))
        with each_access(f, stage) as access:
            with f.when(access["filters_vertically"].differs(0)):
                column_bytes.set(column_bytes.get() + access["rows_seen"] * access["lane_bytes"])
                pays = (access["count"] >= tuning.filter_align_min_taps) & access["producer"].equals(0)
                access["aligns"] = (pays & (access["row_bytes"] >= tuning.filter_align_min_bytes)).cast("zext", I64)
            with f.when(access["is_gathered"].differs(0)):  # a warp may cross a row of the source with every lane
                column_bytes.set(column_bytes.get() + ALIGNMENT)
        fitting = (f.index(tuning.l1_budget_bytes) // column_bytes.get().max(1)).max(_MIN_COLUMNS) & -_MIN_COLUMNS
        stage["columns"] = column_bytes.get().equals(0).choose(stage["whole_lanes"], fitting)

    def _place_ring(self, stage: Struct, access: Struct) -> None:
        with self._f.when(access["is_output"].differs(0)):
            # An odd number of cache lines spreads the rows over the cache's sets.
            lines = (access["row_bytes"] + stage["overrun"] + (_MARGIN + ALIGNMENT - 1)) // ALIGNMENT | 1
            access["stride"], access["capacity"] = lines * ALIGNMENT, stage["capacity"]
            access["offset"] = self._reserve(stage["capacity"] * access["stride"]) + _MARGIN
            access["reciprocal"] = _reciprocal(stage["capacity"])
            access["last_row"] = self._f.index(ENDLESS)  # it has room for the rows of a batch below the picture
        ring = ACCESS.at(self.program.pointer + access["ring"])
        for field in "offset", "stride", "capacity", "reciprocal":
            access[field] = ring[field]

    def _reserve(self, size: Value) -> Value:
        """Reserve `size` aligned bytes of scratch, and return their offset."""
        start = self._used.get() + (ALIGNMENT - 1) & -ALIGNMENT
        self._used.set(start + size)
        return start
