"""Filter tables from compiled code, and each way in which a horizontal kernel reads them."""

import ctypes
import random
import struct
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from pixmill import Converter, Filter, Spec
from pixmill.backends.llvm.kernels import windows
from pixmill.backends.llvm.kernels.vertical import vertical_layout
from pixmill.backends.llvm.program import compiler, structs
from pixmill.backends.llvm.program.binding import SLOTS, Binding, LoadedTemplate, ProgramTemplate, geometry_slots
from pixmill.backends.llvm.program.support import Support, TableSupport, support
from pixmill.backends.llvm.program.template import _pack_table, _packed
from pixmill.backends.llvm.records import PROGRAM
from pixmill.lower.ir.nodes import DType
from pixmill.lower.ir.stages import Coefficients
from pixmill.lower.schedule.classes import FilterClass, filter_class
from pixmill.model.filters import FILTERS, find_filter
from pixmill.ops.grids import Axis, Extent, Geometry, Grid, Regrid, coarsened
from pixmill.ops.sampling import sampling
from pixmill.runtime.jit import host_target

from support.frames import noise_frame
from support.jobs import Job, noise
from support.libav import Picture
from support.marks import slow_except

ROUNDINGS = [(DType.I16, 126, 1), (DType.I16, 2**14, 2), (DType.F32, 2**23, 4), (DType.F64, 2**36, 1)]


def built_table(table, geometry):
    """The taps with their padding, the offsets and the weights, as the binder makes them for a program of no stages."""
    size = PROGRAM.size + -PROGRAM.size % 64
    layout, records = vertical_layout(table), _packed(PROGRAM.pack(size=size)).ljust(size, b"\0")
    header, at = structs.TEMPLATE.pack(tables=structs.RECORDS + size, table_count=1), structs.RECORDS + size
    slots, lists = _pack_table(table, layout, structs.TABLE.size + structs.REGRID.size)
    content = _packed(header).ljust(structs.RECORDS, b"\0") + records
    content += _packed(slots + structs.regrid_slots(table.regrid)) + lists
    template = ProgramTemplate(content, (), ((at, table, layout.group_taps),), structs.TABLE_JOB.size + size)
    binding = Binding(*geometry_slots(geometry))
    program = LoadedTemplate(template, (), support(host_target())).bind(binding, geometry)
    job = (ctypes.c_int64 * len(structs.TABLE_JOB.slots)).from_address(binding[SLOTS["work"]])
    count, offsets, weights = (job[structs.TABLE_JOB.slots[name]] for name in ("count", "offsets", "weights"))
    return count, program[offsets:weights], program[weights:]


