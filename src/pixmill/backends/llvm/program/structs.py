"""The structs through which Python hands a template and its geometry to the compiled binder and driver."""

import struct

from pixmill.backends.llvm.records import ORIGIN
from pixmill.backends.plan import DESTINATION, CutRule, RunPasses
from pixmill.codegen.structs import SLOT, StructLayout
from pixmill.codegen.targets.generic import CACHE_LINE
from pixmill.model.filters import AREA, POINT
from pixmill.model.formulas import Formula
from pixmill.model.planes import MAX_PLANES
from pixmill.ops.grids import SOURCE_SIZE_PARAMETER, Axis, Regrid

# A template starts with this. The first four are offsets in it and counts; the functions are filled in on loading.
TEMPLATE = StructLayout("tables table_count patterns pattern_count size_tables build_tables")
RECORDS = CACHE_LINE  # the offset in a template of the program's records
# An access to a dither pattern: the offset of its record, and of a square tile in the template.
PATTERN = StructLayout("access tile side overrun")

EXTENT = StructLayout("source destination start stop unit")  # as `Extent`
MAX_CLASSES = 12  # of filters, in a binding. Each takes a slot, with a byte for each field of a `FilterClass`.
# The sizes that a template is bound to, and what the binder finds for them.
BINDING = StructLayout(
    " ".join([f"{axis}_{name}" for axis in "xy" for name in EXTENT.offsets])
    + "".join([f" matrix_{number}" for number in range(SOURCE_SIZE_PARAMETER)])  # of a warp, as doubles
    + " regrids"  # the address of a `REGRIDS`
    + " template work"  # `work` has room for a `TABLE_JOB` for each table, and then for the records
    + " given"  # the address of a `SAMPLING` for each table, if Python has to work them out
    + " program_bytes room_bytes scratch_bytes bytes_moved "  # what the binder finds
    + " ".join([f"class_{number}" for number in range(MAX_CLASSES)])
)

# The regrids of a graph, followed by a `REGRID` for each. A result of more pixels takes no general schedule.
REGRIDS = StructLayout("count most_pixels")
# A `Regrid`. `extent` and the sizes are offsets in a binding. A grid has (size + bias) // step samples.
REGRID = StructLayout(
    "extent is_vertical resizes parts source_centre source_size source_bias source_step"
    " destination_centre destination_size destination_bias destination_step"
    " is_point is_area radius antialias vanishes may_spread"
)
# A `Sampling`, and the address of its weights if Python has computed them.
_SAMPLING_FIELDS = "outputs length origin step reach taps scale plateau period filter_width excess sheet"
SAMPLING = StructLayout(_SAMPLING_FIELDS)
pack_sampling = struct.Struct("6q2d4q").pack

# A table in a template, which its `REGRID` follows. It is a `TableLayout`: of each list it has the offset from this
# struct, and the entries for an iteration. Their numbers count bytes. An entry of the shuffles makes a run of
# `shuffle_run` indices, which differ only in their numbers.
AS_IN_LAYOUT = "width", "iterations", "pixel_bytes", "window_bytes", "window_taps", "group_taps"
TABLE = StructLayout(
    f"weigh jam_factor total float_bytes digits digit_bits weight_bytes {' '.join(AS_IN_LAYOUT)}"
    " may_pick shuffle_run windows windows_each shuffles shuffles_each weights weights_each"
)
# A table of one program. `count` is its taps with their padding. `offsets` and `weights` are offsets in the program.
# So is `picks`, for a vertical filter that skips rows. It lists the rows that are read, and `offsets` index that list.
TABLE_JOB = StructLayout(f"{_SAMPLING_FIELDS} jam_factor count room offsets weights picks inner_start inner_stop")
# Before they are packed, weights lie in a sheet: blocks of outputs, each a row of first samples and a row for each tap.
SHEET_BLOCK = 32  # outputs
SHEET_ROW_BYTES = SHEET_BLOCK * SLOT

# The driver's job is this struct, the frames' origins, a counter for each pass and thread, and each thread's scratch.
JOB = StructLayout("address program threads")
JOB_COUNTERS = 4 * CACHE_LINE
FRAME_ORIGINS_BYTES = MAX_PLANES * ORIGIN.size
# The argument of `start`: a job as far as its origins, with where it goes. In ctypes, each argument takes time.
pack_call = struct.Struct(f"{JOB.size // SLOT}q{FRAME_ORIGINS_BYTES}s{FRAME_ORIGINS_BYTES}s").pack

