"""Filter tables from compiled code, and each way in which a horizontal kernel reads them."""

import random
from dataclasses import replace

import numpy as np
import pytest

from pixmill import Converter, Filter, Spec
from pixmill.backends.llvm.kernels import windows
from pixmill.backends.llvm.kernels.vertical import vertical_layout
from pixmill.backends.llvm.program.support import support
from pixmill.backends.llvm.program.tables import TableBuilder
from pixmill.lower.ir.nodes import DType
from pixmill.lower.ir.stages import Coefficients
from pixmill.model.filters import FILTERS, find_filter
from pixmill.ops.grids import Axis, Extent, Geometry, Grid, Regrid
from pixmill.runtime.jit import host_target

from support.frames import noise_frame
from support.jobs import Job, noise
from support.libav import Picture
from support.marks import slow_except

ROUNDINGS = [(DType.I16, 126, 1), (DType.I16, 2**14, 2), (DType.F32, 2**23, 4), (DType.F64, 2**36, 1)]


@pytest.mark.parametrize("filter", [*FILTERS, "lanczos7", Filter(np.cos, 1.2)], ids=str)
def test_compiled_tables_equal_numpys(filter):
    dice = random.Random(getattr(filter, "name", filter))
    for _ in range(60):
        old, new = (dice.choice([dice.randint(1, 40), dice.randint(1, 900), 240, 360]) for _ in range(2))
        cropped = dice.randint(0, 9), 20 * old - dice.randint(0, 9), 20
        extent = Extent(old, new, *dice.choice([(0, old), (old, 0), cropped]))
        regrid = Regrid.of(Axis.VERTICAL, Grid(False, dice.choice([1, 2])), Grid(True), find_filter(filter))
        table, geometry = Coefficients(regrid, *dice.choice(ROUNDINGS)), Geometry(extent, extent)
        builder, line = TableBuilder(table, vertical_layout(table)), table.sampling(geometry)
        count, *sizes = builder.sizes(line)
        offsets, weights = (np.zeros(size, np.uint8) for size in sizes)
        builder.build(support(host_target()), line, count, offsets.ctypes.data, weights.ctypes.data)
        starts, expected = table.table(geometry)
        assert offsets.view(np.int32)[:new].tolist() == starts.tolist()
        assert weights[: expected.nbytes].tobytes() == expected.tobytes(), line


@pytest.mark.parametrize("filter", ["bilinear", "lanczos", Filter(np.cos, 1.2)], ids=str)
@pytest.mark.parametrize(("old", "new"), [(500, 61), (333, 40), (9, 3), (40, 1)])
def test_jammed_rows_have_the_weights_of_rows_alone(filter, old, new):
    geometry = Geometry(*[Extent.whole(old, new)] * 2)
    alone = Coefficients(Regrid.of(Axis.VERTICAL, Grid(), Grid(True), find_filter(filter)), DType.I16, 2**14)
    jammed = replace(alone, jam_factor=2)
    builder, line = TableBuilder(jammed, vertical_layout(jammed)), jammed.sampling(geometry)
    count, *sizes = builder.sizes(line)
    offsets, table = (np.zeros(size, np.uint8) for size in sizes)
    builder.build(support(host_target()), line, count, offsets.ctypes.data, table.ctypes.data)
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

    def choose(self, stage, line, **_):
        forms = windows._cheapest_first(stage, host_target(), line.filter_width, True, False)
        fitting = [form for form in forms if form.fits(line.filter_width, line.step, line.length)]
        chosen, *pending[:] = [each for each in fitting if each not in tried] or fitting[:1]
        tried.add(chosen)
        return chosen

    monkeypatch.setattr(windows.WindowChoice, "for_one", choose)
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