def random_extent(dice):
    old, new = (dice.choice([dice.randint(1, 40), dice.randint(1, 900), 240, 360, 65536]) for _ in range(2))
    unit = dice.choice([1, 2, 20, 10**6, 10**6 * new, 2**70 + 1])
    start, stop = sorted(dice.sample(range(old + 1), 2))
    start, stop = (edge * unit + dice.choice([0, dice.randrange(unit) - unit // 2]) for edge in (start, stop))
    edges = dice.choice([(0, old * unit), (old * unit, 0), (start, stop), (stop, start), (unit, (new + 1) * unit)])
    return Extent(old, new, *coarsened(old, *edges, unit, new)[1:4])


def test_the_compiled_sampler_equals_pythons():
    dice, tables = random.Random(0), support(host_target()).tables
    sample = ctypes.PYFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_void_p)(tables.code.address("sample"))
    names = [
        "outputs",
        "length",
        "origin",
        "step",
        "reach",
        "taps",
        "scale",
        "plateau",
        "period",
        "filter_width",
        "excess",
    ]
    for _ in range(4000):
        axis, extent, filter = (
            dice.choice(list(Axis)),
            random_extent(dice),
            find_filter(dice.choice([*FILTERS, "lanczos64"])),
        )
        source, destination = (
            Grid(
                resized,
                step := dice.choice([1, 1, 2, 4]),
                Fraction(dice.randrange(-4, 4 * step), 4),
                dice.randrange(step),
            )
            for resized in (False, dice.random() < 0.8)
        )
        regrid = Regrid.of(axis, source, destination, filter, dice.random() < 0.7)
        line, binding = sampling(regrid, extent), Binding(*geometry_slots(Geometry(extent, extent)))
        found, regrids = (
            ctypes.create_string_buffer(structs.SAMPLING.size),
            np.array([*structs.REGRIDS.pack(count=1, most_pixels=2**32), *structs.regrid_slots(regrid)]),
        )
        sample(regrids.tobytes()[structs.REGRIDS.size :], binding, found)
        assert struct.unpack_from("6q2d3q", found) == tuple(getattr(line, name) for name in names), (regrid, extent)
        binding[SLOTS["regrids"]] = regrids.ctypes.data
        tables.classify(binding, 1)
        packed = compiler._FILTER_CLASS.unpack_from(binding, structs.BINDING.offsets["class_0"])
        assert FilterClass(*packed) == filter_class(regrid, line), (regrid, extent)


@pytest.mark.parametrize("filter", [*FILTERS, "lanczos7", Filter(np.cos, 1.2)], ids=str)
def test_compiled_tables_equal_numpys(filter):
    dice = random.Random(getattr(filter, "name", filter))
    for _ in range(60):
        old, new = (dice.choice([dice.randint(1, 40), dice.randint(1, 900), 240, 360]) for _ in range(2))
        cropped = dice.randint(0, 9), 20 * old - dice.randint(0, 9), 20
        extent = Extent(old, new, *dice.choice([(0, old), (old, 0), cropped]))
        regrid = Regrid.of(Axis.VERTICAL, Grid(False, dice.choice([1, 2])), Grid(True), find_filter(filter))
        table, geometry = Coefficients(regrid, *dice.choice(ROUNDINGS)), Geometry(extent, extent)
        _, offsets, weights = built_table(table, geometry)
        starts, expected = table.table(geometry)
        assert offsets.view(np.int32)[:new].tolist() == starts.tolist()
        assert weights[: expected.nbytes].tobytes() == expected.tobytes(), extent


@pytest.mark.parametrize("filter", ["bilinear", "lanczos", Filter(np.cos, 1.2)], ids=str)
@pytest.mark.parametrize(("old", "new"), [(500, 61), (333, 40), (9, 3), (40, 1)])
def test_jammed_rows_have_the_weights_of_rows_alone(filter, old, new):
    geometry = Geometry(*[Extent.whole(old, new)] * 2)
    alone = Coefficients(Regrid.of(Axis.VERTICAL, Grid(), Grid(True), find_filter(filter)), DType.I16, 2**14)
    jammed = replace(alone, jam_factor=2)
    count, offsets, table = built_table(jammed, geometry)
    steps = table.view(np.int16)[: -(-new // 2) * count * 2].reshape(-1, count, 2)
    for row, (start, weights) in enumerate(zip(*alone.table(geometry), strict=True)):
        built, expected = np.zeros((2, old + count), int)
        built[offsets.view(np.int32)[row // 2] :][:count] = steps[row // 2, :, row % 2]
        expected[start:][: len(weights)] = weights
        assert built.tolist() == expected.tolist()


@pytest.mark.parametrize("format", slow_except(["gray", "gray10le", "gray16le", "grayf32le", "rgb24"], ["gray10le"]))
def test_every_kind_of_window_gives_the_right_result(format, monkeypatch, own_kernels):
    """The cheapest is not forced on a ratio that it does not suit, so each is tried wherever it fits."""
    tried, pending = set(), []

    def choose(stage, sizes, target, _):
        forms = windows._cheapest_first(stage, target, sizes.taps, True, False)
        fitting = [form for form in forms if form.fits(sizes.taps, sizes.step, sizes.length)]
        chosen, *pending[:] = [each for each in fitting if each not in tried] or fitting[:1]
        tried.add(chosen)
        return chosen

    monkeypatch.setattr(compiler, "choose_windows", choose)
    for old, new, filter in (150, 401, "bicubic"), (333, 200, "bilinear"), (901, 150, "lanczos"):
        job = Job(Picture(format, old, 6), Picture(format, new, 6), filter, filter)
        source, pending[:] = noise(job.src), [None]
        while pending:
            job.assert_faithful(source, job.run(source))
    assert len(tried) >= 2


@pytest.mark.parametrize("width", range(250, 330, 6))
def test_a_decimation_is_right_up_to_both_edges(width, own_kernels):
    for format in "gray", "gray10le":
        job = Job(Picture(format, width, 5), Picture(format, width // 2, 5), "bicubic", "bicubic")
        source = noise(job.src)
        job.assert_faithful(source, job.run(source))


@pytest.mark.slow
def test_the_bytes_do_not_depend_on_what_was_converted_before():
    frame, dst = noise_frame(Spec("yuv420p", 333, 217)), Spec("gbrpf32le", 64, 64)
    first = Converter(frame.spec, dst)(frame).tobytes()
    for width in range(100, 900, 17):
        Converter(Spec("yuv420p", width, 1000 - width), dst)
    assert Converter(frame.spec, dst)(frame).tobytes() == first


def test_threads_that_load_the_code_for_tables_at_once_all_get_the_copy_that_is_kept(monkeypatch):
    shared, found = Support(host_target()), []

    def load_while_another_thread_finishes(target):
        monkeypatch.undo()
        found.append(shared.tables)
        return TableSupport(target)

    monkeypatch.setattr(f"{Support.__module__}.TableSupport", load_while_another_thread_finishes)
    assert shared.tables is found[0] is shared.tables