# `count` placements, each of which has a result for each of the `sources`. It is followed by the origins of the first
# source and of the first result, and by the bytes from one picture to the next in each of those planes. In `memory`,
# each thread has room for a program, for a job, and for scratch planes. `fill` and `start` are functions' addresses.
BATCH = StructLayout(
    "items count sources claimed first_result numbers numbers_stride bindings fill start"
    " memory program_bytes job_bytes planes_bytes"
)
# One for each placement: the address of its `PLAN`, or zero to leave it out, and the index of its first step's binding.
BATCH_ITEM = StructLayout("plan first_binding")
# An `ExecutionPlan`, followed by a `CUT_RULE` for each scratch plane, and then by its `STEP`s.
PLAN = StructLayout("step_count scratch_count")
# A `RunPasses`, followed by an `EXTENT_RULE` for each axis, and a `CUT_RULE` for each origin of its job.
STEP = StructLayout("regrids matrix")
EXTENT_RULE = StructLayout(f"{' '.join(EXTENT.offsets)} is_mirrored")
# A `CutRule`, or all zeros. `origin` counts the planes of the source, of the result, and then the scratch planes.
CUT_RULE = StructLayout(
    "origin unit is_flipped row_step field x_first x_size x_step x_lead x_bias y_first y_size y_step y_lead y_bias"
)
STEP_BYTES = STEP.size + 2 * EXTENT_RULE.size + 2 * MAX_PLANES * CUT_RULE.size


def job_bytes(threads: int, scratch_bytes: int) -> int:
    return JOB_COUNTERS + threads * (MAX_PLANES * CACHE_LINE + scratch_bytes)


def size_offset(axis: Axis, *, is_resized: bool) -> int:
    """Return the offset in a binding of the destination's size along an axis, or else of the source's."""
    return axis * EXTENT.size + EXTENT.offsets["destination" if is_resized else "source"]


def regrid_slots(regrid: Regrid) -> list[int]:
    """Return a regrid as a `REGRID`. Compiled code can sample it only if its filter is a formula."""
    (parts, *centres), kernel, fields = regrid.centres, regrid.filter.kernel, {}
    for side, grid, centre in zip(("source", "destination"), (regrid.source, regrid.destination), centres, strict=True):
        fields[f"{side}_size"] = size_offset(regrid.axis, is_resized=grid.resized)
        fields |= {f"{side}_centre": centre, f"{side}_bias": grid.bias, f"{side}_step": grid.step}
    if isinstance(kernel, Formula):
        fields |= {"radius": int(regrid.filter.radius), "vanishes": kernel.vanishes}
        fields |= {"may_spread": kernel.gain < 2 and regrid.antialias}
    return REGRID.pack(
        extent=regrid.axis * EXTENT.size,
        is_vertical=regrid.axis is Axis.VERTICAL,
        resizes=regrid.resizes,
        parts=parts,
        is_point=regrid.filter is POINT,
        is_area=regrid.filter is AREA,
        antialias=regrid.antialias,
        **fields,
    )


def step_slots(step: RunPasses, regrids_address: int) -> list[int]:
    """Return a step as a `STEP`, with the rules that follow it."""
    slots = STEP.pack(regrids=regrids_address, matrix=step.matrix or 0)
    for extent in step.horizontal, step.vertical:
        slots += [getattr(extent, name) for name in EXTENT_RULE.offsets]
    for rules in step.source, step.destination:
        slots += [slot for rule in rules for slot in rule_slots(rule)] + CUT_RULE.pack() * (MAX_PLANES - len(rules))
    return slots


def rule_slots(rule: CutRule) -> list[int]:
    """Return the rule for a cut as a `CUT_RULE`."""
    area, scratch_plane, fields = rule.rectangle, rule.frame - DESTINATION - 1, dict[str, int]()
    for axis, first, size, grid in ("x", area.left, area.width, rule.columns), ("y", area.top, area.height, rule.rows):
        values = {"first": first, "size": size, "step": grid.step, "lead": grid.lead, "bias": grid.bias}
        fields |= {f"{axis}_{name}": value for name, value in values.items()}
    return CUT_RULE.pack(
        origin=rule.frame * MAX_PLANES + rule.plane if scratch_plane < 0 else 2 * MAX_PLANES + scratch_plane,
        unit=rule.unit,
        is_flipped=rule.is_flipped,
        row_step=1 if rule.field is None else 2,
        field=rule.field or 0,
        **fields,
    )
